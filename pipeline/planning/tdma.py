"""TDMA scheduling: from each sensor's share of an interval to bursts with a start and an end.

A plan says for what share of each interval a sensor transmits. This module orders the sensors within each
interval so that no two overlap, no sensor runs ahead of its arrivals, and each keeps its duty cycle in every
sliding hour. It is a list scheduler that works backwards from the last deadline and places each burst as late
as possible, which is exact for one sensor. Several sensors take one turn each if their arrivals allow it, and
otherwise take turns in rounds that become shorter towards the end of the interval.
"""

import math
from heapq import heappop, heappush
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import OutOfRangeError
from ..scenario.link import HOUR_S
from ..scenario.sensor import Sensor
from ..scenario.values import Floats, Indices, Mask
from .compiled import inner_kernel, kernel
from .plan import Transmissions

# Sensors that all send their data as they arrive would need endless turns without this allowance.
EARLY_BITS = 1.0
_ROUNDING = 1e-10  # relative error of a sum of airtimes
_CLOCK_ROUNDING = 4e-16  # relative error of an instant
# The shortest turn is a share of a sensor's airtime. It grows with each round, so that the rounds end.
_TURN_GROWTH, _LARGEST_SHORTEST_TURN = 1.2, 1 / 256
_PATIENCE = 1.2  # a sensor sits out a round if it can wait this many times as long as its turn would
# After a round of more than a few sensors is planned, the next waits until a piece has been placed for every
# three of them. Meanwhile the most urgent goes next, so the work is linear however often a round breaks off.
_FEW_SENSORS, _SENSORS_PER_PIECE = 16, 3
# Laying out again may cost up to the first number of pieces, or the second if over 1% of the bits are lost.
_MOST_RETRIES, _MOST_RETRIED_PIECES = 8, (200_000, 2_000_000)
_MOST_PIECES = 20_000_000  # about 1 GB

Records = NDArray[Any]


def record_type(indices: str, floats: str) -> np.dtype[Any]:
    """Return a type of record for the kernels, from the names of its integer and floating-point fields."""
    fields = [(key, np.intp) for key in indices.split()] + [(key, np.float64) for key in floats.split()]
    return np.dtype((np.record, fields))


# A row of a timetable. Without frames, `mode` and the last three fields are 0.
ROW = record_type(
    "sensor task burst mode",
    "start_s end_s airtime_s rate_bps power_w bits samples frames payload_bytes period_s",
)
# One sensor's airtime at one rate in one interval. The backlog is what has arrived unsent at its start.
_JOB = record_type("sensor", "left_s rate_bps backlog_bits inflow_bps")
_PIECE = record_type("job next", "start_s end_s length_s")
# A sensor's allowance is a queue of its pieces, each of which can be spent again one hour earlier.
_SENSOR = record_type(
    "job "  # its fastest job in this interval that is not yet placed
    "last_piece spent_piece",
    "hourly_s "  # its allowance; infinite if that cannot bind
    "others_s "  # how long the other sensors may keep it waiting
    "share left_s left_bits spent_s "
    "turn_s "  # the length of its next turn,
    "ready_s "  # which must not end before this
    "urgent_s",  # and should not end before this, or its allowance may run short
)


class Bursts(NamedTuple):
    """The pieces of all bursts, as columns in order of time. `row` indexes the plan's transmissions."""

    row: Indices
    sensor: Indices
    start_s: Floats
    end_s: Floats
    length_s: Floats  # more exact than the difference of the two

    @property
    def wakes(self) -> Mask:
        """Whether each piece starts a burst, instead of continuing the piece before it."""
        continues = (self.sensor[1:] == self.sensor[:-1]) & (self.start_s[1:] == self.end_s[:-1])
        return ~np.append(False, continues)[: len(self.row)]


def count_wake_ups(senders: tuple[Sensor, ...], sent: Transmissions) -> Indices:
    """Count the bursts of each sensor in the timetable of these transmissions."""
    bursts = schedule_bursts(senders, sent)
    return np.bincount(bursts.sensor[bursts.wakes], minlength=len(senders))


