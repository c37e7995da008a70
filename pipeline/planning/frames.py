"""Packing a plan's bursts into whole frames.

The optimizer sees frames only as a mean goodput and power draw. This module follows its bursts forwards in
time, and sends each frame at the first instant that every limit allows. The result keeps the limits by
construction, and may deliver slightly less than the plan asked for.
"""

import math
from typing import Any

import numpy as np

from ..scenario.link import DEFAULT_PAYLOAD_BYTES, FrameTiming
from ..scenario.sensor import Sensor
from ..scenario.values import Floats, Indices
from .compiled import inner_kernel, kernel
from .plan import Plan
from .tdma import ROW, Records, by_sensor, record_type

_ROUNDING = 1e-10
_CLOCK_ROUNDING = 1e-15  # relative error of an instant
_ENDLESS = 1e300

# A burst of the plan, with the frames that it may send.
_GRANT = record_type(
    "sensor mode continues",
    "from_s planned_s until_s bytes payload_bytes power_w draw_w min_gain " + " ".join(FrameTiming._fields),
)
_SENSOR = record_type(
    "task last_row first_gain end_gain first_arrival end_arrival",
    "header_bytes kept gap_s frame_j wake_j waiting_w left_j left_bits "
    "credit_bytes "  # granted and not yet sent
    "spare_bytes "  # the fraction of a byte that its frames have delivered beyond the whole ones
    "sent_bits awake_until_s "
    "allowed_s",  # when its airtime limits let it send again
)
# The frames that still count against an airtime limit start at this `frame` of this `row`.
_WINDOW = record_type("row", "frame length_s left_s")


def pack_frames(plan: Plan, pieces: Records) -> tuple[Records, Floats]:
    """Return rows of frames for these pieces of bursts, and the bits that they deliver by [sensor, task]."""
    scenario, senders, tasks = plan.scenario, plan.scenario.senders, plan.planned_tasks
    grants, sensors = np.zeros(len(pieces), _GRANT), np.zeros(len(senders), _SENSOR)
    windows = np.zeros((len(senders), 2), _WINDOW)
    windows["left_s"], windows["row"] = math.inf, -1
    arrivals = [_arrival_curve(sender) for sender in senders]
    sensing_j = plan.sensor_bits @ (tasks.sample_j / tasks.bits_per_sample)
    for s, (sender, own) in enumerate(zip(senders, by_sensor(pieces["sensor"], len(senders)), strict=True)):
        link = sender.link
        grants[own] = _grants(sender, pieces[own], arrivals[s], scenario.due_s.max())
        left_j = sender.max_energy_j - link.standby_w * tasks.deadline_s.max() - sensing_j[s]
        costs = (
            link.header_bytes,
            1 - link.loss_rate,
            link.frame_gap_s,
            link.frame_j,
            link.wake_j,
            link.awake_w(0),
        )
        sensors[s] = (0, -1, 0, 0, 0, 0, *costs, left_j, sender.budget_bits, len(tasks), 0, 0, -1, 0)
        for at, limit in enumerate(link.airtime_limits):
            windows[s, at] = (-1, 0, limit[0], limit[1] * (1 + _ROUNDING))
    gains = [np.array([sender.link.gain_until_s, sender.link.gain]) for sender in senders]
    for key, curves in (("gain", gains), ("arrival", arrivals)):
        sensors[f"end_{key}"] = np.cumsum([curve.shape[1] for curve in curves])
        sensors[f"first_{key}"][1:] = sensors[f"end_{key}"][:-1]

    # Each task may end in a short frame, so the bursts start early enough for one more frame each.
    slots_s = np.zeros(len(senders))
    full_s = _airtime_s(grants.view(np.recarray), grants["payload_bytes"])
    np.maximum.at(slots_s, grants["sensor"], full_s + sensors["gap_s"][grants["sensor"]])
    lead_s = slots_s @ (1 + np.count_nonzero(plan.sensor_bits, axis=1))
    grants["from_s"] = np.clip(grants["from_s"], pieces["start_s"] - lead_s, pieces["start_s"]).clip(0)
    if scenario.buffer_bits < math.inf:  # a deadline makes room in the buffer, so no burst moves before one
        freed_s = np.append(0.0, np.sort(scenario.due_s))
        grants["from_s"] = grants["from_s"].clip(
            freed_s[np.searchsorted(freed_s, pieces["start_s"], "right") - 1]
        )
    grants["until_s"] = np.maximum(pieces["end_s"], np.append(grants["from_s"][1:], _ENDLESS)[: len(grants)])

    order, room = np.argsort(scenario.due_s, kind="stable"), 2 * len(grants) + 4 * plan.sensor_bits.size
    limits = (
        np.hstack(gains),
        np.hstack(arrivals),
        scenario.due_s[order],
        scenario.budget_bits,
        scenario.buffer_bits,
    )
    while True:
        rows, left_bits = np.zeros(room, ROW), np.ascontiguousarray(plan.sensor_bits[:, order])
        count = _send(grants, sensors.copy(), windows.copy(), left_bits, rows, np.full(room, -1), *limits)
        if count < room:
            break
        room *= 4
    rows = rows[:count]
    rows["task"], rows["rate_bps"] = order[rows["task"]], rows["bits"] / (rows["end_s"] - rows["start_s"])
    carried = np.zeros(left_bits.shape)
    np.add.at(carried, (rows["sensor"], rows["task"]), rows["bits"])
    return rows, np.where(left_bits[:, np.argsort(order)] <= 0, plan.sensor_bits, carried)


