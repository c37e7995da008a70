"""What one sensor still owes, laid out over the time that is left."""

import math

import numpy as np

from ..scenario.values import Floats, Mask
from .ledger import ROUNDING, Ledger
from .sizing import Sizes

_GROWTH = 9 / 8  # each cell ends this much further ahead than the last: the near future matters most
_MOST_TURNS = 64  # beyond so many deadlines and arrivals, only a like number more get a cell
# Sizes are right for the expected channel, so a sample is dropped only if it is clearly too dear.
_BENEFIT_OF_DOUBT = 1.25


def cell_ends_s(start_s: float, end_s: float, turn_ends_s: Floats) -> Floats:
    """From the end of this step to the last deadline."""
    turns_s = turn_ends_s[np.searchsorted(turn_ends_s, end_s, "right") :]
    if len(turns_s) > 2 * _MOST_TURNS:
        later = np.linspace(_MOST_TURNS, len(turns_s) - 1, _MOST_TURNS).astype(int)
        turns_s = np.append(turns_s[:_MOST_TURNS], turns_s[later])
    step_s, left_s = end_s - start_s, float(turn_ends_s[-1]) - end_s
    # The first cells are about a step long, as if the growth had begun some steps ago.
    lead_s = step_s / (_GROWTH - 1)
    count = int(math.log1p(left_s / lead_s) / math.log(_GROWTH))
    return np.union1d(end_s + lead_s * (_GROWTH ** np.arange(count + 1) - 1), turns_s)


class Backlog:
    """`unsent_bits` is by task. `planned_bits`, `reach_bits` and `most_bits` are by cell.

    Cell 0 is the instant at which this step ends. `planned_bits` falls due at a cell's end, `reach_bits` is
    the most that can have gone by then, and `most_bits` is that less what earlier deadlines have used.
    `margin_s` brings each deadline forward.
    """

    def __init__(
        self, ledger: Ledger, sizes: Sizes, sensor: int, start_s: float, ends_s: Floats, margin_s: float
    ) -> None:
        self._ledger, self._sizes, self._sensor = ledger, sizes, sensor
        self.ends_s, self.spans_s, tasks = ends_s, np.diff(ends_s, prepend=ends_s[0]), ledger.tasks
        self.unsent_bits = unsent_bits(ledger, sizes, start_s)[sensor]
        self._open = tasks.deadline_s > start_s
        self._cells = np.maximum(np.searchsorted(ends_s, tasks.deadline_s - margin_s, "right") - 1, 0)
        self.planned_bits = np.bincount(self._cells, self.unsent_bits, len(ends_s)).astype(float)
        due_bits = np.cumsum(self.planned_bits)
        self.reach_bits = np.minimum(ledger.available_bits(sensor, ends_s), due_bits[-1])
        if ledger.scenario.buffer_bits < math.inf:
            self.reach_bits = np.minimum(self.reach_bits, self._buffer_reach(start_s, ends_s))
        # What cannot be sent in time is not owed, and takes nothing from the tasks after it.
        forgone = np.maximum.accumulate(np.maximum(due_bits - self.reach_bits, 0.0))
        used_before = np.append(0.0, (due_bits - forgone)[:-1])
        self.most_bits = self.reach_bits - used_before

    def due_bits(self, prices: Floats) -> Floats:
        """[cell, price]: a target is due at any price, and more samples while they are worth theirs."""
        ledger, tasks = self._ledger, self._ledger.tasks
        due = np.repeat(self.planned_bits[:, None], len(prices), axis=1)
        joule_weight = self._sizes.joule_weight[self._sensor]
        optional = np.flatnonzero((self.unsent_bits > 0) & (tasks.weight > 0))
        if not joule_weight or not len(optional):
            return due
        bits, b = tasks.bits_per_sample[optional, None], tasks.b[optional, None]
        worth = _BENEFIT_OF_DOUBT * (tasks.weight * tasks.a * tasks.b)[optional, None]
        samples = (worth / (joule_weight * prices * bits)) ** (1 / (b + 1)) - tasks.stored_samples[
            optional, None
        ]
        least = np.maximum(np.nan_to_num(ledger.target_samples, posinf=0), ledger.begun_samples.sum(axis=0))
        wanted_bits = np.maximum(np.ceil(samples), least[optional, None]) * bits
        size_bits = self._sizes.bits[:, optional].sum(axis=0)[:, None]
        sent_bits = ledger.sent_bits[:, optional].sum(axis=0)[:, None]
        dropped = np.clip((size_bits - wanted_bits) / np.maximum(size_bits - sent_bits, ROUNDING), 0.0, 1.0)
        np.subtract.at(due, self._cells[optional], dropped * self.unsent_bits[optional, None])
        return due

    def _buffer_reach(self, start_s: float, ends_s: Floats) -> Floats:
        """By a deadline it can have sent what is due, and its share of the buffer that those tasks leave."""
        ledger, sizes, sensor = self._ledger, self._sizes, self._sensor
        order = ledger.by_deadline[self._open[ledger.by_deadline]]
        deadlines_s, first = np.unique(ledger.tasks.deadline_s[order], return_index=True)
        free = ledger.scenario.buffer_bits - np.add.reduceat(sizes.bits[:, order].sum(axis=0), first)
        held = np.add.reduceat(ledger.sent_bits[sensor, order], first)
        ahead = np.maximum(free, 0.0) * sizes.buffer_shares[sensor, order[first]] - (
            held.sum() - held.cumsum()
        )
        reach = np.add.reduceat(self.unsent_bits[order], first).cumsum() + np.maximum(ahead, 0.0)
        reach = np.minimum.accumulate(reach[::-1])[::-1]
        reach[0] = min(reach[0], ledger.buffer_room_bits(start_s))
        return np.asarray(reach[np.minimum(np.searchsorted(deadlines_s, ends_s), len(reach) - 1)])


def unsent_bits(ledger: Ledger, sizes: Sizes, now_s: float) -> Floats:
    """[sensor, task], for the tasks that are not yet due."""
    unsent = sizes.bits - ledger.sent_bits
    is_owed: Mask = (unsent > ROUNDING * sizes.bits) & (ledger.tasks.deadline_s > now_s)
    return np.where(is_owed, unsent, 0.0)
