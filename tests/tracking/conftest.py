import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress

import pytest
from curveplan.tracking import RunRecord, Tracker
from curveplan.tracking.store import load_mlflow, open_local_store

load_mlflow()


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """Creating MLflow's tables takes seconds, so most tests start from a copy of these."""
    folder = tmp_path_factory.mktemp("empty")
    open_local_store(folder)
    return folder


@pytest.fixture
def out(empty_store, tmp_path):
    return shutil.copytree(empty_store, tmp_path / "out")


@pytest.fixture(scope="session")
def log():
    """`log(out, **fields)` logs a record, fails on any warning, and returns the run's id."""

    def log(out, experiment="curveplan", **fields):
        tracker = Tracker(out, enabled=True, experiment=experiment, warn=pytest.fail)
        return tracker.log(RunRecord(**{"stage": "fit", "name": "a run", **fields}))

    return log


@pytest.fixture(scope="session")
def client():
    """`client(out)` is MLflow's own client for the store in that folder."""
    from mlflow import MlflowClient

    return lambda out: MlflowClient(open_local_store(out))


@pytest.fixture(scope="session")
def fetch():
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return lambda url: opener.open(url, timeout=120).read()


@contextmanager
def _process_group(*arguments, **options):
    process = subprocess.Popen([sys.executable, *arguments], start_new_session=True, text=True, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture(scope="session")
def dashboard():
    """`with dashboard(out) as (url, process)` runs `curveplan dashboard` on a free port."""
    script = (
        "import signal, sys; from curveplan.cli.main import main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"  # a background job ignores Ctrl-C
        "sys.exit(main(['dashboard', 'port=0', 'out=' + sys.argv[1]]))"
    )

    @contextmanager
    def serve(out):
        with _process_group("-c", script, out, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            url = re.search(r"http://127\.0\.0\.1:\S+", process.stdout.readline())
            assert url, process.communicate()
            yield url[0], process

    return serve


@pytest.fixture
def server(out, tmp_path, fetch):
    """The address of a real `mlflow server`, which keeps the runs' files itself."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [
        *("-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"),
        *("--backend-store-uri", open_local_store(out), "--artifacts-destination", tmp_path / "served"),
        "--uvicorn-opts=--lifespan off",  # its start-up hook would call on Docker
    ]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with _process_group(*command, env=environment, cwd=tmp_path) as process:
        deadline = time.monotonic() + 180
        while True:
            assert process.poll() is None and time.monotonic() < deadline, "mlflow server did not start"
            with suppress(OSError):
                fetch(f"http://127.0.0.1:{port}/api/2.0/mlflow/experiments/get?experiment_id=0")
                break
            time.sleep(0.3)
        yield f"http://127.0.0.1:{port}"
