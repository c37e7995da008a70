"""Where runs are kept: a server named by MLFLOW_TRACKING_URI, or SQLite in the output folder."""

import logging
import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from platformdirs import user_cache_path

from ..errors import InputError

DATABASE = "mlflow.db"
ARTIFACTS = "mlflow-files"
_LOCK_WAIT_S = 120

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
    """Create or upgrade the store in `out` as needed, and return its URI.

    If an experiment is named, its coming runs will keep their files in `out` too.
    """
    from filelock import FileLock
    from mlflow import MlflowClient

    (out / ARTIFACTS).mkdir(parents=True, exist_ok=True)
    database = out / DATABASE
    with FileLock(out / ARTIFACTS / ".lock", timeout=_LOCK_WAIT_S), closing(_empty_store()) as empty:
        with closing(_connect(database)) as store:
            try:
                is_new = not store.execute("SELECT 1 FROM sqlite_master").fetchone()
                revision = _revision(store)
            except sqlite3.DatabaseError as error:
                remedy = "move it away to start a new store"
                raise InputError(f"{database} cannot be read ({error}): {remedy}") from error
            if is_new:
                empty.backup(store)  # in one transaction
            elif revision != _revision(empty):
                _upgrade(store, database, revision)
            _relocate_artifacts(store, out / ARTIFACTS, experiment_id)
        # The first client of a store may add the default experiment, which two must not do at once.
        MlflowClient(_sqlite_uri(database))
    return _sqlite_uri(database)


def _connect(database: Path | str) -> sqlite3.Connection:
    return sqlite3.connect(database, timeout=_LOCK_WAIT_S)


def _sqlite_uri(database: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(database)).render_as_string()


def _revision(store: sqlite3.Connection) -> str | None:
    """The version of the schema, from Alembic's own table."""
    if not store.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
        return None
    row = store.execute("SELECT version_num FROM alembic_version").fetchone()
    return re.sub(r"\W", "_", row[0]) if row else None


def _empty_store() -> sqlite3.Connection:
    """A new store of the installed MLflow, in memory. It takes seconds to make, so a copy is cached."""
    import mlflow

    from ..io.files import write_atomically

    cached, empty = (
        user_cache_path("curveplan", appauthor=False) / f"mlflow-{mlflow.__version__}.db",
        _connect(":memory:"),
    )
    with suppress(OSError, sqlite3.Error, MemoryError):  # an empty file raises MemoryError
        empty.deserialize(cached.read_bytes())
        if _revision(empty) and empty.execute("PRAGMA quick_check").fetchone() == ("ok",):
            return empty
    empty.close()
    empty = _connect(":memory:")
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        mlflow.MlflowClient(_sqlite_uri(Path(folder, DATABASE)))  # the first client creates the tables
        with closing(_connect(Path(folder, DATABASE))) as created:
            created.backup(empty)
    with suppress(OSError):
        write_atomically(cached, empty.serialize())
    return empty


def _upgrade(store: sqlite3.Connection, database: Path, revision: str | None) -> None:
    """Migrate a copy, because MLflow's migrations break a store if they are interrupted."""
    with TemporaryDirectory() as folder, closing(_connect(Path(folder, DATABASE))) as draft:
        store.backup(draft)
        command = [sys.executable, "-m", "mlflow", "db", "upgrade", _sqlite_uri(Path(folder, DATABASE))]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise InputError(
                f"{database.name} cannot be upgraded; if a newer MLflow wrote it, run "
                f"pip install --upgrade mlflow ({done.stderr.strip().rpartition(chr(10))[2]})"
            )
        with closing(_connect(database.with_name(f"{DATABASE}.{revision}.backup"))) as backup:
            store.backup(backup)
        draft.backup(store)


def _relocate_artifacts(store: sqlite3.Connection, folder: Path, experiment_id: str | None) -> None:
    """MLflow stores absolute paths, so a moved store loses its files and a copy writes to the original.

    Its API cannot change them. If a version of MLflow has other columns, they are left as they are.
    """
    home = folder.as_uri()
    with suppress(sqlite3.OperationalError), store:
        strays = store.execute(
            "SELECT run_uuid FROM runs WHERE artifact_uri != ? || '/' || run_uuid || '/artifacts'", (home,)
        ).fetchall()
        moved = [(f"{home}/{run}/artifacts", run) for (run,) in strays if (folder / run).is_dir()]
        store.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", moved)
        store.execute(
            "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (home, experiment_id)
        )
