"""Training runs, validated and grouped by the size of their training set."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, shown
from ..metrics import ERROR_RATE, Metric
from ..power_law import Floats
from ..series import SAMPLES

ROUNDING = 1e-12  # errors that differ by less than this share are the same
TYPICAL_ERROR = 0.3  # about the median at which the pilots of LCDB end
OFFSET = 0.002  # added to an error before its logarithm is taken, since an error may be 0
MOST_SAMPLES = 1e18
MOST_ERROR = 1e50  # in a unit of its own; its square times any size is still a number
_TYPICAL_ROUGHNESS, _TYPICAL_WEIGHT, _LEAST_ROUGHNESS = 0.06, 0.15, 0.002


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
        """Pool neighbouring sizes until at most `most` remain. The smallest and the largest stay."""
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

    def smoothed(self) -> Floats:
        """The mean error near each size."""
        near = self.nearness()
        return np.asarray(near @ self.means / near.sum(axis=1))

    def recent(self) -> float:
        """The error near the largest size."""
        return float(self.smoothed()[-1])

    def roughness(self) -> float:
        """How far a point typically lies from the line through its neighbours, on log-log axes.

        A rise counts too, and larger sizes count for more. A typical value is mixed in, since a few
        points may line up by chance.
        """
        x, y = np.log(self.sizes), np.log(self.means + OFFSET)
        spans, rises = np.maximum(x[2:] - x[:-2], 1e-300), y[2:] - y[:-2]
        distances = np.abs(np.diff(y)[:-1] - np.diff(x)[:-1] / spans * rises)
        # Wider steps leave more room for bending, so the distances are scaled to a span of one doubling.
        distances = distances / np.cbrt(np.maximum(spans / np.log(2), 0.25)) + np.maximum(rises, 0)
        weights = np.exp(0.75 * (x[1:-1] - x[-2]))
        return (
            float(np.average([*distances, _TYPICAL_ROUGHNESS], weights=[*weights, _TYPICAL_WEIGHT]))
            + _LEAST_ROUGHNESS
        )

    def variances(self) -> Floats:
        """The variance of each mean, from the scatter of the runs at and near its size; 0 without repeats."""
        near = self.nearness()
        return near @ self.scatter / np.maximum(near @ self.repeats, 1e-300) / self.counts


def group_runs(
    samples: ArrayLike, errors: ArrayLike, metric: Metric = ERROR_RATE, size_unit: str = SAMPLES
) -> Points:
    """Check one size and one error for each training run, and group the runs by size."""
    x, y = as_floats("samples", samples), as_floats("errors", errors)
    if x.ndim != 1 or x.shape != y.shape:
        raise InputError(
            f"samples and errors must be flat lists of one length, not of shapes {x.shape} and {y.shape}; "
            "give one of each per training run"
        )
    least = least_size(size_unit)
    valid = (x >= least) & (x <= MOST_SAMPLES)
    _require("samples", x, valid, f"a count of {size_unit} from {least:g} to {MOST_SAMPLES:g}")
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


def least_size(size_unit: str) -> float:
    return 1.0 if size_unit == SAMPLES else 1e-9


def format_size(size: float) -> str:
    """Write a size as a whole number, unless it is a small fractional one.

    >>> format_size(12800.2), format_size(2.5)
    ('12,800', '2.5')
    """
    return f"{size:,.0f}" if size >= 100 else f"{size:.3g}"


def as_floats(name: str, values: Any) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold real numbers only") from None


def as_number(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> float:
    """Check a single argument. The rules in `schema` would do it too, but they load pydantic."""
    number = as_floats(name, value)
    if number.ndim or not np.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {shown(value)}")
    if not least <= number <= most:
        bound = f"{least:g} or more" if number < least else f"at most {most:g}"
        raise InputError(f"{name} must be {bound}, not {number:g}")
    return float(number)


def _require(name: str, values: Floats, valid: NDArray[np.bool_], wanted: str) -> None:
    if not valid.all():
        index = int(np.argmin(valid))
        raise InputError(f"{name}[{index}] is {values[index]:g}; it must be {wanted}")
