"""A scenario on the grid of epochs, as the solver sees it.

Sensor s is on air for a `share` of epoch m at one or two of its rates, and sends `sent[s, n]` bits for
task n. With `bits[n] = sum(sent[:, n])`, the problem is to minimise
`energy_weight * energy + sum(weight * error(bits))` under these limits, each with its multiplier:

    band       the sensors' shares of an epoch add up to at most 1
    duty       a sensor's shares of an epoch add up to at most its duty cycle
    arrival    by each epoch's end, a sensor has sent at most `available_bits`
    delivery   by each deadline, a sensor has sent its bits for every task due by then
    buffer     at each deadline, the server holds at most `buffer_bits`
    budget     all tasks' bits add up to at most `budget_bits`
    battery    a sensor spends at most `battery_j` beyond its sleep
    task       `least_bits <= bits <= most_bits`, from `max_error` and `max_samples`

`waking.py` adds the limits that count wake-ups. A `period` is the stretch from one deadline to the next.
Tasks keep the scenario's order.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...scenario.link import Link
from ...scenario.scenario import Scenario
from ...scenario.sensor import Sensor
from ...scenario.tasks import Tasks
from ...scenario.values import Floats, Indices, Mask
from ..demand import Records, demand_of
from .modes import Modes, list_modes

# No rate is planned whose signal-to-noise ratio is beyond this, so that no energy overflows.
TOP_SNR = 1e100
HOUR_S = 3600.0  # a duty cycle holds in every stretch this long

# What is settled about a sensor's use of an epoch. TOUCHED is PARTIAL or FULL.
FREE, OFF, TOUCHED, PARTIAL, FULL = range(5)


@dataclass(frozen=True, eq=False)
class Problem:
    """On air, a sensor draws `circuit_w + snr_w * snr` beyond its sleep. `top_bps` is 0 if it cannot send."""

    senders: tuple[Sensor, ...]
    tasks: Tasks
    energy_weight: float
    budget_bits: float
    buffer_bits: float
    fixed_error: float
    # By epoch
    ends_s: Floats
    spans_s: Floats
    period: Indices
    # By sensor and epoch
    snr_w: Floats
    top_bps: Floats
    available_bits: Floats
    use: NDArray[np.int8]
    burst_bits: Floats | None  # the most that one wake-up buys; None leaves wake-ups out of the program
    # By sensor
    circuit_w: Floats
    duty_cycle: Floats
    battery_j: Floats
    sleep_j: Floats
    wake_j: Floats
    # By task
    task_period: Indices
    curves: Records
    least_bits: Floats
    most_bits: Floats
    # By sensor and task
    least_sent: Floats
    most_sent: Floats

    @cached_property
    def links(self) -> tuple[Link, ...]:
        return tuple(sender.link for sender in self.senders)

    @cached_property
    def modes(self) -> Modes:
        return list_modes(self.links, self.circuit_w, self.snr_w, self.top_bps, self.may_idle)

    @cached_property
    def waking(self) -> Mask:
        """The sensors whose wake-ups cost something."""
        return (self.wake_j > 0) & ((self.energy_weight > 0) | (self.battery_j < math.inf))

    @cached_property
    def may_idle(self) -> Mask:
        """Where it may pay to stay on air with nothing to send, to save a wake-up."""
        if self.burst_bits is None:
            return np.asarray(self.use == FULL)
        sends = np.cumsum(self.top_bps > 0, axis=1)
        between = (sends > 0) & ((sends < sends[:, -1:]) | (self.top_bps > 0))
        bridges = between & (self.waking & (self.duty_cycle == 1))[:, None]
        return np.asarray((self.use == FULL) | bridges & (self.use != OFF) & (self.use != PARTIAL))

    @cached_property
    def usable(self) -> Mask:
        return (self.top_bps > 0) | self.may_idle

    @cached_property
    def nats_per_bps(self) -> Floats:
        return np.array([link.nats_per_bps for link in self.links])

    @cached_property
    def due_epochs(self) -> Indices:
        """The last epoch of each period."""
        return np.flatnonzero(np.diff(self.period, append=-1))

    def falling_errors(self, bits: Floats) -> Floats:
        """The part of each task's weighted error that samples lower."""
        scale, samples = (
            self.curves["scale"],
            bits / self.curves["bits_per_sample"] + self.curves["stored_samples"],
        )
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(scale * np.where(scale > 0, samples, 1.0) ** -self.curves["b"])

    def weighted_error(self, bits: Floats) -> float:
        return float(self.falling_errors(bits).sum() + self.fixed_error)

    def for_least_energy(self, bits: Floats) -> "Problem":
        """The problem of sending just `bits`, with energy as its whole objective."""
        flat = self.curves.copy()
        flat["scale"] = 0.0
        return replace(self, energy_weight=1.0, curves=flat, fixed_error=0.0, least_bits=bits, most_bits=bits)

    @cached_property
    def presolved(self) -> "Problem":
        """Without the variables that can only be 0, which would leave the program no interior."""
        tight = self.tightened()
        open_tasks = tight.most_bits > tight.least_sent.sum(axis=0)
        useful = (tight.most_sent > 0) & ((tight.least_sent > 0) | open_tasks)
        needed = self.period <= np.where(useful, self.task_period, -1).max(axis=1, keepdims=True)
        use, top_bps = np.where(needed, tight.use, np.int8(OFF)), tight.top_bps * needed
        return replace(tight, use=use, top_bps=top_bps, most_sent=np.where(useful, tight.most_sent, 0.0))

    def tightened(self) -> "Problem":
        """The same problem, with each bound as narrow as the others plainly make it."""
        full = self.use == FULL
        use = np.where(full.any(axis=0) & ~full, np.int8(OFF), self.use)
        top_bps = np.where(use == OFF, 0.0, self.top_bps)
        first_epoch = np.where(top_bps.any(axis=1), (top_bps > 0).argmax(axis=1), len(self.period))
        in_time = first_epoch[:, None] <= self.due_epochs[self.task_period]
        most_sent = np.where(in_time, self.most_sent, 0.0)
        least_bits = np.maximum(self.least_bits, self.least_sent.sum(axis=0))
        most_bits = np.minimum(self.most_bits, most_sent.sum(axis=0))
        # Samples that lower no error are not worth sending.
        most_bits = np.where(self.curves["scale"] > 0, most_bits, np.minimum(most_bits, least_bits))
        return replace(
            self, use=use, top_bps=top_bps, most_sent=most_sent, least_bits=least_bits, most_bits=most_bits
        )


