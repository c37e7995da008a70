"""Giving the sensors their turns: from shares of each interval to bursts with a start and an end."""

import math
from typing import NamedTuple

import numpy as np

from ...scenario.sensor import Sensor
from ...scenario.values import Floats, Indices
from ..plan import OutOfRangeError, Transmissions
from .laying import PIECE, ROW, SENSOR, SLIVER, SUM_ROUNDING, lay_backwards
from .problem import HOUR_S, spread

# Bits that run ahead of the arrivals by less than this share of a sensor's are rounding.
_EARLY_ROUNDING = 1e-8
_MOST_RECUTS = 30
_MOST_PIECES = 20_000_000  # about 1 GB


class Turns(NamedTuple):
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


def take_turns(senders: tuple[Sensor, ...], sent: Transmissions) -> Turns:
    """Any two of the transmissions' intervals are the same or apart."""
    if np.all(sent.share == 1):
        row = np.argsort(sent.start_s)
        return Turns(row, sent.start_s[row], sent.end_s[row], (sent.end_s - sent.start_s)[row], False)
    tries = [_within_duty_cycles(senders, sent, paced=False)]
    if tries[0].over_duty or tries[0].early_bits(sent, senders).any():
        # A sensor that went early to make room for another may lack that allowance an hour before.
        tries.append(_within_duty_cycles(senders, sent, paced=True))
        tries.sort(key=lambda turns: (turns.over_duty, turns.early_bits(sent, senders).sum()))
    return tries[0]


def _within_duty_cycles(senders: tuple[Sensor, ...], sent: Transmissions, paced: bool) -> Turns:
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
) -> tuple[Turns, Floats]:
    """The turns, and the starts of the intervals in which a sensor had to break its duty cycle."""
    edges_s = np.union1d(sent.start_s, sent.end_s)
    above = np.searchsorted(edges_s, cuts_s).clip(1, len(edges_s) - 1)
    apart = np.minimum(cuts_s - edges_s[above - 1], edges_s[above] - cuts_s) > SLIVER * cuts_s
    edges_s = np.union1d(edges_s, cuts_s[apart & (np.diff(cuts_s, prepend=0.0) > SLIVER * cuts_s)])
    first = np.searchsorted(edges_s, sent.start_s)
    source, interval = spread(first, np.searchsorted(edges_s, sent.end_s) - first)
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
            turns = Turns(
                source[laid["row"]], laid["start_s"], laid["end_s"], laid["length_s"], bool(stuck.any())
            )
            return turns, edges_s[stuck]
        room *= 4
    raise OutOfRangeError(
        f"the timetable has more than {_MOST_PIECES:,} bursts, since a duty cycle allows so little an hour; "
        "plan for a shorter time"
    )
