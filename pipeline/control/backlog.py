"""The bits that one sensor has yet to send, on a time grid that runs to the last deadline."""

import math

import numpy as np

from ..power_law import samples_at_gain
from ..scenario.values import Floats
from .ledger import ROUNDING, Allocation, Ledger

_GROWTH = 9 / 8  # the cells of the grid grow by this factor, since the near future matters most
_MOST_BREAKPOINTS = 64  # this many of the next breakpoints end a cell, and as many of the later ones
# The allocation suits the expected channel, so a sample is dropped only at this multiple of its worth.
_DROP_ABOVE = 1.25


def cell_ends_s(start_s: float, end_s: float, breakpoints_s: Floats) -> Floats:
    """Return the time grid from the end of this step to the last deadline."""
    later_s = breakpoints_s[np.searchsorted(breakpoints_s, end_s, "right") :]
    if len(later_s) > 2 * _MOST_BREAKPOINTS:
        later = np.linspace(_MOST_BREAKPOINTS, len(later_s) - 1, _MOST_BREAKPOINTS).astype(int)
        later_s = np.append(later_s[:_MOST_BREAKPOINTS], later_s[later])
    step_s, left_s = end_s - start_s, float(breakpoints_s[-1]) - end_s
    # The first cells are about a step long, as if the growth had begun some steps ago.
    lead_s = step_s / (_GROWTH - 1)
    count = int(math.log1p(left_s / lead_s) / math.log(_GROWTH))
    return np.union1d(end_s + lead_s * (_GROWTH ** np.arange(count + 1) - 1), later_s)


class Backlog:
    """The bits that a sensor has yet to send. Cell 0 of the grid is the instant at which this step ends.

    `margin_s` brings each deadline forward.

    Attributes
    ----------
    unsent_bits : ndarray, shape (tasks,)
    planned_bits : ndarray, shape (cells,)
        The bits that fall due at the end of each cell.
    reach_bits : ndarray, shape (cells,)
        The most that arrivals, budgets and the buffer allow by then.
    most_bits : ndarray, shape (cells,)
        `reach_bits`, less what earlier deadlines have used.
    """

    def __init__(
        self,
        ledger: Ledger,
        allocation: Allocation,
        sensor: int,
        start_s: float,
        ends_s: Floats,
        margin_s: float,
    ) -> None:
        self._ledger, self._allocation, self._sensor = ledger, allocation, sensor
        self.ends_s, self.spans_s, tasks = ends_s, np.diff(ends_s, prepend=ends_s[0]), ledger.tasks
        self.unsent_bits = allocation.unsent_bits(ledger, start_s)[sensor]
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
        """Return the bits due by cell and price: the targets, and more samples that are worth the price."""
        ledger, tasks = self._ledger, self._ledger.tasks
        due = np.repeat(self.planned_bits[:, None], len(prices), axis=1)
        joule_weight = self._allocation.joule_weight[self._sensor]
        optional = np.flatnonzero((self.unsent_bits > 0) & (tasks.weight > 0))
        if not joule_weight or not len(optional):
            return due
        bits, scale = tasks.bits_per_sample[optional, None], _DROP_ABOVE * (tasks.weight * tasks.a)[optional]
        sample_j = prices * bits + tasks.sample_j[optional, None]
        samples = samples_at_gain(joule_weight * sample_j, scale[:, None], tasks.b[optional, None])
        samples -= tasks.stored_samples[optional, None]
        least = np.maximum(np.nan_to_num(ledger.target_samples, posinf=0), ledger.begun_samples.sum(axis=0))
        wanted_bits = np.maximum(np.ceil(samples), least[optional, None]) * bits
        size_bits = self._allocation.bits[:, optional].sum(axis=0)[:, None]
        sent_bits = ledger.sent_bits[:, optional].sum(axis=0)[:, None]
        dropped = np.clip((size_bits - wanted_bits) / np.maximum(size_bits - sent_bits, ROUNDING), 0.0, 1.0)
        np.subtract.at(due, self._cells[optional], dropped * self.unsent_bits[optional, None])
        return due

    def _buffer_reach(self, start_s: float, ends_s: Floats) -> Floats:
        """Return the most that can be sent by each time: what is due, and a share of the buffer."""
        ledger, allocation, sensor = self._ledger, self._allocation, self._sensor
        order = ledger.by_deadline[self._open[ledger.by_deadline]]
        deadlines_s, first = np.unique(ledger.tasks.deadline_s[order], return_index=True)
        free = ledger.scenario.buffer_bits - np.add.reduceat(allocation.bits[:, order].sum(axis=0), first)
        held = np.add.reduceat(ledger.sent_bits[sensor, order], first)
        ahead = np.maximum(free, 0.0) * allocation.buffer_shares[sensor, order[first]] - (
            held.sum() - held.cumsum()
        )
        reach = np.add.reduceat(self.unsent_bits[order], first).cumsum() + np.maximum(ahead, 0.0)
        reach = np.minimum.accumulate(reach[::-1])[::-1]
        reach[0] = min(reach[0], ledger.buffer_room_bits(start_s))
        return np.asarray(reach[np.minimum(np.searchsorted(deadlines_s, ends_s), len(reach) - 1)])
