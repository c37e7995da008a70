"""Where runs are kept: a server named by MLFLOW_TRACKING_URI, or SQLite in the output folder."""

import logging
import os
import re
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path

from filelock import FileLock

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
    """The URI of the store in `out`, which is first created, upgraded or re-homed as needed.

    If an experiment is named, its coming runs will keep their files in `out` too.
    """
    out.mkdir(parents=True, exist_ok=True)
    database = out / DATABASE
    with FileLock(out / f".{DATABASE}.lock", timeout=_LOCK_WAIT_S):
        _bring_schema_up_to_date(database)
        _rehome_files(database, experiment_id)
        uri = _sqlite_uri(database)
        # The first client of a store adds the default experiment, which two must not do at once.
        from mlflow import MlflowClient

        MlflowClient(uri)
    return uri


def _sqlite_uri(database: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(database)).render_as_string()


def _bring_schema_up_to_date(database: Path) -> None:
    """Migrate a copy and swap it in: MLflow's migrations, if interrupted, leave a broken store."""
    from alembic.util import CommandError
    from mlflow.store.db import utils as schema
    from sqlalchemy import NullPool, create_engine

    revision = _schema_revision(database)
    if revision == _latest_revision():
        return
    draft = database.with_name(f".{DATABASE}.draft")
    draft.unlink(missing_ok=True)
    try:
        engine = create_engine(_sqlite_uri(draft), poolclass=NullPool)
        if database.exists():
            _copy_database(database, draft)
        if revision is None:
            schema._initialize_tables(engine)  # type: ignore[no-untyped-call]
        else:
            schema._upgrade_db(engine)  # type: ignore[no-untyped-call]
            _copy_database(database, database.with_name(f"{DATABASE}.{revision}.backup"))
        draft.replace(database)
    except CommandError as error:
        raise InputError(f"{database} was written by a newer MLflow: pip install --upgrade mlflow") from error
    finally:
        draft.unlink(missing_ok=True)


@cache
def _latest_revision() -> str:
    """MLflow loads all its migrations to find this."""
    from mlflow.store.db import utils as schema

    return str(schema._get_latest_schema_revision())  # type: ignore[no-untyped-call]


def _schema_revision(database: Path) -> str | None:
    if not database.exists():
        return None
    try:
        with closing(sqlite3.connect(database, timeout=_LOCK_WAIT_S)) as connection:
            if not connection.execute(
                "SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'"
            ).fetchone():
                return None
            row = connection.execute("SELECT version_num FROM alembic_version").fetchone()
    except sqlite3.DatabaseError as error:
        raise InputError(f"{database} cannot be read ({error}): move it away to start a new store") from error
    return re.sub(r"\W", "_", row[0]) if row else None


def _copy_database(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)


def _rehome_files(database: Path, experiment_id: str | None) -> None:
    """MLflow stores absolute paths, so a moved store loses its files and a copy writes to the original."""
    folder = database.with_name(ARTIFACTS)
    home = folder.as_uri()
    with closing(sqlite3.connect(database, timeout=_LOCK_WAIT_S)) as connection, connection:
        strays = connection.execute(
            "SELECT run_uuid FROM runs WHERE artifact_uri != ? || '/' || run_uuid || '/artifacts'", (home,)
        ).fetchall()
        for (run_id,) in strays:
            if (folder / run_id).is_dir():
                connection.execute(
                    "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?",
                    (f"{home}/{run_id}/artifacts", run_id),
                )
        if experiment_id is not None:
            connection.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (home, experiment_id)
            )