def _arrival_curve(sensor: Sensor) -> Floats:
    """Return the corners of the bits collected over time, as a row of times and a row of bits."""
    if sensor.arrivals is None:
        return np.array([[0, 0], [0, _ENDLESS]])
    times_s, total_bits = np.append(0, sensor.arrivals.times_s), np.append(0, sensor.arrivals.total_bits)
    if sensor.arrivals.shape == "step":
        times_s, total_bits = np.repeat(times_s, 2)[1:], np.repeat(total_bits, 2)[:-1]
    return np.array([times_s, total_bits * (1 + _ROUNDING)])


def _grants(sensor: Sensor, pieces: Records, arrivals: Floats, horizon_s: float) -> Records:
    link, grants = sensor.link, np.zeros(len(pieces), _GRANT)
    grants["sensor"], grants["planned_s"] = pieces["sensor"], pieces["start_s"]
    grants["bytes"], grants["power_w"] = pieces["bits"] / 8, pieces["power_w"]
    grants["draw_w"], grants["min_gain"] = link.awake_w(pieces["power_w"]), link.gain_at(pieces["end_s"])
    # A burst that starts before all its data can be there would have to wake again for each frame.
    arrived_s = np.interp(np.cumsum(pieces["bits"]), arrivals[1], arrivals[0]) if sensor.arrivals else 0
    grants["from_s"] = arrived_s - (pieces["end_s"] - pieces["start_s"])
    grants["continues"] = np.diff(pieces["burst"], prepend=-1) == 0
    if not link.has_frames:  # beside sensors that have frames, it sends frames that cost nothing extra
        grants["payload_bytes"], grants["step_bits"], grants["mode"] = DEFAULT_PAYLOAD_BYTES, 1, -1
        grants["step_s"] = (1 - link.loss_rate) / pieces["rate_bps"]
        return grants
    gains, at = np.unique(grants["min_gain"], return_inverse=True)
    modes = link.modes(gains, horizon_s)
    is_reached = modes.power_w[at] <= pieces["power_w"][:, None] * (1 + _ROUNDING)
    grants["mode"] = mode = np.argmax(modes.rate_bps[at] * is_reached, axis=1)
    grants["payload_bytes"] = link.payload_bytes[mode]
    for key, column in link.frame_timing._asdict().items():
        grants[key] = column[mode]
    if link.power_target_dbm is None:
        needed = link.mode_table.snr[mode] * link.effective_noise_w / pieces["power_w"]
        grants["min_gain"] = np.minimum(needed, grants["min_gain"])
    return grants


