"""What has been sent and spent so far, and what the scenario's limits leave."""

import math
from bisect import bisect_right

import numpy as np

from ..scenario.scenario import Scenario
from ..scenario.tasks import Tasks
from ..scenario.values import Floats, Indices
from ..series import RAW

HOUR_S = 3600.0  # a duty cycle holds in every stretch this long
ROUNDING = 1e-12  # sums over many steps are exact to about this share
_SAMPLE_ROUNDING = 1e-9  # a sample is whole though this share of the bits so far is missing
_FINEST_LOG_S = 15.0  # bursts closer than this share an entry, so an hour's log stays short


def whole_samples(bits: Floats, tasks: Tasks) -> Floats:
    samples = bits / tasks.bits_per_sample
    return np.floor(samples + np.minimum(_SAMPLE_ROUNDING * samples, 0.01))


def errors_after(samples: Floats, tasks: Tasks) -> Floats:
    with np.errstate(divide="ignore"):
        return tasks.a * (samples + tasks.stored_samples) ** -tasks.b + tasks.floor


def target_samples(tasks: Tasks) -> Floats:
    """The fewest to send for each `max_error`; infinite where no number is enough."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        in_all = (tasks.a / np.maximum(tasks.max_error - tasks.floor, 0.0)) ** (1 / tasks.b)
        samples = np.maximum(np.ceil(in_all * (1 - ROUNDING) - tasks.stored_samples), 0.0)
    return np.where(errors_after(np.zeros(len(tasks)), tasks) <= tasks.max_error, 0.0, samples)


class Ledger:
    """`sent_bits` is [sensor, task]. `spent_j` leaves out sleep, which is set aside from the start.

    `rows` holds each task's row of the scenario's codecs, and `tasks` the tasks under those codecs.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, count = scenario, len(scenario.senders)
        self.horizon_s = float(scenario.tasks.deadline_s.max())
        self.by_deadline = np.argsort(scenario.tasks.deadline_s, kind="stable")
        self.clock_s = 0.0
        self.sent_bits = np.zeros((count, len(scenario.tasks)))
        self.latest_bits = np.zeros_like(self.sent_bits)  # those of the last step that sent any
        self.lost_bits, self.spent_j, self.off_air_s = np.zeros(count), np.zeros(count), np.full(count, -1.0)
        self.hour_logs: list[list[list[float]]] = [[] for _ in range(count)]  # [end, airtime] of each burst
        self.choose_codecs(scenario.codecs.first_rows if scenario.codecs else np.arange(len(scenario.tasks)))

    def choose_codecs(self, rows: Indices) -> None:
        self.rows, self.tasks = rows, self.scenario.with_codecs(rows).tasks
        self.target_samples = target_samples(self.tasks)

    @property
    def codecs(self) -> dict[str, str]:
        codecs = self.scenario.codecs
        return {
            name: codecs.names[row] if codecs else RAW
            for name, row in zip(self.tasks.names, self.rows, strict=True)
        }

    @property
    def samples(self) -> Floats:
        """Delivered, by task. A sample counts once one sensor has sent all of it."""
        return np.asarray(whole_samples(self.sent_bits, self.tasks).sum(axis=0))

    @property
    def begun_samples(self) -> Floats:
        """[sensor, task], with the one that is under way."""
        return np.ceil(self.sent_bits / self.tasks.bits_per_sample * (1 - ROUNDING))

    def energy_j(self) -> Floats:
        sleep_w = np.array([sender.link.sleep_w for sender in self.scenario.senders])
        return np.asarray(self.spent_j + sleep_w * min(self.clock_s, self.horizon_s))

    def battery_j(self, sensor: int) -> float:
        """What is left for sending."""
        sender = self.scenario.senders[sensor]
        usable_j = sender.max_energy_j * (1 - ROUNDING) - sender.link.sleep_w * self.horizon_s
        return float(usable_j - self.spent_j[sensor])

    def available_bits(self, sensor: int, ends_s: Floats) -> Floats:
        """What arrivals and budgets let it send from now until each instant."""
        own = self.scenario.senders[sensor].available_bits(ends_s) - self.sent_bits[sensor].sum()
        return np.asarray(np.maximum(np.minimum(own, self.scenario.budget_bits - self.sent_bits.sum()), 0.0))

    def buffer_room_bits(self, now_s: float) -> float:
        held_bits = self.sent_bits[:, self.tasks.deadline_s > now_s].sum()
        return max(self.scenario.buffer_bits - float(held_bits), 0.0)

    def is_awake(self, sensor: int, now_s: float) -> bool:
        return math.isclose(self.off_air_s[sensor], now_s, rel_tol=ROUNDING)

    def hourly_airtime_s(self, sensor: int, start_s: float, wanted_s: float) -> float:
        """How much of a burst that starts now keeps the duty cycle in every hour."""
        allowed_s = self.scenario.senders[sensor].link.duty_cycle * HOUR_S

        def used_since(since_s: float) -> float:
            return sum(min(on_s, max(end_s - since_s, 0.0)) for end_s, on_s in self.hour_logs[sensor])

        if used_since(start_s + wanted_s - HOUR_S) + wanted_s <= allowed_s * (1 + _SAMPLE_ROUNDING):
            return wanted_s
        return max(allowed_s - used_since(start_s - HOUR_S), 0.0)

    def log_burst(self, sensor: int, start_s: float, airtime_s: float) -> None:
        """An entry that holds several bursts counts them as late as they could be, which is safe."""
        log, end_s = self.hour_logs[sensor], start_s + airtime_s
        del log[: bisect_right(log, [start_s - HOUR_S])]
        if log and log[-1][0] // _FINEST_LOG_S == end_s // _FINEST_LOG_S:
            airtime_s += log.pop()[1]
        log.append([end_s, airtime_s])

    def fill(self, sensor: int, bits: float, unsent_bits: Floats) -> Floats:
        """Book bits to the tasks, earliest deadline first. Returns each task's."""
        unsent = unsent_bits[self.by_deadline]
        taken = np.empty_like(unsent)
        taken[self.by_deadline] = np.clip(bits - (np.cumsum(unsent) - unsent), 0.0, unsent)
        self.sent_bits[sensor] += taken
        return taken

    def take_back(self, sensor: int, bits: float, of_tasks: Indices) -> None:
        """The last sent are the first taken back."""
        self.lost_bits[sensor] += bits
        for source in (self.latest_bits[sensor], self.sent_bits[sensor]):
            held = source[of_tasks]
            taken = np.clip(bits - (np.cumsum(held) - held), 0.0, held)
            for record in (self.latest_bits[sensor], self.sent_bits[sensor]):
                record[of_tasks] = np.maximum(record[of_tasks] - taken, 0.0)
            bits -= float(taken.sum())
