"""The paper's baselines. Each is the planning problem under one more restriction, at its own optimum.

- EDP (equal data partition): every task gets one common level of bits, or its own limit if that is lower.
- ERC (equal rate control): one rate holds from time 0 to the last deadline.
- EDPRC: both restrictions apply.

Each leaves one number to choose, the level or the rate, and is piecewise convex in it. EDP also applies to
real radios and several sensors. The other two keep one radio on air throughout, so they need the ideal link.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InfeasibleError, InputError
from ..planning.audit import audit
from ..planning.integer.single_link import round_down
from ..planning.multi_sensor import aggregation
from ..planning.multi_sensor import problem as multi_sensor
from ..planning.plan import Plan
from ..planning.problem import Work, demand_of, network_of
from ..planning.results import single_link_plan
from ..planning.single_link.bisection import bisect_partition
from ..planning.single_link.problem import (
    Problem,
    Solution,
    allocate,
    costs_of,
    cumulative_bounds,
    discretise,
    is_deliverable,
)
from ..planning.single_link.relaxation import schedule
from ..planning.solver import checked_method, find_plan, keeping_codecs, solve
from ..scenario.scenario import Scenario
from ..scenario.values import Floats
from ..schema import Choice

BASELINES = ("EDP", "ERC", "EDPRC")

_TOLERANCE = 1e-11  # of the level or the rate, on an ideal link
_BAND_TOLERANCE = 1e-5  # of the level on other links, where each digit costs five solves
_BAND_PRECISION = 1e-6  # of the bits that the multi-sensor solver finds
_JUST_UNDER = 1 - 1e-14  # allows for rounding where a limit is met exactly
_WHOLE = 1 + 1e-12  # a count that misses a whole number by rounding alone is rounded up
_CUTS = (0.0, *2.0 ** np.arange(-10, 1))  # shares that are taken off a level to leave energy for wake-ups
_GOLDEN = (math.sqrt(5) - 1) / 2
_MOST_SECTIONS = 300  # reached only where the best number is 0, to which no relative tolerance applies
_NEAR_THE_TOP = 1 - 1e-5  # if the objective still falls from here, no number between gains more than 1e-10
_CLEARLY_LOWER = 1 - 1e-11  # by more than rounding
# The curve of a task that is worth every bit that it can get.
_GREEDY = {"a": 1.0, "b": 0.5, "floor": 0.0, "stored_samples": 1.0, "max_error": math.inf}

# Returns the solution at a level or a rate or, if there is none, how far that number is from feasible.
_Scheme = Callable[[float], Solution | float]


def solve_baseline(
    scenario: Scenario,
    scheme: str,
    method: str = "merged",
    whole_samples: bool = False,
    *,
    codecs: Mapping[str, str] | None = None,
) -> Plan:
    """Return the best plan that a baseline allows. Its `gap` is measured to the unrestricted dual bound.

    A baseline does not choose codecs: a task has the one that `codecs` names, or else the optimum's. With
    `whole_samples`, which only EDP offers, each task's share is rounded down. Raises `InfeasibleError`
    where the restriction leaves no plan, and `InputError` for a scheme that is not in `baselines_for`.
    """
    scheme, method = Choice(BASELINES).check(scheme, "scheme"), checked_method(scenario, method)
    if scheme not in baselines_for(scenario):
        raise InputError(
            f"{scheme} keeps one radio on air at one rate, which has no meaning with sensors, outages or a "
            "real radio's keys; use EDP"
        )
    if whole_samples and scheme != "EDP":
        raise InputError(f"{scheme} is defined for fractional samples; set whole_samples to false")
    optimum = solve(keeping_codecs(scenario, codecs), method, whole_samples)
    chosen = with_codecs_of(scenario, optimum)
    if scenario.is_ideal:
        plan = _on_single_link(chosen, scheme, method, whole_samples)
    else:
        plan = _equal_split_on_band(chosen, optimum)
    if plan is None:
        raise InfeasibleError(
            f"{scheme} has no plan for this scenario: under its restriction, some task cannot get the "
            "samples that it needs within the limits"
        )
    gap = max(1 - optimum.objective * (1 - optimum.gap) / plan.objective, 0.0) if plan.objective else 0.0
    plan = replace(plan, scenario=scenario, gap=gap, codecs=optimum.codecs, sensitivity=None)
    audit(scenario, plan)
    return plan


def with_codecs_of(scenario: Scenario, plan: Plan) -> Scenario:
    """Return the scenario in which each task has only the codec that the plan chose."""
    if not scenario.codecs:
        return scenario
    return replace(keeping_codecs(scenario, dict(zip(plan.names, plan.codecs, strict=True))), codecs=None)


def baselines_for(scenario: Scenario) -> tuple[str, ...]:
    """Return the names of the baselines that apply to this scenario."""
    return BASELINES if scenario.is_ideal else ("EDP",)


class _Attempt(NamedTuple):
    """A number's infeasibility and then its objective. Compared in that order, they are unimodal."""

    violation: float
    objective: float = math.inf
    energy_j: float = math.inf
    number: float = 0.0


