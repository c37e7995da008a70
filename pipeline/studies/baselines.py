"""The paper's baselines. Each is the same problem under one more restriction, at its own optimum.

- EDP: one common level of bits for every task, less where a task's own limit is lower; rates free.
- ERC: one rate from 0 to the last deadline; partition free.
- EDPRC: both.

Each leaves one number to choose, the level or the rate, and is convex in it piece by piece. EDP serves real
radios and several sensors too. The other two keep one radio on air throughout, so they need the paper's.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..planning.demand import demand_of
from ..planning.discrete.whole_samples import whole_bits
from ..planning.model.plan import InfeasibleError, OutOfRangeError, Plan
from ..planning.model.scenario import Scenario
from ..planning.model.values import Floats, derive
from ..planning.shared_band.solver import relax_shared, solve_shared
from ..planning.single_link.bisection import bisect_partition
from ..planning.single_link.capacity import fits, grant
from ..planning.single_link.plans import plan_of
from ..planning.single_link.problem import Problem, Solution, costs_of, discretise, walls
from ..planning.single_link.real_valued import schedule
from ..planning.single_link.solver import energy_weight_in
from ..planning.solver import MAX_GAP, audited, checked_method, keeping_codecs, solve
from ..schema.rules import Choice

BASELINES = ("EDP", "ERC", "EDPRC")
_GOLDEN = (math.sqrt(5) - 1) / 2
_MOST_SECTIONS = 300  # reached only where the best choice is 0, to which no relative tolerance applies
_TOLERANCE = 1e-11  # of the search, relative
_BAND_TOLERANCE = 1e-5  # the same on the shared band, whose solves are slower and less precise
_JUST_UNDER = 1 - 1e-14  # forgives rounding where a limit is met exactly
# Wake-ups, and each sensor's whole samples, can make the level too high. It is lowered by these in turn.
_RETREATS = (0.0, *np.geomspace(1e-4, 1, 14))


class _Trial(NamedTuple):
    """How far a choice is from feasible, then how good it is. In that order, they fall and then rise."""

    violation: float
    objective: float = math.inf
    energy_j: float = math.inf
    solution: Solution | None = None  # on the single link
    level: float = 0.0  # on the shared band

    def rank(self) -> tuple[float, float, float]:
        return self.violation, self.objective, self.energy_j


def solve_baseline(
    scenario: Scenario,
    scheme: str,
    method: str = "merged",
    whole_samples: bool = False,
    *,
    codecs: Mapping[str, str] | None = None,
) -> Plan:
    """The best plan that a baseline allows. Its `gap` is its distance to the unrestricted optimum's bound.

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
        raise InputError(f"{scheme} is defined for real-valued samples; set whole_samples to false")
    optimum = solve(keeping_codecs(scenario, codecs), method, whole_samples)
    chosen = scenario
    if scenario.codecs:
        chosen = keeping_codecs(scenario, dict(zip(optimum.names, optimum.codecs, strict=True)))
        chosen = derive(chosen, codecs=None)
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
    return audited(scenario, derive(plan, gap=gap, codecs=optimum.codecs, prices=None))


def baselines_for(scenario: Scenario) -> tuple[str, ...]:
    """Those that have a meaning in this scenario."""
    return BASELINES if scenario.is_ideal else ("EDP",)


def _on_single_link(scenario: Scenario, scheme: str, method: str, whole_samples: bool) -> Plan | None:
    problem = discretise(scenario, energy_weight_in(scenario, method), whole_samples)
    search = _Restricted(scenario, problem)
    if scheme == "ERC":
        solution = _golden_section(search.free_partition, 0.0, search.top_rate_bps).solution
    else:
        solution = search.best_level(search.free_rates if scheme == "EDP" else search.one_rate).solution
    if solution is None or solution.weighted_error == math.inf:
        return None
    if whole_samples:
        # The search stops just short of a limit, which must not cost each task a whole sample.
        reached = schedule(problem, whole_bits(problem, solution.bits * (1 + 10 * _TOLERANCE)))
        within_battery = problem.battery_allows(reached.energy_j)
        solution = reached if within_battery else schedule(problem, whole_bits(problem, solution.bits))
    return plan_of(scenario, problem, solution, 0.0, method, whole_samples)


def _equal_split_on_band(scenario: Scenario, optimum: Plan) -> Plan | None:
    """EDP's level is found with free wake-ups, which are then paid for."""
    tasks, method, whole_samples = scenario.tasks, optimum.method, optimum.whole_samples
    least_bits = demand_of(tasks, whole_samples).least_bits
    ample = scenario
    if scenario.budget_bits == math.inf:  # no level above the optimum's largest share can pay
        ample = derive(scenario, budget_bits=2 * len(tasks) * float(optimum.bits.max()) + 1)
    own_limit_bits = np.maximum([_own_limit_bits(ample, n) for n in range(len(tasks))], least_bits)
    levels = np.unique([least_bits, own_limit_bits])
    totals = np.array([np.clip(level, least_bits, own_limit_bits).sum() for level in levels])
    levels = np.unique(np.minimum(levels, np.interp(scenario.budget_bits, totals, levels)))

    def samples_at(level_bits: float) -> Floats:
        return np.asarray(np.clip(level_bits, least_bits, own_limit_bits) / tasks.bits_per_sample)

    def assess(level_bits: float) -> _Trial:
        if np.any(
            (samples_at(level_bits) + tasks.stored_samples == 0) & (tasks.weight * tasks.a * tasks.b > 0)
        ):
            return _Trial(0.0)
        with suppress(InfeasibleError, OutOfRangeError):
            return _Trial(
                0.0, relax_shared(scenario, method, samples_at(level_bits)).objective, level=level_bits
            )
        return _Trial(level_bits + 1)

    best = assess(levels[0])
    for low, high in itertools.pairwise(levels):
        best = min(best, _golden_section(assess, low, high, _BAND_TOLERANCE), key=_Trial.rank)
        if best.level < high and assess(high).violation:
            break
    for retreat in _RETREATS if best.objective < math.inf else ():
        samples = samples_at(best.level * (1 - retreat))
        if whole_samples:
            samples = np.floor(samples * (1 + 10 * _BAND_TOLERANCE * (not retreat) + _TOLERANCE))
            samples = np.minimum(samples, np.floor(tasks.max_samples))
        with suppress(InfeasibleError):
            return solve_shared(scenario, method, whole_samples, MAX_GAP, samples)
    return None


