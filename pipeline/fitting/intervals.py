"""Prediction intervals around a fitted curve of any form.

The half-width adds the sources of uncertainty in quadrature. Among the measured sizes they are the curve's
misfit nearby and the noise of the runs. Beyond them comes a term that grows with the distance, and with the
roughness of the points: a curve that has been smooth is likely to stay so. The weights come from a quantile
regression of held-out measurements of published curves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..power_law import Floats
from .constants import Widths
from .forecast import REACH, Posterior
from .points import OFFSET, Points

LEVEL = 0.9
GROWTH = 0.75  # the power of the distance, in log size, with which the half-width grows


@dataclass(frozen=True)
class Band:
    """Half-widths at the 90% level. They are stored, so a file's intervals outlive the constants."""

    sizes: tuple[float, ...]
    half_widths: tuple[float, ...]  # at those sizes
    below: float  # what is added, in quadrature, at 1 / `REACH` of the smallest size
    above: float  # and at `REACH` times the largest
    tail: float  # a half-width grows as the odds of its level to this power

    def half_width(self, sizes: Floats, level: float = LEVEL) -> Floats:
        logs, knots = np.log(np.clip(sizes, 1e-30, 1e60)), np.log(self.sizes)
        near = np.interp(logs, knots, np.square(self.half_widths))
        under, over = (np.maximum(gap, 0) / np.log(REACH) for gap in (knots[0] - logs, logs - knots[-1]))
        far = self.below * under**GROWTH + self.above * over**GROWTH
        odds = level / (1 - level) * (1 - LEVEL) / LEVEL
        return np.asarray(np.sqrt(near + far**2) * odds**self.tail)

    def around(self, predicted: Floats, sizes: Floats, level: float, most: float) -> tuple[Floats, Floats]:
        """An interval that would leave [0, `most`] is moved inside, not cut, so that it never narrows."""
        half = np.minimum(self.half_width(sizes, level), most / 2)
        return np.clip(predicted - half, 0, most - 2 * half), np.clip(predicted + half, 2 * half, most)

    def times(self, unit: float) -> "Band":
        half_widths = tuple(unit * half for half in self.half_widths)
        return replace(self, half_widths=half_widths, below=unit * self.below, above=unit * self.above)


def band_of(
    predict: Callable[[Floats], Floats], points: Points, posterior: Posterior, widths: Widths, tail: float
) -> Band:
    """Return the band of the curve `predict`, which was fitted to `points`."""
    sizes = np.concatenate([[points.sizes[0] / REACH], points.sizes, [points.sizes[-1] * REACH]])
    predicted = np.minimum(predict(sizes), max(1, points.means.max()))
    nearness = points.nearness()
    misfits = nearness @ (predicted[1:-1] - points.means) ** 2 / nearness.sum(axis=1)
    half_widths = np.sqrt(widths.misfit**2 * misfits + widths.noise**2 * posterior.variances)

    roughness = points.roughness() ** widths.roughness_power
    above = math.hypot(
        widths.roughness_above * roughness * (posterior.ahead(1.0) + OFFSET),
        widths.disagreement_above * (predicted[-1] - posterior.ahead(REACH)),
    )
    below = math.hypot(
        widths.roughness_below * roughness * (points.means[0] + OFFSET),
        widths.rise_below * (predicted[0] - predicted[1]),
    )
    return Band(tuple(points.sizes.tolist()), tuple(half_widths.tolist()), below, above, tail)
