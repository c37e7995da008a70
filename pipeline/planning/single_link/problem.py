"""A scenario on the grid of instants where anything changes: the form that the solvers work on.

By Lemma 1 the rate is constant within an epoch, so this loses nothing. Tasks are in order of deadline.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from ..model.fields import Floats
from ..model.scenario import Scenario

Records = NDArray[Any]

EPOCH = np.dtype(
    [
        ("end_s", float),
        ("span_s", float),
        ("cost_w", float),  # noise / gain
        ("peak_bps", float),  # the rate at max_power_w
        ("available_bits", float),  # the most that the budget and the arrivals allow by end_s
        ("first_task", np.int32),  # tasks[first_task:stop_task] are due at end_s
        ("stop_task", np.int32),
    ]
)
TASK = np.dtype(
    [
        ("index", np.int32),  # its place in the scenario
        ("epoch", np.int32),
        ("bits_per_sample", float),
        ("stored_samples", float),
        ("scale", float),  # weight * a; 0 where samples do not change the weighted error
        ("b", float),
    ]
)
ARRIVAL, DEADLINE, BUFFER = range(3)  # the rows of an array of multipliers, with a column per epoch
_NO_ARRIVALS = np.empty(0)
_NO_ARRIVALS.flags.writeable = False


class Problem(NamedTuple):
    """The weighted error is `fixed_error + sum(scale * (bits / bits_per_sample + stored_samples) ** -b)`."""

    epochs: Records
    tasks: Records
    least_bits: Floats
    most_bits: Floats
    buffer_bits: float
    nats_per_bps: float
    fixed_error: float
    fading: bool


class Solution(NamedTuple):
    """A partition with its rate in each epoch, and a proven lower bound on the objective."""

    bits: Floats
    rates_bps: Floats
    energy_j: float
    weighted_error: float
    bound: float = 0.0

    def objective(self, energy_weight: float) -> float:
        # An energy that overflows must not turn into NaN where it has no weight.
        return self.weighted_error + (energy_weight * self.energy_j if energy_weight else 0.0)

    def gap(self, energy_weight: float) -> float:
        objective = self.objective(energy_weight)
        return (objective - self.bound) / objective if objective else 0.0


def discretise(scenario: Scenario, whole_samples: bool) -> Problem:
    """Lay out the epochs, and turn each task's `max_error` and `max_samples` into bounds on its bits."""
    given, link, arrivals = scenario.tasks, scenario.link, scenario.arrivals
    times_s, total_bits = (arrivals.times_s, arrivals.total_bits) if arrivals else (_NO_ARRIVALS,) * 2
    tasks = np.empty(len(given), TASK)
    least_bits, most_bits, fixed_error = _lay_out_tasks(
        tasks,
        given.deadline_s.argsort(kind="stable"),
        (given.bits_per_sample, given.stored_samples, given.weight, given.max_samples, given.max_error),
        (given.a, given.b, given.floor),
        whole_samples,
    )
    epochs = np.empty(len(given) + len(times_s) + len(link.gain), EPOCH)
    nats_per_bps = link.nats_per_bps
    count, fading = _lay_out_epochs(
        epochs,
        tasks,
        given.deadline_s,
        (scenario.budget_bits, times_s, total_bits, arrivals is not None and arrivals.shape == "linear"),
        (link.gain_until_s, link.gain, link.noise_w, link.max_power_w, nats_per_bps),
    )
    return Problem(
        epochs[:count], tasks, least_bits, most_bits, scenario.buffer_bits, nats_per_bps, fixed_error, fading
    )


