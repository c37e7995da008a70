"""The timetable that firmware could follow: one row a burst, with the task that it serves."""

from dataclasses import dataclass

import numpy as np

from ..scenario.scenario import Scenario
from ..scenario.values import Floats, Indices
from .plan import Plan
from .tdma import schedule_bursts

MOST_ROWS = 100_000
# A task that ends within this share of the bits so far from a burst's end, ends with the burst.
_SAME_BITS = 1e-11


@dataclass(frozen=True, eq=False)
class Timetable:
    """Columns in order of time, of which no two rows overlap. `sensor` and `task` are the scenario's indices.

    A row that starts just where its sensor's last one ended goes on with that burst, at a new task, rate or
    power; any other is a wake-up. A row of rate 0 stays awake between two that send. `total` counts the
    rows and `wake_ups` each sensor's bursts, before any cut. `notes` say what the reader should know.
    """

    sensor: Indices
    task: Indices
    start_s: Floats
    end_s: Floats
    rate_bps: Floats
    power_w: Floats
    bits: Floats
    total: int
    wake_ups: Indices
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.sensor)


def timetable(scenario: Scenario, plan: Plan, most: int | None = MOST_ROWS) -> Timetable:
    """The first `most` rows of the plan's timetable, or all. A sensor serves its earliest deadline first."""
    senders, sent, notes = scenario.senders, plan.transmissions, []
    turns = schedule_bursts(senders, sent)
    if turns.over_duty:
        notes.append("No timetable was found that keeps every duty cycle; some hours are over.")
    notes += [
        f"In the timetable, sensor {sender.name!r} is up to {bits:.3g} bits ahead of its arrivals: several "
        "sensors send their data as they come, which turns can only approach."
        for sender, bits in zip(senders, turns.early_bits(sent, senders), strict=True)
        if bits
    ]
    by_deadline = np.argsort(scenario.tasks.deadline_s, kind="stable")
    deadlines_s, parts = scenario.tasks.deadline_s[by_deadline], []
    for s in range(len(senders)):
        own = np.flatnonzero(sent.sensor[turns.row] == s)
        start_s, end_s, row = turns.start_s[own], turns.end_s[own], turns.row[own]
        bits = turns.length_s[own] * sent.rate_bps[row]
        piece, task, *columns = _split_by_task(
            start_s, end_s, bits, plan.sensor_bits[s, by_deadline], deadlines_s
        )
        parts.append((row[piece], by_deadline[task], *columns))
    row, task, start_s, end_s, bits = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((end_s, start_s))
    row, task, start_s, end_s, bits = row[order], task[order], start_s[order], end_s[order], bits[order]

    labels = (sent.sensor[row], task, sent.rate_bps[row], sent.power_w[row])
    goes_on = np.logical_and.reduce(
        [start_s[1:] == end_s[:-1], *(label[1:] == label[:-1] for label in labels)]
    )
    first = np.flatnonzero(np.append(True, ~goes_on)[: len(row)])
    last, bits = np.append(first, len(row))[1:] - 1, np.add.reduceat(bits, first)
    total = len(first)
    if most is not None and total > most:
        notes.append(
            f"The timetable is cut to its first {most:,} rows of {total:,}, at {start_s[first[most]]:g} s."
        )
    first, last, bits = first[:most], last[:most], bits[:most]
    row, task = row[first], task[first]
    wake_ups = turns.wake_ups(sent, len(senders))
    return Timetable(
        sent.sensor[row],
        task,
        start_s[first],
        end_s[last],
        sent.rate_bps[row],
        sent.power_w[row],
        bits,
        total,
        wake_ups,
        tuple(notes),
    )


def _split_by_task(
    start_s: Floats, end_s: Floats, bits: Floats, task_bits: Floats, deadlines_s: Floats
) -> tuple[Indices, Indices, Floats, Floats, Floats]:
    """Cut one sensor's pieces where its tasks end: each part's piece, task, start, end and bits."""
    served = np.flatnonzero(task_bits > 0)
    if not len(served) or not len(bits):
        return served[:0], served[:0], bits[:0], bits[:0], bits[:0]
    sent_bits = np.append(0.0, np.cumsum(bits))
    # Rounding must not leave a task a sliver of a burst, least of all one after its deadline.
    in_time_bits = np.interp(
        deadlines_s[served], np.column_stack([start_s, end_s]).ravel(), np.repeat(sent_bits, 2)[1:-1]
    )
    done_bits = np.minimum(np.cumsum(task_bits[served]), in_time_bits)[:-1]
    nearest = sent_bits[np.searchsorted(sent_bits, done_bits * (1 - _SAME_BITS))]
    done_bits = np.where(nearest <= done_bits * (1 + _SAME_BITS), nearest, done_bits)
    cuts = np.setdiff1d(done_bits, sent_bits)
    cut_piece = np.searchsorted(sent_bits, cuts) - 1

    piece = np.insert(np.arange(len(bits)), cut_piece + 1, cut_piece)
    from_bits = np.insert(sent_bits[:-1], cut_piece + 1, cuts)
    into = (cuts - sent_bits[cut_piece]) / bits[cut_piece]
    cuts_s = np.minimum(start_s[cut_piece] + into * (end_s - start_s)[cut_piece], end_s[cut_piece])
    part_bits = np.insert(bits, cut_piece, into * bits[cut_piece])
    part_bits[1:] -= np.where(piece[1:] == piece[:-1], part_bits[:-1], 0.0)
    task = served[np.searchsorted(done_bits, from_bits, "right")]
    return (
        piece,
        task,
        np.insert(start_s, cut_piece + 1, cuts_s),
        np.insert(end_s, cut_piece, cuts_s),
        part_bits,
    )
