"""The paper's baselines. Each is the same problem under one more restriction, at its own optimum.

- EDP: one common level of bits for every task, less where a task's own limit is lower; rates free.
- ERC: one rate from 0 to the last deadline; partition free.
- EDPRC: both.

Each leaves one number to choose, the level or the rate, and is convex in it piece by piece.
"""

import heapq
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..planning.discrete.whole_samples import whole_bits
from ..planning.model import fields
from ..planning.model.fields import Floats
from ..planning.model.plan import InfeasibleError, Plan
from ..planning.model.scenario import Scenario
from ..planning.single_link.bisection import bisect_partition
from ..planning.single_link.capacity import fits, grant
from ..planning.single_link.checking import checked_plan
from ..planning.single_link.problem import Problem, Solution, discretise, measure, walls
from ..planning.single_link.real_valued import schedule
from ..planning.solver import real_optimum, weight_of_energy

BASELINES = ("EDP", "ERC", "EDPRC")
_GOLDEN = (math.sqrt(5) - 1) / 2
_TOLERANCE = 1e-11  # of the search, relative
_JUST_UNDER = 1 - 1e-14  # forgives rounding where a limit is met exactly


class _Trial(NamedTuple):
    """How far a choice is from feasible, then how good it is. In that order, they fall and then rise."""

    violation: float
    objective: float = math.inf
    energy_j: float = math.inf
    solution: Solution | None = None

    def rank(self) -> tuple[float, float, float]:
        return self.violation, self.objective, self.energy_j


def solve_baseline(
    scenario: Scenario, scheme: str, method: str = "merged", whole_samples: bool = False
) -> Plan:
    """The best plan that a baseline allows. Its `gap` is its distance to the unrestricted optimum's bound.

    With `whole_samples`, which only EDP offers, each task's share is rounded down. Raises
    `InfeasibleError` where the restriction leaves no plan.
    """
    scheme, energy_weight = fields.choice(scheme, "scheme", BASELINES), weight_of_energy(scenario, method)
    if whole_samples and scheme != "EDP":
        raise InputError(f"{scheme} is defined for real-valued samples; set whole_samples to false")
    problem = discretise(scenario, whole_samples)
    bound = real_optimum(scenario, problem, energy_weight)[1].bound
    search = _Restricted(problem, energy_weight, scenario.max_energy_j)
    if scheme == "ERC":
        best = _golden_section(search.free_partition, 0.0, search.top_rate_bps)
    else:
        best = search.best_level(search.free_rates if scheme == "EDP" else search.one_rate)
    solution = best.solution
    if solution is None or solution.weighted_error == math.inf:
        raise InfeasibleError(
            f"{scheme} has no plan for this scenario: under its restriction, some task cannot get the "
            "samples that it needs within the limits"
        )
    if whole_samples:
        # The search stops just short of a limit, which must not cost each task a whole sample.
        reached = schedule(problem, whole_bits(problem, solution.bits * (1 + 10 * _TOLERANCE)))
        within_battery = reached.energy_j <= scenario.max_energy_j * (1 + 1e-12)
        solution = reached if within_battery else schedule(problem, whole_bits(problem, solution.bits))
    return checked_plan(scenario, problem, solution._replace(bound=bound), method, whole_samples)


def _golden_section(assess: Callable[[float], _Trial], low: float, high: float) -> _Trial:
    """The best trial from `low` to `high`. It only compares, so it needs no penalty for a violation."""
    ends = assess(low), assess(high)
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = assess(left), assess(right)
    for _ in range(300):
        if high - low <= _TOLERANCE * high:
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
    def __init__(self, problem: Problem, energy_weight: float, max_energy_j: float) -> None:
        self.problem, self.energy_weight, self.max_energy_j = problem, energy_weight, max_energy_j
        epochs = problem.epochs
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
                math.log1p(max_energy_j / float(epochs["span_s"] @ epochs["cost_w"])) / problem.nats_per_bps,
                problem.buffer_bits / np.diff(self.end_s[self.deadlines], prepend=0.0).max(),
            )
        )

    def _feasible(self, solution: Solution) -> _Trial:
        return _Trial(0.0, solution.objective(self.energy_weight), solution.energy_j, solution)

    def _at_rate(self, bits: Floats, rate_bps: float) -> _Trial:
        rates_bps = np.full(len(self.end_s), rate_bps)
        return self._feasible(Solution(bits, rates_bps, *measure(self.problem, bits, rates_bps)))

    def _equal_bits(self, level_bits: float) -> Floats:
        return np.maximum(np.minimum(level_bits, self.own_limit_bits), self.problem.least_bits)

    def free_rates(self, level_bits: float) -> _Trial:
        """EDP at one level."""
        bits = self._equal_bits(level_bits)
        if fits(self.problem, bits):
            solution = schedule(self.problem, bits)
            if solution.energy_j <= self.max_energy_j * (1 + 1e-12):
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
                    error = measure(self.problem, self._equal_bits(levels[top]), cheapest.rates_bps)[1]
                    bound = cheapest._replace(weighted_error=error).objective(self.energy_weight)
                    heapq.heappush(ranges, (bound, bottom, top))
        return best
