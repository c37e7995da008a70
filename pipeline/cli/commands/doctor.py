"""The `doctor` command, which checks the installation, the data sets and the training device."""

import platform
from functools import partial
from importlib import metadata
from importlib.util import find_spec
from typing import Any

import numpy as np

from ...errors import InputError
from ...reporting.layout import table
from ...version import __version__
from .. import terminal
from ..job import Incomplete, Job

_PACKAGES = {
    "planning": ("numpy", "scipy", "numba"),
    "figures": ("matplotlib",),
    "training": ("scikit-learn", "torch", "torchvision"),
    "tracking": ("mlflow",),
    "scheduler=": ("distributed",),
    "pretrained networks": ("timm",),
}
_DATA_SETS = ("mnist", "fashion_mnist", "cifar10", "modelnet40")
_SAMPLES, _STEPS = 16, 8
# Rounding makes two trainings drift apart, so their losses need only fall by about as much.
_TOLERANCE = 0.25


def doctor(job: Job) -> None:
    """Report versions, data sets and devices, and compare a few training steps with the CPU's."""
    terminal.results.print(
        f"curveplan {__version__}, Python {platform.python_version()}, {platform.platform()}\n"
    )
    versions = [(name, _version(name), use) for use, names in _PACKAGES.items() for name in names]
    terminal.show(table("Packages", ("package", "version", "needed for"), versions))
    if not all(map(find_spec, ("torch", "sklearn"))):
        terminal.results.print("\nTraining is not checked: it needs `pip install torch scikit-learn`.")
        return
    _report_data_sets()
    _check_training(job.settings.device)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _report_data_sets() -> None:
    from ...data.download import data_root

    root = data_root()
    rows = [(name, "found" if any((root / name).glob("*")) else "not downloaded") for name in _DATA_SETS]
    terminal.results.print()
    terminal.show(table(f"Data sets in {root}", ("task", "files"), rows))


def _check_training(name: str) -> None:
    import torch

    from ... import models
    from ...measuring.machine import usable_cores
    from ...models.hardware import pick_device, pick_precision

    try:
        device, fallback = pick_device(name)
    except ValueError as error:
        raise InputError(str(error)) from None
    precision = pick_precision("auto", device)
    gpus = range(torch.cuda.device_count() if device.type == "cuda" else 0)
    devices = [
        ("cpu", f"{usable_cores()} usable core(s)"),
        *((f"cuda:{at}", torch.cuda.get_device_name(at)) for at in gpus),
    ]
    terminal.results.print()
    terminal.show(
        table(f"Devices: training uses {device}, in {precision}", ("device", "description"), devices)
    )
    networks = {
        "CNN": (models.CNN, (1, 28, 28), 0.01),
        "ResNet": (models.ResNet, (3, 32, 32), 0.003),
        "PointNet": (partial(models.PointNet, dropout=0), (64, 3), 0.001),  # devices draw different masks
    }
    rows = [(title, *_compare(*network, str(device), precision)) for title, network in networks.items()]
    header = ("network", "at first", "cpu, fp32", f"{device}, {precision}", "result")
    terminal.results.print()
    terminal.show(table(f"Training loss after {_STEPS} steps on random data", header, rows, wraps=["result"]))
    if failed := [row[0] for row in rows if row[-1] != "ok"]:
        raise Incomplete(f"{', '.join(failed)} did not train on {device} as on the CPU; use device=cpu")
    if fallback:
        raise Incomplete(f"{fallback}. Install a PyTorch build and a driver that suit the GPU")


def _compare(build: Any, shape: tuple[int, ...], rate: float, device: str, precision: str) -> list[str]:
    """Train from the same weights on the CPU and on `device`. Return the three losses and the result."""
    import torch

    from ...models import NetworkClassifier
    from ...models.training import logits_and_penalty

    x = np.random.default_rng(0).normal(size=(_SAMPLES, *shape)).astype(np.float32)
    y = np.arange(_SAMPLES) % 4

    def loss(**settings: Any) -> float:
        model = NetworkClassifier(build, steps=_STEPS, optimizer="sgd", learning_rate=rate, random_state=0)
        model.set_params(**{"device": "cpu", "precision": "fp32", **settings}).fit(x, y)
        model.predict(x)
        with torch.no_grad():  # in training mode, since so few steps leave batch norm's statistics unsettled
            logits, _ = logits_and_penalty(model.network_.cpu().train()(torch.from_numpy(x)))
            return torch.nn.functional.cross_entropy(logits, torch.from_numpy(y)).item()

    first, on_cpu = loss(steps=1, learning_rate=0.0), loss()
    try:
        on_device = loss(device=device, precision=precision)
    except Exception as error:  # a device may fail in any way, and the other networks are still checked
        return [f"{first:.3f}", f"{on_cpu:.3f}", "-", f"{type(error).__name__}: {error}"]
    agrees = abs(on_device - on_cpu) < _TOLERANCE * (first - on_cpu)
    return [f"{first:.3f}", f"{on_cpu:.3f}", f"{on_device:.3f}", "ok" if agrees else "differs"]
