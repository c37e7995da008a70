"""Tracking of each sensor's bits sent, energy used, remaining budgets and allocation to tasks."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..power_law import error_at, samples_at
from ..scenario.scenario import Scenario
from ..scenario.tasks import Tasks
from ..scenario.values import Floats, Indices, Mask
from ..series import RAW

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
    overhead_bits : ndarray, shape (sensors,)
        The headers, padding and expected retransmissions, which count against the data budget.
    spent_j : ndarray, shape (sensors,)
        The energy spent, without standby, which is reserved from the start, and without sensing.
    off_air_s : ndarray, shape (sensors,)
        When a burst that filled its interval ended. On a link with frames, when the next turn begins.
    rows : ndarray, shape (tasks,)
        Each task's row in the scenario's table of codecs. `tasks` holds the tasks under those codecs, with
        their deadlines brought forward by `margin_s`.
    breakpoints_s : ndarray
        The deadlines, and the earlier times at which arrivals change. They divide time into periods.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, count, deadline_s = scenario, len(scenario.senders), scenario.due_s
        self.horizon_s, self.by_deadline = float(deadline_s.max()), np.argsort(deadline_s, kind="stable")
        arrivals = (sender.arrivals.times_s for sender in scenario.senders if sender.arrivals)
        times_s = np.unique(np.concatenate([deadline_s, *arrivals]))
        self.breakpoints_s: Floats = times_s[(times_s > 0) & (times_s <= self.horizon_s)]
        self.clock_s = 0.0
        self.sent_bits = np.zeros((count, len(scenario.tasks)))
        self.latest_bits = np.zeros_like(self.sent_bits)
        self.lost_bits, self.spent_j, self.off_air_s = np.zeros(count), np.zeros(count), np.full(count, -1.0)
        self.overhead_bits = np.zeros(count)
        self.max_shares = [sender.link.max_share(self.horizon_s) for sender in scenario.senders]
        self.burst_logs: list[list[list[float]]] = [[] for _ in range(count)]  # [end, airtime] of each burst
        self.choose_codecs(scenario.codecs.first_rows if scenario.codecs else np.arange(len(scenario.tasks)))

    def choose_codecs(self, rows: Indices) -> None:
        """Give each task the codec in that row of the scenario's table."""
        self.rows, self.tasks = rows, replace(self.scenario.tasks_with(rows), deadline_s=self.scenario.due_s)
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
        """Return what each sensor has spent so far, including standby and sensing."""
        standby_w = np.array([sender.link.standby_w for sender in self.scenario.senders])
        standby_j = standby_w * min(self.clock_s, self.scenario.tasks.deadline_s.max())
        return np.asarray(self.spent_j + standby_j + self.begun_samples @ self.tasks.sample_j)

    def battery_j(self, sensor: int) -> float:
        """Return the energy that a sensor has left for sensing and sending."""
        sender = self.scenario.senders[sensor]
        standby_j = sender.link.standby_w * self.scenario.tasks.deadline_s.max()
        spent_j = self.spent_j[sensor] + self._sensed_j(self.sent_bits[sensor])
        return float(sender.max_energy_j * (1 - ROUNDING) - standby_j - spent_j)

    def sensing_j(self, sensor: int, more_bits: Floats) -> float:
        """Return the energy to sense the samples that these further bits, by task, would begin."""
        return self._sensed_j(self.sent_bits[sensor] + more_bits) - self._sensed_j(self.sent_bits[sensor])

    def _sensed_j(self, bits: Floats) -> float:
        return float(np.ceil(bits / self.tasks.bits_per_sample * (1 - ROUNDING)) @ self.tasks.sample_j)

    def budget_bits(self, sensor: int) -> float:
        """Return what the shared budget and the sensor's own still allow. Lost bits and overhead count."""
        used = self.sent_bits.sum(axis=1) + self.lost_bits + self.overhead_bits
        own = self.scenario.senders[sensor].budget_bits - used[sensor]
        return max(float(min(own, self.scenario.budget_bits - used.sum())), 0.0)

    def arrived_bits(self, sensor: int, ends_s: Floats) -> Floats:
        """Return the bits that a sensor has collected by each time, less those that it has sent."""
        arrivals = self.scenario.senders[sensor].arrivals
        arrived = arrivals.bits_by(ends_s) if arrivals else np.full(len(ends_s), math.inf)
        return np.asarray(np.maximum(arrived - self.sent_bits[sensor].sum(), 0.0))

    def available_bits(self, sensor: int, ends_s: Floats) -> Floats:
        """Return the bits that arrivals and budgets let a sensor send until each time, ignoring headers."""
        kept = 1 - self.scenario.senders[sensor].link.loss_rate
        return np.minimum(self.arrived_bits(sensor, ends_s), kept * self.budget_bits(sensor))

    def buffer_room_bits(self, now_s: float) -> float:
        """Return the free space in the receiver's buffer."""
        held_bits = self.sent_bits[:, self.scenario.tasks.deadline_s > now_s].sum()
        return max(self.scenario.buffer_bits - float(held_bits), 0.0)

    def is_awake(self, sensor: int, now_s: float) -> bool:
        """Return whether the sensor has been on air until now, and so needs no wake-up."""
        return math.isclose(self.off_air_s[sensor], now_s, rel_tol=ROUNDING)

    def allowed_airtime_s(self, sensor: int, start_s: float, wanted_s: float) -> float:
        """Return how much of a burst that starts now keeps the airtime limit in every sliding window."""

        def used_since(since_s: float) -> float:
            return sum(min(on_s, max(end_s - since_s, 0.0)) for end_s, on_s in self.burst_logs[sensor])

        for window_s, allowed_s in self.scenario.senders[sensor].link.airtime_limits:
            if used_since(start_s + wanted_s - window_s) + wanted_s > allowed_s * (1 + _SAMPLE_ROUNDING):
                wanted_s = max(allowed_s - used_since(start_s - window_s), 0.0)
        return wanted_s

    def earliest_start_s(self, sensor: int, start_s: float, airtime_s: float) -> float:
        """Return the first time from `start_s` at which a whole burst keeps every sliding window's limit."""
        for window_s, allowed_s in self.scenario.senders[sensor].link.airtime_limits:
            room_s = max(allowed_s * (1 + ROUNDING) - airtime_s, 0.0)
            for end_s, on_s in reversed(self.burst_logs[sensor]):
                if on_s > room_s:  # all but the last room_s of this burst must have left the window
                    start_s = max(start_s, end_s - room_s + window_s - airtime_s)
                    break
                room_s -= on_s
        return start_s

    def free_s(self, sensor: int) -> float:
        """Return when the sensor's last logged burst, and the pause after it, are over."""
        log = self.burst_logs[sensor]
        return log[-1][0] + self.scenario.senders[sensor].link.frame_gap_s if log else 0.0

    def band_free_s(self) -> float:
        """Return when every sensor's last logged burst is over."""
        return max(map(self.free_s, range(len(self.burst_logs))))

    def log_burst(self, sensor: int, start_s: float, airtime_s: float) -> None:
        """Record a burst. Bursts that share an entry count as late as they could be, which is safe."""
        log, end_s = self.burst_logs[sensor], start_s + airtime_s
        limits = self.scenario.senders[sensor].link.airtime_limits
        del log[: bisect_right(log, [start_s - max((window_s for window_s, _ in limits), default=0.0)])]
        if log and log[-1][0] // _FINEST_LOG_S == end_s // _FINEST_LOG_S:
            airtime_s += log.pop()[1]
        log.append([end_s, airtime_s])

    def by_task(self, bits: float, unsent_bits: Floats) -> Floats:
        """Divide bits among the tasks that have bits to send, earliest deadline first."""
        unsent = unsent_bits[self.by_deadline]
        taken = np.empty_like(unsent)
        taken[self.by_deadline] = np.clip(bits - (np.cumsum(unsent) - unsent), 0.0, unsent)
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
