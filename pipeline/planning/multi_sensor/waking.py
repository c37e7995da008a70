"""The linear limits that count wake-ups.

For each sensor and epoch, `wakes` is how many bursts begin in it, and `stays` is 1 if a burst runs on into
the next. Then `wakes + stayed` bursts lie in the epoch, where `stayed` is the previous epoch's `stays`. Every
timetable keeps the limits below in whole numbers, so fractions that keep them give a true bound. One more
limit joins the sensors: at the handover from an epoch to the next, only one of them stays.
"""

from typing import NamedTuple

import numpy as np

from ...scenario.values import Floats, Mask
from .problem import FREE, FULL, HOUR_S, PARTIAL, TOUCHED, Problem


class WakingLimit(NamedTuple):
    """Where `needed`: with each field as the factor of its unknown, the sum is at most `most + wakes`."""

    needed: Mask
    share: Floats
    bits: Floats
    stayed: int
    stays: int
    most: float


def waking_unknowns(problem: Problem) -> tuple[Mask, Mask]:
    """Where a sensor may wake, and where it may stay."""
    wakes = problem.usable & problem.waking[:, None]
    stays = wakes & np.roll(wakes, -1, axis=1)
    stays[:, -1] = False
    return wakes, stays


def waking_limits(problem: Problem) -> list[WakingLimit]:
    """The first limit's `share` is the most wake-ups that a whole epoch on air can need."""
    assert problem.burst_bits is not None
    (wakes, stays), use, duty_cycle = waking_unknowns(problem), problem.use, problem.duty_cycle[:, None]
    nothing = np.zeros(use.shape)
    hourly_s = np.array(
        [[link.duty_cycle * HOUR_S if link.duty_cycle < 1 else np.inf] for link in problem.links]
    )
    per_share = np.maximum(1 / duty_cycle, problem.spans_s / hourly_s)
    roomy = problem.burst_bits < duty_cycle * problem.top_bps * problem.spans_s
    per_bit = np.divide(1, problem.burst_bits, out=np.zeros(use.shape), where=roomy)
    may_fill = (duty_cycle == 1) & (use != PARTIAL)
    return [
        # Airtime needs a burst; under a duty cycle, one for each hour's allowance.
        WakingLimit(wakes & ((use == FREE) | (per_share > 1 / duty_cycle)), per_share, nothing, -1, 0, 0.0),
        # So do bits, and an epoch that is settled as used.
        WakingLimit(wakes & (use == FREE) & roomy, nothing, per_bit, -1, 0, 0.0),
        WakingLimit(wakes & (use >= TOUCHED), nothing, nothing, -1, 0, -1.0),
        # A burst that stays is one of the epoch's; and it began there, or it fills the epoch.
        WakingLimit(stays & may_fill, nothing, nothing, -1, 1, 0.0),
        WakingLimit(stays & (use != FULL), -1.0 * may_fill, nothing, 0, 1, 0.0),
    ]
