"""One interval on the band: who gets how much of it, and what each sends within its limits."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..scenario.link import Link
from ..scenario.scenario import Scenario
from ..scenario.values import Floats, Mask, derive
from .backlog import Backlog, cell_ends_s, unsent_bits
from .costs import Burst, Costs, airtime_share, mean_draw_w, mean_rate_bps
from .forecast import GAIN_RATIOS, PRESENT
from .ledger import HOUR_S, ROUNDING, Ledger
from .policy import Transmission, transmissions
from .sizing import Sizes

_RESENDING_STEPS = 4  # a sensor that has lost bits aims to finish this many steps early
_FULL = 1 - 1e-9  # a share this large leaves no gap, and no time for another sensor
_HALVINGS = 50


class Offer(NamedTuple):
    """A sensor may be on air for `airtime_s` from `start_s`, and for `later_s[cell]` in each cell after it.

    `steady_bps` is the least rate on air that meets every deadline.
    """

    sensor: int
    start_s: float
    airtime_s: float
    later_s: Floats
    costs: Costs
    backlog: Backlog
    steady_bps: float
    is_awake: bool


Rule = Callable[[Offer], float]  # how many bits to send


def wakes_each_step(link: Link) -> bool:
    """No step may exceed the duty cycle, so such a radio never stays on air into the next."""
    return link.wake_j > 0 and link.duty_cycle < 1


def with_waking_spread(link: Link, step_s: float) -> Link:
    """Where each step pays a wake-up, that is so much more circuit power."""
    if not wakes_each_step(link):
        return link
    return derive(
        link, wake_j=0.0, circuit_w=link.circuit_w + link.wake_j / (link.duty_cycle * min(step_s, HOUR_S))
    )


def pieces(
    scenario: Scenario, turn_ends_s: Floats, start_s: float, end_s: float
) -> Iterator[tuple[float, float]]:
    """A step up to the last deadline, cut where a task falls due, arrivals change or a burst must end."""
    hourly = any(wakes_each_step(sender.link) for sender in scenario.senders)
    for turn_end_s in turn_ends_s[np.searchsorted(turn_ends_s, start_s, "right") :]:
        last_s = min(float(turn_end_s), end_s)
        while hourly and _FULL * (last_s - start_s) > HOUR_S:
            yield start_s, (start_s := start_s + HOUR_S)
        yield start_s, (start_s := last_s)
        if last_s == end_s:
            return


def _within_battery(costs: Costs, mean_bps: float, share: float, most_w: float, link: Link) -> list[Burst]:
    """The bursts for `mean_bps`, or for as much of it as `link` sends on a mean draw of `most_w`."""
    bursts = costs.bursts(PRESENT, mean_bps, share)
    if mean_draw_w(link, bursts) <= most_w:
        return bursts
    low, high = 0.0, mean_rate_bps(bursts)
    for _ in range(_HALVINGS if most_w > 0 else 0):
        middle = (low + high) / 2
        low, high = (
            (middle, high)
            if mean_draw_w(link, costs.bursts(PRESENT, middle, share)) <= most_w
            else (low, middle)
        )
    return costs.bursts(PRESENT, low, share)


class Turn:
    """An interval within which no task falls due. `play` asks the rule, and books what is sent."""

    def __init__(
        self, ledger: Ledger, sizes: Sizes, turn_ends_s: Floats, start_s: float, end_s: float
    ) -> None:
        self._ledger, self._sizes, self._turn_ends_s = ledger, sizes, turn_ends_s
        self._start_s, self._end_s, self._span_s = start_s, end_s, end_s - start_s
        self._turn = int(np.searchsorted(turn_ends_s, end_s))

    def play(self, rule: Rule, gains: Sequence[float]) -> list[Transmission]:
        ledger, senders = self._ledger, self._ledger.scenario.senders
        owing = np.asarray(unsent_bits(ledger, self._sizes, self._start_s).any(axis=1))
        ready = [
            sensor
            for sensor, sender in enumerate(senders)
            if owing[sensor] and ledger.battery_j(sensor) > 0 and sender.link.peak_bps(gains[sensor]) > 0
        ]
        if not ready:
            return []
        self._ends_s = cell_ends_s(self._start_s, self._end_s, self._turn_ends_s)
        self._shares = self._band_shares(owing)
        # Radios that pay to wake take the band one after another, the one on air first; the rest share it.
        in_one_go = [each.link.wake_j > 0 and each.link.duty_cycle == 1 for each in senders]
        ready.sort(key=lambda sensor: (in_one_go[sensor], not ledger.is_awake(sensor, self._start_s)))
        steps_left = (self._turn_ends_s[self._turn] - self._start_s) / self._span_s

        has_slack = (
            all(in_one_go) and self._sizes.airtime_s[:, self._turn].sum() < (steps_left - 1) * self._span_s
        )

        free, chosen, wanting = 1.0, {}, []
        for sensor in ready:
            own = self._shares[sensor, self._turn] * (steps_left if in_one_go[sensor] else 1.0)
            if (
                in_one_go[sensor]
                and has_slack
                and free < _FULL
                and not ledger.is_awake(sensor, self._start_s)
            ):
                own = free = 0.0  # to start on the rest of a step would cost it a second wake-up in the next
            offer = min(own, free, senders[sensor].link.duty_cycle)
            chosen[sensor] = self._bursts(sensor, rule, gains[sensor], offer)
            free -= airtime_share(chosen[sensor])
            if _FULL * offer <= airtime_share(chosen[sensor]) < _FULL * senders[sensor].link.duty_cycle:
                wanting.append(sensor)
        sent = []
        for sensor in ready:
            if sensor in wanting and free > 1 - _FULL:
                free += airtime_share(chosen[sensor])
                offer = min(free, senders[sensor].link.duty_cycle)
                chosen[sensor] = self._bursts(sensor, rule, gains[sensor], offer)
                free -= airtime_share(chosen[sensor])
            sent += self._book(sensor, chosen[sensor])
        return sent

    def _band_shares(self, owing: Mask) -> Floats:
        """[sensor, turn]: its planned airtime, and a like part of the time that nobody is to use."""
        spans_s = np.diff(np.maximum(self._turn_ends_s, self._start_s), prepend=self._start_s)
        planned_s = self._sizes.airtime_s * owing[:, None]
        shares = planned_s + np.maximum(spans_s - planned_s.sum(axis=0), 0.0) * owing[:, None] / owing.sum()
        return np.asarray(shares / np.maximum(shares.sum(axis=0), ROUNDING * self._span_s))

    def _bursts(self, sensor: int, rule: Rule, gain: float, share: float) -> list[Burst]:
        ledger, span_s, ends_s = self._ledger, self._span_s, self._ends_s
        link = ledger.scenario.senders[sensor].link
        if wakes_each_step(link):
            share = ledger.hourly_airtime_s(sensor, self._start_s, share * span_s) / span_s
        lost_bits = ledger.lost_bits[sensor]
        backlog = Backlog(
            ledger, self._sizes, sensor, self._start_s, ends_s, _RESENDING_STEPS * span_s * (lost_bits > 0)
        )
        if share <= 1 - _FULL or backlog.reach_bits[0] <= ROUNDING * backlog.planned_bits.sum():
            return []
        airtime_s = backlog.spans_s * np.minimum(self._later_shares(sensor, share), link.duty_cycle)
        if lost_bits:
            airtime_s *= 1 - lost_bits / (lost_bits + ledger.sent_bits[sensor].sum())
        due_bits = np.minimum(backlog.planned_bits.cumsum(), backlog.reach_bits)
        steady_bps = float((due_bits / (share * span_s + airtime_s.cumsum())).max())
        costs = Costs(with_waking_spread(link, span_s), gain * GAIN_RATIOS)
        is_awake = ledger.is_awake(sensor, self._start_s)
        bits = rule(
            Offer(sensor, self._start_s, share * span_s, airtime_s, costs, backlog, steady_bps, is_awake)
        )
        most_j = ledger.battery_j(sensor) - link.wake_j * (not is_awake)
        bits = min(bits, backlog.reach_bits[0])
        bursts = _within_battery(costs, bits / span_s, share, most_j / span_s, link)
        if bursts and share >= _FULL > airtime_share(bursts) and bits == backlog.reach_bits[0]:
            # It has run out of data. If more is due soon, to wait on air may cost less than to wake again.
            more_due = np.flatnonzero(backlog.planned_bits.cumsum() * _FULL > bits)
            waiting = [*bursts, Burst(1 - airtime_share(bursts), 0.0, 0.0)]
            wait_s = ends_s[more_due[0]] - self._start_s if len(more_due) else 0.0
            if 0 < wait_s * link.awake_w(0.0) < link.wake_j and mean_draw_w(link, waiting) * span_s <= most_j:
                return waiting
        return bursts

    def _later_shares(self, sensor: int, share_now: float) -> Floats:
        """By cell. To take more than its share now leaves it less for the rest of this turn."""
        shares = self._shares[sensor].copy()
        rest_s = self._turn_ends_s[self._turn] - self._end_s
        if rest_s > 0:
            shares[self._turn] -= max(share_now - shares[self._turn], 0.0) * self._span_s / rest_s
        return np.asarray(np.maximum(shares, 0.0)[np.searchsorted(self._turn_ends_s, self._ends_s)])

    def _book(self, sensor: int, bursts: list[Burst]) -> list[Transmission]:
        ledger, start_s, span_s = self._ledger, self._start_s, self._span_s
        # The sensors chose side by side, and those booked before may have used up what all of them share.
        room_bits = min(
            ledger.scenario.budget_bits - ledger.sent_bits.sum(), ledger.buffer_room_bits(start_s)
        )
        if not bursts or room_bits <= 0:
            return []
        part = min(room_bits / (mean_rate_bps(bursts) * span_s), 1.0)
        bursts = [burst._replace(share=float(part * burst.share)) for burst in bursts]
        sender, share = ledger.scenario.senders[sensor], airtime_share(bursts)
        link, unsent = sender.link, unsent_bits(ledger, self._sizes, start_s)[sensor]
        bits = ledger.fill(sensor, mean_rate_bps(bursts) * span_s, unsent)
        ledger.spent_j[sensor] += mean_draw_w(link, bursts) * span_s + link.wake_j * (
            not ledger.is_awake(sensor, start_s)
        )
        ledger.off_air_s[sensor] = self._end_s if share >= _FULL else -1.0
        if wakes_each_step(link):
            ledger.log_burst(sensor, start_s, share * span_s)
        planned_s = self._sizes.airtime_s
        planned_s[sensor, self._turn] = max(planned_s[sensor, self._turn] - share * span_s, 0.0)
        return list(transmissions(sender.name, start_s, self._end_s, bursts, ledger.tasks.names, bits))
