"""The SQLite store: new, shared, moved, old and damaged."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import mlflow
import pytest
from alembic import command
from curveplan.tracking import RunRecord, Tracker, store
from mlflow.store.db import utils as schema
from sqlalchemy import create_engine


def execute(database, statement):
    with closing(sqlite3.connect(database)) as connection, connection:
        return connection.execute(statement).fetchall()


def warning_from(out):
    warnings = []
    assert Tracker(out, enabled=True, experiment="e", warn=warnings.append).log(RunRecord("fit", "r")) is None
    (warning,) = warnings
    return warning


def test_tracking_that_is_off_loads_and_writes_nothing(tmp_path):
    script = """
import pathlib, sys
from curveplan.tracking import RunRecord, Tracker
tracker = Tracker(pathlib.Path("out"), enabled=False, experiment="e", warn=sys.exit)
assert tracker.log(RunRecord("fit", "r")) is None and "mlflow" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert not list(tmp_path.iterdir())


def test_parallel_first_runs_share_one_new_store_in_silence(tmp_path, client):
    script = """
import logging, pathlib, sys
from curveplan.tracking import RunRecord, Tracker, store
logging.basicConfig(level=logging.INFO)  # as Hydra leaves it
store.load_mlflow()
from mlflow.environment_variables import MLFLOW_DISABLE_TELEMETRY
assert MLFLOW_DISABLE_TELEMETRY.get()
print("ready", flush=True), input()
Tracker(pathlib.Path("out"), enabled=True, experiment="e", warn=sys.exit).log(RunRecord("fit", sys.argv[1]))
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    plain = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW_")}
    runs = [
        subprocess.Popen([sys.executable, "-c", script, name], cwd=tmp_path, env=plain, text=True, **pipes)
        for name in "abc"
    ]
    assert [run.stdout.readline() for run in runs] == ["ready\n"] * 3
    for run in runs:
        print(file=run.stdin, flush=True)
    assert [(*run.communicate(), run.returncode) for run in runs] == [("", "", 0)] * 3
    store = client(tmp_path / "out")
    logged = store.search_runs([store.get_experiment_by_name("e").experiment_id])
    assert sorted(run.info.run_name for run in logged) == ["a", "b", "c"]


@pytest.mark.parametrize("name", ["a b", "50%20", "what?x=1", "#1;a&b", "é数'\""])
def test_any_folder_name_holds_the_store(out, log, client, tmp_path, name):
    folder = out.rename(tmp_path / name)
    run_id = log(folder)
    assert list(tmp_path.iterdir()) == [folder]
    assert execute(folder / "mlflow.db", "SELECT run_uuid FROM runs") == [(run_id,)]
    assert [file.path for file in client(folder).list_artifacts(run_id)] == ["config.json"]


def test_a_copy_keeps_its_files_and_leaves_the_original_alone(out, log, client, tmp_path):
    old = log(out)
    copy = shutil.copytree(out, tmp_path / "copy")
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    new = log(copy)
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before
    shutil.rmtree(out)
    for run_id in (old, new):
        assert Path(client(copy).download_artifacts(run_id, "config.json")).read_text() == "{}"


def test_an_older_store_is_upgraded_and_backed_up(tmp_path, log, client):
    database, revision = tmp_path / "mlflow.db", "867495a8f9d4"  # a schema of MLflow 2
    schema.InitialBase.metadata.create_all(create_engine(f"sqlite:///{database}"))
    command.upgrade(schema._get_alembic_config(f"sqlite:///{database}"), revision)
    execute(
        database, "INSERT INTO experiments (experiment_id, name, lifecycle_stage) VALUES (7, 'old', 'active')"
    )
    assert client(tmp_path).get_run(log(tmp_path, experiment="old")).info.experiment_id == "7"
    (backup,) = tmp_path.glob("*.backup")
    assert execute(backup, "SELECT version_num FROM alembic_version") == [(revision,)]


def test_a_newer_store_is_left_as_it_is(out):
    execute(out / "mlflow.db", "UPDATE alembic_version SET version_num = 'ffffffffffff'")
    before = (out / "mlflow.db").read_bytes()
    assert "newer MLflow" in warning_from(out)
    assert (out / "mlflow.db").read_bytes() == before


def test_a_damaged_store_is_left_as_it_is(tmp_path):
    (tmp_path / "mlflow.db").write_text("not a database " * 100)
    assert "move it away" in warning_from(tmp_path)
    assert (tmp_path / "mlflow.db").read_text() == "not a database " * 100


def test_an_interrupted_first_run_leaves_no_half_made_store(tmp_path, log, monkeypatch):
    def interrupt(engine):
        raise KeyboardInterrupt

    monkeypatch.setattr(store, "user_cache_path", lambda *_, **__: tmp_path)
    monkeypatch.setattr(schema, "_upgrade_db", interrupt)  # after the first tables are made
    with pytest.raises(KeyboardInterrupt):
        log(tmp_path)
    assert not list(tmp_path.glob("*.db"))


@pytest.mark.parametrize("damage", [lambda whole: b"", lambda whole: whole[: len(whole) // 2]])
def test_a_damaged_copy_of_the_empty_store_is_replaced(out, log, tmp_path, monkeypatch, damage):
    cached = tmp_path / f"mlflow-{mlflow.__version__}.db"
    cached.write_bytes(damage((out / "mlflow.db").read_bytes()))
    monkeypatch.setattr(store, "user_cache_path", lambda *_, **__: tmp_path)
    assert log(tmp_path / "new")
    assert execute(cached, "SELECT name FROM experiments") == [("Default",)]


@pytest.mark.parametrize(
    ("given", "created"), [("runs", "/Shared/runs"), ("/Users/me/runs", "/Users/me/runs")]
)
def test_databricks_gets_an_absolute_experiment_name(out, client, monkeypatch, given, created):
    out.mkdir(exist_ok=True)
    monkeypatch.chdir(out)  # a client keeps its runs' files in the folder where it was made
    local = client(out)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "databricks://profile")
    monkeypatch.setattr("curveplan.tracking.tracker._reach", lambda uri: local)
    Tracker(out, enabled=True, experiment=given, warn=pytest.fail).log(RunRecord("fit", "r"))
    assert local.get_experiment_by_name(created)
