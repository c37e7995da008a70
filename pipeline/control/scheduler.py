"""Scheduling of one interval: each sensor's share of the band, and the bursts that keep its limits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypedDict, cast

import numpy as np

from ..scenario.link import Link
from ..scenario.values import Floats, Mask
from .backlog import Backlog, cell_ends_s
from .energy import Burst, EnergyModel, airtime_share, mean_draw_w, mean_rate_bps
from .forecast import GAIN_RATIOS, PRESENT
from .ledger import HOUR_S, ROUNDING, Allocation, Ledger

_RESENDING_STEPS = 4  # a sensor that has lost bits aims to finish this many steps early
_FULL = 1 - 1e-9  # a share this large leaves no gap, and no time for another sensor
_HALVINGS = 50


class Transmission(TypedDict):
    """A sensor is on air for `share` of the interval, at that rate and radiated power. `bits` is by task."""

    sensor: str
    start_s: float
    end_s: float
    share: float
    rate_bps: float
    power_w: float
    bits: dict[str, float]


class Slot(NamedTuple):
    """A sensor's opportunity to transmit.

    It may be on air for `airtime_s` from `start_s`, and for `later_s[cell]` in each later cell.
    `steady_bps` is the least rate on air that meets every deadline.
    """

    sensor: int
    start_s: float
    airtime_s: float
    later_s: Floats
    energy: EnergyModel
    backlog: Backlog
    steady_bps: float
    is_awake: bool


Rule = Callable[[Slot], float]  # returns the bits to send


def wakes_each_step(link: Link) -> bool:
    """Return whether a duty cycle ends every burst within its step, so that each pays for a wake-up."""
    return link.wake_j > 0 and link.duty_cycle < 1


def with_wake_ups_amortised(link: Link, step_s: float) -> Link:
    """Count the wake-up as circuit power, on a link that pays for one in each step."""
    if not wakes_each_step(link):
        return link
    return replace(
        link, wake_j=0.0, circuit_w=link.circuit_w + link.wake_j / (link.duty_cycle * min(step_s, HOUR_S))
    )


def intervals(ledger: Ledger, start_s: float, end_s: float) -> Iterator[tuple[float, float]]:
    """Cut a step at each breakpoint and wherever a burst must end. It stops at the last deadline."""
    hourly = any(wakes_each_step(sender.link) for sender in ledger.scenario.senders)
    for breakpoint_s in ledger.breakpoints_s[np.searchsorted(ledger.breakpoints_s, start_s, "right") :]:
        last_s = min(float(breakpoint_s), end_s)
        while hourly and _FULL * (last_s - start_s) > HOUR_S:
            yield start_s, (start_s := start_s + HOUR_S)
        yield start_s, (start_s := last_s)
        if last_s == end_s:
            return


def _within_battery(
    energy: EnergyModel, mean_bps: float, share: float, most_w: float, link: Link
) -> list[Burst]:
    """Return the bursts for `mean_bps`, or for as much of it as a mean draw of `most_w` allows."""
    bursts = energy.bursts(PRESENT, mean_bps, share)
    if mean_draw_w(link, bursts) <= most_w:
        return bursts
    low, high = 0.0, mean_rate_bps(bursts)
    for _ in range(_HALVINGS if most_w > 0 else 0):
        middle = (low + high) / 2
        low, high = (
            (middle, high)
            if mean_draw_w(link, energy.bursts(PRESENT, middle, share)) <= most_w
            else (low, middle)
        )
    return energy.bursts(PRESENT, low, share)


class Scheduler:
    """Schedules one interval that lies within one period, so that no task falls due inside it."""

    def __init__(self, ledger: Ledger, allocation: Allocation, start_s: float, end_s: float) -> None:
        self._ledger, self._allocation, self._breakpoints_s = ledger, allocation, ledger.breakpoints_s
        self._start_s, self._end_s, self._span_s = start_s, end_s, end_s - start_s
        self._period = int(np.searchsorted(ledger.breakpoints_s, end_s))

    def run(self, rule: Rule, gains: Sequence[float]) -> list[Transmission]:
        """Ask `rule` how much each sensor sends, and record the transmissions in the ledger."""
        ledger, senders = self._ledger, self._ledger.scenario.senders
        owing = np.asarray(self._allocation.unsent_bits(ledger, self._start_s).any(axis=1))
        ready = [
            sensor
            for sensor, sender in enumerate(senders)
            if owing[sensor] and ledger.battery_j(sensor) > 0 and sender.link.peak_bps(gains[sensor]) > 0
        ]
        if not ready:
            return []
        self._ends_s = cell_ends_s(self._start_s, self._end_s, self._breakpoints_s)
        self._shares = self._band_shares(owing)
        # Radios that pay to wake take the band one after another, the one on air first; the rest share it.
        contiguous = [each.link.wake_j > 0 and each.link.duty_cycle == 1 for each in senders]
        ready.sort(key=lambda sensor: (contiguous[sensor], not ledger.is_awake(sensor, self._start_s)))
        steps_left = (self._breakpoints_s[self._period] - self._start_s) / self._span_s

        has_slack = (
            all(contiguous)
            and self._allocation.airtime_s[:, self._period].sum() < (steps_left - 1) * self._span_s
        )

        free, chosen, wanting = 1.0, {}, []
        for sensor in ready:
            own = self._shares[sensor, self._period] * (steps_left if contiguous[sensor] else 1.0)
            if (
                contiguous[sensor]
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
            sent += self._record(sensor, chosen[sensor])
        return sent

    def _band_shares(self, owing: Mask) -> Floats:
        """Return each sensor's share of each period: its planned airtime, and an equal part of the rest."""
        spans_s = np.diff(np.maximum(self._breakpoints_s, self._start_s), prepend=self._start_s)
        planned_s = self._allocation.airtime_s * owing[:, None]
        shares = planned_s + np.maximum(spans_s - planned_s.sum(axis=0), 0.0) * owing[:, None] / owing.sum()
        return np.asarray(shares / np.maximum(shares.sum(axis=0), ROUNDING * self._span_s))

    def _bursts(self, sensor: int, rule: Rule, gain: float, share: float) -> list[Burst]:
        ledger, span_s, ends_s = self._ledger, self._span_s, self._ends_s
        link = ledger.scenario.senders[sensor].link
        if wakes_each_step(link):
            share = ledger.hourly_airtime_s(sensor, self._start_s, share * span_s) / span_s
        lost_bits = ledger.lost_bits[sensor]
        backlog = Backlog(
            ledger,
            self._allocation,
            sensor,
            self._start_s,
            ends_s,
            _RESENDING_STEPS * span_s * (lost_bits > 0),
        )
        if share <= 1 - _FULL or backlog.reach_bits[0] <= ROUNDING * backlog.planned_bits.sum():
            return []
        airtime_s = backlog.spans_s * np.minimum(self._later_shares(sensor, share), link.duty_cycle)
        if lost_bits:
            airtime_s *= 1 - lost_bits / (lost_bits + ledger.sent_bits[sensor].sum())
        due_bits = np.minimum(backlog.planned_bits.cumsum(), backlog.reach_bits)
        steady_bps = float((due_bits / (share * span_s + airtime_s.cumsum())).max())
        energy = EnergyModel(with_wake_ups_amortised(link, span_s), gain * GAIN_RATIOS)
        is_awake = ledger.is_awake(sensor, self._start_s)
        bits = rule(
            Slot(sensor, self._start_s, share * span_s, airtime_s, energy, backlog, steady_bps, is_awake)
        )
        most_j = ledger.battery_j(sensor) - link.wake_j * (not is_awake)
        bits = min(bits, backlog.reach_bits[0])
        bursts = _within_battery(energy, bits / span_s, share, most_j / span_s, link)
        if bursts and share >= _FULL > airtime_share(bursts) and bits == backlog.reach_bits[0]:
            # It has run out of data. If more is due soon, to wait on air may cost less than to wake again.
            more_due = np.flatnonzero(backlog.planned_bits.cumsum() * _FULL > bits)
            waiting = [*bursts, Burst(1 - airtime_share(bursts), 0.0, 0.0)]
            wait_s = ends_s[more_due[0]] - self._start_s if len(more_due) else 0.0
            if 0 < wait_s * link.awake_w(0.0) < link.wake_j and mean_draw_w(link, waiting) * span_s <= most_j:
                return waiting
        return bursts

    def _later_shares(self, sensor: int, share_now: float) -> Floats:
        """Return the share of the band by cell. A sensor that exceeds its share now gets less afterwards."""
        shares = self._shares[sensor].copy()
        rest_s = self._breakpoints_s[self._period] - self._end_s
        if rest_s > 0:
            shares[self._period] -= max(share_now - shares[self._period], 0.0) * self._span_s / rest_s
        return np.asarray(np.maximum(shares, 0.0)[np.searchsorted(self._breakpoints_s, self._ends_s)])

    def _record(self, sensor: int, bursts: list[Burst]) -> list[Transmission]:
        ledger, start_s, span_s = self._ledger, self._start_s, self._span_s
        # The sensors chose independently, so those recorded earlier may have used up a shared limit.
        room_bits = min(ledger.budget_bits(sensor), ledger.buffer_room_bits(start_s))
        if not bursts or room_bits <= 0:
            return []
        part = min(room_bits / (mean_rate_bps(bursts) * span_s), 1.0)
        bursts = [burst._replace(share=float(part * burst.share)) for burst in bursts]
        sender, share = ledger.scenario.senders[sensor], airtime_share(bursts)
        link, unsent = sender.link, self._allocation.unsent_bits(ledger, start_s)[sensor]
        bits = ledger.record_sent(sensor, mean_rate_bps(bursts) * span_s, unsent)
        ledger.spent_j[sensor] += mean_draw_w(link, bursts) * span_s + link.wake_j * (
            not ledger.is_awake(sensor, start_s)
        )
        ledger.off_air_s[sensor] = self._end_s if share >= _FULL else -1.0
        if wakes_each_step(link):
            ledger.log_burst(sensor, start_s, share * span_s)
        planned_s = self._allocation.airtime_s
        planned_s[sensor, self._period] = max(planned_s[sensor, self._period] - share * span_s, 0.0)
        sent = []
        for burst in bursts:  # each carries its part of every task's bits
            own = bits * (burst.share * burst.rate_bps / mean_rate_bps(bursts))
            by_task = {ledger.tasks.names[task]: float(own[task]) for task in np.flatnonzero(own)}
            row = {"sensor": sender.name, "start_s": start_s, "end_s": self._end_s, "bits": by_task}
            sent.append(cast(Transmission, row | burst._asdict()))
        return sent
