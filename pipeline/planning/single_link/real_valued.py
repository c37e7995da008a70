"""The optimum in real-valued samples, with its proof."""

import math

import numpy as np

from ..model.fields import Floats
from .bisection import bisect_partition, fill_water
from .capacity import fits, grant, reach
from .duality import lower_bound, partition_multipliers, rate_multipliers
from .interior_point.iteration import interior_point
from .problem import Problem, Solution, measure, walls
from .string_pulling import pull_string

_GOOD_GAP = 2e-9


def schedule(problem: Problem, bits: Floats) -> Solution:
    """Deliver a partition that fits, with the least energy (P2b, P6b and their mixes)."""
    tunnel = walls(problem, bits)
    rates_bps = fill_water(problem, *tunnel)[0] if problem.fading else pull_string(problem.epochs, *tunnel)
    return Solution(bits, rates_bps, *measure(problem, bits, rates_bps))


def energy_bound(problem: Problem, solution: Solution) -> float:
    """No schedule delivers this solution's partition with less energy than this."""
    lower_bits, upper_bits = walls(problem, solution.bits)
    if problem.fading:
        levels = fill_water(problem, lower_bits, upper_bits)[1]
    else:
        levels = math.log(problem.epochs[0]["cost_w"]) + problem.nats_per_bps * solution.rates_bps
    tasks = problem.tasks.copy()
    tasks["scale"] = 0.0
    fixed = problem._replace(tasks=tasks, least_bits=solution.bits, most_bits=solution.bits, fixed_error=0.0)
    unit_j = max(solution.energy_j, 1.0)  # the prices of an energy near overflow would overflow
    multipliers = rate_multipliers(problem, upper_bits, levels - math.log(unit_j))
    return max(lower_bound(fixed, 1 / unit_j, multipliers), 0.0) * unit_j


def optimise(problem: Problem, free_tasks: int, energy_weight: float, max_energy_j: float) -> Solution | None:
    """Minimise `energy_weight * energy + weighted error`, then the energy. `None` if the battery is short.

    `problem.least_bits` must fit, and `problem.most_bits` and `free_tasks` come from `useful_bits`.
    """
    least = None
    if not free_tasks or max_energy_j < math.inf or problem.least_bits.any():
        least = schedule(problem, problem.least_bits)
        if not least.energy_j <= max_energy_j * (1 + 1e-12) or least.energy_j == math.inf:
            return None
        max_energy_j = max(max_energy_j, least.energy_j)  # it may be over by rounding
        if not free_tasks:
            saved = energy_weight * energy_bound(problem, least) if energy_weight else 0.0
            return least._replace(bound=least.weighted_error + saved)
    least_rates_bps = least.rates_bps if least else np.zeros(len(problem.epochs))
    best = _minimise(problem, energy_weight, least_rates_bps, _GOOD_GAP)
    if least and best.energy_j > max_energy_j:
        return _spend_battery(problem, energy_weight, max_energy_j, least, best)
    return best


def _minimise(problem: Problem, energy_weight: float, least_rates_bps: Floats, gap: float) -> Solution:
    """The optimum with no limit on energy; the best found, should `gap` be out of reach."""
    if energy_weight == 0:
        found = _partition_by_bisection(problem)
        if found:
            return found
        gap = min(gap, 1e-11)  # the energy is not in the objective, yet hangs on the partition's last digits

    def attempt(tolerance: float, boldness: float) -> Solution:
        bits, multipliers, _ = interior_point(problem, energy_weight, least_rates_bps, tolerance, boldness)
        found = schedule(problem, grant(problem, bits, False)[0])
        return Solution(*found[:4], lower_bound(problem, energy_weight, multipliers))

    bold = attempt(0.1 * gap, 1.0)
    if bold.gap(energy_weight) <= gap:
        return bold
    careful = attempt(0.01 * gap, 0.7)
    return min(bold, careful, key=lambda found: np.nan_to_num(found.gap(energy_weight), nan=math.inf))


def _partition_by_bisection(problem: Problem) -> Solution | None:
    """P2a, P4's first half and P6a: the least weighted error, if Algorithm 1 can find it.

    It sees the buffer only as a limit on each task. That is all there is to it, unless tasks share a
    deadline or peak power cannot refill the buffer in time; then its partition may not fit.
    """
    epochs = problem.epochs.copy()
    epochs["available_bits"] = reach_bits = reach(problem)
    most_bits = np.maximum(np.minimum(problem.most_bits, problem.buffer_bits), problem.least_bits)
    relaxed = problem._replace(epochs=epochs, most_bits=most_bits)
    bits, prices = bisect_partition(relaxed, np.zeros(len(epochs)), reach_bits)
    if problem.buffer_bits < math.inf and not fits(problem, bits):
        return None
    bound = lower_bound(relaxed, 0.0, partition_multipliers(relaxed, prices))
    return schedule(problem, grant(problem, bits, False)[0])._replace(bound=bound)


def _spend_battery(
    problem: Problem, energy_weight: float, max_energy_j: float, under: Solution, over: Solution
) -> Solution:
    """Raise the price of energy until the battery just suffices, from a plan under it and one over it.

    The energy is convex, so a blend of the two that averages to the battery is within it. Each price
    also gives a bound, by duality.
    """
    least_rates_bps, best, bound = under.rates_bps, under, over.bound
    # Regula falsi (Illinois) on log energy against log price, once strides that double have a bracket.
    ends: dict[bool, tuple[float, float]] = {}
    log_price = math.log(max(over.weighted_error - problem.fixed_error, 1e-300) / max_energy_j) - 2
    stride, was_over = 2.0, None
    for _ in range(100):
        price = math.exp(min(log_price, 700.0))
        found = _minimise(problem, energy_weight + price, least_rates_bps, 0.01 * _GOOD_GAP)
        bound = max(bound, found.bound - price * max_energy_j)
        is_over = not found.energy_j <= max_energy_j
        under, over = (under, found) if is_over else (found, over)
        share = max(max_energy_j * (1 - 1e-14) - under.energy_j, 0.0) / (over.energy_j - under.energy_j)
        blend = schedule(
            problem,
            np.clip(under.bits + share * (over.bits - under.bits), problem.least_bits, problem.most_bits),
        )
        if blend.objective(energy_weight) < best.objective(energy_weight):
            best = blend
        if best._replace(bound=bound).gap(energy_weight) <= _GOOD_GAP:
            break

        ends[is_over] = log_price, math.log(min(max(found.energy_j / max_energy_j, 1e-3), 1e3))
        if len(ends) < 2:
            log_price, stride = log_price + (stride if is_over else -stride), 2 * stride
            continue
        if is_over == was_over:
            ends[not is_over] = ends[not is_over][0], 0.5 * ends[not is_over][1]
        (low, above), (high, below), was_over = ends[True], ends[False], is_over
        log_price = low + (high - low) * min(max(above / (above - below), 0.01), 0.99)
    return best._replace(bound=bound)
