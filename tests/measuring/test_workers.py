import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from curveplan.measuring import runners

FOREST = "task_file=forest.yaml"


def train_while_a_worker_is_killed(cli, project, *settings):
    """The rows of a network and a forest on workers, and those of a local run."""
    Path("both.yaml").write_text(Path("forest.yaml").read_text() + Path("network.yaml").read_text())
    project.hold()
    with ThreadPoolExecutor(1) as background:
        killed = background.submit(lambda: os.kill(project.held_pid(), signal.SIGKILL))
        cli("train", "task_file=both.yaml", "threads=1", *settings)
        killed.result()
    assert project.fits().count(40) == 3  # two seeds, one of them twice
    cli("train", "task_file=both.yaml", "threads=1", "out=local")
    return [Path(folder, "measurements.csv").read_text() for folder in ("outputs", "local")]


def test_local_workers_give_the_rows_of_one_process(cli, project):
    on_workers, local = train_while_a_worker_is_killed(cli, project, "workers=2")
    assert on_workers == local
    assert local.count("\n") == 8


def test_a_dask_cluster_gives_the_rows_of_one_process(cli, project):
    quiet = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    project.start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json", *quiet, module="dask")
    for _ in range(2):
        one = "--nthreads", "1", "--no-nanny", "--memory-limit", "0"
        project.start("worker", "--scheduler-file", "scheduler.json", *one, *quiet, module="dask")
    file = project.wait_for("scheduler.json")
    while not file.read_text().endswith("}"):
        pass
    address = json.loads(file.read_text())["address"]
    on_workers, local = train_while_a_worker_is_killed(cli, project, f"scheduler={address}")
    assert on_workers == local
    assert local.count("\n") == 8


def test_an_address_where_no_scheduler_listens_is_named(cli, project, monkeypatch):
    import socket

    monkeypatch.setattr(runners, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert address in cli("train", FOREST, f"scheduler={address}", status=2).err


@pytest.mark.parametrize(("listed", "given"), [(None, {"0", "1"}), ("5,2", {"5", "2"})])
def test_each_worker_sees_one_gpu(monkeypatch, listed, given):
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if listed:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", listed)
    workers = runners.LocalWorkers(2)
    try:
        assert {seen for _, seen in workers.map(os.getenv, ["CUDA_VISIBLE_DEVICES"] * 2)} == given
    finally:
        workers.close()
