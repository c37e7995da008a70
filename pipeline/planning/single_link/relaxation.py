"""The continuous relaxation of the paper's problem, in which numbers of samples need not be whole."""

import math
import sys

import numpy as np

from ...scenario.values import Floats
from ..problem import Relaxation, Work, relative_gap
from .bisection import bisect_partition, fill_water
from .duality import Multipliers, levels_at, lower_bound, partition_multipliers, rate_multipliers
from .interior_point import interior_point
from .problem import (
    Problem,
    Solution,
    allocate,
    costs_of,
    cumulative_bounds,
    deliverable_bits,
    is_deliverable,
    presolve,
)
from .string_pulling import pull_string

Result = Relaxation[Solution, Multipliers]

_GOOD_GAP = 2e-9  # a fifth of what `solve` promises
_TIE_GAP = 1e-11  # an energy that is not in the objective still hangs on the partition's last digits
_PRICED_GAP = 0.01 * _GOOD_GAP  # for one price of energy, whose term can dwarf the objective
# The interior-point method's tolerance, as a share of the gap wanted, and whether it takes long steps.
_ATTEMPTS = ((0.5, True), (0.01, False))

_WORK_PER_SOLVE, _WORK_PER_ITEM = 120, 2  # an item is a task or an epoch

_MOST_PRICES = 100  # of energy; a search tries about ten
_FIRST_STRIDE = 2.0  # in the log of that price
_LARGEST_LOG_PRICE = 700.0  # exp overflows soon after
_JUST_UNDER = 1 - 1e-14  # a convex combination aims below the battery by its own rounding
_FAR_OFF = 1e3  # an energy further than this factor from the battery says only on which side it lies
_OFF_THE_ENDS = 0.01  # of a bracket: every guess must narrow it


def solve_relaxation(problem: Problem, whole_samples: bool, work: Work) -> Result:
    """Minimise the objective and then the energy (the paper's P2 to P7, in any mix).

    With no weight on energy, bisection finds the partition (Algorithm 1). Otherwise an interior-point method
    does. A battery that binds is met by a search for its multiplier. `problem.most_bits` is tightened in
    place, to whole samples if `whole_samples` is set.
    """
    free_tasks = presolve(problem, whole_samples) if is_deliverable(problem, problem.least_bits) else -1
    least = None
    if free_tasks >= 0 and (not free_tasks or problem.max_energy_j < math.inf or problem.least_bits.any()):
        least = schedule(problem, problem.least_bits)
    if free_tasks < 0 or (least and not problem.battery_allows(least.energy_j)):
        return Relaxation(None, math.inf, Multipliers(np.zeros((3, len(problem.epochs)))))
    if least and (not free_tasks or least.energy_j == math.inf):
        work.spend(_WORK_PER_SOLVE + _WORK_PER_ITEM * len(problem.epochs))
        return bound_rates(problem, least)
    found = _minimise(problem, least.rates_bps if least else np.zeros(len(problem.epochs)), _GOOD_GAP, work)
    assert found.solution
    if least and found.solution.energy_j > (battery_j := max(problem.max_energy_j, least.energy_j)):
        return _meet_battery(problem._replace(max_energy_j=battery_j), least, found, work)
    return found


def schedule(problem: Problem, bits: Floats) -> Solution:
    """Deliver a feasible partition with the least energy (P2b, P6b and their mixes)."""
    bounds = cumulative_bounds(problem, bits)
    rates_bps = fill_water(problem, *bounds)[0] if problem.fading else pull_string(problem.epochs, *bounds)
    return Solution(bits, rates_bps, *costs_of(problem, bits, rates_bps))


def bound_rates(problem: Problem, solution: Solution) -> Result:
    """Return a dual bound on all the ways to deliver this solution's partition."""
    lower_bits, upper_bits = cumulative_bounds(problem, solution.bits)
    multipliers = np.zeros((3, len(upper_bits)))
    if problem.energy_weight and solution.energy_j:
        if problem.fading:
            levels = fill_water(problem, lower_bits, upper_bits)[1]
        else:
            levels = levels_at(problem, solution.rates_bps)
        multipliers = rate_multipliers(problem, upper_bits, levels + math.log(problem.energy_weight))
    fixed = problem._replace(least_bits=solution.bits, most_bits=solution.bits)
    return Relaxation(solution, lower_bound(fixed, multipliers, 0.0, False), Multipliers(multipliers))


