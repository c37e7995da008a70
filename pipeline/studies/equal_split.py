"""The equal split (EDP) for real radios and several sensors."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..planning.demand import demand_of
from ..planning.multi_sensor.solver import relax_shared, solve_shared
from ..planning.plan import InfeasibleError, OutOfRangeError, Plan, SolveError
from ..planning.solver import MAX_GAP
from ..scenario.scenario import Scenario
from ..scenario.values import Floats, derive
from .golden_section import Attempt, golden_section

_TOLERANCE = 1e-5  # of the level; each digit costs five solves
_PRECISION = 1e-6  # of the shared band's bits
# Shares taken off a level that leaves no room for the wake-ups. The first that fits is refined by halving.
_CUTS = (0.0, *2.0 ** np.arange(-10, 1))
_LEAST_CUT = _CUTS[1]
_WHOLE = 1 + 1e-12  # a count that misses a whole number by rounding alone gets it
# The search closes in on the edge of what fits, where the solver may find neither a plan nor a disproof.
_NO_PLAN = InfeasibleError, OutOfRangeError, SolveError
# A task that is worth every bit it can get.
_GREEDY = {"a": 1.0, "b": 0.5, "floor": 0.0, "stored_samples": 1.0, "max_error": math.inf}


def equal_split_on_band(scenario: Scenario, optimum: Plan) -> Plan | None:
    """The level is found with free wake-ups and real-valued samples, and lowered if it then does not fit."""
    tasks, method, whole_samples = scenario.tasks, optimum.method, optimum.whole_samples
    least_bits, ample = demand_of(tasks, whole_samples).least_bits, scenario
    if scenario.budget_bits == math.inf:  # no level far above the optimum's largest share can pay
        ample = derive(scenario, budget_bits=2 * len(tasks) * float(optimum.bits.max()) + 1)
    own_limit_bits = np.maximum([_own_limit_bits(ample, n) for n in range(len(tasks))], least_bits)
    levels = np.unique([least_bits, own_limit_bits])
    totals = [np.clip(level, least_bits, own_limit_bits).sum() for level in levels]
    levels = np.unique(np.minimum(levels, np.interp(scenario.budget_bits, totals, levels)))
    must_have_some = (tasks.stored_samples == 0) & (tasks.weight * tasks.a * tasks.b > 0)

    def samples_at(level_bits: float) -> Floats:
        return np.asarray(np.clip(level_bits, least_bits, own_limit_bits) / tasks.bits_per_sample)

    def assess(level_bits: float) -> Attempt:
        if not samples_at(level_bits)[must_have_some].all():
            return Attempt(0.0)
        with suppress(*_NO_PLAN):
            objective = relax_shared(scenario, method, samples_at(level_bits)).objective
            return Attempt(0.0, objective, number=level_bits)
        return Attempt(level_bits + 1)

    def plan_at(level_bits: float) -> Plan | None:
        samples = np.floor(samples_at(level_bits) * _WHOLE) if whole_samples else samples_at(level_bits)
        with suppress(*_NO_PLAN):
            return solve_shared(scenario, method, whole_samples, MAX_GAP, samples)
        return None

    best = assess(levels[0])
    for low, high in itertools.pairwise(levels):  # the objective is convex between these
        if not assess(low).violation:
            best = min(best, golden_section(assess, low, high, _TOLERANCE))
    if best.objective == math.inf:
        return None
    # The search stops just short of a limit, which must not cost each task a whole sample.
    plan = plan_at(best.number * (1 + 10 * _TOLERANCE)) if whole_samples else None
    return plan or _highest_that_fits(lambda cut: plan_at(best.number * (1 - cut)))


def _highest_that_fits(plan_after: Callable[[float], Plan | None]) -> Plan | None:
    too_little = 0.0
    for enough in _CUTS:
        if plan := plan_after(enough):
            break
        too_little = enough
    while enough - too_little > _LEAST_CUT:
        if found := plan_after(middle := (too_little + enough) / 2):
            plan, enough = found, middle
        else:
            too_little = middle
    return plan


def _own_limit_bits(scenario: Scenario, n: int) -> float:
    """All that the band could bring one task, were the others sent only what they need."""
    tasks, is_it = scenario.tasks, np.arange(len(scenario.tasks)) == n
    columns: dict[str, Any] = {
        key: np.where(is_it, value, getattr(tasks, key)) for key, value in _GREEDY.items()
    }
    alone = derive(scenario, tasks=replace(tasks, weight=is_it * 1.0, **columns))
    bits = solve_shared(alone, "stratified", False, math.inf).bits[n]
    most_bits = tasks.max_samples[n] * tasks.bits_per_sample[n]
    return float(most_bits if bits * (1 + _PRECISION) >= most_bits else bits * (1 - _PRECISION))
