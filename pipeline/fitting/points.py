"""Measured points, checked and grouped by size."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

Floats = NDArray[np.float64]

MOST_SAMPLES = 1e18


@dataclass(frozen=True)
class Points:
    """Training runs grouped by size, smallest first. Every array has one entry for each size."""

    sizes: Floats
    means: Floats
    counts: Floats
    scatter: Floats  # sum of the runs' squared distances from their size's mean

    def first(self, count: int) -> "Points":
        return Points(self.sizes[:count], self.means[:count], self.counts[:count], self.scatter[:count])


def group_runs(samples: ArrayLike, errors: ArrayLike) -> Points:
    """Check one size and one error for each training run, and group the runs by size."""
    x, y = as_floats("samples", samples), as_floats("errors", errors)
    if x.ndim != 1 or x.shape != y.shape:
        raise InputError(
            f"samples and errors must be flat lists of one length, not of shapes {x.shape} and {y.shape}; "
            "give one of each per training run"
        )
    _require("samples", x, (x >= 1) & (x <= MOST_SAMPLES), f"a count of samples from 1 to {MOST_SAMPLES:g}")
    _require("errors", y, (y >= 0) & (y <= 1), "a fraction from 0 to 1 (divide a percentage by 100)")
    order = np.lexsort((y, x))  # so that the order of the rows cannot change even the last digit
    x, y = x[order], y[order]
    sizes, index, counts = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(index, y) / counts
    scatter = np.bincount(index, (y - means[index]) ** 2)
    return Points(sizes, means, counts.astype(float), scatter.astype(float))


def as_floats(name: str, values: ArrayLike) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold real numbers only") from None


def _require(name: str, values: Floats, valid: NDArray[np.bool_], wanted: str) -> None:
    if not valid.all():
        index = int(np.argmin(valid))
        raise InputError(f"{name}[{index}] is {values[index]:g}; it must be {wanted}")
