"""What each task asks of a link: the least and the most bits, and the bits that it takes at a price."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..scenario.tasks import Tasks
from ..scenario.values import Floats, Indices
from .compiled import inner_kernel, kernel

Records = NDArray[Any]

TASK = np.dtype(
    [
        ("index", np.int32),  # its place in the scenario
        ("epoch", np.int32),  # the one that ends at its deadline, once a solver has filled it in
        ("bits_per_sample", float),
        ("stored_samples", float),
        ("scale", float),  # weight * a; 0 where samples do not change the weighted error
        ("b", float),
    ]
)
_SUM_ROUNDING = 1e-14  # floor + a may pass a max_error that was written as their sum
_POWER_ROUNDING = 1e-13  # of an error: inverting the curve must not cost a sample, or break a limit just met
_FLATTEST = 0.1  # for a smaller b, forgiving that much of the error would forgive too many samples
_SOME_SAMPLES = 1e-300  # a need that underflows is still above 0, where the error is infinite


class Demand(NamedTuple):
    """The weighted error is `fixed_error`, plus each task's `falling_error`.

    `least_bits` reaches `max_error`, and is infinite where nothing does. `most_bits` is `max_samples`.
    """

    tasks: Records
    least_bits: Floats
    most_bits: Floats
    fixed_error: float


def demand_of(given: Tasks, whole_samples: bool, order: Indices | None = None) -> Demand:
    """The tasks in this order, or the scenario's. With `whole_samples` their bounds are rounded inward."""
    tasks = np.empty(len(given), TASK)
    bounds = _lay_out_tasks(
        tasks,
        np.arange(len(given)) if order is None else order,
        (given.bits_per_sample, given.stored_samples, given.weight, given.max_samples, given.max_error),
        (given.a, given.b, given.floor),
        whole_samples,
    )
    return Demand(tasks, *bounds)


@kernel
def _lay_out_tasks(
    tasks: Records,
    order: Indices,
    columns: tuple[Floats, Floats, Floats, Floats, Floats],
    curves: tuple[Floats, Floats, Floats],
    whole_samples: bool,
) -> tuple[Floats, Floats, float]:
    bits_per_sample, stored_samples, weight, max_samples, max_error = columns
    a, b, floor = curves
    least_bits, most_bits, fixed_error = np.empty(len(tasks)), np.empty(len(tasks)), 0.0
    for n in range(len(tasks)):
        task, i = tasks[n], order[n]
        flat = a[i] == 0 or b[i] == 0
        best_error = floor[i] + (a[i] if flat else 0.0)
        fixed_error += weight[i] * best_error
        task.index, task.b, task.scale = i, b[i], 0.0 if flat else weight[i] * a[i]
        task.bits_per_sample, task.stored_samples = bits_per_sample[i], stored_samples[i]

        least, most = 0.0, max_samples[i]
        if flat:
            least = math.inf if best_error > max_error[i] * (1 + _SUM_ROUNDING) else 0.0
        elif max_error[i] <= best_error:
            least = math.inf
        elif max_error[i] < math.inf:
            needed = max((a[i] / (max_error[i] - best_error)) ** (1 / b[i]), _SOME_SAMPLES)
            least = max(needed - stored_samples[i], 0.0)
            just_enough = max(needed * (1 - _POWER_ROUNDING / max(b[i], _FLATTEST)) - stored_samples[i], 0.0)
            least = np.ceil(just_enough) if whole_samples else max(just_enough, min(least, most))
            if just_enough == 0:
                least = 0.0
        if whole_samples:
            most = np.floor(most)
            if task.scale > 0 and stored_samples[i] == 0:
                least = max(least, 1.0)
        least_bits[n], most_bits[n] = least * bits_per_sample[i], most * bits_per_sample[i]
    return least_bits, most_bits, fixed_error


@inner_kernel
def falling_error(task: np.record, bits: float) -> float:
    """The part of a task's weighted error that samples lower."""
    samples = bits / task.bits_per_sample + task.stored_samples
    return float(task.scale * samples**-task.b) if task.scale > 0 else 0.0


@kernel
def respond(
    tasks: Records, least_bits: Floats, most_bits: Floats, prices: Floats, whole_samples: bool
) -> tuple[Floats, Floats]:
    """The bits that minimise each task's priced cost, `falling_error + price * bits`, and that cost.

    This is the paper's Eq. data, within bounds. The cost is convex, so the best whole count is next to it.
    """
    taken, costs = np.empty(len(tasks)), np.empty(len(tasks))
    for n in range(len(tasks)):
        task, price, least = tasks[n], prices[n], least_bits[n]
        size = task.bits_per_sample
        bits = least if task.scale == 0 and price >= 0 else max(most_bits[n], least)
        if price > 0 and bits > least:
            samples = (task.scale * task.b / (price * size)) ** (1 / (task.b + 1))
            bits = min(max((samples - task.stored_samples) * size, least), bits)
        if whole_samples and least < bits < math.inf:
            fewer = max(np.floor(bits / size) * size, least)
            more_pays = falling_error(task, fewer) - falling_error(task, fewer + size) > price * size
            fits = fewer + size <= most_bits[n] * (1 + _POWER_ROUNDING)
            bits = fewer + size if more_pays and fits else fewer
        taken[n], costs[n] = bits, falling_error(task, bits) + (price * bits if price and bits else 0.0)
    return taken, costs
