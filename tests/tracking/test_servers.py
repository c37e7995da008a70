"""A tracking server that works, is down or hangs, and the dashboard's own server."""

import json
import signal
import socket
import threading
from pathlib import Path

import pytest
from curveplan import InputError
from curveplan.tracking import RunRecord, Tracker, serve_dashboard, tracker
from mlflow import MlflowClient

RECORD = RunRecord("fit", "a run")


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def tracker_for(tmp_path, monkeypatch, warnings):
    def build(uri):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        return Tracker(tmp_path / "results", enabled=True, experiment="curveplan", warn=warnings.append)

    return build


def test_a_real_server_gets_runs_files_and_links(server, tracker_for, warnings, tmp_path, monkeypatch):
    def down(uri):
        raise ConnectionError("down for now")

    with monkeypatch.context() as at_first:
        at_first.setattr(tracker, "_reach", down)
        logger = tracker_for(server)
    monkeypatch.setattr(tracker, "ANSWER_WITHIN_S", 60)  # a busy test machine is not an outage
    (file := tmp_path / "数 1.csv").write_text("rows")
    config = {f"key[{index}]": "数" * 9000 for index in range(120)}
    first = logger.log(RunRecord("train", "first", config, curves={"error/a@b": [(30, 0.5)]}, files=[file]))
    second = logger.log(RunRecord("fit", "second", consumed=[file]))
    assert len(warnings) == 1 and "down for now" in warnings[0]
    client = MlflowClient(server)
    assert len(client.get_run(first).data.params) == 120
    assert client.get_run(second).data.tags["source_run.数 1.csv"] == first
    (tmp_path / "fetched").mkdir()
    assert Path(client.download_artifacts(first, file.name, tmp_path / "fetched")).read_text() == "rows"
    assert not (tmp_path / "results").exists()


def test_a_closed_port_is_reported_at_once_without_its_password(tracker_for, warnings):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        logger = tracker_for(f"http://ada:s3cret@127.0.0.1:{closed.getsockname()[1]}")
        assert len(warnings) == 1
        assert logger.log(RECORD) is None
    assert "'a run' was not logged" in warnings[1]
    for warning in warnings:
        assert "refused" in warning and "MLFLOW_TRACKING_URI" in warning and "s3cret" not in warning


def test_a_command_writes_its_files_while_the_server_is_down(cli, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{closed.getsockname()[1]}")
        messages = cli("optimize", "curves=paper", "tracking.enabled=true").err
    assert messages.startswith("Warning: MLflow at http://127.0.0.1") and "was not logged" in messages
    written = {path.name for path in Path("outputs").iterdir()}
    assert written == {"plan.json", "plan.csv", "plan.png", "report.html", "schedule.csv"}


def test_a_hanging_server_is_waited_for_briefly_and_not_for_every_run(tracker_for, warnings, monkeypatch):
    monkeypatch.setattr(tracker, "ANSWER_WITHIN_S", 0.3)
    before = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as silent:
        logger = tracker_for(f"http://127.0.0.1:{silent.getsockname()[1]}")
        assert [logger.log(RECORD) for _ in range(5)] == [None] * 5
        waiting = set(threading.enumerate()) - before
    assert len(warnings) == 6 and all("no answer in 0.3 s" in warning for warning in warnings)
    assert len(waiting) == 2 and all(thread.daemon for thread in waiting)


def test_an_address_that_mlflow_cannot_use_is_reported(tracker_for, warnings):
    assert tracker_for("htp://127.0.0.1").log(RECORD) is None
    assert len(warnings) == 2 and "htp://127.0.0.1" in warnings[0]


def test_the_dashboard_serves_a_moved_store_and_stops_cleanly(out, log, dashboard, fetch, tmp_path):
    log(out, experiment="earlier")
    run_id = log(out, params={"seed": 3})
    with dashboard(out.rename(tmp_path / "moved 100% #2")) as (url, process):
        root, _, page = url.partition("#")
        assert page.startswith("/experiments/2/runs?")
        assert b"<title>MLflow</title>" in fetch(root)
        assert json.loads(fetch(f"{root}get-artifact?run_uuid={run_id}&path=config.json")) == {"seed": 3}
        process.send_signal(signal.SIGINT)
        assert (*process.communicate(timeout=60), process.returncode) == ("", "", 0)


def test_the_dashboard_says_why_it_cannot_start(out, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"mlflow\.db does not exist"):
        serve_dashboard(tmp_path / "nowhere", 0)
    assert not (tmp_path / "nowhere").exists()
    with pytest.raises(InputError, match="not a port"):
        serve_dashboard(out, 70000)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port} is in use"):
            serve_dashboard(out, port)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        with pytest.raises(InputError, match="open that address"):
            serve_dashboard(out, 0)
