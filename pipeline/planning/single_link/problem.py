"""The single-link problem of minimising error and energy, and a feasibility test for allocations of bits.

An epoch ends wherever anything changes. By the paper's Lemma 1, the optimal rate is constant within it.
With `sent[m]` the bits sent by the end of epoch m, and `due[m]` those of the tasks due by then:

    minimise    energy_weight * energy + weighted error
    subject to  sent[m] <= available_bits[m]                 (SUPPLY: the budget and the arrivals)
                sent[m] >= due[m]                            (DEADLINE)
                sent[m] <= due[m - 1] + buffer_bits          (BUFFER)
                energy <= max_energy_j
                0 <= rate[m] <= peak_bps[m],   least_bits[n] <= bits[n] <= most_bits[n]

Sending as early as possible never hurts a later deadline, so one greedy sweep decides feasibility.
"""

import math
from typing import NamedTuple

import numpy as np

from ...scenario.values import Floats, Indices
from ..compiled import inner_kernel, kernel
from ..problem import Demand, Network, Records, best_response, reducible_error

EPOCH = np.dtype(
    (
        np.record,
        [
            ("end_s", float),
            ("span_s", float),
            ("cost_w", float),  # noise / gain
            ("nats_per_bps", float),
            ("peak_bps", float),  # the rate at max_power_w
            ("available_bits", float),  # the most that the budget and the arrivals allow by end_s
            ("first_task", np.int32),  # tasks[first_task:stop_task] are due at end_s
            ("stop_task", np.int32),
        ],
    )
)
SUPPLY, DEADLINE, BUFFER = range(3)  # the rows of an array of multipliers, with a column per epoch
_BATTERY_ROUNDING = 1e-12  # an energy that is copied from another plan must suffice for it
_ROUNDING = 1e-13  # a sum of bits may exceed its limit by this share
_FORGIVEN = 0.1 * _ROUNDING  # an allocation may exceed it by this share, so that the result is still feasible
_NO_ROOM = 1e-15  # spare capacity below this share of a sum is rounding error
_SAME_RATE = 1e-14  # neighbouring rates this close differ by rounding alone
_NO_ARRIVALS = np.empty(0)
_NO_ARRIVALS.flags.writeable = False


class Problem(NamedTuple):
    """The arrays of the problem above. `tasks`, `least_bits` and `most_bits` are those of a `Demand`."""

    epochs: Records
    tasks: Records
    least_bits: Floats
    most_bits: Floats
    fixed_error: float
    energy_weight: float
    buffer_bits: float
    max_energy_j: float
    fading: bool

    @property
    def demand(self) -> Demand:
        return Demand(self.tasks, self.least_bits, self.most_bits)

    def with_demand(self, rows: Indices, demand: Demand) -> "Problem":
        """Return the problem for a demand that has been taken from these ascending rows of `tasks`."""
        epochs = self.epochs.copy()
        for key in ("first_task", "stop_task"):
            epochs[key] = rows.searchsorted(epochs[key])
        fixed_error = float(demand.tasks["fixed_error"].sum())
        return self._replace(epochs=epochs, fixed_error=fixed_error, **demand._asdict())

    def battery_allows(self, energy_j: float) -> bool:
        return energy_j <= self.max_energy_j * (1 + _BATTERY_ROUNDING)


class Solution(NamedTuple):
    """The bits of each task, which the paper calls a partition, and the rate in each epoch."""

    bits: Floats
    rates_bps: Floats
    energy_j: float
    weighted_error: float
    objective: float


# The next four functions are `Link`'s rate law, in a form that kernels can call.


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


def discretise(network: Network, demand: Demand) -> Problem:
    """Build the epochs of an ideal network."""
    (sensor,), (tasks, least_bits, most_bits) = network.senders, demand
    link, arrivals = sensor.link, sensor.arrivals
    times_s, total_bits = (arrivals.times_s, arrivals.total_bits) if arrivals else (_NO_ARRIVALS,) * 2
    epochs = np.empty(len(tasks) + len(times_s) + len(link.gain), EPOCH)
    linear = arrivals is not None and arrivals.shape == "linear"
    count, fading, fixed_error = _build_epochs(
        epochs,
        tasks,
        (_finite_budget(network, demand), times_s, total_bits, linear),
        (link.gain_until_s, link.gain, link.noise_w, link.max_power_w, link.nats_per_bps),
    )
    limits = network.energy_weight, network.buffer_bits, sensor.max_energy_j
    return Problem(epochs[:count], tasks, least_bits, most_bits.copy(), fixed_error, *limits, fading)