@kernel
def _send(
    grants: Records,
    sensors: Records,
    windows: Records,
    left_bits: Floats,
    rows: Records,
    next_row: Indices,
    gains: Floats,
    arrivals: Floats,
    due_s: Floats,
    budget_bits: float,
    buffer_bits: float,
) -> int:
    """Fill `rows`, and return their count. The tasks are in order of deadline."""
    count, clock_s, held_bits = 0, 0.0, np.zeros(len(due_s))
    for grant in grants:
        s, size = grant.sensor, grant.payload_bytes
        sensor = sensors[s]
        times_s = arrivals[0, sensor.first_arrival : sensor.end_arrival]
        totals = arrivals[1, sensor.first_arrival : sensor.end_arrival]
        sensor.credit_bytes += grant.bytes
        # A burst that continues into another interval has no pause.
        continues = sensor.awake_until_s == clock_s and grant.continues
        from_s = clock_s if continues else _unbroken_start(grant, sensor, windows[s], rows, next_row)
        while sensor.credit_bytes > 0 and sensor.task < len(due_s) and count < len(rows):
            n = sensor.task
            left_bytes = math.ceil(left_bits[s, n] / 8 - 1e-8)
            if left_bytes <= 0:
                left_bits[s, n], sensor.task, size = 0.0, n + 1, grant.payload_bytes
                continue
            size = min(size, left_bytes)
            airtime_s, frame_bits = _airtime_s(grant, size), min(8 * size * sensor.kept, left_bits[s, n])

            # The earliest start: after the airtime limits allow it, the data arrive and the buffer has room.
            _make_room(sensor, windows[s], rows, next_row, airtime_s)
            arrived_s = _interpolate(sensor.sent_bits + frame_bits, totals, times_s, math.inf)
            start_s = max(clock_s, from_s, sensor.allowed_s, arrived_s)
            if start_s + airtime_s > due_s[n]:  # try a shorter frame, or else give up the task
                size, sensor.task = (size - 1, n) if size > 1 else (grant.payload_bytes, n + 1)
                continue
            clear_s, retry_s = _clear_until(sensor, gains, grant.min_gain, start_s, airtime_s)
            next_due = np.searchsorted(due_s, start_s, "right")
            room_bits = buffer_bits - held_bits[next_due:].sum()
            is_faded = clear_s < start_s + airtime_s
            must_wait = room_bits < frame_bits and due_s[next_due] < min(grant.until_s, due_s[n])
            if start_s >= grant.until_s or (is_faded and retry_s >= min(grant.until_s, due_s[-1])):
                break
            if is_faded or must_wait:
                from_s, size = retry_s if is_faded else due_s[next_due], grant.payload_bytes
                continue

            # How many such frames can follow one another.
            is_awake, period_s = sensor.awake_until_s == clock_s, airtime_s + sensor.gap_s
            waiting_j = (start_s - clock_s) * sensor.waiting_w if is_awake else math.inf
            wakes = waiting_j >= sensor.wake_j and start_s != sensor.awake_until_s
            wake_j, frame_j = min(waiting_j, sensor.wake_j), airtime_s * grant.draw_w + sensor.frame_j
            charged_bits = 8 * (size + sensor.header_bytes)
            affordable = min(min(sensor.left_bits, budget_bits) / charged_bits, room_bits / frame_bits)
            affordable = min(affordable, (sensor.left_j - wake_j) / frame_j)
            if affordable < 1 - _ROUNDING / 1000:  # try a shorter frame
                size -= 1
                if size < 1:
                    break
                continue
            wanted = min(left_bytes / size, sensor.credit_bytes / size + 1) / sensor.kept
            if size == left_bytes:  # the last frame of a task, and its expected repeats
                wanted = math.ceil(1 / sensor.kept)
            arrived = (_interpolate(start_s, times_s, totals, totals[-1]) - sensor.sent_bits) / frame_bits
            in_time = 1 + (min(due_s[n], clear_s, grant.until_s + airtime_s) - start_s - airtime_s) / period_s
            allowed = min(windows[s, 0].left_s, windows[s, 1].left_s) / airtime_s
            frames = max(math.floor(min(affordable, wanted, arrived, in_time, allowed)), 1)

            exact_bytes = frames * size * sensor.kept + sensor.spare_bytes
            sent_bytes = min(max(math.floor(exact_bytes + 1e-9), 1), left_bytes)
            sent_bits = min(8.0 * sent_bytes, left_bits[s, n])
            sensor.spare_bytes = exact_bytes - sent_bytes if sent_bytes < left_bytes else 0.0
            sensor.credit_bytes -= sent_bytes
            sensor.sent_bits += sent_bits
            sensor.left_j -= wake_j + frames * frame_j
            sensor.left_bits -= frames * charged_bits
            budget_bits -= frames * charged_bits
            left_bits[s, n] -= sent_bits
            held_bits[n] += sent_bits

            count = _open_row(rows, count, next_row, sensor, grant, start_s, period_s, size, wakes)
            row = rows[count - 1]
            row.frames += frames
            row.bits += 8 * sent_bytes
            row.airtime_s = row.frames * airtime_s
            clock_s = sensor.awake_until_s = row.start_s + row.frames * period_s
            row.end_s = min(clock_s - sensor.gap_s, due_s[n], clear_s)
            for window in windows[s]:
                window.left_s -= frames * airtime_s
                window.row = sensor.last_row if window.row < 0 else window.row
    return count


