"""The loop that lays bursts from the last deadline backwards, each as late as it can be.

For one sensor that never sends a bit before it has arrived, and never runs short of an hour's allowance.
With several, those whose data arrive last go last, in ever shorter turns if more than one is sending its
data as they come. A row is one sensor's airtime at one rate in one interval; it is laid in pieces.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...scenario.values import Floats, Indices, Mask
from ..compiled import inner_kernel, kernel
from .problem import HOUR_S

# What rounding may add to a sum of airtimes, as a share of it.
SUM_ROUNDING = 1e-11
# A turn shorter than this share of its interval, or of an hour's allowance, is added to its neighbour.
SLIVER = 1e-10
_CLOCK_ROUNDING = 1e-14  # of an instant that many turns have been taken from
# Turns that start as slivers grow by this much a round, up to this share of the interval, so that they end.
_TURN_GROWTH, _LONGEST_SHORT_TURN = 1.2, 1 / 256

Record = Any
Records = NDArray[Any]
ROW = np.dtype(
    [
        ("sensor", np.intp),
        ("left_s", float),
        ("rate_bps", float),
        ("stock_bits", float),  # arrived and not yet sent, at the interval's start
        ("inflow_bps", float),
        ("pace", float),  # its airtime so far may be at most the time so far over this; 0 for no such rule
    ]
)
PIECE = np.dtype(
    [("row", np.intp), ("next", np.intp), ("start_s", float), ("end_s", float), ("length_s", float)]
)
SENSOR = np.dtype(
    [
        ("hourly_s", float),  # its allowance; infinite where that cannot bind
        ("row", np.intp),  # the fastest of its rows in this interval that is not yet laid
        ("left_s", float),
        ("left_bits", float),
        ("ready_s", float),  # when the last of `left_bits` has arrived
        ("latest_s", float),  # how late its allowance lets its next piece end
        ("first_piece", np.intp),
        ("last_piece", np.intp),
        ("hour_piece", np.intp),  # the piece that is one allowance back, or -1 before the first is spent
        ("hour_used_s", float),  # how much of that piece has been spent again
    ]
)


@kernel
def lay_backwards(
    edges_s: Floats, first_rows: Indices, rows: Records, sensors: Records, pieces: Records, stuck: Mask
) -> int:
    """Fill `pieces` from the latest, and return their count, or -1 if they do not fit."""
    count = 0
    for i in range(len(edges_s) - 2, -1, -1):
        start_s, now_s = edges_s[i], edges_s[i + 1]
        sliver_s = SLIVER * (now_s - start_s) + _CLOCK_ROUNDING * now_s
        short_s, longest_short_s = sliver_s, _LONGEST_SHORT_TURN * (now_s - start_s)
        for r in range(first_rows[i], first_rows[i + 1]):
            sensor = sensors[rows[r].sensor]
            sensor.row = r
            sensor.left_s += rows[r].left_s
            sensor.left_bits += rows[r].left_s * rows[r].rate_bps
        # One sensor goes first, if that joins its burst to its own in the interval before.
        joiner, on_air = -1, _on_air(rows, pieces, count, now_s)
        for r in range(first_rows[max(i - 1, 0)], first_rows[i]):
            if rows[r].sensor != on_air and sensors[rows[r].sensor].left_s > 0:
                joiner = rows[r].sensor

        while True:
            work_s, waiting, latest_s = _survey(rows, sensors, pieces, start_s)
            if not waiting:
                break
            if count == len(pieces):
                return -1
            on_air, spare_s = _on_air(rows, pieces, count, now_s), max(now_s - start_s - work_s, 0.0)
            if latest_s < now_s - sliver_s:
                stuck[i] |= latest_s < now_s - spare_s - sliver_s
                now_s = max(latest_s, now_s - spare_s)
            s, turn_s = _choose(sensors, start_s, now_s, min(now_s, latest_s) - sliver_s, on_air, joiner)
            sensor = sensors[s]
            alone = waiting == 1 and s == joiner and s != on_air
            if alone and sensor.hourly_s == math.inf and sensor.ready_s <= start_s + work_s:
                now_s = min(now_s, start_s + work_s)
            if turn_s < short_s:
                turn_s, short_s = short_s, min(short_s * _TURN_GROWTH ** (1 / waiting), longest_short_s)

            row = rows[sensor.row]
            length_s = min(turn_s, _allowance_s(sensor, pieces))
            if length_s > row.left_s - min(sliver_s, SLIVER * sensor.hourly_s):
                length_s = row.left_s
            then_s = now_s - length_s
            if then_s < start_s or (then_s < start_s + sliver_s and work_s <= length_s * (1 + SUM_ROUNDING)):
                then_s = start_s
            count = _lay(sensor, pieces, count, then_s, now_s, length_s)
            now_s = then_s
            row.left_s -= length_s
            sensor.left_bits -= length_s * row.rate_bps
            sensor.left_s = max(sensor.left_s - length_s, row.left_s)
            if row.left_s == 0:
                sensor.row -= 1
                if sensor.row < first_rows[i] or rows[sensor.row].sensor != s:
                    sensor.left_s = sensor.left_bits = 0.0
                else:
                    sensor.left_s = max(sensor.left_s, rows[sensor.row].left_s)
    return count


@inner_kernel
def _on_air(rows: Records, pieces: Records, count: int, now_s: float) -> int:
    """The sensor whose burst starts just now, or -1."""
    return rows[pieces[count - 1].row].sensor if count and pieces[count - 1].start_s == now_s else -1


@inner_kernel
def _survey(rows: Records, sensors: Records, pieces: Records, start_s: float) -> tuple[float, int, float]:
    """Update `ready_s` and `latest_s`. Return the airtime left, how many share it, and their latest end."""
    work_s, waiting, latest_s = 0.0, 0, -math.inf
    for s in range(len(sensors)):
        sensor = sensors[s]
        if sensor.left_s > 0:
            row, sensor.ready_s, sensor.latest_s = rows[sensor.row], start_s, math.inf
            if row.inflow_bps > 0:
                sensor.ready_s += max(sensor.left_bits - row.stock_bits, 0.0) / row.inflow_bps
            sensor.ready_s = max(sensor.ready_s, start_s + sensor.left_s * row.pace)
            if sensor.hour_piece >= 0:
                sensor.latest_s = pieces[sensor.hour_piece].end_s - sensor.hour_used_s - HOUR_S
            work_s, waiting, latest_s = work_s + sensor.left_s, waiting + 1, max(latest_s, sensor.latest_s)
    return work_s, waiting, latest_s


@inner_kernel
def _choose(
    sensors: Records, start_s: float, now_s: float, allowed_s: float, on_air: int, joiner: int
) -> tuple[int, float]:
    """Whose turn ends now, and how long it may be. Only a `latest_s` from `allowed_s` on qualifies."""
    liked, urgent = -1, -1
    for s in range(len(sensors)):
        if sensors[s].left_s > 0 and sensors[s].latest_s >= allowed_s:
            if urgent < 0 or sensors[s].ready_s > sensors[urgent].ready_s:
                urgent = s
            later = liked >= 0 and s != joiner and sensors[s].ready_s > sensors[liked].ready_s
            if liked < 0 or s == on_air or (liked != on_air and (liked == joiner or later)):
                liked = s
    for s in (liked, urgent):
        if _others_can_wait(sensors, start_s, now_s - sensors[s].left_s, s):
            return s, math.inf
    # Those that cannot wait share the time until the next of them must end, by their airtime.
    next_ready_s, pressing_s, longest_s = start_s, sensors[urgent].left_s, math.inf
    for s in range(len(sensors)):
        if s != urgent and sensors[s].left_s > 0 and sensors[s].ready_s > start_s + sensors[s].left_s:
            if sensors[s].latest_s < allowed_s:  # it can only wait for its allowance
                longest_s = min(longest_s, now_s - sensors[s].latest_s)
            else:
                next_ready_s = max(next_ready_s, sensors[s].ready_s)
                pressing_s += sensors[s].left_s
    return urgent, min((now_s - next_ready_s) * sensors[urgent].left_s / pressing_s, longest_s)


@inner_kernel
def _others_can_wait(sensors: Records, start_s: float, now_s: float, chosen: int) -> bool:
    """Whether the others, in one turn each before `now_s`, all end after their data have arrived."""
    for s in range(len(sensors)):
        if s != chosen and sensors[s].left_s > 0 and sensors[s].ready_s > start_s + sensors[s].left_s:
            end_s = now_s
            for other in range(len(sensors)):
                if other != s and other != chosen and sensors[other].ready_s >= sensors[s].ready_s:
                    end_s -= sensors[other].left_s
            if end_s < sensors[s].ready_s:
                return False
    return True


@inner_kernel
def _allowance_s(sensor: Record, pieces: Records) -> float:
    """How long it may stay on air before its last hour must be looked at again."""
    whole_s = pieces[sensor.hour_piece].length_s if sensor.hour_piece >= 0 else sensor.hourly_s
    return float(whole_s - sensor.hour_used_s)


@inner_kernel
def _lay(sensor: Record, pieces: Records, count: int, start_s: float, end_s: float, length_s: float) -> int:
    """Add a piece, or lengthen the last, and spend the allowance. Return the new count."""
    last = pieces[max(count - 1, 0)]
    if count and last.row == sensor.row and last.start_s == end_s:
        last.start_s, last.length_s = start_s, last.length_s + length_s
    else:
        piece = pieces[count]
        piece.row, piece.next, piece.start_s, piece.end_s, piece.length_s = (
            sensor.row,
            -1,
            start_s,
            end_s,
            length_s,
        )
        if sensor.last_piece >= 0:
            pieces[sensor.last_piece].next = count
        else:
            sensor.first_piece = count
        sensor.last_piece, count = count, count + 1
    sensor.hour_used_s += length_s
    while _allowance_s(sensor, pieces) < SLIVER * sensor.hourly_s:
        sensor.hour_used_s = -_allowance_s(sensor, pieces)
        sensor.hour_piece = pieces[sensor.hour_piece].next if sensor.hour_piece >= 0 else sensor.first_piece
    return count
