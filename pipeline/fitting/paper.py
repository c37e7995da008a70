"""The five curves that the paper reports in its Section VI-A."""

from dataclasses import replace

from .curve import Curve

_REPORTED = {
    "digits": Curve(8.58, 0.86, size_range=(30.0, 1000.0), classes=10, bits_per_sample=324.0),
    "mnist": Curve(3.94, 0.53, size_range=(50.0, 10000.0), classes=10, bits_per_sample=6276.0),
    "fashion_mnist": Curve(3.89, 0.52, size_range=(50.0, 10000.0), classes=10, bits_per_sample=6276.0),
    "cifar10": Curve(9.56, 0.44, size_range=(500.0, 50000.0), classes=10, bits_per_sample=24584.0),
    "modelnet40": Curve(2.55, 0.38, size_range=(50.0, 9000.0), classes=40, bits_per_sample=192008.0),
}


def paper_curves() -> dict[str, Curve]:
    """Return the paper's curves by task. It does not list its points, so these have no interval.

    >>> paper_curves()["digits"]
    Curve(a=8.58, b=0.86, floor=0.0, form='power')
    """
    return {task: replace(curve, task=task, source="paper") for task, curve in _REPORTED.items()}
