import sys

import pytest
from curveplan.cli.commands import doctor
from curveplan.models import hardware
from curveplan.models.training import Training


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(doctor, "_STEPS", 3)
    monkeypatch.setattr(doctor, "_SAMPLES", 8)
    monkeypatch.setattr(hardware, "pick_precision", lambda name, device: "bf16")


def test_it_reports_versions_data_sets_and_each_networks_training(cli, monkeypatch, tmp_path):
    (tmp_path / "data/mnist").mkdir(parents=True)
    (tmp_path / "data/mnist/file").touch()
    monkeypatch.setenv("CURVEPLAN_DATA", str(tmp_path / "data"))
    lines = {line.split()[0]: line for line in cli("doctor", "device=cpu").out.splitlines() if line.strip()}
    assert sys.modules["numpy"].__version__ in lines["numpy"]
    assert "found" in lines["mnist"] and "not downloaded" in lines["cifar10"]
    assert all(lines[name].strip().endswith("ok") for name in ("CNN", "ResNet", "PointNet"))
    assert [path.name for path in tmp_path.iterdir()] == ["data"]


def test_a_device_on_which_nothing_is_learnt_fails(cli, monkeypatch):
    step = Training.step
    monkeypatch.setattr(Training, "step", lambda self, rate: step(self, rate * (self.dtype.itemsize == 4)))
    assert "CNN, ResNet, PointNet did not train" in cli("doctor", "device=cpu", status=1).err


def test_without_pytorch_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert "pip install torch" in cli("doctor").out
