import csv
import io
import logging
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from curveplan.cli.main import main

os.environ["CURVEPLAN_OFFLINE"] = "1"
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # on a busy machine, more threads are many times slower
os.environ.pop("MLFLOW_TRACKING_URI", None)
# Whether kernels compile depends on the cache, and must not change the notes that a test sees.
logging.getLogger("curveplan.planning.compiled").disabled = True

pytest_plugins = ["curve_fixtures", "scenario_fixtures"]


def pytest_configure(config):
    # Seeded scenarios are implausible on purpose; the tests of these warnings ask for them.
    config.addinivalue_line("filterwarnings", "ignore::curveplan.ImplausibleWarning")


@pytest.fixture(scope="session", autouse=True)
def own_state_folder(tmp_path_factory):
    """Training records the user's recipes in their state folder, which tests must leave alone."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


def unavailable(reason):
    """Skip on a user's machine. CI provides everything, so there a skip would hide a fault."""
    if os.environ.get("CURVEPLAN_REQUIRE_ALL_TESTS"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def need():
    """`need(condition, reason)` skips the test unless the condition holds."""
    return lambda condition, reason: condition or unavailable(reason)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases, curves and meshes that sits beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        unavailable("needs the reference files in ../shared")
    return folder


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds the four downloadable data sets."""
    folder = Path(os.environ.get("CURVEPLAN_DATA", "no such folder"))
    if not all((folder / name).is_dir() for name in ("mnist", "fashion_mnist", "cifar10", "modelnet40")):
        unavailable("needs CURVEPLAN_DATA to hold MNIST, Fashion-MNIST, CIFAR-10 and ModelNet40")
    return folder


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run a command in this process, in an empty folder, and without MLflow unless the test asks for it."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        quiet = [] if any("tracking" in str(word) for word in arguments) else ["tracking.enabled=false"]
        capsys.readouterr()
        result = Result(main([*map(str, arguments), *quiet]), *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return run


@pytest.fixture(scope="session")
def rows():
    """`rows(path)` reads a CSV file into a list of dicts."""
    return lambda path: list(csv.DictReader(io.StringIO(Path(path).read_text(encoding="utf-8"))))