def _finite_budget(network: Network, demand: Demand) -> float:
    """Return the budget, or if there is none, twice what the other limits or the cost of energy allow."""
    if network.budget_bits < math.inf:
        return network.budget_bits
    (sensor,), (tasks, least_bits, _) = network.senders, demand
    link, horizon_s, gain = sensor.link, tasks["deadline_s"][-1], sensor.link.gain.max()
    cheapest_bit = np.full(len(tasks), network.energy_weight * link.nats_per_bps * link.noise_w / gain)
    wanted_bits = best_response(*demand, cheapest_bit, False)[0] + tasks["bits_per_sample"]
    power_w = min(link.max_power_w, sensor.max_energy_j / horizon_s)
    reachable = least_bits < math.inf
    ample_bits = min(
        len(tasks) * min(wanted_bits[reachable].max(initial=1.0), network.buffer_bits),
        sensor.arrivals.total_bits[-1] if sensor.arrivals else math.inf,
        horizon_s * link.rate_at(power_w * gain / link.noise_w),
    )
    return 2 * float(ample_bits + least_bits[reachable].sum())


@kernel
def _build_epochs(
    epochs: Records,
    tasks: Records,
    supply: tuple[float, Floats, Floats, bool],
    link: tuple[Floats, Floats, float, float, float],
) -> tuple[int, bool, float]:
    """Fill in `epochs`. Return their number, whether the gain varies, and the tasks' fixed error."""
    budget_bits, times_s, total_bits, linear = supply
    until_s, gain, noise_w, max_power_w, nats_per_bps = link
    count = task = arrival = fade = 0
    start_s, fading, fixed_error = 0.0, False, 0.0
    while task < len(tasks):
        while arrival < len(times_s) and times_s[arrival] <= start_s:
            arrival += 1
        while until_s[fade] <= start_s:
            fade += 1
        end_s = min(tasks[task].deadline_s, until_s[fade])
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
        while task < len(tasks) and tasks[task].deadline_s == end_s:
            fixed_error += tasks[task].fixed_error
            task += 1
        epoch.stop_task = task
        fading |= gain[fade] != gain[0]
        count, start_s = count + 1, end_s
    return count, fading, fixed_error


