"""The search for a baseline's one free number."""

import math
from collections.abc import Callable
from typing import NamedTuple

_GOLDEN = (math.sqrt(5) - 1) / 2
_MOST_SECTIONS = 300  # reached only where the best number is 0, to which no relative tolerance applies
_NEAR_THE_TOP = 1 - 1e-5  # if the objective still falls from here, no number between gains more than 1e-10
_CLEARLY_LOWER = 1 - 1e-11  # by more than rounding


class Attempt(NamedTuple):
    """How far a number is from feasible, then how good it is. In that order, they fall and then rise."""

    violation: float
    objective: float = math.inf
    energy_j: float = math.inf
    number: float = 0.0


def golden_section(assess: Callable[[float], Attempt], low: float, high: float, tolerance: float) -> Attempt:
    """The best from `low` to `high`. It only compares, so it needs no penalty for a violation."""
    ends = assess(low), assess(high)
    if ends[1].objective < assess(max(high * _NEAR_THE_TOP, low)).objective * _CLEARLY_LOWER < math.inf:
        return ends[1]
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = assess(left), assess(right)
    for _ in range(_MOST_SECTIONS):
        if high - low <= tolerance * high:
            break
        if at_left <= at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = assess(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = assess(right)
    return min(*ends, at_left, at_right)
