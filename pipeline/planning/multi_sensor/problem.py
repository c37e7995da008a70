"""The multi-sensor problem on a grid of epochs, and its solutions.

Sensor s is on air for a `share` of epoch m at one or two of its rates, and sends `sent[s, n]` bits for
task n. With `bits[n] = sum(sent[:, n])`, the problem is to minimise
`energy_weight * energy + sum(weight * error(bits))` under these constraints:

    band       the sensors' shares of an epoch add up to at most 1
    duty       a sensor's shares of an epoch add up to at most its duty cycle
    arrival    by each epoch's end, a sensor has sent at most `available_bits`
    delivery   by each deadline, a sensor has sent its bits for every task due by then
    buffer     at each deadline, the server holds at most `buffer_bits`
    budget     all bits, with their protocol overhead, add up to at most `budget_bits`
    battery    a sensor spends at most `battery_j` beyond its sleep, on its radio and on sensing
    task       `least_bits <= bits <= most_bits`, from `max_error` and `max_samples`

A period is the time from one deadline to the next, and a cell is one sensor in one epoch.

A wake-up is a start-up cost. For each cell, `wakes` is the number of bursts that begin in it, and `stays` is
1 if a burst runs on into the next epoch. Every timetable satisfies `wake_up_constraints` in whole numbers, so
fractions that satisfy them give a lower bound. At most one sensor stays on air from one epoch to the next.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...power_law import error_at
from ...scenario.link import DAY_S, HOUR_S, Link
from ...scenario.sensor import Sensor
from ...scenario.values import Floats, Indices, Mask
from ..plan import Transmissions
from ..problem import Demand, Network, Records
from .modes import Modes, Radios, radios_of

GOOD_GAP = 1e-8  # a solve aims for this gap, which is near what the normal equations allow in doubles
FAIR_GAP = 1e-6  # this gap is accepted where the aim is out of reach
ROW_ROUNDING = 1e-12  # the residual of a constraint, as a share of its terms; the audit allows more

# What has been decided about a cell. A USED cell is either PARTIAL or FULL.
FREE, OFF, USED, PARTIAL, FULL = range(5)


@dataclass(frozen=True, eq=False)
class Problem:
    """The arrays of the problem above. `tasks`, `least_bits` and `most_bits` are those of a `Demand`."""

    senders: tuple[Sensor, ...]  # for the timetable, which counts the wake-ups
    radios: Radios
    energy_weight: float
    budget_bits: float
    buffer_bits: float
    # By epoch
    ends_s: Floats
    spans_s: Floats
    period: Indices
    # By sensor and epoch
    top_bps: Floats  # 0 where the sensor cannot send
    available_bits: Floats
    use: NDArray[np.int8]
    burst_bits: Floats | None  # the most bits in one burst; None leaves wake-ups out of the relaxation
    # By sensor
    duty_cycle: Floats
    allowance: Floats  # the share of time that the airtime limits allow, before rounding to whole frames
    overhead: Floats
    battery_j: Floats
    sleep_j: Floats
    wake_j: Floats
    # By task
    tasks: Records
    least_bits: Floats
    most_bits: Floats
    task_period: Indices
    # By sensor and task
    least_sent: Floats
    most_sent: Floats
    wake_up_counts: tuple["WakeUpCount", ...] = ()  # added by branching

    @property
    def sensors(self) -> int:
        return len(self.top_bps)

    @property
    def demand(self) -> Demand:
        return Demand(self.tasks, self.least_bits, self.most_bits)

    @cached_property
    def sensing_j_per_bit(self) -> Floats:
        """By task, the energy to sense and encode its samples, for each of their bits."""
        return np.asarray(self.tasks["sample_j"] / self.tasks["bits_per_sample"])

    @cached_property
    def modes(self) -> Modes:
        return self.radios.modes(self.top_bps > 0, self.may_idle)

    @cached_property
    def waking(self) -> Mask:
        """The sensors whose wake-ups cost something."""
        return (self.wake_j > 0) & ((self.energy_weight > 0) | (self.battery_j < math.inf))

    @cached_property
    def may_idle(self) -> Mask:
        """The cells in which it may pay to stay on air with nothing to send, to save a wake-up."""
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
    def due_epochs(self) -> Indices:
        """The last epoch of each period."""
        return np.flatnonzero(np.diff(self.period, append=-1))

    @cached_property
    def capacity_bits(self) -> Floats:
        """By cell, an upper bound on what the sensor can have sent by the epoch's end."""
        by_rate = np.cumsum(self.top_bps * self.spans_s, axis=1) * self.duty_cycle[:, None]
        j_per_bit = np.minimum.accumulate(
            np.where(self.top_bps > 0, self.radios.least_j_per_bit, math.inf), axis=1
        )
        with np.errstate(invalid="ignore"):
            by_energy = np.maximum(self.battery_j - self.wake_j, 0.0)[:, None] / j_per_bit
        return np.asarray(np.fmin(np.minimum(by_rate, self.available_bits), by_energy))

    def by_period(self, values: Floats) -> Floats:
        """Sum an array indexed [sensor, task] over the tasks of each period."""
        return sum_by(
            np.arange(self.sensors)[:, None], self.task_period, values, (self.sensors, len(self.due_epochs))
        )

    def reducible_errors(self, bits: Floats) -> Floats:
        """Return the part of each task's weighted error that more samples would lower."""
        tasks = self.tasks
        return error_at(bits / tasks["bits_per_sample"] + tasks["stored_samples"], tasks["scale"], tasks["b"])

    def weighted_error(self, bits: Floats) -> float:
        return float((self.reducible_errors(bits) + self.tasks["fixed_error"]).sum())

    def with_demand(self, rows: Indices, demand: Demand) -> "Problem":
        """Return the problem for a demand that has been taken from these rows of `tasks`."""
        tasks, least_bits, most_bits = demand
        return replace(
            self,
            tasks=tasks,
            least_bits=least_bits,
            most_bits=most_bits,
            task_period=self.task_period[rows],
            least_sent=self.least_sent[:, rows],
            most_sent=self.most_sent[:, rows],
        )

    @cached_property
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
        most_bits = np.where(self.tasks["scale"] > 0, most_bits, np.minimum(most_bits, least_bits))
        return replace(
            self, use=use, top_bps=top_bps, most_sent=most_sent, least_bits=least_bits, most_bits=most_bits
        )

    @cached_property
    def presolved(self) -> "Problem":
        """The problem without the variables that can only be 0, which would leave it no interior."""
        tight = self.tightened
        open_tasks = tight.most_bits > tight.least_sent.sum(axis=0)
        useful = (tight.most_sent > 0) & ((tight.least_sent > 0) | open_tasks)
        needed = self.period <= np.where(useful, self.task_period, -1).max(axis=1, keepdims=True)
        use, top_bps = np.where(needed, tight.use, np.int8(OFF)), tight.top_bps * needed
        return replace(tight, use=use, top_bps=top_bps, most_sent=np.where(useful, tight.most_sent, 0.0))

    @cached_property
    def wake_up_variables(self) -> tuple[Mask, Mask]:
        """The cells in which a sensor may wake, and those from which it may stay on air."""
        wakes = self.usable & self.waking[:, None]
        stays = wakes & np.roll(wakes, -1, axis=1)
        stays[:, -1] = False
        return wakes, stays

    @cached_property
    def wake_up_constraints(self) -> list["WakeUpConstraint"]:
        """The `share` of the first constraint is the most wake-ups that a whole epoch on air can need."""
        assert self.burst_bits is not None
        (wakes, stays), use, duty_cycle = self.wake_up_variables, self.use, self.duty_cycle[:, None]
        zero, hourly_s = np.zeros(use.shape), np.where(duty_cycle < 1, duty_cycle * HOUR_S, math.inf)
        per_share = np.maximum(1 / duty_cycle, self.spans_s / hourly_s)
        limits_bits = self.burst_bits < duty_cycle * self.top_bps * self.spans_s
        per_bit = np.divide(1, self.burst_bits, out=np.zeros(use.shape), where=limits_bits)
        may_fill = (duty_cycle == 1) & (use != PARTIAL)
        return [
            # Airtime needs a burst. Under a duty cycle, it needs one for each hour's allowance.
            WakeUpConstraint(
                wakes & ((use == FREE) | (per_share > 1 / duty_cycle)), per_share, zero, -1, 0, 0.0
            ),
            # Bits need a burst too, and so does a cell that is known to be used.
            WakeUpConstraint(wakes & (use == FREE) & limits_bits, zero, per_bit, -1, 0, 0.0),
            WakeUpConstraint(wakes & (use >= USED), zero, zero, -1, 0, -1.0),
            # A burst that stays is one of the cell's bursts, and it either began there or fills the epoch.
            WakeUpConstraint(stays & may_fill, zero, zero, -1, 1, 0.0),
            WakeUpConstraint(stays & (use != FULL), -1.0 * may_fill, zero, 0, 1, 0.0),
        ]