@kernel
def cumulative_bounds(problem: Problem, bits: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most that may have been sent by each epoch's end, for a partition."""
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
    """Return the energy, the weighted error and the objective."""
    energy_j, weighted_error, power_w = 0.0, problem.fixed_error, 0.0
    for m in range(len(rates_bps)):
        epoch = problem.epochs[m]
        if m == 0 or problem.fading or rates_bps[m] != rates_bps[m - 1]:
            power_w = power_at(epoch, rates_bps[m])
        energy_j += epoch.span_s * power_w
    for n in range(len(bits)):
        weighted_error += reducible_error(problem.tasks[n], bits[n])
    # An energy that overflows must not turn into NaN where it has no weight.
    weighted_energy = problem.energy_weight * energy_j if problem.energy_weight else 0.0
    return energy_j, weighted_error, weighted_error + weighted_energy


@kernel
def deliverable_bits(problem: Problem) -> Floats:
    """Return the most that can have been sent by each epoch's end, ignoring the buffer."""
    reach_bits, sent = np.empty(len(problem.epochs)), 0.0
    for m in range(len(reach_bits)):
        epoch = problem.epochs[m]
        sent = reach_bits[m] = min(sent + epoch.peak_bps * epoch.span_s, epoch.available_bits)
    return reach_bits


@kernel
def first_shortfall(problem: Problem, bits: Floats) -> int:
    """Return the first epoch whose tasks cannot be sent their `bits`, or -1 if there is none."""
    sent = due = 0.0
    for m in range(len(problem.epochs)):
        epoch = problem.epochs[m]
        sent = min(sent + epoch.peak_bps * epoch.span_s, epoch.available_bits, due + problem.buffer_bits)
        for n in range(epoch.first_task, epoch.stop_task):
            due += bits[n]
        if due > sent * (1 + _ROUNDING):
            return m
    return -1


def is_deliverable(problem: Problem, bits: Floats) -> bool:
    """Return whether a partition is feasible, apart from the battery."""
    return first_shortfall(problem, bits) < 0


@kernel
def allocate(problem: Problem, wanted_bits: Floats, whole_samples: bool) -> tuple[Floats, Floats]:
    """Raise each task in turn from `least_bits` towards `wanted_bits`, keeping the later tasks' least.

    Returns the partition, and the room above its least that each task found when its turn came.
    """
    epochs, least_bits = problem.epochs, problem.least_bits
    # For the later tasks' sake, the server must keep `reserve` after each epoch, and the tasks
    # up to that epoch may take `ceiling` at most.
    reserve, ceiling, needed = np.empty(len(epochs)), np.empty(len(epochs)), np.empty(len(epochs))
    keep, top = 0.0, math.inf
    for m in range(len(epochs) - 1, -1, -1):
        epoch = epochs[m]
        reserve[m], ceiling[m], needed[m] = keep, top, 0.0
        for n in range(epoch.first_task, epoch.stop_task):
            needed[m] += least_bits[n]
        top = min(top, epoch.available_bits - keep) - needed[m]
        keep = max(keep + needed[m] - epoch.peak_bps * epoch.span_s, 0.0)

    bits, room = np.empty(len(least_bits)), np.empty(len(least_bits))
    sent = due = 0.0
    for m in range(len(epochs)):
        epoch = epochs[m]
        sent = min(sent + epoch.peak_bps * epoch.span_s, epoch.available_bits, due + problem.buffer_bits)
        spare = min(sent - reserve[m], ceiling[m]) - due - needed[m]
        for n in range(epoch.first_task, epoch.stop_task):
            room[n] = spare if spare > _NO_ROOM * (due + needed[m]) else 0.0
            bits[n] = max(wanted_bits[n], least_bits[n])
            # Forgiving the sum's rounding keeps an exact fit, and a share too small to show in the sum.
            if bits[n] - least_bits[n] > spare + _FORGIVEN * sent:
                bits[n] = least_bits[n] + room[n]
                if whole_samples:
                    size = problem.tasks[n].bits_per_sample
                    bits[n] = size * (np.rint(least_bits[n] / size) + np.floor(room[n] / size))
            spare -= bits[n] - least_bits[n]
        for n in range(epoch.first_task, epoch.stop_task):
            due += bits[n]
    return bits, room


@kernel
def presolve(problem: Problem, whole_samples: bool) -> int:
    """Lower `most_bits`, in place, to `least_bits` for each task that has no use or no room for more.

    With `whole_samples`, the other tasks' is lowered to the last whole sample that there is room for.
    Returns the number of tasks that are left free, or -1 if a task's bounds cross or its error is infinite.
    """
    room, free = allocate(problem, problem.least_bits, whole_samples)[1], 0
    for m in range(len(problem.epochs)):
        epoch = problem.epochs[m]
        for n in range(epoch.first_task, epoch.stop_task):
            task, least, most = problem.tasks[n], problem.least_bits[n], problem.most_bits[n]
            useful, size = most if task.scale > 0 and room[n] > 0 else least, task.bits_per_sample
            if whole_samples and useful > least:
                useful = min(
                    useful, size * np.floor((least + room[n] + _ROUNDING * epoch.available_bits) / size)
                )
            is_free = useful > least + (size / 2 if whole_samples else 0.0)
            problem.most_bits[n], free = useful if is_free else least, free + is_free
            starves = task.scale > 0 and task.stored_samples == least == 0
            if not is_free and (least > most or least == math.inf or starves):
                return -1
    return free


@kernel
def segments(problem: Problem, rates_bps: Floats) -> Floats:
    """Return rows of start, end, rate and power, in which neighbouring epochs that agree are joined."""
    rows, count = np.empty((4, len(rates_bps))), 0
    for m in range(len(rates_bps)):
        epoch, rate_bps = problem.epochs[m], rates_bps[m]
        same_rate = m > 0 and abs(rate_bps - rows[2, count - 1]) <= _SAME_RATE * rate_bps
        if not (same_rate and (rate_bps == 0 or epoch.cost_w == problem.epochs[m - 1].cost_w)):
            rows[0, count], rows[2, count] = rows[1, count - 1] if count else 0.0, rate_bps
            rows[3, count] = power_at(epoch, rate_bps)
            count += 1
        rows[1, count - 1] = epoch.end_s
    return rows[:, :count]
