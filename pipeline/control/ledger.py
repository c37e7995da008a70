"""The controller's accounts: what has been sent and spent, what the limits leave, and what is allocated."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..power_law import error_at, samples_at
from ..scenario.scenario import Scenario
from ..scenario.tasks import Tasks
from ..scenario.values import Floats, Indices, Mask
from ..series import RAW

HOUR_S = 3600.0  # a duty cycle applies to every window of this length
ROUNDING = 1e-12  # the relative rounding error of sums over many steps
_SAMPLE_ROUNDING = 1e-9  # a sample is complete even if this share of the bits so far is missing
_FINEST_LOG_S = 15.0  # bursts closer than this share a log entry, so that the log stays short


def whole_samples(bits: Floats, tasks: Tasks) -> Floats:
    """Return the complete samples that these bits hold, by task."""
    samples = bits / tasks.bits_per_sample
    return np.floor(samples + np.minimum(_SAMPLE_ROUNDING * samples, 0.01))


def errors_after(samples: Floats, tasks: Tasks) -> Floats:
    """Return each task's predicted error once it has received `samples`."""
    return error_at(samples + tasks.stored_samples, tasks.a, tasks.b, tasks.floor)


def target_samples(tasks: Tasks) -> Floats:
    """Return the fewest samples to send for each `max_error`, or infinity where no number is enough."""
    in_all = samples_at(tasks.max_error, tasks.a, tasks.b, tasks.floor)
    return np.maximum(np.ceil(in_all * (1 - ROUNDING) - tasks.stored_samples), 0.0)


class Ledger:
    """What each sensor has sent and spent so far.

    Attributes
    ----------
    sent_bits, latest_bits : ndarray, shape (sensors, tasks)
        The bits delivered in all, and in the last step that sent any.
    lost_bits : ndarray, shape (sensors,)
        The bits that were transmitted and reported lost.
    spent_j : ndarray, shape (sensors,)
        The energy spent, without sleep, which is reserved from the start.
    rows : ndarray, shape (tasks,)
        Each task's row in the scenario's table of codecs. `tasks` holds the tasks under those codecs.
    breakpoints_s : ndarray
        The deadlines, and the earlier times at which arrivals change. They divide time into periods.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, count, deadline_s = scenario, len(scenario.senders), scenario.tasks.deadline_s
        self.horizon_s, self.by_deadline = float(deadline_s.max()), np.argsort(deadline_s, kind="stable")
        arrivals = (sender.arrivals.times_s for sender in scenario.senders if sender.arrivals)
        times_s = np.unique(np.concatenate([deadline_s, *arrivals]))
        self.breakpoints_s: Floats = times_s[(times_s > 0) & (times_s <= self.horizon_s)]
        self.clock_s = 0.0
        self.sent_bits = np.zeros((count, len(scenario.tasks)))
        self.latest_bits = np.zeros_like(self.sent_bits)
        self.lost_bits, self.spent_j, self.off_air_s = np.zeros(count), np.zeros(count), np.full(count, -1.0)
        self.burst_logs: list[list[list[float]]] = [[] for _ in range(count)]  # [end, airtime] of each burst
        self.choose_codecs(scenario.codecs.first_rows if scenario.codecs else np.arange(len(scenario.tasks)))

    def choose_codecs(self, rows: Indices) -> None:
        """Give each task the codec in that row of the scenario's table."""
        self.rows, self.tasks = rows, self.scenario.tasks_with(rows)
        self.target_samples = target_samples(self.tasks)

    @property
    def codecs(self) -> dict[str, str]:
        """The name of each task's codec."""
        codecs = self.scenario.codecs
        return {
            name: codecs.names[row] if codecs else RAW
            for name, row in zip(self.tasks.names, self.rows, strict=True)
        }

    @property
    def samples(self) -> Floats:
        """The samples delivered, by task. A sample counts once one sensor has sent all of it."""
        return np.asarray(whole_samples(self.sent_bits, self.tasks).sum(axis=0))

    @property
    def begun_samples(self) -> Floats:
        """The samples delivered or partly sent, by sensor and task."""
        return np.ceil(self.sent_bits / self.tasks.bits_per_sample * (1 - ROUNDING))

    def energy_j(self) -> Floats:
        """Return what each sensor has spent so far, including sleep."""
        sleep_w = np.array([sender.link.sleep_w for sender in self.scenario.senders])
        return np.asarray(self.spent_j + sleep_w * min(self.clock_s, self.horizon_s))

    def battery_j(self, sensor: int) -> float:
        """Return the energy that a sensor has left for sending."""
        sender = self.scenario.senders[sensor]
        usable_j = sender.max_energy_j * (1 - ROUNDING) - sender.link.sleep_w * self.horizon_s
        return float(usable_j - self.spent_j[sensor])

    def budget_bits(self, sensor: int) -> float:
        """Return the bits that the shared budget and the sensor's own still allow. Lost bits count."""
        used = self.sent_bits.sum(axis=1) + self.lost_bits
        own = self.scenario.senders[sensor].budget_bits - used[sensor]
        return max(float(min(own, self.scenario.budget_bits - used.sum())), 0.0)

    def available_bits(self, sensor: int, ends_s: Floats) -> Floats:
        """Return the bits that arrivals and budgets let a sensor send from now until each time."""
        own = self.scenario.senders[sensor].available_bits(ends_s) - self.sent_bits[sensor].sum()
        return np.asarray(np.maximum(np.minimum(own, self.budget_bits(sensor)), 0.0))

    def buffer_room_bits(self, now_s: float) -> float:
        """Return the free space in the receiver's buffer."""
        held_bits = self.sent_bits[:, self.tasks.deadline_s > now_s].sum()
        return max(self.scenario.buffer_bits - float(held_bits), 0.0)

    def is_awake(self, sensor: int, now_s: float) -> bool:
        """Return whether the sensor has been on air until now, and so needs no wake-up."""
        return math.isclose(self.off_air_s[sensor], now_s, rel_tol=ROUNDING)

    def hourly_airtime_s(self, sensor: int, start_s: float, wanted_s: float) -> float:
        """Return how much of a burst that starts now keeps the duty cycle in every sliding hour."""
        allowed_s = self.scenario.senders[sensor].link.duty_cycle * HOUR_S

        def used_since(since_s: float) -> float:
            return sum(min(on_s, max(end_s - since_s, 0.0)) for end_s, on_s in self.burst_logs[sensor])

        if used_since(start_s + wanted_s - HOUR_S) + wanted_s <= allowed_s * (1 + _SAMPLE_ROUNDING):
            return wanted_s
        return max(allowed_s - used_since(start_s - HOUR_S), 0.0)

    def log_burst(self, sensor: int, start_s: float, airtime_s: float) -> None:
        """Record a burst. Bursts that share an entry count as late as they could be, which is safe."""
        log, end_s = self.burst_logs[sensor], start_s + airtime_s
        del log[: bisect_right(log, [start_s - HOUR_S])]
        if log and log[-1][0] // _FINEST_LOG_S == end_s // _FINEST_LOG_S:
            airtime_s += log.pop()[1]
        log.append([end_s, airtime_s])

    def record_sent(self, sensor: int, bits: float, unsent_bits: Floats) -> Floats:
        """Credit bits to the tasks, earliest deadline first, and return each task's part."""
        unsent = unsent_bits[self.by_deadline]
        taken = np.empty_like(unsent)
        taken[self.by_deadline] = np.clip(bits - (np.cumsum(unsent) - unsent), 0.0, unsent)
        self.sent_bits[sensor] += taken
        return taken

    def record_lost(self, sensor: int, bits: float, of_tasks: Indices) -> None:
        """Return lost bits to the queue of these tasks, beginning with the bits that were sent last."""
        self.lost_bits[sensor] += bits
        for source in (self.latest_bits[sensor], self.sent_bits[sensor]):
            held = source[of_tasks]
            taken = np.clip(bits - (np.cumsum(held) - held), 0.0, held)
            for record in (self.latest_bits[sensor], self.sent_bits[sensor]):
                record[of_tasks] = np.maximum(record[of_tasks] - taken, 0.0)
            bits -= float(taken.sum())


