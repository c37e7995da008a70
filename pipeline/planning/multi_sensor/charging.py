"""Charging a plan for its timetable's wake-ups, and mending the problem where they were not foreseen."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...scenario.values import Floats
from .problem import Problem
from .solution import FAIR_GAP, ROW_ROUNDING, Relax, Solution, evaluated
from .turns import take_turns

# How often the problem may be made to hold back arrivals for the turns, and then energy for the wake-ups.
_MOST_LAGS, _MOST_RESERVES = 2, 4
_LAG_MARGIN = 1.1  # the airtimes that set a lag change once it is applied
_LEAST_KEPT = 0.1  # of a battery, in one repair: with less energy there will be fewer wake-ups too


class Charged(NamedTuple):
    """A plan that pays for every wake-up, and the problem and relaxation that it came from."""

    plan: Solution
    problem: Problem
    relaxed: Solution


def count_wake_ups(problem: Problem, solution: Solution) -> Solution:
    sent = solution.airtime.transmissions(problem)
    wake_ups = take_turns(problem.senders, sent).wake_ups(sent, len(problem.senders))
    return evaluated(problem, solution.airtime, solution.sent_bits, wake_ups.astype(float))


def charge(
    relax: Relax,
    battery_j: Floats,
    problem: Problem,
    relaxed: Solution | None,
    rounded: Callable[[Problem, Solution], Solution | None],
) -> Charged | None:
    """The best plan found near `relaxed` whose wake-ups `battery_j` can pay for."""
    found, trials = list[Charged](), [(problem, relaxed, 0, 0)]
    while trials:
        problem, relaxed, lags, reserves = trials.pop()
        if relaxed is None or (foreseen := rounded(problem, relaxed)) is None:
            continue
        if not problem.waking.any():
            return Charged(foreseen, problem, relaxed)
        plan = count_wake_ups(problem, foreseen)
        unforeseen = (plan.wake_ups - foreseen.wake_ups) * problem.waking
        if np.all(plan.energy_j - problem.sleep_j <= battery_j * (1 + ROW_ROUNDING)):
            found.append(Charged(plan, problem, relaxed))
        elif reserves < _MOST_RESERVES:
            left_j = np.clip(
                battery_j - unforeseen * problem.wake_j, _LEAST_KEPT * problem.battery_j, problem.battery_j
            )
            saving = replace(problem, battery_j=left_j)
            trials.append((saving, relax(saving).solution, _MOST_LAGS, reserves + 1))
        if lags < _MOST_LAGS and (unforeseen > 0.5).any() and (lagging := _lagging(problem, plan)):
            trials.append((lagging, relax(lagging).solution, lags + 1, reserves))
    return min(found, key=lambda charged: charged.plan.objective, default=None)


def _lagging(problem: Problem, solution: Solution) -> Problem | None:
    """The problem in which a sensor leaves alone what arrives after its turn, unless the plan does so."""
    on_s = solution.airtime.by_cell(problem, solution.airtime.share) * problem.spans_s
    beside = np.pad(on_s > 0, ((0, 0), (1, 1)))
    # The end of a burst from the epoch before comes first. Any other turn may have to wait for the others.
    after_s = np.where(
        beside[:, :-2] & ~beside[:, 2:],
        problem.spans_s - on_s / _LAG_MARGIN,
        _LAG_MARGIN * (on_s.sum(axis=0) - on_s),
    )
    after_s = np.minimum(after_s, problem.spans_s) * (on_s > 0)
    available = problem.available_bits.copy()
    for s, sender in enumerate(problem.senders):
        if sender.arrivals and sender.arrivals.shape == "linear":
            available[s] = np.minimum(available[s], sender.available_bits(problem.ends_s - after_s[s]))
    if np.all(np.cumsum(solution.airtime.bits(problem), axis=1) <= available * (1 + FAIR_GAP)):
        return None
    return replace(problem, available_bits=available, top_bps=np.where(available > 0, problem.top_bps, 0.0))