def schedule_bursts(senders: tuple[Sensor, ...], sent: Transmissions) -> Bursts:
    """Place the transmissions' airtime. Any two of their intervals must be equal or disjoint.

    The bursts never overlap or exceed a duty cycle. Where several sensors leave each other no room, some
    airtime may be left out or run ahead of the arrivals, which `timetable` then takes off the samples.
    """
    if np.all(sent.share == 1):
        row = np.argsort(sent.start_s)
        start_s, end_s = sent.start_s[row], sent.end_s[row]
        return Bursts(row, sent.sensor[row], start_s, end_s, end_s - start_s)
    best, stuck_s = _schedule(senders, sent, np.empty(0), paced=False)
    last_s, work, bits = sent.end_s.max(), 0, best.length_s @ sent.rate_bps[best.row]
    if all(sender.link.max_share(last_s) == 1 for sender in senders):
        return best
    least_lost_bits = _lost_bits(senders, sent, best)
    for paced in (False, True):
        cuts_s = np.empty(0)
        for retry in range(_MOST_RETRIES):
            # An interval that is cut at whole hours from its start repeats the pattern of its previous hour.
            hours = np.arange(1, (last_s - stuck_s.min(initial=last_s)) / HOUR_S + 1)
            work += len(best.row) + len(hours) * len(stuck_s) * len(senders)
            if least_lost_bits <= 1 or work > _MOST_RETRIED_PIECES[bool(least_lost_bits > 0.01 * bits)]:
                return best
            if not len(stuck_s) and (retry or not paced):
                break
            cuts_s = np.union1d(cuts_s, stuck_s[:, None] + HOUR_S * hours)
            bursts, stuck_s = _schedule(senders, sent, cuts_s, paced)
            if (lost_bits := _lost_bits(senders, sent, bursts)) < least_lost_bits / 2:
                best, least_lost_bits = bursts, lost_bits
    return best


def _lost_bits(senders: tuple[Sensor, ...], sent: Transmissions, bursts: Bursts) -> float:
    """Count the bits that the bursts leave out, or send before they have arrived."""
    bits = bursts.length_s * sent.rate_bps[bursts.row]
    planned_bits = (sent.share * sent.rate_bps) @ (sent.end_s - sent.start_s)
    lost_bits = planned_bits * (1 - 10 * _ROUNDING) - bits.sum()
    if not any(sender.arrivals for sender in senders):
        return float(lost_bits)
    for sender, own in zip(senders, by_sensor(bursts.sensor, len(senders)), strict=True):
        if sender.arrivals:
            ahead_bits = np.cumsum(bits[own]) - sender.arrivals.bits_by(bursts.end_s[own]) - EARLY_BITS
            lost_bits += ahead_bits.max(initial=0.0)
    return float(lost_bits)


def by_sensor(sensor: Indices, count: int) -> list[Indices]:
    """Return the positions of each sensor's rows, in their order."""
    order = np.argsort(sensor.astype(np.min_scalar_type(count)), kind="stable")  # a radix sort, if narrow
    return np.split(order, np.cumsum(np.bincount(sensor, minlength=count))[:-1])