class WakeUpConstraint(NamedTuple):
    """In the `needed` cells, the sum of each coefficient times its variable is at most ``most + wakes``.

    `stayed` is the coefficient of the previous epoch's `stays`.
    """

    needed: Mask
    share: Floats
    bits: Floats
    stayed: int
    stays: int
    most: float


class WakeUpCount(NamedTuple):
    """The constraint ``sign * sum(wakes[cells]) <= sign * limit``."""

    cells: Mask
    sign: int
    limit: float


class Airtime(NamedTuple):
    """Columns: a sensor is on air for `share` of an epoch, and then draws `draw_w` beyond its sleep."""

    sensor: Indices
    epoch: Indices
    entry: Indices  # the column of the `ModeTable`
    share: Floats
    rate_bps: Floats
    draw_w: Floats

    def where(self, kept: Mask | Indices) -> "Airtime":
        return Airtime._make([column[kept] for column in self])

    def shares(self, problem: Problem) -> Floats:
        """Return the share of each cell that is spent on air."""
        return sum_by(self.sensor, self.epoch, self.share, problem.top_bps.shape)

    def bits(self, problem: Problem) -> Floats:
        """Return the bits that are sent in each cell."""
        return (
            sum_by(self.sensor, self.epoch, self.share * self.rate_bps, problem.top_bps.shape)
            * problem.spans_s
        )

    def transmissions(self, problem: Problem) -> Transmissions:
        s, m, entry, share, rate_bps, _ = self.where(np.lexsort((self.rate_bps, self.sensor, self.epoch)))
        start_s, power_w = np.append(0.0, problem.ends_s)[m], problem.radios.radiated_w(s, m, entry, rate_bps)
        return Transmissions(
            s, start_s, problem.ends_s[m], np.minimum(share, problem.duty_cycle[s]), rate_bps, power_w
        )


