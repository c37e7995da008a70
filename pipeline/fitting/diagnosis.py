"""Diagnostics of a fit: goodness of fit, the backtest, and warnings about the curve's shape."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..metrics import METRICS
from .points import ROUNDING, Points, format_size

if TYPE_CHECKING:
    from .curve import Curve, Form

# A difference counts when it passes both this share of the error and the noise that repeats show.
_NOTABLE_SHARE = 0.05
_PLAIN_FALL = 2.0  # an error that is divided by this is not flat, however noisy the runs
_LEAST_RISE = 0.005
_BAD_R_SQUARED = 0.8
_BAD_MISS_SHARE, _BAD_MISS = 0.25, 0.01


@dataclass(frozen=True)
class Quality:
    """How closely a curve follows the mean error at each measured size."""

    rmse: float
    r_squared: float | None  # None when every size has the same error
    worst_residual: float  # the largest absolute miss
    seed_spread: float | None  # standard deviation of runs at one size; None without repeats


@dataclass(frozen=True)
class Backtest:
    """Each form fitted without the largest sizes, then asked to predict them."""

    held_out: tuple[float, ...]  # the sizes
    errors: dict[Form, float]  # mean absolute error on them, for each of the three forms

    @property
    def best(self) -> Form:
        """The form that missed least."""
        return min(self.errors, key=self.errors.__getitem__)


def quality_of(curve: Curve, points: Points) -> Quality:
    """Measure how closely `curve` follows `points`."""
    residuals = curve.predict(points.sizes) - points.means
    mean_square = np.average(residuals**2, weights=points.counts)
    level = np.average(points.means, weights=points.counts)
    variance = np.average((points.means - level) ** 2, weights=points.counts)
    repeats = points.repeats.sum()
    return Quality(
        rmse=float(np.sqrt(mean_square)),
        r_squared=float(1 - mean_square / variance) if variance > (ROUNDING * level) ** 2 else None,
        worst_residual=float(np.abs(residuals).max()),
        seed_spread=float(np.sqrt(points.scatter.sum() / repeats)) if repeats else None,
    )


def warnings_about(curve: Curve) -> tuple[str, ...]:
    """Return a line on the first fault in the curve's shape, if it has one."""
    line = trend_warning(curve) or _misfit_warning(curve)
    return (line,) if line else ()


def trend_warning(curve: Curve) -> str | None:
    """Return a warning if the measured error rises, or shows no clear fall."""
    points = curve.points().coarsened()
    last, least_rise = points.means[-1], _LEAST_RISE * points.unit(METRICS[curve.metric])
    rises, noise = last - points.means, np.sqrt(points.variances() + points.variances()[-1])
    # A rise needs three standard errors, since the lowest of many means is low by luck too.
    if (risen := rises > np.maximum(3 * noise, max(_NOTABLE_SHARE * last, least_rise))).any():
        change = _change(curve, points, int(np.argmax(rises * risen)))
        return f"rising: {change}; no form lets the error rise, so check the training"
    # A fall from any size counts, since the smallest is often too noisy to show one.
    fallen = -rises > np.maximum(_NOTABLE_SHARE * points.means, 2 * noise)
    if curve.b > 0 and (fallen.any() or points.means[0] > _PLAIN_FALL * last):
        return None
    return f"flat: {_change(curve, points, 0)}, with no clear gain; measure larger sizes"


def _change(curve: Curve, points: Points, start: int) -> str:
    metric = METRICS[curve.metric]
    first, last = (
        f"{metric.to_score(points.means[at]):.3g} at {format_size(points.sizes[at])}" for at in (start, -1)
    )
    return f"the {metric.label} goes from {first} to {last} {curve.size_unit}"


def _misfit_warning(curve: Curve) -> str | None:
    points, metric = curve.points().coarsened(), METRICS[curve.metric]
    unit, score = points.unit(metric), metric.to_score
    fitted, variances = curve.predict(points.sizes), points.variances()
    misses = np.abs(fitted - points.means)
    bad = misses > np.maximum(_BAD_MISS_SHARE * points.means, 3 * np.sqrt(variances)).clip(_BAD_MISS * unit)
    if bad.any():
        index = np.flatnonzero(bad)[-1]  # the largest size says most about what more data brings
        return (
            f"badly fitted: the curve gives {score(fitted[index]):.3g} at {format_size(points.sizes[index])} "
            f"{curve.size_unit}, where {score(points.means[index]):.3g} was measured; go by the interval"
        )
    quality = curve.quality or quality_of(curve, points)
    loose = quality.r_squared is not None and quality.r_squared < _BAD_R_SQUARED
    if loose and quality.rmse > 2 * np.sqrt(variances.mean()):
        return f"badly fitted: the fit's R^2 is {quality.r_squared:z.2f}; go by the interval"
    return None
