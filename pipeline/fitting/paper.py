"""The five curves that the paper reports in its Section VI-A."""

from .curve import Curve

# task: a, b, smallest and largest size, classes, bits per sample
_REPORTED = {
    "digits": (8.58, 0.86, 30.0, 1000.0, 10, 324.0),
    "mnist": (3.94, 0.53, 50.0, 10000.0, 10, 6276.0),
    "fashion_mnist": (3.89, 0.52, 50.0, 10000.0, 10, 6276.0),
    "cifar10": (9.56, 0.44, 500.0, 50000.0, 10, 24584.0),
    "modelnet40": (2.55, 0.38, 50.0, 9000.0, 40, 192008.0),
}


def paper_curves() -> dict[str, Curve]:
    """The paper's (a, b) by task. It does not list its points, so these have no interval.

    >>> paper_curves()["digits"]
    Curve(a=8.58, b=0.86, floor=0.0, form='power')
    """
    return {
        task: Curve(
            a,
            b,
            task=task,
            source="paper",
            size_range=(smallest, largest),
            classes=classes,
            bits_per_sample=bits,
        )
        for task, (a, b, smallest, largest, classes, bits) in _REPORTED.items()
    }
