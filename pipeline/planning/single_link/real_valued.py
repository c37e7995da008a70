"""The optimum in real-valued samples, with its proof."""

import math
import sys

import numpy as np

from ...scenario.values import Floats
from .bisection import bisect_partition, fill_water
from .capacity import fits, grant, reach
from .duality import Proof, levels_at, lower_bound, partition_multipliers, rate_multipliers
from .interior_point.iteration import interior_point
from .problem import Problem, Solution, costs_of, walls
from .string_pulling import pull_string

Proven = tuple[Solution, Proof]

_GOOD_GAP = 2e-9  # a fifth of what `solve` promises
_TIE_GAP = 1e-11  # an energy that is not in the objective still hangs on the partition's last digits
_PRICED_GAP = 0.01 * _GOOD_GAP  # for one price of energy, whose term can dwarf the objective
# The interior-point method's tolerance, as a share of the gap wanted, and whether it takes long steps.
_ATTEMPTS = ((0.5, True), (0.01, False))

_MOST_PRICES = 100  # of energy; a search tries about ten
_FIRST_STRIDE = 2.0  # in the log of that price
_LARGEST_LOG_PRICE = 700.0  # exp overflows soon after
_JUST_UNDER = 1 - 1e-14  # a blend aims below the battery by its own rounding
_FAR_OFF = 1e3  # an energy further than this factor from the battery says only on which side it lies
_OFF_THE_ENDS = 0.01  # of a bracket: every guess must narrow it


def schedule(problem: Problem, bits: Floats) -> Solution:
    """Deliver a partition that fits, with the least energy (P2b, P6b and their mixes)."""
    tunnel = walls(problem, bits)
    rates_bps = fill_water(problem, *tunnel)[0] if problem.fading else pull_string(problem.epochs, *tunnel)
    return Solution(bits, rates_bps, *costs_of(problem, bits, rates_bps))


def prove_rates(problem: Problem, solution: Solution) -> Proof:
    """No other rates deliver this solution's partition with a lower objective than this."""
    lower_bits, upper_bits = walls(problem, solution.bits)
    multipliers = np.zeros((3, len(upper_bits)))
    if problem.energy_weight and solution.energy_j:
        if problem.fading:
            levels = fill_water(problem, lower_bits, upper_bits)[1]
        else:
            levels = levels_at(problem, solution.rates_bps)
        multipliers = rate_multipliers(problem, upper_bits, levels + math.log(problem.energy_weight))
    fixed = problem._replace(least_bits=solution.bits, most_bits=solution.bits)
    return Proof(lower_bound(fixed, multipliers, 0.0, False), multipliers)


def optimise(problem: Problem, free_tasks: int) -> Proven | None:
    """Minimise the objective, then the energy. `None` if the battery is short.

    `problem.least_bits` must fit, and `problem.most_bits` and `free_tasks` come from `rule_out_useless`.
    """
    least = None
    if not free_tasks or problem.max_energy_j < math.inf or np.count_nonzero(problem.least_bits):
        least = schedule(problem, problem.least_bits)
        if not problem.battery_allows(least.energy_j) or least.energy_j == math.inf:
            return None
        if not free_tasks:
            return least, prove_rates(problem, least)
    best, proof = _minimise(problem, least.rates_bps if least else np.zeros(len(problem.epochs)), _GOOD_GAP)
    if least and best.energy_j > (battery_j := max(problem.max_energy_j, least.energy_j)):
        return _spend_battery(problem._replace(max_energy_j=battery_j), least, best, proof)
    return best, proof


def _minimise(problem: Problem, least_rates_bps: Floats, gap: float) -> Proven:
    """The optimum with no limit on energy; the best found, should `gap` be out of reach."""
    if problem.energy_weight == 0:
        if found := _partition_by_bisection(problem):
            return found
        gap = min(gap, _TIE_GAP)
    attempts = []
    for share, bold in _ATTEMPTS:
        bits, multipliers = interior_point(problem, least_rates_bps, share * gap, bold)
        solution = schedule(problem, grant(problem, bits, False)[0])
        proof = Proof(lower_bound(problem, multipliers, 0.0, False), multipliers)
        if proof.gap(solution.objective) <= gap:
            return solution, proof
        attempts.append((solution, proof))
    return min(attempts, key=lambda tried: np.nan_to_num(tried[1].gap(tried[0].objective), nan=math.inf))


def _partition_by_bisection(problem: Problem) -> Proven | None:
    """P2a, P4's first half and P6a: the least weighted error, if Algorithm 1 can find it.

    It sees the buffer only as a limit on each task. That is all there is to it, unless tasks share a
    deadline or peak power cannot refill the buffer in time; then its partition may not fit.
    """
    reach_bits = reach(problem)
    most_bits = np.maximum(np.minimum(problem.most_bits, problem.buffer_bits), problem.least_bits)
    bits, prices = bisect_partition(problem._replace(most_bits=most_bits), 0 * reach_bits, reach_bits)
    if problem.buffer_bits < math.inf and not fits(problem, bits):
        return None
    multipliers = partition_multipliers(problem, reach_bits, prices)
    proof = Proof(lower_bound(problem, multipliers, 0.0, False), multipliers)
    return schedule(problem, grant(problem, bits, False)[0]), proof


def _spend_battery(problem: Problem, under: Solution, over: Solution, proof: Proof) -> Proven:
    """Raise the price of energy until the battery just suffices, from a plan under it and one over it.

    The energy is convex, so a blend of the two that averages to the battery is within it. Each price
    also gives a bound, by duality.
    """
    least_rates_bps, best, battery_j = under.rates_bps, under, problem.max_energy_j
    # Regula falsi (Illinois) on log energy against log price, once strides that double have a bracket.
    ends: dict[bool, tuple[float, float]] = {}
    falling_error = max(over.weighted_error - problem.fixed_error, sys.float_info.min)
    log_price = math.log(falling_error) - math.log(battery_j) - _FIRST_STRIDE
    stride, was_over = _FIRST_STRIDE, None
    for _ in range(_MOST_PRICES):
        price = math.exp(min(log_price, _LARGEST_LOG_PRICE))
        dearer = problem._replace(energy_weight=problem.energy_weight + price)
        found, priced = _minimise(dearer, least_rates_bps, _PRICED_GAP)
        if priced.bound - price * battery_j > proof.bound:
            proof = Proof(priced.bound - price * battery_j, priced.multipliers, price)
        is_over = not found.energy_j <= battery_j
        under, over = (under, found) if is_over else (found, over)
        share = max(battery_j * _JUST_UNDER - under.energy_j, 0.0) / (over.energy_j - under.energy_j)
        bits = np.clip(under.bits + share * (over.bits - under.bits), problem.least_bits, problem.most_bits)
        best = min(best, schedule(problem, bits), key=lambda solution: solution.objective)
        if proof.gap(best.objective) <= _GOOD_GAP:
            break

        ends[is_over] = log_price, math.log(min(max(found.energy_j / battery_j, 1 / _FAR_OFF), _FAR_OFF))
        if len(ends) < 2:
            log_price, stride = log_price + (stride if is_over else -stride), 2 * stride
            continue
        if is_over == was_over:
            ends[not is_over] = ends[not is_over][0], ends[not is_over][1] / 2
        (low, above), (high, below), was_over = ends[True], ends[False], is_over
        log_price = low + (high - low) * min(max(above / (above - below), _OFF_THE_ENDS), 1 - _OFF_THE_ENDS)
    return best, proof
