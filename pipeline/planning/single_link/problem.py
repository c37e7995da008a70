"""A scenario on the grid of instants where anything changes: the form that this folder works on.

By Lemma 1 the rate is constant within an epoch, so this loses nothing. Tasks are in order of deadline.
With `sent[m]` the bits sent by the end of epoch m, and `due[m]` those of the tasks due by then:

    minimise    energy_weight * energy + weighted error
    subject to  sent[m] <= available_bits[m]                 (SUPPLY: the budget and the arrivals)
                sent[m] >= due[m]                            (DEADLINE)
                sent[m] <= due[m - 1] + buffer_bits          (BUFFER)
                energy <= max_energy_j
                0 <= rate[m] <= peak_bps[m],   least_bits[n] <= bits[n] <= most_bits[n]
"""

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...scenario.scenario import Scenario
from ...scenario.values import Floats, derive
from ..compiled import inner_kernel, kernel
from ..demand import Records, demand_of, falling_error, respond

EPOCH = np.dtype(
    [
        ("end_s", float),
        ("span_s", float),
        ("cost_w", float),  # noise / gain
        ("nats_per_bps", float),
        ("peak_bps", float),  # the rate at max_power_w
        ("available_bits", float),  # the most that the budget and the arrivals allow by end_s
        ("first_task", np.int32),  # tasks[first_task:stop_task] are due at end_s
        ("stop_task", np.int32),
    ]
)
SUPPLY, DEADLINE, BUFFER = range(3)  # the rows of an array of multipliers, with a column per epoch
_BATTERY_ROUNDING = 1e-12  # an energy copied from another plan must suffice for it
_NO_ARRIVALS = np.empty(0)
_NO_ARRIVALS.flags.writeable = False


class Problem(NamedTuple):
    """`tasks` to `fixed_error` are a `Demand`."""

    epochs: Records
    tasks: Records
    least_bits: Floats
    most_bits: Floats
    fixed_error: float
    energy_weight: float
    buffer_bits: float
    max_energy_j: float
    fading: bool

    def battery_allows(self, energy_j: float) -> bool:
        return energy_j <= self.max_energy_j * (1 + _BATTERY_ROUNDING)


class Solution(NamedTuple):
    """A partition with its rate in each epoch."""

    bits: Floats
    rates_bps: Floats
    energy_j: float
    weighted_error: float
    objective: float


# `Link`'s rate law, as kernels can call it.


@inner_kernel
def nats_at(epoch: np.record, rate_bps: float) -> float:
    """log(1 + the signal-to-noise ratio that a rate takes)."""
    return float(epoch.nats_per_bps * rate_bps)


@inner_kernel
def rate_at(epoch: np.record, nats: float) -> float:
    return float(nats / epoch.nats_per_bps)


@inner_kernel
def power_at(epoch: np.record, rate_bps: float) -> float:
    return float(epoch.cost_w * math.expm1(nats_at(epoch, rate_bps)))


@inner_kernel
def first_bit_j(epoch: np.record) -> float:
    """The energy of an epoch's first bit. One more costs `exp(nats)` times this."""
    return float(epoch.cost_w * epoch.nats_per_bps)


def discretise(scenario: Scenario, energy_weight: float, whole_samples: bool) -> Problem:
    """Lay out the epochs, and turn each task's `max_error` and `max_samples` into bounds on its bits."""
    deadline_s, link, arrivals = scenario.tasks.deadline_s, scenario.link, scenario.arrivals
    times_s, total_bits = (arrivals.times_s, arrivals.total_bits) if arrivals else (_NO_ARRIVALS,) * 2
    demand = demand_of(scenario.tasks, whole_samples, deadline_s.argsort(kind="stable"))
    epochs = np.empty(len(deadline_s) + len(times_s) + len(link.gain), EPOCH)
    linear = arrivals is not None and arrivals.shape == "linear"
    count, fading = _lay_out_epochs(
        epochs,
        demand.tasks,
        deadline_s,
        (finite_budget(scenario, energy_weight), times_s, total_bits, linear),
        (link.gain_until_s, link.gain, link.noise_w, link.max_power_w, link.nats_per_bps),
    )
    limits = scenario.buffer_bits, scenario.max_energy_j
    return Problem(epochs[:count], *demand, energy_weight, *limits, fading)


def discretise_given(scenario: Scenario, energy_weight: float, samples: Floats) -> Problem:
    """The problem in which each task's samples are settled."""
    bits = samples * scenario.tasks.bits_per_sample
    if scenario.budget_bits == math.inf:
        scenario = derive(scenario, budget_bits=2 * float(bits.sum()))
    problem = discretise(scenario, energy_weight, False)
    bits = bits[problem.tasks["index"]]
    return problem._replace(least_bits=bits, most_bits=bits.copy())


def finite_budget(scenario: Scenario, energy_weight: float) -> float:
    """The budget; or, where there is none, twice what the other limits or the cost of energy let through."""
    if scenario.budget_bits < math.inf:
        return scenario.budget_bits
    link, (tasks, least_bits, most_bits, _) = scenario.link, demand_of(scenario.tasks, True)
    horizon_s, gain = scenario.tasks.deadline_s.max(), link.gain.max()
    cheapest_bit = np.full(len(tasks), energy_weight * link.nats_per_bps * link.noise_w / gain)
    wanted_bits = respond(tasks, least_bits, most_bits, cheapest_bit, False)[0] + tasks["bits_per_sample"]
    power_w = min(link.max_power_w, scenario.max_energy_j / horizon_s)
    reachable = least_bits < math.inf
    ample_bits = min(
        len(tasks) * min(wanted_bits[reachable].max(initial=1.0), scenario.buffer_bits),
        scenario.arrivals.total_bits[-1] if scenario.arrivals else math.inf,
        horizon_s * link.rate_at(power_w * gain / link.noise_w),
    )
    if ample_bits == math.inf:
        raise InputError(
            "nothing bounds the data, so more is always better; give budget_bits or max_energy_j, "
            "or an energy_weight with method=merged"
        )
    return 2 * float(ample_bits + least_bits[reachable].sum())  # so a refusal never blames it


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
        epoch.nats_per_bps, epoch.peak_bps = nats_per_bps, math.inf
        if max_power_w < math.inf:
            epoch.peak_bps = rate_at(epoch, math.log1p(max_power_w / epoch.cost_w))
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
def costs_of(problem: Problem, bits: Floats, rates_bps: Floats) -> tuple[float, float, float]:
    """The energy, the weighted error and the objective."""
    energy_j, weighted_error, power_w = 0.0, problem.fixed_error, 0.0
    for m in range(len(rates_bps)):
        epoch = problem.epochs[m]
        if m == 0 or problem.fading or rates_bps[m] != rates_bps[m - 1]:
            power_w = power_at(epoch, rates_bps[m])
        energy_j += epoch.span_s * power_w
    for n in range(len(bits)):
        weighted_error += falling_error(problem.tasks[n], bits[n])
    # An energy that overflows must not turn into NaN where it has no weight.
    weighted_energy = problem.energy_weight * energy_j if problem.energy_weight else 0.0
    return energy_j, weighted_error, weighted_error + weighted_energy
