"""Sending in whole frames, within the airtime limits, the data budget and the battery."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..scenario.values import Floats
from .ledger import ROUNDING, Ledger

_BYTE_ROUNDING = 1e-6


class Frames(NamedTuple):
    """Equal frames of one task, sent back to back. `bits` are the task's, without headers or padding."""

    task: int
    start_s: float
    end_s: float
    frames: int
    payload_bytes: int
    bits: float


def send_frames(
    ledger: Ledger,
    sensor: int,
    mode: int,
    gain: float,
    wanted_bits: float,
    unsent_bits: Floats,
    start_s: float,
    end_s: float,
) -> Iterator[Frames]:
    """Send `wanted_bits`, rounded up to whole frames, and record them. The last may end after `end_s`.

    Each frame postpones the sensor's next turn by its share of the airtime allowance, so that the allowance
    is spread over time as the rate control assumes. The sliding windows are then checked exactly. Expected
    retransmissions count against the airtime, the budget and the battery.
    """
    link = ledger.scenario.senders[sensor].link
    modes, attempts = link.modes(gain, ledger.horizon_s), 1 / (1 - link.loss_rate)
    full_bytes, draw_w = int(link.payload_bytes[mode]), float(link.awake_w(modes.power_w[mode]))
    full_period_s = 8 * full_bytes / (modes.rate_bps[mode] * link.max_share(ledger.horizon_s))
    turn_s = max(start_s, float(ledger.off_air_s[sensor]))
    for task in ledger.by_deadline[unsent_bits[ledger.by_deadline] > 0].tolist():
        left_bits, due_s = float(unsent_bits[task]), float(ledger.tasks.deadline_s[task])
        while min(left_bits, wanted_bits) > ROUNDING * unsent_bits[task] and turn_s < end_s * (1 - ROUNDING):
            now_s = max(start_s, ledger.band_free_s())
            arrived, by_due = ledger.arrived_bits(sensor, np.array([np.nextafter(now_s, math.inf), due_s]))
            if arrived < min(left_bits, 8 * full_bytes, by_due) and 2 * end_s - start_s < due_s:
                return  # more data is on its way to fill the frame
            budget_bytes = ledger.budget_bits(sensor) / attempts / 8
            ready_bits = min(left_bits, arrived, ledger.buffer_room_bits(now_s))
            size = min(full_bytes, math.ceil(ready_bits / 8 - _BYTE_ROUNDING))
            size = int(min(size, budget_bytes - link.header_bytes + _BYTE_ROUNDING))
            if size < 1:
                break
            airtime_s = float(link.frame_airtime_s(mode, size))
            period_s = max(
                full_period_s * airtime_s / float(link.frame_airtime_s(mode, full_bytes)),
                attempts * (airtime_s + link.frame_gap_s),
            )
            count = 1
            if not link.frame_gap_s:
                count = int(
                    min(
                        math.ceil(min(wanted_bits / (8 * size), (end_s - turn_s) / period_s)),
                        ready_bits / (8 * size),
                        budget_bytes / (size + link.header_bytes),
                        (due_s - now_s) / (attempts * airtime_s),
                        *(allowed_s / (attempts * airtime_s) for _, allowed_s in link.airtime_limits),
                    )
                )
            count, on_s = max(count, 1), attempts * airtime_s
            now_s = ledger.earliest_start_s(sensor, now_s, count * on_s)
            if now_s >= end_s or now_s + count * on_s > due_s:
                break
            is_awake = ledger.burst_logs[sensor] and math.isclose(
                now_s, ledger.free_s(sensor), rel_tol=ROUNDING
            )
            wake_j, frame_j = link.wake_j * (not is_awake), on_s * draw_w + attempts * link.frame_j
            taken = np.zeros(len(unsent_bits))
            while count:
                taken[task] = min(8.0 * size * count, ready_bits)
                if wake_j + count * frame_j + ledger.sensing_j(sensor, taken) <= ledger.battery_j(sensor):
                    break
                count //= 2
            if not count:
                break
            bits = float(taken[task])
            ledger.sent_bits[sensor, task] += bits
            ledger.overhead_bits[sensor] += attempts * count * 8 * (size + link.header_bytes) - bits
            ledger.spent_j[sensor] += wake_j + count * frame_j
            # The log holds each attempt's airtime, and ends with the last attempt.
            ledger.log_burst(sensor, now_s + (attempts - 1) * link.frame_gap_s, count * on_s)
            ledger.off_air_s[sensor] = turn_s = turn_s + count * period_s
            left_bits, wanted_bits = left_bits - bits, wanted_bits - bits
            yield Frames(task, now_s, now_s + count * airtime_s, count, size, bits)
