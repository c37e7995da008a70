"""The interface that the simulator drives, and the simple policies that the controller is compared with."""

from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from ..planning.plan import Plan
from ..planning.timetable import timetable
from ..scenario.scenario import Scenario
from ..scenario.values import Floats
from .energy import Burst
from .forecast import PRESENT
from .ledger import Allocation, Ledger, whole_samples
from .replanning import allocate
from .scheduler import Rule, Scheduler, Slot, Transmission, intervals, transmission, with_frames

_HASTE = 4.0  # with no circuit power no rate is the cheapest, so "at once" is this many times the steady rate


class Policy(Protocol):
    """Anything that decides on transmissions from the present gain."""

    @property
    def codecs(self) -> Mapping[str, str]:
        """Each task's codec, which stays the same once any of its bits are sent."""

    @property
    def promised_samples(self) -> Floats:
        """The samples by task below which the task's deadline counts as missed."""

    def step(self, start_s: float, end_s: float, gain: Mapping[str, float]) -> list[Transmission]:
        """Return what to send in this interval, given each sensor's gain as it begins."""


class TimetablePolicy:
    """Follows a plan's timetable open-loop, whatever the channel does."""

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        self._plan, self._rows = plan, timetable(scenario, plan)
        self._asleep_s = self._rows.end_s + self._rows.stay_awake_s
        self._all_asleep_s = np.maximum.accumulate(self._asleep_s)
        self.codecs, self.promised_samples = dict(zip(plan.names, plan.codecs, strict=True)), plan.samples

    def step(self, start_s: float, end_s: float, gain: Mapping[str, float]) -> list[Transmission]:
        first = int(np.searchsorted(self._all_asleep_s, start_s, "right"))
        rows = range(first, np.searchsorted(self._rows.start_s, end_s))
        return [sent for row in rows for sent in self._part(row, start_s, end_s)]

    def _part(self, index: int, start_s: float, end_s: float) -> Iterator[Transmission]:
        """Yield the part of a row that lies in this step. A frame belongs to the step in which it begins."""
        row = self._rows.rows[index]
        sender, task = self._plan.scenario.senders[row["sensor"]], self._plan.names[row["task"]]
        first_s, last_s = max(row["start_s"], start_s), min(row["end_s"], end_s)
        burst, length_s = Burst(1.0, row["rate_bps"], row["power_w"]), row["end_s"] - row["start_s"]
        if row["frames"]:
            begun = np.ceil((np.array([start_s, end_s]) - row["start_s"]) / row["period_s"]).clip(
                0, row["frames"]
            )
            if part := (begun[1] - begun[0]) / row["frames"]:
                first_s, last_s = row["start_s"] + begun * row["period_s"] - [0, sender.link.frame_gap_s]
                last_s, kept = (
                    min(last_s, row["end_s"]),
                    1 - sender.link.loss_rate,
                )  # rows count every attempt
                burst = burst._replace(
                    share=(kept if row["mode"] >= 0 else 1) * part * row["airtime_s"] / (last_s - first_s)
                )
                sent = transmission(sender.name, first_s, last_s, burst, {task: part * row["bits"]})
                frames = kept * part * row["frames"]
                yield (
                    sent
                    if row["mode"] < 0
                    else with_frames(sent, sender.link, row["mode"], frames, row["payload_bytes"])
                )
        elif last_s > first_s or row["start_s"] >= start_s:
            bits = row["bits"] * ((last_s - first_s) / length_s if length_s else 1.0)
            yield transmission(sender.name, first_s, last_s, burst, {task: bits})
        first_s, last_s = max(row["end_s"], start_s), min(self._asleep_s[index], end_s)
        if last_s > first_s:  # the radio stays on until its next row
            yield transmission(sender.name, first_s, last_s, Burst(1.0, 0.0, 0.0), {})


class RulePolicy:
    """Sends a plan's samples, or else the targets, as a rule says. Its power follows the present gain."""

    def __init__(self, scenario: Scenario, plan: Plan | None, rule: Rule) -> None:
        self._ledger, self._rule = Ledger(scenario), rule
        self._allocation = (plan and allocate(self._ledger, plan)) or Allocation.for_targets(self._ledger)
        self.codecs = self._ledger.codecs
        self.promised_samples = whole_samples(self._allocation.bits, self._ledger.tasks).sum(axis=0)

    def step(self, start_s: float, end_s: float, gain: Mapping[str, float]) -> list[Transmission]:
        gains = [gain[sender.name] for sender in self._ledger.scenario.senders]
        sent = []
        for times_s in intervals(self._ledger, start_s, end_s):
            sent += Scheduler(self._ledger, self._allocation, *times_s).run(self._rule, gains)
        return sent


class SteadyRate:
    """Send at the least constant rate that meets every deadline, which is the paper's rule."""

    def __init__(self) -> None:
        self._next_frame_s: dict[int, float] = {}

    def __call__(self, slot: Slot) -> float:
        bits, link = slot.steady_bps * slot.airtime_s, slot.energy.link
        if link.has_frames and bits > 0:  # a whole frame is sent, and lasts for several steps
            if slot.backlog.ends_s[0] <= self._next_frame_s.get(slot.sensor, 0.0):
                return 0.0
            mode = slot.energy.bursts(PRESENT, slot.steady_bps, 1.0)[-1].mode
            steps = 8 * link.payload_bytes[mode] / bits
            self._next_frame_s[slot.sensor] = slot.start_s + steps * (slot.backlog.ends_s[0] - slot.start_s)
        return bits


class AtOnce:
    """Send as soon as possible, at the rate at which a bit costs least, or faster if a deadline needs it."""

    def __init__(self) -> None:
        self._hasty_bps: dict[int, float] = {}

    def __call__(self, slot: Slot) -> float:
        hasty_bps = self._hasty_bps.setdefault(slot.sensor, _HASTE * slot.steady_bps)
        return max(float(slot.energy.cheapest_bps[PRESENT]) or hasty_bps, slot.steady_bps) * slot.airtime_s
