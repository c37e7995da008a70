"""The three things that MLflow's public interface cannot do. They are tried only on a version that we know.

On any other, a store is upgraded in place and keeps its paths, and the dashboard is `mlflow server`.
"""

import os
import re
import sqlite3
import warnings
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

KNOWN_VERSION = "3.18"
LOCK_WAIT_S = 120


def unknown_version() -> str | None:
    """A warning, unless the installed MLflow is one whose internals this file was tested on."""
    import mlflow

    if mlflow.__version__.startswith(f"{KNOWN_VERSION}."):
        return None
    return (
        f"curveplan does not know MLflow {mlflow.__version__}. Runs are logged, but an older store is "
        "upgraded with no backup, and a moved one loses its runs' files. "
        f"For those, pip install 'mlflow=={KNOWN_VERSION}.*'"
    )


def schema_revision(database: Path) -> str | None:
    """None for a store with no tables. Opening an old one with a client would migrate it in place."""
    with closing(sqlite3.connect(database, timeout=LOCK_WAIT_S)) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
            return None
        row = connection.execute("SELECT version_num FROM alembic_version").fetchone()
    return re.sub(r"\W", "_", row[0]) if row else None


@cache
def latest_revision() -> str:
    """MLflow loads all its migrations to find this."""
    from mlflow.store.db import utils

    return str(utils._get_latest_schema_revision())  # type: ignore[no-untyped-call]


def rehome_files(database: Path, folder: Path, experiment_id: str | None) -> None:
    """MLflow stores absolute paths, so a moved store loses its files and a copy writes to the original."""
    home = folder.as_uri()
    with closing(sqlite3.connect(database, timeout=LOCK_WAIT_S)) as connection, connection:
        strays = connection.execute(
            "SELECT run_uuid FROM runs WHERE artifact_uri != ? || '/' || run_uuid || '/artifacts'", (home,)
        ).fetchall()
        moved = [(f"{home}/{run}/artifacts", run) for (run,) in strays if (folder / run).is_dir()]
        connection.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", moved)
        connection.execute(
            "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (home, experiment_id)
        )


def web_app(uri: str, artifacts: Path) -> Any:
    """The app that `mlflow server` runs, without its worker processes. It reads these as it is imported."""
    os.environ["_MLFLOW_SERVER_FILE_STORE"] = os.environ["_MLFLOW_SERVER_REGISTRY_STORE"] = uri
    os.environ["_MLFLOW_SERVER_ARTIFACT_ROOT"] = artifacts.as_uri()
    with warnings.catch_warnings(action="ignore"):
        from mlflow.server.fastapi_app import app
    return app