@dataclass
class Allocation:
    """What each sensor is to send, and its share of the resources that the sensors have in common.

    Attributes
    ----------
    bits : ndarray, shape (sensors, tasks)
        The bits to deliver, including those already sent.
    joule_weight : ndarray, shape (sensors,)
        The objective's weight on energy plus the shadow price of the battery.
    airtime_s : ndarray, shape (sensors, periods)
        The planned airtime that is still unused in each period.
    buffer_shares : ndarray, shape (sensors, tasks)
        The share of the buffer that is free at a task's deadline which the sensor may fill.
    out_of_reach : ndarray of bool, shape (tasks,)
        The error targets that the expected channel does not allow.
    """

    bits: Floats
    joule_weight: Floats
    airtime_s: Floats
    buffer_shares: Floats
    out_of_reach: Mask

    @classmethod
    def for_targets(cls, ledger: Ledger) -> Self:
        """Allocate only the error targets, each to the first sensor that serves its task."""
        scenario, tasks, count = ledger.scenario, ledger.tasks, len(ledger.scenario.senders)
        serves = np.array([sender.tasks for sender in scenario.senders])
        samples = np.minimum(np.nan_to_num(ledger.target_samples, posinf=0), np.floor(tasks.max_samples))
        return cls(
            bits=(serves & (serves.cumsum(axis=0) == 1)) * samples * tasks.bits_per_sample,
            joule_weight=np.full(count, scenario.energy_weight),
            airtime_s=np.zeros((count, len(ledger.breakpoints_s))),
            buffer_shares=np.full(serves.shape, 1 / count),
            out_of_reach=np.zeros(len(tasks), bool),
        )

    def unsent_bits(self, ledger: Ledger, now_s: float) -> Floats:
        """Return the bits still to send for tasks that are not yet due, by sensor and task."""
        unsent = self.bits - ledger.sent_bits
        return np.where((unsent > ROUNDING * self.bits) & (ledger.tasks.deadline_s > now_s), unsent, 0.0)