def _schedule(
    senders: tuple[Sensor, ...], sent: Transmissions, cuts_s: Floats, paced: bool
) -> tuple[Bursts, Floats]:
    """Return the bursts, and the starts of the intervals whose airtime did not all fit."""
    edges_s = np.union1d(sent.start_s, sent.end_s)
    above = np.searchsorted(edges_s, cuts_s).clip(1, len(edges_s) - 1)
    apart_s = np.minimum(cuts_s - edges_s[above - 1], edges_s[above] - cuts_s)
    edges_s = np.union1d(
        edges_s, cuts_s[np.minimum(apart_s, np.diff(cuts_s, prepend=0)) > _ROUNDING * cuts_s]
    )
    first = np.searchsorted(edges_s, sent.start_s)
    row = np.repeat(np.arange(len(first)), np.searchsorted(edges_s, sent.end_s) - first)
    interval = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    order = np.lexsort((sent.rate_bps[row], sent.sensor[row], interval))
    order = order[sent.share[row[order]] > 0]
    row, interval = row[order], interval[order]
    start_s, end_s = edges_s[interval], edges_s[interval + 1]

    jobs, sensors = np.zeros(len(row), _JOB), np.zeros(len(senders), _SENSOR)
    jobs["sensor"], jobs["rate_bps"] = sent.sensor[row], sent.rate_bps[row]
    jobs["left_s"] = airtime_s = sent.share[row] * (end_s - start_s)
    shares = np.array([sender.link.max_share(edges_s[-1]) for sender in senders])
    turns = np.bincount(jobs["sensor"], airtime_s, len(senders)) / (shares * HOUR_S)
    binds = (shares < 1) & (turns > 1)
    sensors["hourly_s"] = np.where(binds, shares * HOUR_S * (1 + _ROUNDING), math.inf)
    sensors["others_s"] = HOUR_S * np.minimum(shares[shares < 1].sum() - shares % 1, 1.0)
    for sender, own in zip(senders, by_sensor(jobs["sensor"], len(senders)), strict=True):
        if sender.arrivals and sender.arrivals.shape == "linear":
            sent_bits = np.append(0.0, np.cumsum(airtime_s[own] * jobs["rate_bps"][own]))
            before_bits = sent_bits[np.searchsorted(interval[own], interval[own])]
            opening, closing = sender.arrivals.bits_by(start_s[own]), sender.arrivals.bits_by(end_s[own])
            jobs["backlog_bits"][own] = opening + _ROUNDING * closing + EARLY_BITS - before_bits
            jobs["inflow_bps"][own] = (closing - opening) / (end_s[own] - start_s[own])

    first_jobs = np.searchsorted(interval, np.arange(len(edges_s)))
    needed = len(jobs) + int(turns[binds].sum())
    room = 2 * needed + 500 * len(senders)  # memory that is not written to costs nothing
    while needed < (most := max(_MOST_PIECES, 2 * len(jobs))):
        pieces, left_bits = np.empty(min(room, most), _PIECE), np.zeros(len(edges_s))
        count = _place_backwards(edges_s, first_jobs, jobs.copy(), sensors.copy(), pieces, left_bits, paced)
        if count >= 0:
            placed = pieces[len(senders) : count][::-1]
            row = row[placed["job"]]
            times_s = (placed[key].copy() for key in ("start_s", "end_s", "length_s"))
            return Bursts(row, sent.sensor[row], *times_s), edges_s[left_bits > 1]
        needed, room = room, 4 * room
    raise OutOfRangeError(
        f"the timetable has more than {_MOST_PIECES:,} bursts, because the duty cycle allows so little "
        "airtime in an hour; plan for a shorter time or for fewer sensors"
    )