@kernel
def _lay_out_tasks(
    tasks: Records,
    order: NDArray[np.intp],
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
            least = math.inf if best_error > max_error[i] * (1 + 1e-14) else 0.0
        elif max_error[i] <= best_error:
            least = math.inf
        elif max_error[i] < math.inf:
            needed = max((a[i] / (max_error[i] - best_error)) ** (1 / b[i]), 1e-300)
            least = max(needed - stored_samples[i], 0.0)
            # Rounding in the power must not cost a whole sample, or break a limit that is just met.
            just_enough = max(needed * (1 - 1e-13 / max(b[i], 0.1)) - stored_samples[i], 0.0)
            least = np.ceil(just_enough) if whole_samples else max(just_enough, min(least, most))
            if just_enough == 0:
                least = 0.0
        if whole_samples:
            most = np.floor(most)
            if task.scale > 0 and stored_samples[i] == 0:
                least = max(least, 1.0)
        least_bits[n], most_bits[n] = least * bits_per_sample[i], most * bits_per_sample[i]
    return least_bits, most_bits, fixed_error


@kernel
def _lay_out_epochs(
    epochs: Records,
    tasks: Records,
    deadline_s: Floats,
    supply: tuple[float, Floats, Floats, bool],
    link: tuple[Floats, Floats, float, float, float],
) -> tuple[int, bool]:
    """Merge the deadlines, arrivals and changes of gain. Return the count, and whether the gain varies."""
    budget_bits, times_s, total_bits, linear = supply
    until_s, gain, noise_w, max_power_w, nats_per_bps = link
    count = task = arrival = fade = 0
    start_s, fading = 0.0, False
    while task < len(tasks):
        while arrival < len(times_s) and times_s[arrival] <= start_s:
            arrival += 1
        while until_s[fade] <= start_s:
            fade += 1
        end_s = min(deadline_s[tasks[task].index], until_s[fade])
        arrived = total_bits[arrival - 1] if arrival else 0.0
        if arrival < len(times_s):
            end_s = min(end_s, times_s[arrival])
            if linear:
                since_s = times_s[arrival - 1] if arrival else 0.0
                share = (end_s - since_s) / (times_s[arrival] - since_s)
                arrived = min(arrived + share * (total_bits[arrival] - arrived), total_bits[arrival])

        epoch = epochs[count]
        epoch.end_s, epoch.span_s, epoch.cost_w = end_s, end_s - start_s, noise_w / gain[fade]
        epoch.available_bits = min(budget_bits, arrived) if len(times_s) else budget_bits
        epoch.peak_bps = math.inf
        if max_power_w < math.inf:
            epoch.peak_bps = math.log1p(max_power_w / epoch.cost_w) / nats_per_bps
        epoch.first_task = task
        while task < len(tasks) and deadline_s[tasks[task].index] == end_s:
            tasks[task].epoch = count
            task += 1
        epoch.stop_task = task
        fading |= gain[fade] != gain[0]
        count, start_s = count + 1, end_s
    return count, fading


@kernel
def walls(problem: Problem, bits: Floats) -> tuple[Floats, Floats]:
    """The tunnel of a partition: the least and the most that may have been sent by each epoch's end."""
    epochs = problem.epochs
    lower, upper, due = np.empty(len(epochs)), np.empty(len(epochs)), 0.0
    for m in range(len(epochs)):
        upper[m] = min(epochs[m].available_bits, due + problem.buffer_bits)
        for n in range(epochs[m].first_task, epochs[m].stop_task):
            due += bits[n]
        lower[m] = due
    return lower, upper


@kernel
def measure(problem: Problem, bits: Floats, rates_bps: Floats) -> tuple[float, float]:
    """The energy and the weighted error."""
    energy_j, weighted_error = 0.0, problem.fixed_error
    for m in range(len(rates_bps)):
        epoch = problem.epochs[m]
        energy_j += epoch.span_s * epoch.cost_w * math.expm1(problem.nats_per_bps * rates_bps[m])
    for n in range(len(bits)):
        task = problem.tasks[n]
        if task.scale > 0:
            weighted_error += task.scale * (bits[n] / task.bits_per_sample + task.stored_samples) ** -task.b
    return energy_j, weighted_error
