"""The interface that the simulator drives, and the simple policies that the controller is compared with."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from ..planning.plan import Plan
from ..planning.timetable import timetable
from ..scenario.scenario import Scenario
from ..scenario.values import Floats
from .forecast import PRESENT
from .ledger import Allocation, Ledger, whole_samples
from .replanning import allocate
from .scheduler import Rule, Scheduler, Slot, Transmission, intervals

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
        rows, sent = self._rows, []
        first = np.searchsorted(self._all_asleep_s, start_s, "right")
        for row in range(first, np.searchsorted(rows.start_s, end_s)):
            first_s, last_s = max(float(rows.start_s[row]), start_s), min(float(rows.end_s[row]), end_s)
            sensor, length_s = self._plan.sensor_names[rows.sensor[row]], rows.end_s[row] - rows.start_s[row]
            burst = Transmission(
                sensor=sensor,
                start_s=first_s,
                end_s=last_s,
                share=1.0,
                rate_bps=float(rows.rate_bps[row]),
                power_w=float(rows.power_w[row]),
                bits={},
            )
            if last_s > first_s or rows.start_s[row] >= start_s:
                bits = rows.bits[row] * ((last_s - first_s) / length_s if length_s else 1.0)
                sent.append(burst | {"bits": {self._plan.names[rows.task[row]]: float(bits)}})
            first_s, last_s = max(last_s, start_s), min(float(self._asleep_s[row]), end_s)
            if last_s > first_s:  # the radio stays on until its next row
                sent.append(burst | {"start_s": first_s, "end_s": last_s, "rate_bps": 0.0, "power_w": 0.0})
        return sent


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


def steady_rate(slot: Slot) -> float:
    """Send at the least constant rate that meets every deadline, which is the paper's rule."""
    return slot.steady_bps * slot.airtime_s


class AtOnce:
    """Send as soon as possible, at the rate at which a bit costs least, or faster if a deadline needs it."""

    def __init__(self) -> None:
        self._hasty_bps: dict[int, float] = {}

    def __call__(self, slot: Slot) -> float:
        hasty_bps = self._hasty_bps.setdefault(slot.sensor, _HASTE * slot.steady_bps)
        return max(float(slot.energy.cheapest_bps[PRESENT]) or hasty_bps, slot.steady_bps) * slot.airtime_s