@kernel
def _place_backwards(
    edges_s: Floats,
    first_jobs: Indices,
    jobs: Records,
    sensors: Records,
    pieces: Records,
    left_bits: Floats,
    paced: bool,
) -> int:
    """Fill `pieces`, the latest first, and return their count, or -1 if there are too many.

    `left_bits` gets what each interval leaves out.
    A `paced` sensor with a duty cycle never gets ahead of its share, at the cost of more bursts.
    """
    for s in range(len(sensors)):  # the first pieces are the allowances that the sensors start with
        pieces[s].length_s, pieces[s].end_s, pieces[s].next = sensors[s].hourly_s, math.inf, -1
        sensors[s].last_piece = sensors[s].spent_piece = s
    count, on_air, on_air_s = len(sensors), -1, math.inf
    waiting = [(0.0, 0)]  # a heap, by the latest end that each sensor's allowance permits
    eligible = [(0.0, 0)]  # a heap, by urgency
    order = np.empty(len(sensors), np.intp)
    for i in range(len(edges_s) - 2, -1, -1):
        start_s, now_s = edges_s[i], edges_s[i + 1]
        tick_s, shortest, fraction, earned_at = _CLOCK_ROUNDING * now_s, _ROUNDING, 1.0, count
        waiting.clear()
        eligible.clear()
        for j in range(first_jobs[i], first_jobs[i + 1]):
            s = jobs[j].sensor
            if j == first_jobs[i] or jobs[j - 1].sensor != s:
                sensors[s].left_s = sensors[s].left_bits = 0.0
            sensors[s].job = j
            sensors[s].left_s += jobs[j].left_s
            sensors[s].left_bits += jobs[j].left_s * jobs[j].rate_bps
            if j + 1 == first_jobs[i + 1] or jobs[j + 1].sensor != s:
                sensors[s].share = sensors[s].left_s / (now_s - start_s)
                heappush(waiting, (-_next_turn(sensors[s], jobs, pieces, start_s, now_s, paced), s))
        # One sensor goes first, which joins this burst to its burst at the end of the previous interval.
        joiner, on_air = -1, on_air if on_air_s == now_s else -1
        for j in range(first_jobs[max(i - 1, 0)], first_jobs[i]):
            if jobs[j].sensor != on_air and sensors[jobs[j].sensor].left_s > 0:
                joiner = jobs[j].sensor

        while len(waiting) or len(eligible):
            if not len(eligible) and -waiting[0][0] < now_s - tick_s:
                now_s = -waiting[0][0]
            if now_s <= start_s:
                break
            while len(waiting) and -waiting[0][0] >= now_s - tick_s:
                s = heappop(waiting)[1]
                heappush(eligible, (-sensors[s].urgent_s, s))
            is_planned = len(eligible) <= _FEW_SENSORS or count >= earned_at
            size = turns = len(eligible) if is_planned else 1
            for k in range(size):
                order[k] = heappop(eligible)[1]
            if is_planned:
                _join_bursts(order[:size], sensors, now_s, on_air if on_air_s == now_s else -1, joiner)
                turns, fraction = _round(order[:size], sensors, now_s)
                earned_at = count + size // _SENSORS_PER_PIECE
            if is_planned and fraction < 1:
                growth = _TURN_GROWTH if fraction < shortest else _TURN_GROWTH**0.1
                shortest = min(shortest * growth, _LARGEST_SHORTEST_TURN)
            for k in range(size):
                s, sensor = order[k], sensors[order[k]]
                shortest_s = shortest * sensor.share * (edges_s[i + 1] - start_s)
                turn_s = min(max(fraction * sensor.left_s, shortest_s), sensor.turn_s) if k < turns else 0.0
                is_alone = k == size - 1 and not len(waiting) + len(eligible) and turn_s == sensor.left_s
                is_free = sensor.hourly_s == math.inf and sensor.ready_s <= start_s + turn_s
                if is_alone and is_free and s == joiner and not (s == on_air and on_air_s == now_s):
                    now_s = min(now_s, start_s + turn_s)
                # A more urgent sensor interrupts the round as soon as its allowance permits.
                latest_s, other = (-waiting[0][0], waiting[0][1]) if len(waiting) else (-math.inf, s)
                is_urgent = paced or sensors[other].urgent_s > max(now_s - turn_s, sensor.urgent_s)
                if is_urgent and now_s - turn_s + tick_s < latest_s:
                    turn_s, turns = now_s - latest_s if latest_s < now_s - tick_s else 0.0, 0
                if len(eligible) and -eligible[0][0] > max(now_s - turn_s, sensor.urgent_s):
                    turn_s, turns = now_s + eligible[0][0], 0
                if turn_s > now_s - start_s + _ROUNDING * (edges_s[i + 1] - start_s) + tick_s:
                    turn_s = now_s - start_s
                while turn_s > 0 and sensor.left_s > 0:
                    if count == len(pieces):
                        return -1
                    job = jobs[sensor.job]
                    length_s = job.left_s if turn_s > job.left_s * (1 - _ROUNDING) else turn_s
                    then_s = now_s - length_s
                    if then_s < start_s + _ROUNDING * length_s + 4 * tick_s:
                        then_s = start_s
                    count = _place(sensor, pieces, count, then_s, now_s, length_s)
                    _advance(sensor, jobs, length_s, first_jobs[i])
                    turn_s = turn_s - length_s if turn_s > length_s * (1 + _ROUNDING) else 0.0
                    now_s, on_air, on_air_s = then_s, s, then_s
                if sensor.left_s > 0:
                    latest_s = _next_turn(sensor, jobs, pieces, start_s, now_s, paced)
                    if latest_s < now_s - tick_s:
                        heappush(waiting, (-latest_s, s))
                    else:
                        heappush(eligible, (-sensor.urgent_s, s))
        for _, s in waiting + eligible:
            left_bits[i] += sensors[s].left_bits
            sensors[s].left_s = 0.0
    return count


