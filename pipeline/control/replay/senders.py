"""The senders that the controller is set beside."""

from collections.abc import Mapping

import numpy as np

from ...planning.plan import Plan
from ...planning.timetable import timetable
from ...scenario.scenario import Scenario
from ..forecast import PRESENT
from ..ledger import Ledger, whole_samples
from ..policy import Transmission
from ..sizing import as_planned, targets_only, turn_ends_s
from ..turn import Offer, Rule, Turn, pieces

_HASTE = 4.0  # with no circuit power no rate is the cheapest, so "at once" is this many times the steady rate


class Following:
    """Keeps to a plan's timetable, whatever the channel does."""

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        self._plan, self._rows = plan, timetable(scenario, plan, most=None)
        self.codecs, self.promised_samples = dict(zip(plan.names, plan.codecs, strict=True)), plan.samples

    def step(self, start_s: float, end_s: float, gain: Mapping[str, float]) -> list[Transmission]:
        rows, sent = self._rows, []
        for row in range(np.searchsorted(rows.end_s, start_s, "right"), np.searchsorted(rows.start_s, end_s)):
            first_s, last_s = max(float(rows.start_s[row]), start_s), min(float(rows.end_s[row]), end_s)
            part = (last_s - first_s) / (rows.end_s[row] - rows.start_s[row]) if last_s > first_s else 1.0
            sent.append(
                Transmission(
                    sensor=self._plan.sensor_names[rows.sensor[row]],
                    start_s=first_s,
                    end_s=last_s,
                    share=1.0,
                    rate_bps=float(rows.rate_bps[row]),
                    power_w=float(rows.power_w[row]),
                    bits={self._plan.names[rows.task[row]]: float(part * rows.bits[row])},
                )
            )
        return sent


class ByRule:
    """Sends a plan's samples, or else the targets, as a rule says. Its power follows the present gain."""

    def __init__(self, scenario: Scenario, plan: Plan | None, rule: Rule) -> None:
        self._ledger, self._turn_ends_s, self._rule = Ledger(scenario), turn_ends_s(scenario), rule
        self._sizes = (plan and as_planned(self._ledger, plan)) or targets_only(self._ledger)
        self.codecs = self._ledger.codecs
        self.promised_samples = whole_samples(self._sizes.bits, self._ledger.tasks).sum(axis=0)

    def step(self, start_s: float, end_s: float, gain: Mapping[str, float]) -> list[Transmission]:
        gains = [gain[sender.name] for sender in self._ledger.scenario.senders]
        turns = (
            Turn(self._ledger, self._sizes, self._turn_ends_s, *piece)
            for piece in pieces(self._ledger.scenario, self._turn_ends_s, start_s, end_s)
        )
        return [sent for turn in turns for sent in turn.play(self._rule, gains)]


def steady_rate(offer: Offer) -> float:
    """The paper's rule: the least even rate that meets every deadline."""
    return offer.steady_bps * offer.airtime_s


class AtOnce:
    """As soon as it can, at the rate at which a bit costs least, or faster if a deadline needs it."""

    def __init__(self) -> None:
        self._hasty_bps: dict[int, float] = {}

    def __call__(self, offer: Offer) -> float:
        hasty_bps = self._hasty_bps.setdefault(offer.sensor, _HASTE * offer.steady_bps)
        return max(float(offer.costs.cheapest_bps[PRESENT]) or hasty_bps, offer.steady_bps) * offer.airtime_s
