"""TDMA scheduling: from each sensor's share of an interval to bursts with a start and an end."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..scenario.sensor import Sensor
from ..scenario.values import Floats, Indices, Mask
from .compiled import inner_kernel, kernel
from .plan import OutOfRangeError, Transmissions

HOUR_S = 3600.0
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


# Bits that run ahead of the arrivals by less than this share of a sensor's are rounding.
_EARLY_ROUNDING = 1e-8
_MOST_RECUTS = 30
_MOST_PIECES = 20_000_000  # about 1 GB


class Bursts(NamedTuple):
    """Columns in order of time. `row` is the transmission that a piece of a burst belongs to."""

    row: Indices
    start_s: Floats
    end_s: Floats
    length_s: Floats  # more exact than the difference of the two
    over_duty: bool

    def wake_ups(self, sent: Transmissions, sensors: int) -> Indices:
        sensor = sent.sensor[self.row]
        continues = np.append(False, (sensor[1:] == sensor[:-1]) & (self.start_s[1:] == self.end_s[:-1]))
        return np.bincount(sensor[~continues[: len(sensor)]], minlength=sensors)

    def early_bits(self, sent: Transmissions, senders: tuple[Sensor, ...]) -> Floats:
        """The furthest that each sensor runs ahead of its arrivals."""
        early_bits = np.zeros(len(senders))
        for s, sender in enumerate(senders):
            own = sent.sensor[self.row] == s
            if sender.arrivals and own.any():
                sent_bits = np.cumsum(self.length_s[own] * sent.rate_bps[self.row[own]])
                ahead = (sent_bits - sender.arrivals.bits_by(self.end_s[own])).max()
                early_bits[s] = ahead if ahead > _EARLY_ROUNDING * sent_bits[-1] else 0.0
        return early_bits


def count_wake_ups(senders: tuple[Sensor, ...], sent: Transmissions) -> Indices:
    """The number of times that each sensor wakes in the timetable of these transmissions."""
    return schedule_bursts(senders, sent).wake_ups(sent, len(senders))


def schedule_bursts(senders: tuple[Sensor, ...], sent: Transmissions) -> Bursts:
    """Any two of the transmissions' intervals are the same or apart."""
    if np.all(sent.share == 1):
        row = np.argsort(sent.start_s)
        return Bursts(row, sent.start_s[row], sent.end_s[row], (sent.end_s - sent.start_s)[row], False)
    tries = [_within_duty_cycles(senders, sent, paced=False)]
    if tries[0].over_duty or tries[0].early_bits(sent, senders).any():
        # A sensor that went early to make room for another may lack that allowance an hour before.
        tries.append(_within_duty_cycles(senders, sent, paced=True))
        tries.sort(key=lambda turns: (turns.over_duty, turns.early_bits(sent, senders).sum()))
    return tries[0]


def _within_duty_cycles(senders: tuple[Sensor, ...], sent: Transmissions, paced: bool) -> Bursts:
    """A `paced` sensor whose duty cycle binds is never ahead of its share of an interval."""
    cuts_s = np.empty(0)
    for _ in range(_MOST_RECUTS):
        turns, stuck_s = _lay_out(senders, sent, cuts_s, paced)
        if not len(stuck_s):
            break
        # An interval cut at whole hours from its start meets its own last hour in step, and then all fit.
        hours = np.arange(1, (sent.end_s.max() - stuck_s.min()) / HOUR_S + 1)
        if len(hours) * len(stuck_s) + len(cuts_s) > _MOST_PIECES / len(senders):
            break
        cuts_s = np.union1d(cuts_s, stuck_s[:, None] + HOUR_S * hours)
    return turns


def _lay_out(
    senders: tuple[Sensor, ...], sent: Transmissions, cuts_s: Floats, paced: bool
) -> tuple[Bursts, Floats]:
    """The turns, and the starts of the intervals in which a sensor had to break its duty cycle."""
    edges_s = np.union1d(sent.start_s, sent.end_s)
    above = np.searchsorted(edges_s, cuts_s).clip(1, len(edges_s) - 1)
    apart = np.minimum(cuts_s - edges_s[above - 1], edges_s[above] - cuts_s) > SLIVER * cuts_s
    edges_s = np.union1d(edges_s, cuts_s[apart & (np.diff(cuts_s, prepend=0.0) > SLIVER * cuts_s)])
    first = np.searchsorted(edges_s, sent.start_s)
    source = np.repeat(np.arange(len(first)), np.searchsorted(edges_s, sent.end_s) - first)
    interval = first[source] + np.arange(len(source)) - np.searchsorted(source, source)
    order = np.lexsort((sent.rate_bps[source], sent.sensor[source], interval))
    source, interval = source[order], interval[order]
    start_s, end_s = edges_s[interval], edges_s[interval + 1]

    rows, sensors = np.zeros(len(source), ROW), np.zeros(len(senders), SENSOR)
    rows["sensor"], rows["rate_bps"] = sent.sensor[source], sent.rate_bps[source]
    rows["left_s"] = sent.share[source] * (end_s - start_s)
    sensors["last_piece"] = sensors["hour_piece"] = -1
    for s, sender in enumerate(senders):
        own, hourly_s = rows["sensor"] == s, sender.link.duty_cycle * HOUR_S * (1 + SUM_ROUNDING)
        binds = sender.link.duty_cycle < 1 and rows["left_s"][own].sum() > hourly_s
        sensors["hourly_s"][s] = hourly_s if binds else math.inf
        if paced and binds:
            rows["pace"][own] = (1 - SLIVER) / np.bincount(interval[own], sent.share[source[own]])[
                interval[own]
            ]
        if sender.arrivals and sender.arrivals.shape == "linear":
            sent_bits = np.append(0.0, np.cumsum((rows["left_s"] * rows["rate_bps"])[own]))
            before_bits = sent_bits[np.searchsorted(interval[own], interval[own])]
            opening, closing = sender.arrivals.bits_by(start_s[own]), sender.arrivals.bits_by(end_s[own])
            rows["stock_bits"][own] = opening + SLIVER * closing - before_bits
            rows["inflow_bps"][own] = (closing - opening) / (end_s - start_s)[own]

    first_rows, room = np.searchsorted(interval, np.arange(len(edges_s))), 2 * len(rows) + 1000
    while room < 4 * max(_MOST_PIECES, len(rows)):
        pieces, stuck = np.empty(room, PIECE), np.zeros(len(edges_s), bool)
        count = lay_backwards(edges_s, first_rows, rows.copy(), sensors.copy(), pieces, stuck)
        if count >= 0:
            laid = pieces[:count][::-1]
            turns = Bursts(
                source[laid["row"]], laid["start_s"], laid["end_s"], laid["length_s"], bool(stuck.any())
            )
            return turns, edges_s[stuck]
        room *= 4
    raise OutOfRangeError(
        f"the timetable has more than {_MOST_PIECES:,} bursts, since a duty cycle allows so little an hour; "
        "plan for a shorter time"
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