def _result(problem: Problem, bits: Floats, multipliers: Floats) -> Result:
    solution = schedule(problem, allocate(problem, bits, False)[0])
    return Relaxation(solution, lower_bound(problem, multipliers, 0.0, False), Multipliers(multipliers))


def _minimise(problem: Problem, least_rates_bps: Floats, gap: float, work: Work) -> Result:
    """Return the optimum with no limit on energy, or the best attempt if `gap` is out of reach."""
    work.spend(_WORK_PER_SOLVE + _WORK_PER_ITEM * (len(problem.tasks) + len(problem.epochs)))
    if problem.energy_weight == 0:
        if found := _partition_by_bisection(problem):
            return found
        gap = min(gap, _TIE_GAP)
    attempts = []
    for share, bold in _ATTEMPTS:
        attempts.append(_result(problem, *interior_point(problem, least_rates_bps, share * gap, bold)))
        if attempts[-1].gap <= gap:
            return attempts[-1]
    return min(attempts, key=lambda tried: np.nan_to_num(tried.gap, nan=math.inf))


def _partition_by_bisection(problem: Problem) -> Result | None:
    """Minimise the weighted error (P2a, the first half of P4, and P6a), if Algorithm 1 can.

    It sees the buffer only as a limit on each task. That is all there is to it, unless tasks share a
    deadline or peak power cannot refill the buffer in time; then its partition may not fit.
    """
    reach_bits = deliverable_bits(problem)
    most_bits = np.maximum(np.minimum(problem.most_bits, problem.buffer_bits), problem.least_bits)
    bits, prices = bisect_partition(problem._replace(most_bits=most_bits), 0 * reach_bits, reach_bits)
    if problem.buffer_bits < math.inf and not is_deliverable(problem, bits):
        return None
    return _result(problem, bits, partition_multipliers(problem, reach_bits, prices))


def _meet_battery(problem: Problem, under: Solution, unlimited: Result, work: Work) -> Result:
    """Raise the price of energy until the battery just suffices, from one plan under it and one over it.

    The energy is convex, so a convex combination of the two that averages to the battery is within it. Each
    price also gives a dual bound.
    """
    (over, bound, multipliers), least_rates_bps = unlimited, under.rates_bps
    best, battery_j = under, problem.max_energy_j
    assert over
    # Regula falsi (Illinois) on log energy against log price, once strides that double have a bracket.
    ends: dict[bool, tuple[float, float]] = {}
    reducible = max(over.weighted_error - problem.fixed_error, sys.float_info.min)
    log_price = math.log(reducible) - math.log(battery_j) - _FIRST_STRIDE
    stride, was_over = _FIRST_STRIDE, None
    for _ in range(_MOST_PRICES):
        price = math.exp(min(log_price, _LARGEST_LOG_PRICE))
        priced = problem._replace(energy_weight=problem.energy_weight + price)
        found, priced_bound, (constraints, _) = _minimise(priced, least_rates_bps, _PRICED_GAP, work)
        assert found
        if priced_bound - price * battery_j > bound:
            bound, multipliers = priced_bound - price * battery_j, Multipliers(constraints, price)
        is_over = not found.energy_j <= battery_j
        under, over = (under, found) if is_over else (found, over)
        share = max(battery_j * _JUST_UNDER - under.energy_j, 0.0) / (over.energy_j - under.energy_j)
        bits = np.clip(under.bits + share * (over.bits - under.bits), problem.least_bits, problem.most_bits)
        best = min(best, schedule(problem, bits), key=lambda solution: solution.objective)
        if relative_gap(best.objective, bound) <= _GOOD_GAP:
            break

        ends[is_over] = log_price, math.log(min(max(found.energy_j / battery_j, 1 / _FAR_OFF), _FAR_OFF))
        if len(ends) < 2:
            log_price, stride = log_price + (stride if is_over else -stride), 2 * stride
            continue
        if is_over == was_over:
            ends[not is_over] = ends[not is_over][0], ends[not is_over][1] / 2
        (low, above), (high, below), was_over = ends[True], ends[False], is_over
        log_price = low + (high - low) * min(max(above / (above - below), _OFF_THE_ENDS), 1 - _OFF_THE_ENDS)
    return Relaxation(best, bound, multipliers)
