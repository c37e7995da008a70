"""Training runs, validated and grouped by the size of their training set."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..metrics import ERROR_RATE, Metric
from ..power_law import Floats

ROUNDING = 1e-12  # errors that differ by less than this share are the same
TYPICAL_ERROR = 0.3  # about the median at which the pilots of LCDB end
MOST_SAMPLES = 1e18
MOST_ERROR = 1e50  # in a unit of its own; its square times any size is still a number


@dataclass(frozen=True)
class Points:
    """Training runs grouped by size, smallest first. Every array has one entry for each size."""

    sizes: Floats
    means: Floats
    counts: Floats
    scatter: Floats  # sum of the runs' squared distances from their size's mean
    repeats: Floats  # runs beyond the first: the degrees of freedom of `scatter`

    def first(self, count: int) -> "Points":
        columns = (self.sizes, self.means, self.counts, self.scatter, self.repeats)
        return Points(*(column[:count] for column in columns))

    def unit(self, metric: Metric) -> float:
        """Return the unit in which these errors end where a typical error rate does. For a rate, it is 1.

        The constants of the fit were derived from error rates. Rescaling other errors makes a change of
        unit, such as from metres to millimetres, change the curve's unit and nothing else.
        """
        recent = self.coarsened().recent()
        return 1.0 if metric.is_rate or recent < 1 / MOST_ERROR else recent / TYPICAL_ERROR

    def in_units_of(self, unit: float) -> "Points":
        return replace(self, means=self.means / unit, scatter=self.scatter / unit**2)

    def coarsened(self, most: int = 24) -> "Points":
        """At most `most` sizes: neighbours are pooled, but the smallest and the largest stay as they are."""
        if len(self.sizes) <= most:
            return self
        logs = np.log(self.sizes / self.sizes[0])
        bins = 1 + np.minimum(logs / logs[-1] * (most - 2), most - 3).astype(int)
        bins[0], bins[-1] = 0, most - 1
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        counts = np.add.reduceat(self.counts, starts)
        sizes = self.sizes[0] * np.exp(np.add.reduceat(self.counts * logs, starts) / counts)
        sizes[-1] = self.sizes[-1]
        means = np.add.reduceat(self.counts * self.means, starts) / counts
        return Points(
            sizes, means, counts, *(np.add.reduceat(v, starts) for v in (self.scatter, self.repeats))
        )

    @property
    def has_repeats(self) -> bool:
        """Whether the runs show how much they vary. Identical copies of a row do not."""
        return bool(self.scatter.sum() > (ROUNDING * self.means.max()) ** 2)

    def nearness(self) -> Floats:
        """How much each size (a column) says about the neighbourhood of each size (a row)."""
        logs = np.log(self.sizes)
        return np.asarray(np.exp(-2 * np.abs(logs[:, None] - logs)))

    def recent(self) -> float:
        """The error near the largest size."""
        return float(np.average(self.means, weights=self.nearness()[-1]))

    def variances(self) -> Floats:
        """The variance of each mean, from the scatter of the runs at and near its size; 0 without repeats."""
        near = self.nearness()
        return near @ self.scatter / np.maximum(near @ self.repeats, 1e-300) / self.counts


def group_runs(samples: ArrayLike, errors: ArrayLike, metric: Metric = ERROR_RATE) -> Points:
    """Check one size and one error for each training run, and group the runs by size."""
    x, y = as_floats("samples", samples), as_floats("errors", errors)
    if x.ndim != 1 or x.shape != y.shape:
        raise InputError(
            f"samples and errors must be flat lists of one length, not of shapes {x.shape} and {y.shape}; "
            "give one of each per training run"
        )
    _require("samples", x, (x >= 1) & (x <= MOST_SAMPLES), f"a count of samples from 1 to {MOST_SAMPLES:g}")
    wanted = metric.score_range
    if metric.is_rate:
        wanted = "a fraction from 0 to 1 (divide a percentage by 100, or name another metric=)"
    _require("errors", metric.to_score(y), (y >= 0) & (y <= metric.most_error), wanted)
    _require("errors", metric.to_score(y), y <= MOST_ERROR, f"no further than {MOST_ERROR:g} from 0")
    order = np.lexsort((y, x))  # so that the order of the rows cannot change even the last digit
    x, y = x[order], y[order]
    sizes, index, counts = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(index, y) / counts
    scatter = np.bincount(index, (y - means[index]) ** 2)
    runs = counts.astype(np.float64)
    return Points(sizes, means, runs, scatter.astype(np.float64), runs - 1)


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
