"""Where data sets and caches live."""

import os
from pathlib import Path

import platformdirs


def user_cache() -> Path:
    return platformdirs.user_cache_path("curveplan", appauthor=False)


def data_root(root: str | Path | None = None) -> Path:
    """The folder that holds a folder for each built-in data set."""
    return Path(root or os.environ.get("CURVEPLAN_DATA") or user_cache()).expanduser().absolute()