def _golden_section(
    assess: Callable[[float], _Attempt], low: float, high: float, tolerance: float
) -> _Attempt:
    """Minimise by golden-section search, which only compares and so needs no penalty for a violation."""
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


def _on_single_link(scenario: Scenario, scheme: str, method: str, whole_samples: bool) -> Plan | None:
    problem = discretise(network_of(scenario, method), demand_of(scenario.tasks, whole_samples))
    search = _Restricted(scenario, problem)
    plan_at = {"EDP": search.free_rates, "ERC": search.free_partition, "EDPRC": search.one_rate}[scheme]
    best = _best_between(plan_at, 0.0, search.top_rate_bps) if scheme == "ERC" else search.best_level(plan_at)
    solution = plan_at(best.number)
    if not isinstance(solution, Solution) or solution.weighted_error == math.inf:
        return None
    if whole_samples:
        # The search stops just short of a limit, which must not cost each task a whole sample.
        reached = schedule(problem, round_down(problem, solution.bits * (1 + 10 * _TOLERANCE)))
        within_battery = problem.battery_allows(reached.energy_j)
        solution = reached if within_battery else schedule(problem, round_down(problem, solution.bits))
    return single_link_plan(scenario, problem, solution, method=method, whole_samples=whole_samples, gap=0.0)


def _best_between(plan_at: _Scheme, low: float, high: float) -> _Attempt:
    def assess(number: float) -> _Attempt:
        if isinstance(found := plan_at(number), Solution):
            return _Attempt(0.0, found.objective, found.energy_j, number)
        return _Attempt(found, number=number)

    return _golden_section(assess, low, high, _TOLERANCE)


class _Restricted:
    """The baselines on one ideal link, each as a function of its level or its rate."""

    def __init__(self, scenario: Scenario, problem: Problem) -> None:
        self.problem, epochs = problem, problem.epochs
        self.end_s: Floats = epochs["end_s"].copy()
        self.deadlines = np.flatnonzero(epochs["stop_task"] > epochs["first_task"])
        # A task's own limit is its max_samples, or all that could reach it by its deadline.
        room = allocate(problem, problem.least_bits, False)[1]
        self.own_limit_bits = np.minimum(problem.most_bits, problem.least_bits + room)
        most_bits = np.minimum(problem.most_bits, problem.buffer_bits)
        last_tasks = epochs["stop_task"][self.deadlines] - 1
        self.least_due = np.cumsum(problem.least_bits)[last_tasks]
        self.most_due = np.cumsum(most_bits)[last_tasks]
        self.top_rate_bps = float(
            min(
                (epochs["available_bits"] / self.end_s).min(),
                epochs["peak_bps"].min(),
                float(scenario.link.rate_at(problem.max_energy_j / (epochs["span_s"] @ epochs["cost_w"]))),
                problem.buffer_bits / np.diff(self.end_s[self.deadlines], prepend=0.0).max(),
            )
        )

    def _at_rate(self, bits: Floats, rate_bps: float) -> Solution:
        rates_bps = np.full(len(self.end_s), rate_bps)
        return Solution(bits, rates_bps, *costs_of(self.problem, bits, rates_bps))

    def _equal_bits(self, level_bits: float) -> Floats:
        return np.maximum(np.minimum(level_bits, self.own_limit_bits), self.problem.least_bits)

    def free_rates(self, level_bits: float) -> Solution | float:
        """Solve EDP at one level."""
        bits = self._equal_bits(level_bits)
        if is_deliverable(self.problem, bits):
            solution = schedule(self.problem, bits)
            if self.problem.battery_allows(solution.energy_j):
                return solution
        return level_bits

    def one_rate(self, level_bits: float) -> Solution | float:
        """Solve EDPRC at one level, with the least rate that meets its deadlines."""
        bits = self._equal_bits(level_bits)
        lower_bits, upper_bits = cumulative_bounds(self.problem, bits)
        rate_bps = float((lower_bits / self.end_s).max())
        too_fast = (rate_bps * _JUST_UNDER - self.top_rate_bps) * self.end_s[-1]
        violation = max(too_fast, (rate_bps * _JUST_UNDER * self.end_s - upper_bits).max())
        return float(violation) if violation > 0 else self._at_rate(bits, rate_bps)

    def free_partition(self, rate_bps: float) -> Solution | float:
        """Solve ERC at one rate. By each deadline the tasks must take enough to leave room until the next."""
        upper_bits, lower_bits = rate_bps * self.end_s, np.zeros(len(self.end_s))
        sent = upper_bits[self.deadlines]
        taken = np.append(np.maximum(sent[1:] - self.problem.buffer_bits, 0.0), 0.0)
        lower_bits[self.deadlines] = taken
        forced = np.maximum(np.maximum.accumulate(taken - self.least_due), 0.0) + self.least_due
        violation = (forced * _JUST_UNDER - sent).max()
        if self.problem.buffer_bits < math.inf:
            possible = np.minimum(np.minimum.accumulate(sent - self.most_due), 0.0) + self.most_due
            violation = max(violation, (taken * _JUST_UNDER - possible)[taken > 0].max(initial=0.0))
        if violation > 0:
            return float(violation)
        return self._at_rate(bisect_partition(self.problem, lower_bits, upper_bits)[0], rate_bps)

    def best_level(self, plan_at: _Scheme) -> _Attempt:
        """Find the best level by branch and bound over the pieces on which the objective is convex.

        The pieces lie between the levels at which a task meets a bound. The error at the top of a range
        and the energy at its bottom give a lower bound for the range.
        """
        levels = np.unique(np.concatenate((self.problem.least_bits, self.own_limit_bits))).tolist()
        best, ranges = _best_between(plan_at, levels[0], levels[0]), [(0.0, 0, len(levels) - 1)]
        while ranges and ranges[0][0] <= best.objective:
            _, first, last = heapq.heappop(ranges)
            if last - first <= 1:
                best = min(best, _best_between(plan_at, levels[first], levels[last]))
                continue
            middle = (first + last) // 2
            for bottom, top in ((first, middle), (middle, last)):
                if isinstance(lowest := self.free_rates(levels[bottom]), Solution):
                    bound = costs_of(self.problem, self._equal_bits(levels[top]), lowest.rates_bps)[2]
                    heapq.heappush(ranges, (bound, bottom, top))
        return best