@inner_kernel
def _airtime_s(grant: Any, payload_bytes: Any) -> Any:
    return grant.fixed_s + grant.step_s * np.ceil((8 * payload_bytes + grant.extra_bits) / grant.step_bits)


@inner_kernel
def _unbroken_start(grant: Any, sensor: Any, windows: Records, rows: Records, next_row: Indices) -> float:
    """Return when a burst should start so that no airtime limit interrupts it, but no later than planned.

    An interruption costs a wake-up, and would come back in every later window.
    """
    airtime_s, start_s = _airtime_s(grant, grant.payload_bytes), grant.from_s
    needed_s = airtime_s * np.ceil(sensor.credit_bytes / (grant.payload_bytes * sensor.kept))
    for window in windows:
        left_s, at, frame = window.left_s, window.row, window.frame
        while left_s < needed_s and at >= 0:
            row = rows[at]
            if frame < row.frames:
                leaves_s = row.start_s + frame * row.period_s + window.length_s
                start_s = max(start_s, leaves_s - np.floor(left_s / airtime_s) * (airtime_s + sensor.gap_s))
            left_s += (row.frames - frame) * row.airtime_s / row.frames
            at, frame = next_row[at], 0.0
    return float(max(min(start_s, grant.planned_s), grant.from_s))


@inner_kernel
def _open_row(
    rows: Records,
    count: int,
    next_row: Indices,
    sensor: Any,
    grant: Any,
    start_s: float,
    period_s: float,
    size: float,
    wakes: bool,
) -> int:
    """Start a row, unless these frames continue the last one. Return the new count of rows."""
    last, row = rows[max(count - 1, 0)], rows[count]
    is_same = last.task == sensor.task and last.payload_bytes == size and last.power_w == grant.power_w
    if is_same and last.period_s == period_s and start_s == sensor.awake_until_s:
        return count
    row.sensor, row.task, row.burst, row.mode = grant.sensor, sensor.task, last.burst + wakes, grant.mode
    row.start_s, row.period_s, row.payload_bytes, row.power_w = start_s, period_s, size, grant.power_w
    if sensor.last_row >= 0:
        next_row[sensor.last_row] = count
    sensor.last_row = count
    return count + 1


@inner_kernel
def _make_room(sensor: Any, windows: Records, rows: Records, next_row: Indices, airtime_s: float) -> None:
    """Delay the sensor until enough of its oldest frames have left each sliding window."""
    for window in windows:
        while window.left_s < airtime_s and window.row >= 0:
            row = rows[window.row]
            if window.frame == row.frames:
                if next_row[window.row] < 0:
                    break
                window.row, window.frame = next_row[window.row], 0.0
                continue
            leaves_s = row.start_s + window.frame * row.period_s + window.length_s
            sensor.allowed_s = max(sensor.allowed_s, leaves_s * (1 - _CLOCK_ROUNDING))
            # Frames with no pause between them leave the window as fast as new ones can be sent.
            frames = 1.0 if sensor.gap_s else row.frames - window.frame
            window.left_s += frames * row.airtime_s / row.frames
            window.frame += frames


@inner_kernel
def _clear_until(
    sensor: Any, gains: Floats, min_gain: float, start_s: float, airtime_s: float
) -> tuple[float, float]:
    """Return how long the channel stays good enough for a frame, and when it may next be so."""
    until_s, clear_s = gains[0, sensor.first_gain : sensor.end_gain], start_s
    for k in range(np.searchsorted(until_s, start_s, "right"), len(until_s)):
        if clear_s >= start_s + airtime_s or gains[1, sensor.first_gain + k] < min_gain:
            return clear_s, until_s[k]
        clear_s = until_s[k]
    return clear_s, math.inf


@inner_kernel
def _interpolate(x: float, xs: Floats, ys: Floats, beyond: float) -> float:
    k = np.searchsorted(xs, x)
    if k == 0 or k == len(xs):
        return float(ys[0]) if k == 0 else beyond
    return float(ys[k - 1] + (ys[k] - ys[k - 1]) * ((x - xs[k - 1]) / (xs[k] - xs[k - 1])))