def discretise(scenario: Scenario, energy_weight: float, whole_samples: bool) -> Problem:
    tasks, senders, ends_s = scenario.tasks, scenario.senders, scenario.epoch_ends_s
    links = tuple(sender.link for sender in senders)
    deadlines_s, task_period = np.unique(tasks.deadline_s, return_inverse=True)
    sleep_j = np.array([link.sleep_w for link in links]) * ends_s[-1]
    battery_j = np.array([sender.max_energy_j for sender in senders]) - sleep_j
    wake_j = np.array([link.wake_j for link in links])
    available_bits = np.array([sender.available_bits(ends_s) for sender in senders])
    snr_w, top_bps = np.zeros((2, *available_bits.shape))
    for s, link in enumerate(links):
        gain = link.gain_at(ends_s)
        top_bps[s] = np.minimum(link.peak_bps(gain), link.rate_at(TOP_SNR))
        np.divide(link.noise_w / link.amplifier_efficiency, gain, out=snr_w[s], where=top_bps[s] > 0)
    top_bps[(available_bits <= 0) | (battery_j <= wake_j)[:, None]] = 0.0

    demand = demand_of(tasks, whole_samples)
    serves = np.array([sender.tasks for sender in senders])
    return Problem(
        senders=senders,
        tasks=tasks,
        energy_weight=energy_weight,
        budget_bits=scenario.budget_bits,
        buffer_bits=scenario.buffer_bits,
        ends_s=ends_s,
        spans_s=np.diff(ends_s, prepend=0.0),
        period=np.searchsorted(deadlines_s, ends_s),
        circuit_w=np.array([link.awake_w(0.0) for link in links]),
        snr_w=snr_w,
        top_bps=top_bps,
        available_bits=available_bits,
        use=np.full(snr_w.shape, FREE, np.int8),
        burst_bits=None,
        duty_cycle=np.array([link.duty_cycle for link in links]),
        battery_j=battery_j,
        sleep_j=sleep_j,
        wake_j=wake_j,
        task_period=task_period,
        curves=demand.tasks,
        fixed_error=demand.fixed_error,
        least_bits=demand.least_bits,
        most_bits=demand.most_bits,
        least_sent=np.zeros(serves.shape),
        most_sent=np.where(serves, math.inf, 0.0),
    )


def spread(first: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """The ranges of `counts` numbers from `first`, joined: each number's range, and the number."""
    source = np.repeat(np.arange(len(first)), counts)
    return source, np.arange(len(source)) + (first - np.cumsum(counts) + counts)[source]
