"""Scheduling of one interval: each sensor's share of the band, and the bursts that keep its limits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from ..scenario.link import HOUR_S, Link
from ..scenario.values import Floats, Mask
from .backlog import Backlog, cell_ends_s
from .energy import Burst, EnergyModel, airtime_share, mean_draw_w, mean_rate_bps
from .forecast import GAIN_RATIOS, PRESENT
from .frames import send_frames
from .ledger import ROUNDING, Allocation, Ledger

_RESENDING_STEPS = 4  # a sensor that has lost bits aims to finish this many steps early
_FULL = 1 - 1e-9  # a share this large leaves no gap, and no time for another sensor
_HALVINGS = 50


class Transmission(TypedDict):
    """A sensor is on air for `share` of the interval, at that rate and radiated power. `bits` is by task.

    On a link with frames, the interval is that of `frames` frames sent back to back at `link_rate_bps`, and
    `rate_bps` counts only the task's bits.
    """

    sensor: str
    start_s: float
    end_s: float
    share: float
    rate_bps: float
    power_w: float
    bits: dict[str, float]
    frames: NotRequired[float]
    payload_bytes: NotRequired[int]
    link_rate_bps: NotRequired[float]
    spreading_factor: NotRequired[int]


def transmission(
    sensor: str, start_s: float, end_s: float, burst: Burst, bits: dict[str, float]
) -> Transmission:
    """Describe a burst as `Controller.step` returns it."""
    return Transmission(
        sensor=sensor,
        start_s=start_s,
        end_s=end_s,
        share=burst.share,
        rate_bps=burst.rate_bps,
        power_w=burst.power_w,
        bits=bits,
    )


def with_frames(row: Transmission, link: Link, mode: int, frames: float, payload_bytes: int) -> Transmission:
    """Add what a radio needs to know in order to send the row as frames."""
    row["frames"], row["payload_bytes"] = frames, payload_bytes
    row["link_rate_bps"] = float(link.mode_table.rate_bps[mode])
    if link.spreading_factor is not None:
        row["spreading_factor"] = int(link.spreading_factor[mode])
    return row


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
    """Return whether an airtime limit ends every burst within its step, so that each pays for a wake-up."""
    return link.wake_j > 0 and bool(link.airtime_limits)


def with_wake_ups_amortised(link: Link, step_s: float, horizon_s: float) -> Link:
    """Count the wake-up as a running cost, on a link that pays for one in each step."""
    if not wakes_each_step(link):
        return link
    airtime_s = link.max_share(horizon_s) * min(step_s, HOUR_S)
    if link.has_frames:
        frames = airtime_s / float(
            link.frame_airtime_s(slice(None), link.payload_bytes).max() + link.frame_gap_s
        )
        return replace(link, wake_j=0.0, frame_j=link.frame_j + link.wake_j / max(frames, 1.0))
    return replace(link, wake_j=0.0, circuit_w=link.circuit_w + link.wake_j / airtime_s)


def intervals(ledger: Ledger, start_s: float, end_s: float) -> Iterator[tuple[float, float]]:
    """Cut a step at each breakpoint and wherever a burst must end. It stops at the last deadline."""
    links = (sender.link for sender in ledger.scenario.senders)
    hourly = any(link.airtime_limits and (link.wake_j or link.has_frames) for link in links)
    for breakpoint_s in ledger.breakpoints_s[np.searchsorted(ledger.breakpoints_s, start_s, "right") :]:
        last_s = min(float(breakpoint_s), end_s)
        while hourly and _FULL * (last_s - start_s) > HOUR_S:
            yield start_s, (start_s := start_s + HOUR_S)
        yield start_s, (start_s := last_s)
        if last_s == end_s:
            return


def _affordable(
    energy: EnergyModel, mean_bps: float, share: float, can_pay: Callable[[list[Burst]], bool]
) -> list[Burst]:
    """Return the bursts for `mean_bps`, or for as much of it as the battery can pay for."""
    bursts = energy.bursts(PRESENT, mean_bps, share)
    if can_pay(bursts):
        return bursts
    low, high = 0.0, mean_rate_bps(bursts)
    for _ in range(_HALVINGS if can_pay([]) else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if can_pay(energy.bursts(PRESENT, middle, share)) else (low, middle)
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
            if ledger.off_air_s[sensor] < self._end_s
        ]
        if not ready:
            return []
        self._ends_s = cell_ends_s(self._start_s, self._end_s, self._breakpoints_s)
        self._shares = self._band_shares(owing)
        # Radios that pay to wake take the band one after another, the one on air first; the rest share it.
        contiguous = [each.link.wake_j > 0 and not each.link.airtime_limits for each in senders]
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
            offer = min(own, free, ledger.max_shares[sensor])
            chosen[sensor] = self._bursts(sensor, rule, gains[sensor], offer)
            free -= airtime_share(chosen[sensor])
            if _FULL * offer <= airtime_share(chosen[sensor]) < _FULL * ledger.max_shares[sensor]:
                wanting.append(sensor)
        sent = []
        for sensor in ready:
            if sensor in wanting and free > 1 - _FULL:
                free += airtime_share(chosen[sensor])
                offer = min(free, ledger.max_shares[sensor])
                chosen[sensor] = self._bursts(sensor, rule, gains[sensor], offer)
                free -= airtime_share(chosen[sensor])
            sent += self._record(sensor, chosen[sensor], gains[sensor])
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
        if wakes_each_step(link) and not link.has_frames:
            share = ledger.allowed_airtime_s(sensor, self._start_s, share * span_s) / span_s
        lost_bits = ledger.lost_bits[sensor]
        margin_s = _RESENDING_STEPS * span_s * (lost_bits > 0)
        if link.has_frames:  # the last frame must begin before its deadline
            margin_s += float(link.frame_airtime_s(slice(None), link.payload_bytes).max()) + link.frame_gap_s
        backlog = Backlog(ledger, self._allocation, sensor, self._start_s, ends_s, margin_s)
        if share <= 1 - _FULL or backlog.reach_bits[0] <= ROUNDING * backlog.planned_bits.sum():
            return []
        airtime_s = backlog.spans_s * np.minimum(self._later_shares(sensor, share), ledger.max_shares[sensor])
        if lost_bits:
            airtime_s *= 1 - lost_bits / (lost_bits + ledger.sent_bits[sensor].sum())
        due_bits = np.minimum(backlog.planned_bits.cumsum(), backlog.reach_bits)
        steady_bps = float((due_bits / (share * span_s + airtime_s.cumsum())).max())
        priced = with_wake_ups_amortised(link, span_s, ledger.horizon_s)
        energy = EnergyModel(priced, gain * GAIN_RATIOS, ledger.horizon_s)
        if not energy.peak_bps[PRESENT]:  # no frame fits the dwell time at a rate that this gain carries
            return []
        is_awake = ledger.is_awake(sensor, self._start_s)
        bits = rule(
            Slot(sensor, self._start_s, share * span_s, airtime_s, energy, backlog, steady_bps, is_awake)
        )
        most_j = ledger.battery_j(sensor) - link.wake_j * (not is_awake)
        bits = min(bits, backlog.reach_bits[0])
        if link.has_frames:  # each frame is checked against the battery as it is sent
            return energy.bursts(PRESENT, bits / span_s, share)

        def can_pay(bursts: list[Burst]) -> bool:
            by_task = ledger.by_task(mean_rate_bps(bursts) * span_s, backlog.unsent_bits)
            return mean_draw_w(link, bursts) * span_s + ledger.sensing_j(sensor, by_task) <= most_j

        bursts = _affordable(energy, bits / span_s, share, can_pay)
        if bursts and share >= _FULL > airtime_share(bursts) and bits == backlog.reach_bits[0]:
            # It has run out of data. If more is due soon, to wait on air may cost less than to wake again.
            more_due = np.flatnonzero(backlog.planned_bits.cumsum() * _FULL > bits)
            waiting = [*bursts, Burst(1 - airtime_share(bursts), 0.0, 0.0)]
            wait_s = ends_s[more_due[0]] - self._start_s if len(more_due) else 0.0
            if 0 < wait_s * link.awake_w(0.0) < link.wake_j and can_pay(waiting):
                return waiting
        return bursts

    def _later_shares(self, sensor: int, share_now: float) -> Floats:
        """Return the share of the band by cell. A sensor that exceeds its share now gets less afterwards."""
        shares = self._shares[sensor].copy()
        rest_s = self._breakpoints_s[self._period] - self._end_s
        if rest_s > 0:
            shares[self._period] -= max(share_now - shares[self._period], 0.0) * self._span_s / rest_s
        return np.asarray(np.maximum(shares, 0.0)[np.searchsorted(self._breakpoints_s, self._ends_s)])

    def _record(self, sensor: int, bursts: list[Burst], gain: float) -> list[Transmission]:
        ledger, start_s, span_s = self._ledger, self._start_s, self._span_s
        sender = ledger.scenario.senders[sensor]
        link, kept = sender.link, 1 - sender.link.loss_rate
        # The sensors chose independently, so those recorded earlier may have used up a shared limit.
        room_bits = min(kept * ledger.budget_bits(sensor), ledger.buffer_room_bits(start_s))
        if not bursts or room_bits <= 0:
            return []
        part = min(room_bits / (mean_rate_bps(bursts) * span_s), 1.0)
        bursts = [burst._replace(share=float(part * burst.share)) for burst in bursts]
        share, unsent = airtime_share(bursts), self._allocation.unsent_bits(ledger, start_s)[sensor]
        planned_s = self._allocation.airtime_s
        planned_s[sensor, self._period] = max(planned_s[sensor, self._period] - share * span_s, 0.0)
        if link.has_frames:
            return list(self._frames(sensor, bursts, gain, unsent))

        bits = ledger.by_task(mean_rate_bps(bursts) * span_s, unsent)
        wake_j = link.wake_j * (not ledger.is_awake(sensor, start_s))
        ledger.sent_bits[sensor] += bits
        ledger.overhead_bits[sensor] += bits.sum() * (1 / kept - 1)
        ledger.spent_j[sensor] += mean_draw_w(link, bursts) * span_s + wake_j
        ledger.off_air_s[sensor] = self._end_s if share >= _FULL else -1.0
        if wakes_each_step(link):
            ledger.log_burst(sensor, start_s, share * span_s)
        sent = []
        for burst in bursts:  # each carries its part of every task's bits
            own = bits * (burst.share * burst.rate_bps / mean_rate_bps(bursts))
            by_task = {ledger.tasks.names[task]: float(own[task]) for task in np.flatnonzero(own)}
            sent.append(transmission(sender.name, start_s, self._end_s, burst, by_task))
        return sent

    def _frames(
        self, sensor: int, bursts: list[Burst], gain: float, unsent: Floats
    ) -> Iterator[Transmission]:
        """Turn bursts into frames. Of a mix of two modes, the faster carries all the bits."""
        ledger, burst, wanted_bits = self._ledger, bursts[-1], mean_rate_bps(bursts) * self._span_s
        sender = ledger.scenario.senders[sensor]
        for row in send_frames(
            ledger, sensor, burst.mode, gain, wanted_bits, unsent, self._start_s, self._end_s
        ):
            on_air = burst._replace(share=1.0, rate_bps=row.bits / (row.end_s - row.start_s))
            sent = transmission(
                sender.name, row.start_s, row.end_s, on_air, {ledger.tasks.names[row.task]: row.bits}
            )
            yield with_frames(sent, sender.link, burst.mode, row.frames, row.payload_bytes)
