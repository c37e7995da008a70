import itertools
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from curveplan.measuring import campaign, machine, workers
from curveplan.measuring.machine import Resources
from curveplan.measuring.trial import Hardware, TrialResult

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

    monkeypatch.setattr(workers, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert address in cli("train", FOREST, f"scheduler={address}", status=2).err


@pytest.mark.parametrize(("listed", "given"), [(None, ["0", "0", "1"]), ("5,2", ["2", "5", "5"])])
def test_workers_take_the_gpus_in_turn(monkeypatch, listed, given):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if listed:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", listed)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    with closing(workers.LocalWorkers(3)) as pool:
        seen = pool.map(lambda name, _: os.getenv(name), ["CUDA_VISIBLE_DEVICES"] * 3)
        assert sorted(gpu for _, gpu in seen) == given
    assert os.getenv("CUDA_VISIBLE_DEVICES") == listed


def test_a_worker_has_its_gpu_before_it_imports_the_users_script(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os\n"
        "from curveplan.measuring import workers\n"
        "AT_IMPORT = os.getenv('CUDA_VISIBLE_DEVICES')\n"
        "if __name__ == '__main__':\n"
        "    workers.visible_gpus = lambda: ['0', '1']\n"
        "    pool = workers.LocalWorkers(2)\n"
        "    seen = pool.map(lambda *_: __import__('sys').modules['__main__'].AT_IMPORT, 'ab')\n"
        "    print(sorted(gpu for _, gpu in seen))\n"
        "    pool.close()\n"
    )
    assert subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True) == "['0', '1']\n"


def test_dask_workers_on_one_node_take_its_gpus_in_turn(monkeypatch):
    nthreads, seen = dict.fromkeys(["tcp://a:1", "tcp://b:1", "tcp://a:2", "tcp://a:3"], 1), []
    monkeypatch.setattr("distributed.get_client", lambda: SimpleNamespace(nthreads=lambda: nthreads))
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    for address in nthreads:
        worker = SimpleNamespace(address=address, state=SimpleNamespace(nthreads=1))
        monkeypatch.setattr("distributed.get_worker", lambda worker=worker: worker)
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,2")
        seen.append(workers._on_dask_worker(lambda *_: os.getenv("CUDA_VISIBLE_DEVICES"), None))
    assert seen == ["5", "5", "2", "5"]


def test_workers_are_given_an_absolute_checkpoint_folder(cli, project, monkeypatch):
    given, run_trial = set(), campaign.run_trial
    monkeypatch.setattr(
        campaign, "run_trial", lambda *a, **k: given.add(k["checkpoints"]) or run_trial(*a, **k)
    )
    cli("train", FOREST)
    assert given == {Path.cwd() / "outputs/checkpoints"}


@pytest.mark.parametrize("reason", [None, "cuda is not used, since it fell off the bus"])
def test_losing_the_gpu_during_a_run_is_said_once(cli, project, monkeypatch, reason):
    devices = iter([Hardware("cuda", "bf16")] * 2 + [Hardware("cpu", "fp32", note=reason)] * 4)
    monkeypatch.setattr(campaign, "run_trial", lambda *_, **__: TrialResult(0.5, next(devices)))
    assert cli("train", FOREST).err.count(f"Warning: {reason or 'training moved from cuda to the CPU'}") == 1


def test_a_workers_progress_reaches_the_driver(tmp_path):
    def work(seen, context):
        context.report(0.25)
        while not seen.exists():
            time.sleep(0.05)

    with closing(workers.LocalWorkers(1)) as pool:
        done = pool.map(work, [tmp_path / "seen"], lambda seen, share: share == 0.25 and seen.touch())
        assert list(done) == [(tmp_path / "seen", None)]


@pytest.mark.parametrize(("hosts", "affinity", "threads"), [("aab", 16, 8), ("abb", 16, 16), ("abb", 4, 4)])
def test_a_dask_worker_has_its_share_of_the_node(monkeypatch, hosts, affinity, threads):
    nthreads = {f"tcp://{host}:{port}": 1 for port, host in enumerate(hosts, 1)}
    worker = SimpleNamespace(address="tcp://a:1", state=SimpleNamespace(nthreads=1))
    monkeypatch.setattr("distributed.get_worker", lambda: worker)
    monkeypatch.setattr("distributed.get_client", lambda: SimpleNamespace(nthreads=lambda: nthreads))
    monkeypatch.setattr("os.cpu_count", lambda: 16)
    monkeypatch.setattr("joblib.cpu_count", lambda **_: affinity)
    assert workers._on_dask_worker(lambda _, context: context.threads, None) == threads


@pytest.mark.parametrize(
    ("resources", "seconds", "count"),
    [
        (Resources(cores=8, workers_in_memory=99), [10] * 40, 8),
        (Resources(cores=8, workers_in_memory=3), [10] * 40, 3),
        (Resources(cores=8, workers_in_memory=0), [10] * 40, 1),
        (Resources(cores=8, workers_in_memory=99), [100, 1, 1], 1),
        (Resources(cores=32, workers_in_memory=99, gpus=2, workers_on_a_gpu=4), [10] * 40, 8),
    ],
)
def test_workers_are_as_many_as_fit_and_have_work(resources, seconds, count):
    assert resources.workers_for(seconds) == count


@pytest.mark.parametrize(("reserved_gb", "sharing"), [(0.5, 4), (4, 2), (12, 1)])
def test_only_small_trials_share_a_gpu(monkeypatch, reserved_gb, sharing):
    answers = {"is_initialized": True, "max_memory_reserved": reserved_gb * 1e9, "device_count": 1}
    for name, answer in (answers | {"mem_get_info": (15e9, 16e9), "empty_cache": None}).items():
        monkeypatch.setattr(f"torch.cuda.{name}", lambda answer=answer: answer)
    assert machine.available_resources().workers_on_a_gpu == sharing


@pytest.fixture
def two_cores(monkeypatch):
    """A machine on which any work at all is worth workers."""
    monkeypatch.setattr("joblib.cpu_count", lambda **_: 2)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(campaign, "_WORTH_WORKERS_S", 0.0)
    monkeypatch.setattr(campaign, "available_resources", lambda *_: Resources(cores=2, workers_in_memory=2))
    monkeypatch.setattr(machine, "_is_main_thread", lambda: True)


def test_workers_are_chosen_unless_the_user_has_chosen(cli, project, two_cores):
    network = "task_file=network.yaml", "repeats=2"
    assert "Training 2 trials on 2 workers" in cli("train", *network).err
    assert "workers" not in cli("train", *network, "threads=1", "out=here").err
    assert Path("outputs/measurements.csv").read_text() == Path("here/measurements.csv").read_text()
    assert "workers" not in cli("train", FOREST, "workers=0").err


def test_a_model_that_cannot_be_timed_goes_to_workers_once_it_proves_slow(
    cli, project, two_cores, monkeypatch
):
    clock = itertools.count(step=30)
    monkeypatch.setattr(campaign, "_WORTH_WORKERS_S", 20.0)
    monkeypatch.setattr(campaign, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    assert "The rest go to 2 workers" in cli("train", FOREST).err
    assert sorted(project.fits()) == [20, 20, 40, 40, 80, 80]


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")
def test_stopped_workers_leave_no_semaphore_to_be_warned_of():
    script = (
        "from curveplan.measuring.workers import LocalWorkers;"
        "workers = LocalWorkers(1, 'forkserver');"
        "print(*workers.map(lambda job, context: __import__('numba').set_num_threads(job), [1]));"
        "workers.close()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("(1, None)\n", "")
