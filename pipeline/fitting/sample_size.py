"""Sample-size estimation: how many samples reach a target error, and what to measure next.

At even odds the forecast is simply inverted, and at lower odds the lower end of its interval is. The upper
end would answer badly at higher odds: the interval's width comes mostly from curves that fall faster than was
forecast, and those cost nobody a target. So the forecast is inverted with two allowances, which grow with the
log-odds of the confidence. The error is raised by a part of the uncertainty at the largest size, and the
samples are multiplied, since a gain often comes later than it was forecast to.

A target that the measurements already meet is read off the measurements.
"""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from ..errors import ImplausibleWarning, InputError
from ..metrics import ERROR_RATE, METRICS
from ..power_law import Floats, samples_at
from .constants import SAFETY_MARGINS, SafetyMargins
from .least_squares import least_squares
from .points import ROUNDING, Points, as_number

if TYPE_CHECKING:
    from .curve import Curve

CHECKED_REACH = 11  # the published curves went this many times beyond their pilots
DEFAULT_CONFIDENCE = 0.8  # at which the allowances are those of `SafetyMargins`
FARTHEST_REACH = 100  # times the largest size; the interval is not searched, nor an estimate shown, beyond it
_RATIOS = np.geomspace(1, FARTHEST_REACH, 800)
_FEWEST_REPEATS, _MOST_REPEATS = 3, 10


def target_error(curves: Collection[Curve], target: object, name: str) -> float:
    """Convert a target to an error, and warn if it is worse than everything that the curves measured.

    The target is in the curves' metric, unless `name`, which is what messages call it, is "error". For error
    rates, a "score" is an accuracy if it is above 0.5 or above the accuracy at the largest size.
    """
    metric, is_score = METRICS[next(iter(curves)).metric], name != "error"
    value = as_number(name, target) if is_score else as_number(name, target, 0, metric.most_error)
    measured = [curve.points().means for curve in curves if curve.has_runs]
    if (
        name == "score"
        and metric is ERROR_RATE
        and value > min([0.5, *(1 - means[-1] for means in measured)])
    ):
        metric = METRICS["accuracy"]
    error = metric.to_error(value) if is_score else value
    if not 0 <= error <= metric.most_error:
        raise InputError(
            f"{name} is {value:g}, and the score is {metric.label}; it must be {metric.score_range}"
        )
    is_worse = all(error > means.max() * (1 + ROUNDING) for means in measured)
    may_be_accuracy = is_score and metric is ERROR_RATE and error > 0.5
    if may_be_accuracy and is_worse:
        error = 1 - value
        message = (
            f"{name}={value:g} is too high for an error rate, so it is taken as an accuracy (error {error:g})"
        )
    elif may_be_accuracy and any(error > means[-1] for means in measured):
        message = f"{name}={value:g} is read as an error rate; for an accuracy, write {name}={1 - value:g}"
    elif not (measured and is_worse):
        return error
    elif is_score or not (metric.best_at_one or metric.is_rate):
        message = f"{name}={value:g} is worse than every {metric.label} measured, so it needs no more data"
    else:
        read_as = "an error rate" if metric.is_error_rate else metric.error_label
        message = (
            f"{value:g} is read as {read_as}, and is worse than everything measured; "
            f"if it is a score, write score={value:g}"
        )
    warnings.warn(f"{message}.", ImplausibleWarning, stacklevel=3)
    return error


def required_size(
    forecast: Curve, points: Points, error: float, confidence: float, safety: SafetyMargins = SAFETY_MARGINS
) -> float:
    """Return the size that reaches `error` with probability `confidence`, unrounded, or infinity.

    `forecast` is the fit of that form to `points`.
    """
    assert forecast.band
    points = points.coarsened()
    largest = float(points.sizes[-1])
    strength = max(_log_odds(confidence) / _log_odds(DEFAULT_CONFIDENCE), 0)
    strength *= math.sqrt(max(strength, 1))  # the distribution of the misses has a heavy tail
    share = safety.margin if points.has_repeats else safety.margin_of_single_runs
    margins = strength * share * forecast.band.half_width(points.sizes)
    if first_met(points.means, error) is not None:
        return _crossing(points.sizes, points.means + margins, error)

    needed = float(samples_at(error - margins[-1], forecast.a, forecast.b, forecast.floor))
    if confidence < 0.5:
        sizes = largest * _RATIOS
        lower_ends = forecast.predict(sizes) - forecast.band.half_width(sizes, 1 - 2 * confidence)
        needed = float(sizes[lower_ends <= error].min(initial=needed))
    return float(safety.multiple**strength * max(needed, largest * (1 + 1e-9)))


def power_law_size(curve: Curve, error: float) -> float:
    """Return the size that reaches `error` if the last measurement keeps falling at the fitted exponent."""
    points = curve.points()
    exponent = least_squares(points, with_floor=False)[1]
    return float(points.sizes[-1] * samples_at(error, points.means[-1], exponent))


def first_met(errors: Floats, target: float) -> int | None:
    """Return the index from which all of `errors` meet `target`, or None if the last does not."""
    missed = np.flatnonzero(errors > target * (1 + ROUNDING))
    first = int(missed.max(initial=-1)) + 1
    return first if first < len(errors) else None


def next_measurement(curve: Curve, best_estimate: float) -> tuple[float, int]:
    """Return the size to measure next, and the repeats that should show its gain at two standard errors."""
    points = curve.points().coarsened()
    largest = float(points.sizes[-1])
    size = float(f"{np.clip(best_estimate, 2 * largest, 4 * largest):.2g}")
    spread = math.sqrt(points.variances()[-1] * points.counts[-1]) or curve.noise(largest)
    gain = max(curve.predict(largest) - curve.predict(size), spread / _MOST_REPEATS, sys.float_info.min)
    return size, int(np.clip(math.ceil((2 * spread / gain) ** 2), _FEWEST_REPEATS, _MOST_REPEATS))


def _crossing(sizes: Floats, errors: Floats, target: float) -> float:
    """Where the errors fall below the target for good, taking a power law between two sizes."""
    first = first_met(errors, target)
    if not first:
        return float(sizes[-1 if first is None else 0])
    logs = np.log(np.maximum([target, errors[first], errors[first - 1]], sys.float_info.min))
    size = math.exp(np.interp(logs[0], logs[1:], np.log(sizes[[first, first - 1]])))
    return float(np.clip(size, sizes[first - 1], sizes[first]))


def _log_odds(probability: float) -> float:
    return math.log(probability / (1 - probability))