@inner_kernel
def _next_turn(
    sensor: Any, jobs: Records, pieces: Records, start_s: float, now_s: float, paced: bool
) -> float:
    """Set the sensor's `turn_s`, `ready_s` and `urgent_s`, and return the latest end of that turn."""
    job = jobs[sensor.job]
    sensor.ready_s = start_s
    if job.inflow_bps > 0:
        sensor.ready_s += max(sensor.left_bits - job.backlog_bits, 0.0) / job.inflow_bps
    even_s = start_s + sensor.left_s * HOUR_S / sensor.hourly_s
    if paced and sensor.hourly_s < math.inf:
        sensor.ready_s = max(sensor.ready_s, start_s + sensor.left_s / sensor.share * (1 - _ROUNDING))
    sensor.urgent_s = max(sensor.ready_s, even_s - sensor.others_s)
    # The turn takes further pieces of the allowance, and so saves wake-ups, while it can afford to wait.
    piece = pieces[sensor.spent_piece]
    turn_s, latest_s = piece.length_s - sensor.spent_s, min(piece.end_s - sensor.spent_s - HOUR_S, now_s)
    while turn_s < sensor.left_s and piece.next >= 0:
        if pieces[piece.next].end_s - HOUR_S >= now_s:  # free from now on, so no later turn looks at it again
            sensor.spent_piece, sensor.spent_s = piece.next, -turn_s
        piece = pieces[piece.next]
        end_s = piece.end_s - HOUR_S + turn_s
        if end_s < min(latest_s * (1 - _CLOCK_ROUNDING), max(sensor.ready_s, even_s) + sensor.others_s):
            break
        turn_s, latest_s = turn_s + piece.length_s, min(latest_s, end_s)
    sensor.turn_s = sensor.left_s if sensor.left_s < turn_s * (1 + _ROUNDING) else turn_s
    return float(latest_s)


@inner_kernel
def _round(order: Indices, sensors: Records, now_s: float) -> tuple[int, float]:
    """Return how many sensors take a turn, and for what fraction of their airtime, so that none ends early.

    Turns in proportion to the airtime that is left last each sensor equally long, so none is needed twice.
    """
    fraction, before_s, turns_s = 1.0, 0.0, 0.0
    for s in order:
        spare_s = max(now_s - sensors[s].ready_s, 0.0)
        if turns_s > spare_s:
            fraction = min(fraction, spare_s / before_s)
        before_s += sensors[s].left_s
        turns_s += sensors[s].turn_s
    if fraction == 1:
        return len(order), fraction
    # Those that can comfortably wait for a later round stay out, so that the rounds lengthen faster.
    turns, before_s = 0, 0.0
    for k, s in enumerate(order):
        if now_s - sensors[s].ready_s <= min(_PATIENCE * fraction, 1.0) * before_s:
            turns = k + 1
        before_s += sensors[s].left_s
    return turns, fraction


@inner_kernel
def _join_bursts(order: Indices, sensors: Records, now_s: float, on_air: int, joiner: int) -> None:
    """Move the sensor that is on air to the front and the joiner to the back, if that makes no other late."""
    for s, to in ((on_air, 0), (joiner, len(order) - 1)):
        for k in range(len(order)):
            if order[k] == s:
                _move(order, k, to)
                if _is_late(order, sensors, now_s):
                    _move(order, to, k)
                break


@inner_kernel
def _is_late(order: Indices, sensors: Records, now_s: float) -> bool:
    for s in order:
        if now_s < sensors[s].urgent_s:
            return True
        now_s -= sensors[s].turn_s
    return False


@inner_kernel
def _move(order: Indices, at: int, to: int) -> None:
    step = 1 if to > at else -1
    for k in range(at, to, step):
        order[k], order[k + step] = order[k + step], order[k]


@inner_kernel
def _place(sensor: Any, pieces: Records, count: int, start_s: float, end_s: float, length_s: float) -> int:
    """Add a piece, spend the sensor's allowance on it, and return the new count of pieces."""
    piece = pieces[count]
    piece.job, piece.next = sensor.job, -1
    piece.start_s, piece.end_s, piece.length_s = start_s, end_s, length_s
    pieces[sensor.last_piece].next = sensor.last_piece = count
    sensor.spent_s += length_s
    spent = pieces[sensor.spent_piece]
    while spent.next >= 0 and spent.length_s - sensor.spent_s < _ROUNDING * sensor.hourly_s:
        sensor.spent_s, sensor.spent_piece = sensor.spent_s - spent.length_s, spent.next
        spent = pieces[spent.next]
    return count + 1


@inner_kernel
def _advance(sensor: Any, jobs: Records, length_s: float, first_job: int) -> None:
    """Take a piece off the sensor's current job, and move to its next job when that one is done."""
    job = jobs[sensor.job]
    job.left_s -= length_s
    sensor.left_bits -= length_s * job.rate_bps
    if job.left_s > 0:
        sensor.left_s = max(sensor.left_s - length_s, job.left_s)
    elif sensor.job > first_job and jobs[sensor.job - 1].sensor == job.sensor:
        sensor.job -= 1
        sensor.left_s = max(sensor.left_s - length_s, jobs[sensor.job].left_s)
    else:
        sensor.left_s = 0.0
