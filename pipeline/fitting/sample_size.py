"""Sample-size estimation: how many samples reach a target error, and what error some samples reach.

Both are one-sided questions, which the symmetric band answers badly: its width ahead comes mostly from
curves that fall faster than was forecast, and those cost nobody a target. So the forecast is inverted
with two allowances, which vanish at even odds and grow with the log-odds of the confidence. The error
is raised by a part of the doubt at the largest size, and the samples are multiplied, since a gain
often comes later than it was forecast to.

A target that the measurements already meet is read off the measurements.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from ..power_law import Floats, samples_at
from .constants import CAUTION, Caution
from .points import MOST_SAMPLES, ROUNDING, Points

if TYPE_CHECKING:
    from .curve import Curve

CHECKED_REACH = 11  # other people's curves went this many times beyond their pilots
DEFAULT_CONFIDENCE = 0.8  # at which the allowances are those of `Caution`


@dataclass(frozen=True)
class SampleSizeEstimator:
    """A forecast and its points, with the allowances of one confidence."""

    forecast: Curve
    sizes: Floats
    cautious_errors: Floats  # at each size: no measured size from there on does worse
    margin: float
    multiple: float

    @classmethod
    def of(cls, forecast: Curve, points: Points, confidence: float, caution: Caution = CAUTION) -> Self:
        """Set the allowances. `forecast` is the fit of that form to `points`."""
        assert forecast.band
        points = points.coarsened()
        care = _log_odds(confidence) / _log_odds(DEFAULT_CONFIDENCE)
        care *= math.sqrt(max(care, 1))  # the distribution of the misses has a heavy tail
        share = caution.margin if points.has_repeats else caution.margin_of_single_runs
        margins = care * share * forecast.band.half_width(points.sizes)
        cautious_errors = np.maximum.accumulate((points.means + margins)[::-1])[::-1]
        return cls(forecast, points.sizes, cautious_errors, float(margins[-1]), caution.multiple**care)

    def samples_for(self, error: float) -> float:
        met = np.flatnonzero(self.cautious_errors <= error * (1 + ROUNDING))
        if len(met):
            return round_up(self._crossing(int(met[0]), error))
        largest = float(self.sizes[-1])
        curve = self.forecast
        needed = self.multiple * max(
            float(samples_at(error - self.margin, curve.a, curve.b, curve.floor)), largest
        )
        return round_up(max(needed, largest + 1))

    def error_at(self, samples: float) -> float:
        """For a size beyond the measured ones."""
        ahead = self.forecast.predict(samples / self.multiple) + self.margin
        return max(0.0, min(ahead, float(self.cautious_errors[-1])))

    def _crossing(self, first_met: int, error: float) -> float:
        """Between two measured sizes the error is taken to follow a power law."""
        pair = [first_met, max(first_met - 1, 0)]
        logs = np.log(np.maximum([error, *self.cautious_errors[pair]], sys.float_info.min))
        return math.exp(np.interp(logs[0], logs[1:], np.log(self.sizes[pair])))


def round_up(samples: float) -> float:
    """Rounded up, as an int, or infinity."""
    return math.ceil(samples * (1 - ROUNDING)) if samples <= MOST_SAMPLES else math.inf


def _log_odds(chance: float) -> float:
    return math.log(chance / (1 - chance))