class Solution(NamedTuple):
    """The airtime, the bits that each sensor sends for each task, and what they cost."""

    airtime: Airtime
    sent_bits: Floats
    wake_ups: Floats  # by sensor; a relaxation may count fractions
    sensor_energy_j: Floats
    objective: float
    wakes: Floats | None = None  # a relaxation's wake-ups by cell

    @property
    def bits(self) -> Floats:
        return np.asarray(self.sent_bits.sum(axis=0))

    @property
    def energy_j(self) -> float:
        return float(self.sensor_energy_j.sum())

    def fits_batteries(self, problem: Problem) -> bool:
        return bool(
            np.all(self.sensor_energy_j <= (problem.sleep_j + problem.battery_j) * (1 + ROW_ROUNDING))
        )


def solution_of(problem: Problem, airtime: Airtime, sent_bits: Floats, wake_ups: Floats) -> Solution:
    on_air_j = np.bincount(
        airtime.sensor, airtime.share * problem.spans_s[airtime.epoch] * airtime.draw_w, problem.sensors
    )
    energy_j = problem.sleep_j + problem.wake_j * wake_ups + on_air_j + sent_bits @ problem.sensing_j_per_bit
    objective = problem.weighted_error(sent_bits.sum(axis=0)) + problem.energy_weight * float(energy_j.sum())
    return Solution(airtime, sent_bits, wake_ups, energy_j, objective)


def discretise(network: Network, demand: Demand) -> Problem:
    """Build the epochs, which end at every deadline, arrival and change of gain."""
    senders, tasks = network.senders, demand.tasks
    links = [sender.link for sender in senders]
    deadlines_s, task_period = np.unique(tasks["deadline_s"] - network.margin_s, return_inverse=True)
    changes = [link.gain_until_s for link in links] + [
        each.arrivals.times_s for each in senders if each.arrivals
    ]
    ends_s = np.unique(np.concatenate([deadlines_s, *{id(each): each for each in changes}.values()]))
    ends_s = ends_s[(ends_s > 0) & (ends_s <= deadlines_s[-1])]

    duty_cycle, overhead, standby_w, wake_j = np.array(
        [(link.max_share(ends_s[-1]), link.overhead, link.standby_w, link.wake_j) for link in links]
    ).T
    sleep_j = standby_w * tasks["deadline_s"][-1]
    battery_j = np.array([sender.max_energy_j for sender in senders]) - sleep_j
    available_bits = np.array([sender.available_bits(ends_s) for sender in senders])
    radios = radios_of(links, ends_s)
    serves = np.array([sender.tasks for sender in senders])[:, tasks["task"]]
    return Problem(
        senders=senders,
        radios=radios,
        energy_weight=network.energy_weight,
        budget_bits=network.budget_bits,
        buffer_bits=network.buffer_bits,
        ends_s=ends_s,
        spans_s=np.diff(ends_s, prepend=0.0),
        period=np.searchsorted(deadlines_s, ends_s),
        top_bps=radios.top_bps * (available_bits > 0) * ((battery_j > wake_j) & (duty_cycle > 0))[:, None],
        available_bits=available_bits,
        use=np.full(available_bits.shape, FREE, np.int8),
        burst_bits=None,
        duty_cycle=duty_cycle,
        allowance=np.array([_allowance(link, ends_s[-1]) for link in links]),
        overhead=overhead,
        battery_j=battery_j,
        sleep_j=sleep_j,
        wake_j=wake_j,
        tasks=tasks,
        least_bits=demand.least_bits,
        most_bits=demand.most_bits,
        task_period=task_period,
        least_sent=np.zeros(serves.shape),
        most_sent=np.where(serves, math.inf, 0.0),
    )


def _allowance(link: Link, horizon_s: float) -> float:
    return min(link.duty_cycle, link.airtime_per_day_s / min(DAY_S, horizon_s))


def sum_by(row: Indices, column: Indices, values: Floats, shape: tuple[int, ...]) -> Floats:
    """Add up `values` into a matrix of this shape."""
    sums = np.bincount((row * shape[1] + column).ravel(), values.ravel(), math.prod(shape))
    return sums.reshape(shape).astype(float)
