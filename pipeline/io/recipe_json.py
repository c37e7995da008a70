"""Reading and writing recipes/ID.json, the training configuration that `validate` runs again."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..measuring.recipe import Coding, Recipe
from ..metrics import COMMON_METRICS
from .documents import read_json
from .files import write_json

_ALWAYS = (
    *("task", "profile", "model", "data", "folder"),
    *("code_digest", "data_digest", "train_size", "classes", "bits_per_sample"),
)
# A file has these, and the format 2, only where they are not as given here.
_SINCE_FORMAT_2 = {"metric": "error", "stratify": False, "coding": None}
_CODING_IN_FORMAT_2 = ("name", "codec", "code_digest", "lossless")
_REMEDY = "`curveplan train` writes it again"


def write_recipe(path: Path, recipe: Recipe) -> None:
    """A lossless codec's recipe is written as that of the raw samples, whose id it has."""
    lossy = recipe.lossy
    coding = lossy and {
        k: v for k, v in asdict(lossy).items() if k in _CODING_IN_FORMAT_2 or not lossy.fits_format_2
    }
    later = {"metric": recipe.metric, "stratify": recipe.stratify, "coding": coding}
    later = {key: value for key, value in later.items() if value != _SINCE_FORMAT_2[key]}
    is_new = recipe.metric not in COMMON_METRICS or (lossy and not lossy.fits_format_2)
    write_json(
        path,
        {
            "format": 3 if is_new else 2 if later else 1,
            **{key: getattr(recipe, key) for key in _ALWAYS},
            **later,
        },
    )


def read_recipe(path: Path) -> Recipe:
    stored = read_json(path, remedy=f"it is damaged, and {_REMEDY}")
    try:
        if stored["format"] > 3:
            raise InputError(f"{path} was written by a newer curveplan; upgrade to read it")
        # The profile becomes part of the recipe's id, and so of the names of files.
        if re.search(r"[/\\\0]", stored["profile"]) or not isinstance(stored["folder"], str | None):
            raise TypeError("its profile or its folder is not a plain name")
        later: dict[str, Any] = {key: stored.get(key, default) for key, default in _SINCE_FORMAT_2.items()}
        later["coding"] = later["coding"] and Coding(**later["coding"])
        return Recipe(**{key: stored[key] for key in _ALWAYS}, **later)
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}); {_REMEDY}") from error
