"""The proof of optimality: a Lagrangian lower bound, which holds whatever produced the multipliers."""

import math

import numpy as np

from ..compiled import kernel
from ..model.fields import Floats
from .problem import ARRIVAL, BUFFER, DEADLINE, Problem


@kernel
def lower_bound(problem: Problem, energy_weight: float, multipliers: Floats) -> float:
    """No plan has a lower `energy_weight * energy + weighted error` than this.

    `multipliers` prices, at each epoch's end, sending more than is available, less than is due, and
    more than the buffer holds. With those constraints priced, each task and each epoch has its own
    minimum in closed form: the paper's Eq. data and Eq. rate.
    """
    bound = problem.fixed_error
    task_price = rate_price = 0.0
    for m in range(len(problem.epochs) - 1, -1, -1):
        epoch = problem.epochs[m]
        arrival, deadline = max(multipliers[ARRIVAL, m], 0.0), max(multipliers[DEADLINE, m], 0.0)
        buffer = max(multipliers[BUFFER, m], 0.0)
        bound -= arrival * epoch.available_bits + (buffer * problem.buffer_bits if buffer else 0.0)
        task_price += deadline
        rate_price += deadline - arrival - buffer
        limit_bits = min(epoch.available_bits, problem.buffer_bits)

        for n in range(epoch.first_task, epoch.stop_task):
            task, least = problem.tasks[n], problem.least_bits[n]
            bits = max(min(problem.most_bits[n], limit_bits), least)
            if task_price > 0 and bits > least:
                size = task.bits_per_sample
                samples = (task.scale * task.b / (task_price * size)) ** (1 / (task.b + 1))
                bits = min(max((samples - task.stored_samples) * size, least), bits)
            bound += task_price * bits
            if task.scale > 0:
                bound += task.scale * (bits / task.bits_per_sample + task.stored_samples) ** -task.b
        task_price -= buffer

        first_bit = energy_weight * epoch.cost_w * problem.nats_per_bps
        if rate_price > first_bit:
            rate_bps = min(epoch.peak_bps, limit_bits / epoch.span_s)
            if first_bit > 0:
                rate_bps = min(rate_bps, math.log(rate_price / first_bit) / problem.nats_per_bps)
                power_w = epoch.cost_w * math.expm1(problem.nats_per_bps * rate_bps)
                bound += energy_weight * power_w * epoch.span_s
            bound -= rate_price * rate_bps * epoch.span_s
    return bound


@kernel
def partition_multipliers(problem: Problem, prices: Floats) -> Floats:
    """Multipliers from the tasks' prices, which fall where all that is available has been taken."""
    multipliers, later = np.zeros((3, len(problem.epochs))), 0.0
    for n in range(len(prices) - 1, -1, -1):
        m = problem.tasks[n].epoch
        multipliers[ARRIVAL, m] += prices[n] - later
        multipliers[DEADLINE, m], later = multipliers[ARRIVAL, m], prices[n]
    return multipliers


@kernel
def rate_multipliers(problem: Problem, upper_bits: Floats, levels: Floats) -> Floats:
    """Multipliers for the energy from the water levels: they fall on the lower wall, rise on the upper."""
    multipliers, later = np.zeros((3, len(levels))), 0.0
    for m in range(len(levels) - 1, -1, -1):
        price = problem.nats_per_bps * math.exp(levels[m])
        if price >= later:
            multipliers[DEADLINE, m] = price - later
        else:
            multipliers[ARRIVAL if upper_bits[m] == problem.epochs[m].available_bits else BUFFER, m] = (
                later - price
            )
        later = price
    return multipliers