def _equal_split_on_band(scenario: Scenario, optimum: Plan) -> Plan | None:
    """Solve EDP on any other link: find the best level of the relaxation, then lower it until it fits."""
    tasks, method, whole_samples = scenario.tasks, optimum.method, optimum.whole_samples
    problem = multi_sensor.discretise(network_of(scenario, method), demand_of(tasks, whole_samples))
    by_deadline, ample = problem.tasks["task"], scenario
    least_bits = problem.least_bits[by_deadline.argsort()]
    if scenario.budget_bits == math.inf:  # no level far above the optimum's largest share can pay
        ample = replace(scenario, budget_bits=2 * len(tasks) * float(optimum.bits.max()) + 1)
    own_limit_bits = np.maximum([_own_limit_bits(ample, n) for n in range(len(tasks))], least_bits)
    levels = np.unique([least_bits, own_limit_bits])
    totals = [np.clip(level, least_bits, own_limit_bits).sum() for level in levels]
    levels = np.unique(np.minimum(levels, np.interp(scenario.budget_bits, totals, levels)))
    must_have_some = (tasks.stored_samples == 0) & (tasks.weight * tasks.a * tasks.b > 0)

    def samples_at(level_bits: float) -> Floats:
        return np.asarray(np.clip(level_bits, least_bits, own_limit_bits) / tasks.bits_per_sample)

    def assess(level_bits: float) -> _Attempt:
        if not samples_at(level_bits)[must_have_some].all():
            return _Attempt(0.0)
        bits = np.clip(level_bits, least_bits, own_limit_bits)[by_deadline]
        found = aggregation.solve_relaxation(
            replace(problem, least_bits=bits, most_bits=bits), Work()
        ).solution
        return _Attempt(0.0, found.objective, number=level_bits) if found else _Attempt(level_bits + 1)

    def plan_at(level_bits: float) -> Plan | None:
        samples = np.floor(samples_at(level_bits) * _WHOLE) if whole_samples else samples_at(level_bits)
        with suppress(InputError):
            return find_plan(scenario, method, whole_samples, samples=samples)
        return None

    best = assess(levels[0])
    for low, high in itertools.pairwise(levels):  # the objective is convex between these
        if not assess(low).violation:
            best = min(best, _golden_section(assess, low, high, _BAND_TOLERANCE))
    if best.objective == math.inf:
        return None
    # The search stops just short of a limit, which must not cost each task a whole sample.
    plan = plan_at(best.number * (1 + 10 * _BAND_TOLERANCE)) if whole_samples else None
    return plan or _highest_that_fits(lambda cut: plan_at(best.number * (1 - cut)))


def _highest_that_fits(plan_after: Callable[[float], Plan | None]) -> Plan | None:
    too_little = 0.0
    for enough in _CUTS:
        if plan := plan_after(enough):
            break
        too_little = enough
    while enough - too_little > _CUTS[1]:
        if found := plan_after(middle := (too_little + enough) / 2):
            plan, enough = found, middle
        else:
            too_little = middle
    return plan


def _own_limit_bits(scenario: Scenario, n: int) -> float:
    """Return the most bits that one task could get if the others were sent only what they need."""
    tasks, is_it = scenario.tasks, np.arange(len(scenario.tasks)) == n
    columns: dict[str, Any] = {
        key: np.where(is_it, value, getattr(tasks, key)) for key, value in _GREEDY.items()
    }
    alone = replace(scenario, tasks=replace(tasks, weight=is_it * 1.0, **columns))
    bits = solve(alone, "stratified", False, max_gap=0.99).bits[n]
    most_bits = tasks.max_samples[n] * tasks.bits_per_sample[n]
    return float(most_bits if bits * (1 + _BAND_PRECISION) >= most_bits else bits * (1 - _BAND_PRECISION))
