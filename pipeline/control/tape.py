"""A channel's past, as levels in dB at even intervals, in bounded memory."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..scenario.values import Floats

OUTAGE_DB = -1000.0  # stands for a gain of 0, and can be written in JSON
MOST_READINGS = 2048  # on one tape; beyond that it keeps every second one
_SLOT_ROUNDING = 1e-6  # a step that ends on a slot's edge does not begin the next slot


def level_db(gain: ArrayLike) -> Floats:
    """To a hundredth of a dB, which is finer than any radio reports, and short to save."""
    return np.round(10 * np.log10(np.maximum(gain, 10 ** (OUTAGE_DB / 10))), 2)


def usual_step_s(until_s: Floats) -> float:
    """Equal readings in a row may have been joined, so the usual step is among the shorter ones."""
    return float(np.quantile(np.diff(until_s, prepend=0.0), 0.25, method="lower"))


@dataclass
class Tape:
    """`levels_db[k]` was read `k * slot_s` into the `span_s` that the tape covers."""

    slot_s: float = 0.0
    span_s: float = 0.0
    levels_db: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, until_s: Floats, gains: Floats) -> "Tape":
        span_s = float(until_s[-1])
        slot_s = max(usual_step_s(until_s), span_s / MOST_READINGS)
        middles_s = np.arange(slot_s / 2, span_s, slot_s)
        return cls(slot_s, span_s, level_db(gains[np.searchsorted(until_s, middles_s)]))

    def record(self, duration_s: float, level: float) -> None:
        self.slot_s = self.slot_s or duration_s
        self.span_s += duration_s
        while self.span_s > MOST_READINGS * self.slot_s:
            self.slot_s, self.levels_db = 2 * self.slot_s, self.levels_db[::2].copy()
        begun = math.ceil(self.span_s / self.slot_s - _SLOT_ROUNDING) - len(self.levels_db)
        if begun > 0:
            self.levels_db = np.concatenate([self.levels_db, np.full(begun, level)])