def _own_limit_bits(scenario: Scenario, n: int) -> float:
    """All that the band could bring one task, were the others sent only what they need."""
    tasks, is_it = scenario.tasks, np.arange(len(scenario.tasks)) == n
    greedy = {"a": 1.0, "b": 0.5, "floor": 0.0, "stored_samples": 1.0, "max_error": math.inf}
    columns = {key: np.where(is_it, value, getattr(tasks, key)) for key, value in greedy.items()}
    alone = derive(scenario, tasks=replace(tasks, weight=is_it * 1.0, **columns))
    bits = solve_shared(alone, "stratified", False, 1.0).bits[n]
    most_bits = tasks.max_samples[n] * tasks.bits_per_sample[n]
    return float(
        most_bits if bits * (1 + _BAND_TOLERANCE / 10) >= most_bits else bits * (1 - _BAND_TOLERANCE / 10)
    )


def _golden_section(
    assess: Callable[[float], _Trial], low: float, high: float, tolerance: float = _TOLERANCE
) -> _Trial:
    """The best trial from `low` to `high`. It only compares, so it needs no penalty for a violation."""
    ends = assess(low), assess(high)
    if (
        ends[1].objective
        < assess(max(high * (1 - _BAND_TOLERANCE), low)).objective * (1 - _TOLERANCE)
        < math.inf
    ):
        return ends[1]  # it is still falling there
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = assess(left), assess(right)
    for _ in range(_MOST_SECTIONS):
        if high - low <= tolerance * high:
            break
        if at_left.rank() <= at_right.rank():
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = assess(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = assess(right)
    return min(*ends, at_left, at_right, key=_Trial.rank)


class _Restricted:
    def __init__(self, scenario: Scenario, problem: Problem) -> None:
        self.problem, epochs = problem, problem.epochs
        self.end_s: Floats = epochs["end_s"].copy()
        self.deadlines = np.flatnonzero(epochs["stop_task"] > epochs["first_task"])
        # A task's own limit is its max_samples, or all that could reach it by its deadline.
        room = grant(problem, problem.least_bits, False)[1]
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

    def _feasible(self, solution: Solution) -> _Trial:
        return _Trial(0.0, solution.objective, solution.energy_j, solution)

    def _at_rate(self, bits: Floats, rate_bps: float) -> _Trial:
        rates_bps = np.full(len(self.end_s), rate_bps)
        return self._feasible(Solution(bits, rates_bps, *costs_of(self.problem, bits, rates_bps)))

    def _equal_bits(self, level_bits: float) -> Floats:
        return np.maximum(np.minimum(level_bits, self.own_limit_bits), self.problem.least_bits)

    def free_rates(self, level_bits: float) -> _Trial:
        """EDP at one level."""
        bits = self._equal_bits(level_bits)
        if fits(self.problem, bits):
            solution = schedule(self.problem, bits)
            if self.problem.battery_allows(solution.energy_j):
                return self._feasible(solution)
        return _Trial(level_bits)

    def one_rate(self, level_bits: float) -> _Trial:
        """EDPRC at one level, with the least rate that meets its deadlines."""
        bits = self._equal_bits(level_bits)
        lower_bits, upper_bits = walls(self.problem, bits)
        rate_bps = float((lower_bits / self.end_s).max())
        too_fast = (rate_bps * _JUST_UNDER - self.top_rate_bps) * self.end_s[-1]
        violation = max(too_fast, (rate_bps * _JUST_UNDER * self.end_s - upper_bits).max())
        return _Trial(violation) if violation > 0 else self._at_rate(bits, rate_bps)

    def free_partition(self, rate_bps: float) -> _Trial:
        """ERC at one rate. By each deadline the tasks must take enough to leave room until the next."""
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
            return _Trial(violation)
        return self._at_rate(bisect_partition(self.problem, lower_bits, upper_bits)[0], rate_bps)

    def best_level(self, assess: Callable[[float], _Trial]) -> _Trial:
        """The objective is convex between the levels where a task meets a bound, but not across them.

        So each such piece is searched, unless the error at a range's top and the energy at its bottom
        already rule the range out.
        """
        levels = np.unique(np.concatenate((self.problem.least_bits, self.own_limit_bits))).tolist()
        best, ranges = assess(levels[0]), [(0.0, 0, len(levels) - 1)]
        while ranges and ranges[0][0] <= best.objective:
            _, first, last = heapq.heappop(ranges)
            if last - first <= 1:
                best = min(best, _golden_section(assess, levels[first], levels[last]), key=_Trial.rank)
                continue
            middle = (first + last) // 2
            for bottom, top in ((first, middle), (middle, last)):
                if cheapest := self.free_rates(levels[bottom]).solution:
                    bound = costs_of(self.problem, self._equal_bits(levels[top]), cheapest.rates_bps)[2]
                    heapq.heappush(ranges, (bound, bottom, top))
        return best
