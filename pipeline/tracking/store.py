"""Where runs are kept: a server named by MLFLOW_TRACKING_URI, or SQLite in the output folder."""

import logging
import os
import re
import sqlite3
import subprocess
import sys
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from ..errors import InputError
from . import internals

DATABASE = "mlflow.db"
ARTIFACTS = "mlflow-files"

# The user's own values win. MLflow's defaults wait for many minutes on a server that is down.
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",  # or the UI may fetch language models' prices
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
}


def load_mlflow() -> None:
    """Import MLflow, quiet and with its telemetry off. Call this before any import from it."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    import mlflow  # noqa: F401

    logging.getLogger("mlflow").setLevel(os.environ["MLFLOW_LOGGING_LEVEL"].upper())
    for library in ("alembic", "urllib3.connectionpool"):
        logging.getLogger(library).setLevel(logging.ERROR)


def configured_uri() -> str | None:
    return os.environ.get("MLFLOW_TRACKING_URI", "").strip() or None


def without_password(text: str) -> str:
    """`text` with the credentials of any address in it hidden.

    >>> without_password("cannot reach https://ada:s3cret@host/mlflow")
    'cannot reach https://***@host/mlflow'
    """
    return re.sub(r"://[^/\s]*@", "://***@", text)


def open_local_store(out: Path, experiment_id: str | None = None) -> str:
    """The URI of the store in `out`, which is first created, upgraded or re-homed as needed.

    If an experiment is named, its coming runs will keep their files in `out` too.
    """
    from mlflow import MlflowClient

    out.mkdir(parents=True, exist_ok=True)
    database = out / DATABASE
    with FileLock(out / f".{DATABASE}.lock", timeout=internals.LOCK_WAIT_S):
        if not database.exists() or not database.stat().st_size:
            with _draft_of(database) as draft:
                MlflowClient(_sqlite_uri(draft))  # the first client creates the tables
        elif not internals.unknown_version():
            _upgrade(database)
        if not internals.unknown_version():
            internals.rehome_files(database, out / ARTIFACTS, experiment_id)
        # The first client of a store adds the default experiment, which two must not do at once.
        MlflowClient(_sqlite_uri(database))
    return _sqlite_uri(database)


def _sqlite_uri(database: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(database)).render_as_string()


def _upgrade(database: Path) -> None:
    try:
        revision = internals.schema_revision(database)
    except sqlite3.DatabaseError as error:
        raise InputError(f"{database} cannot be read ({error}): move it away to start a new store") from error
    if revision == internals.latest_revision():
        return
    with _draft_of(database) as draft:
        _copy_database(database, draft)
        command = [sys.executable, "-m", "mlflow", "db", "upgrade", _sqlite_uri(draft)]
        done = subprocess.run(command, capture_output=True, text=True)
        if "Can't locate revision" in done.stderr:
            raise InputError(f"{database} was written by a newer MLflow: pip install --upgrade mlflow")
        if done.returncode:
            raise InputError(f"{database} cannot be upgraded: {done.stderr.strip()[-200:]}")
        _copy_database(database, database.with_name(f"{DATABASE}.{revision}.backup"))


@contextmanager
def _draft_of(database: Path) -> Iterator[Path]:
    """A file that becomes the store once it is whole: MLflow's migrations, if cut off, break one."""
    # MLflow keeps its connections by address, so no two drafts may share one.
    draft = database.with_name(f".{DATABASE}.{uuid.uuid4().hex[:8]}.draft")
    try:
        yield draft
        _copy_database(draft, database)  # in one transaction
    finally:
        with suppress(OSError):  # Windows keeps a file that is open
            draft.unlink()


def _copy_database(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)
