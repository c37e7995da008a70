"""The Lagrangian dual function, which bounds the optimum from below for any multipliers.

With the problem's constraints SUPPLY, DEADLINE and BUFFER priced, a bit is worth

    to epoch m, which sends it:       rate_price[m] = sum over k >= m of (deadline - supply - buffer)[k]
    to a task due at the end of m:    bit_price[m]  = sum over k >= m of (deadline[k] - buffer[k + 1])

and each task and each epoch has its own minimum in closed form: the paper's Eq. data and Eq. rate. A plan
is optimal when its bits and rates are those minima, and only the constraints that it meets have a price.
"""

import math
from typing import NamedTuple

import numpy as np

from ...scenario.values import Floats
from ..compiled import kernel
from ..problem import best_response
from .problem import BUFFER, DEADLINE, SUPPLY, Problem, first_bit_j, nats_at, power_at, rate_at


class Multipliers(NamedTuple):
    """The multipliers of the constraints, indexed [SUPPLY, DEADLINE or BUFFER; epoch], and the battery's."""

    constraints: Floats
    battery: float = 0.0


@kernel
def link_dual(problem: Problem, multipliers: Floats, battery_price: float) -> tuple[float, Floats, Floats]:
    """Return the dual function without the tasks' terms, each task's price of a bit, and its most bits."""
    rest = -battery_price * problem.max_energy_j if battery_price else 0.0
    joule_price, bit_price, rate_price = problem.energy_weight + battery_price, 0.0, 0.0
    bit_prices, most_bits = np.empty(len(problem.tasks)), np.empty(len(problem.tasks))
    for m in range(len(problem.epochs) - 1, -1, -1):
        epoch = problem.epochs[m]
        supply, deadline = max(multipliers[SUPPLY, m], 0.0), max(multipliers[DEADLINE, m], 0.0)
        buffer = max(multipliers[BUFFER, m], 0.0)
        rest -= supply * epoch.available_bits + (buffer * problem.buffer_bits if buffer else 0.0)
        bit_price += deadline
        rate_price += deadline - supply - buffer
        limit_bits = min(epoch.available_bits, problem.buffer_bits)
        for n in range(epoch.first_task, epoch.stop_task):
            bit_prices[n], most_bits[n] = bit_price, min(problem.most_bits[n], limit_bits)
        bit_price -= buffer

        first_bit = joule_price * first_bit_j(epoch)
        if rate_price > first_bit:
            rate_bps = min(epoch.peak_bps, limit_bits / epoch.span_s)
            if first_bit > 0:
                rate_bps = min(rate_bps, rate_at(epoch, math.log(rate_price / first_bit)))
                rest += joule_price * power_at(epoch, rate_bps) * epoch.span_s
            rest -= rate_price * rate_bps * epoch.span_s
    return rest, bit_prices, most_bits


@kernel
def lower_bound(problem: Problem, multipliers: Floats, battery_price: float, whole_samples: bool) -> float:
    """Evaluate the dual function. With `whole_samples`, each task is rounded alone."""
    bound, bit_prices, most_bits = link_dual(problem, multipliers, battery_price)
    for cost in best_response(problem.tasks, problem.least_bits, most_bits, bit_prices, whole_samples)[1]:
        bound += cost
    return bound


@kernel
def partition_multipliers(problem: Problem, reach_bits: Floats, bit_prices: Floats) -> Floats:
    """Multipliers from the tasks' prices, which fall where all that can reach a deadline has been taken.

    What held those bits back is the last supply that ran out, and peak power ever since.
    """
    multipliers, later, unexplained = np.zeros((3, len(reach_bits))), 0.0, 0.0
    for m in range(len(reach_bits) - 1, -1, -1):
        epoch = problem.epochs[m]
        if epoch.stop_task > epoch.first_task:
            multipliers[DEADLINE, m] = bit_prices[epoch.first_task] - later
            unexplained, later = unexplained + multipliers[DEADLINE, m], bit_prices[epoch.first_task]
        if reach_bits[m] == epoch.available_bits:
            multipliers[SUPPLY, m], unexplained = unexplained, 0.0
    return multipliers


@kernel
def rate_multipliers(problem: Problem, upper_bits: Floats, levels: Floats) -> Floats:
    """Multipliers from the log of each rate's price, which changes only on a cumulative bound."""
    multipliers, later = np.zeros((3, len(levels))), 0.0
    for m in range(len(levels) - 1, -1, -1):
        price = math.exp(levels[m])
        if price >= later:
            multipliers[DEADLINE, m] = price - later
        else:
            binding = SUPPLY if upper_bits[m] == problem.epochs[m].available_bits else BUFFER
            multipliers[binding, m] = later - price
        later = price
    return multipliers


@kernel
def levels_at(problem: Problem, rates_bps: Floats) -> Floats:
    """The log of what one more bit costs in each epoch, in joules."""
    levels = np.empty(len(rates_bps))
    for m in range(len(levels)):
        levels[m] = math.log(first_bit_j(problem.epochs[m])) + nats_at(problem.epochs[m], rates_bps[m])
    return levels
