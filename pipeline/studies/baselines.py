"""The paper's baselines. Each is the same problem under one more restriction, at its own optimum.

- EDP: one common level of bits for every task, less where a task's own limit is lower; rates free.
- ERC: one rate from 0 to the last deadline; partition free.
- EDPRC: both.

Each leaves one number to choose, the level or the rate, and is convex in it piece by piece. EDP serves real
radios and several sensors too. The other two keep one radio on air throughout, so they need the paper's.
"""

import heapq
import math
from collections.abc import Callable, Mapping

import numpy as np

from ..errors import InputError
from ..planning.integer.whole_samples import whole_bits
from ..planning.plan import InfeasibleError, Plan
from ..planning.single_link.bisection import bisect_partition
from ..planning.single_link.capacity import fits, grant
from ..planning.single_link.plans import plan_of
from ..planning.single_link.problem import Problem, Solution, costs_of, discretise, walls
from ..planning.single_link.real_valued import schedule
from ..planning.single_link.solver import energy_weight_in
from ..planning.solver import audited, checked_method, keeping_codecs, solve
from ..scenario.scenario import Scenario
from ..scenario.values import Floats, derive
from ..schema.rules import Choice
from .equal_split import equal_split_on_band
from .golden_section import Attempt, golden_section

BASELINES = ("EDP", "ERC", "EDPRC")
_TOLERANCE = 1e-11  # of the level or the rate
_JUST_UNDER = 1 - 1e-14  # forgives rounding where a limit is met exactly

# The plan at a level or a rate; or, if there is none, how far that number is from feasible.
_Scheme = Callable[[float], Solution | float]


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
        plan = equal_split_on_band(chosen, optimum)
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
    plan_at = {"EDP": search.free_rates, "ERC": search.free_partition, "EDPRC": search.one_rate}[scheme]
    best = _best_between(plan_at, 0.0, search.top_rate_bps) if scheme == "ERC" else search.best_level(plan_at)
    solution = plan_at(best.number)
    if not isinstance(solution, Solution) or solution.weighted_error == math.inf:
        return None
    if whole_samples:
        # The search stops just short of a limit, which must not cost each task a whole sample.
        reached = schedule(problem, whole_bits(problem, solution.bits * (1 + 10 * _TOLERANCE)))
        within_battery = problem.battery_allows(reached.energy_j)
        solution = reached if within_battery else schedule(problem, whole_bits(problem, solution.bits))
    return plan_of(scenario, problem, solution, 0.0, method, whole_samples)


def _best_between(plan_at: _Scheme, low: float, high: float) -> Attempt:
    def assess(number: float) -> Attempt:
        if isinstance(found := plan_at(number), Solution):
            return Attempt(0.0, found.objective, found.energy_j, number)
        return Attempt(found, number=number)

    return golden_section(assess, low, high, _TOLERANCE)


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

    def _at_rate(self, bits: Floats, rate_bps: float) -> Solution:
        rates_bps = np.full(len(self.end_s), rate_bps)
        return Solution(bits, rates_bps, *costs_of(self.problem, bits, rates_bps))

    def _equal_bits(self, level_bits: float) -> Floats:
        return np.maximum(np.minimum(level_bits, self.own_limit_bits), self.problem.least_bits)

    def free_rates(self, level_bits: float) -> Solution | float:
        """EDP at one level."""
        bits = self._equal_bits(level_bits)
        if fits(self.problem, bits):
            solution = schedule(self.problem, bits)
            if self.problem.battery_allows(solution.energy_j):
                return solution
        return level_bits

    def one_rate(self, level_bits: float) -> Solution | float:
        """EDPRC at one level, with the least rate that meets its deadlines."""
        bits = self._equal_bits(level_bits)
        lower_bits, upper_bits = walls(self.problem, bits)
        rate_bps = float((lower_bits / self.end_s).max())
        too_fast = (rate_bps * _JUST_UNDER - self.top_rate_bps) * self.end_s[-1]
        violation = max(too_fast, (rate_bps * _JUST_UNDER * self.end_s - upper_bits).max())
        return float(violation) if violation > 0 else self._at_rate(bits, rate_bps)

    def free_partition(self, rate_bps: float) -> Solution | float:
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
            return float(violation)
        return self._at_rate(bisect_partition(self.problem, lower_bits, upper_bits)[0], rate_bps)

    def best_level(self, plan_at: _Scheme) -> Attempt:
        """The objective is convex between the levels where a task meets a bound, but not across them.

        So each such piece is searched, unless the error at a range's top and the energy at its bottom
        already rule the range out.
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
                if isinstance(cheapest := self.free_rates(levels[bottom]), Solution):
                    bound = costs_of(self.problem, self._equal_bits(levels[top]), cheapest.rates_bps)[2]
                    heapq.heappush(ranges, (bound, bottom, top))
        return best
