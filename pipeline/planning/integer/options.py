"""Every task's codecs side by side, in tables indexed [task, option], and what each costs at a price."""

import math

import numpy as np

from ...scenario.scenario import Scenario
from ...scenario.values import Floats, Indices, Mask, derive
from ..demand import demand_of, respond

_FITS = 1 + 1e-9  # an option that misses a limit by less is left for the solver to judge
# A blend keeps each option this far within the room for it. On that limit itself, the solver could charge
# the limit's price on every bit of the task, which would make a weak bound.
_WITHIN_ROOM = 1 - 1e-5


class Options:
    """`samples`, if given, fixes what each task is sent. A task with fewer codecs repeats its last."""

    def __init__(self, scenario: Scenario, whole_samples: bool, samples: Floats | None) -> None:
        assert scenario.codecs is not None
        self._scenario, self._whole_samples, self._samples = scenario, whole_samples, samples
        self._task, first = scenario.codecs.task, scenario.codecs.first_rows
        counts = np.diff(first, append=len(self._task))[:, None]
        self.tasks, slots = np.arange(len(first)), np.arange(counts.max())
        self.rows: Indices = first[:, None] + np.minimum(slots, counts - 1)

        every = scenario.with_codecs(np.arange(len(self._task))).tasks
        self._records, least, most, _ = demand_of(every, whole_samples)
        self._fixed_error = every.weight * (every.floor + every.a * (every.b == 0))
        arrived = sum(sensor.available_bits(every.deadline_s) for sensor in scenario.senders)
        room = np.minimum(arrived, min(scenario.budget_bits, scenario.buffer_bits))
        most = np.minimum(most, room)
        within = np.minimum(every.max_samples, room * _WITHIN_ROOM / every.bits_per_sample)
        self._max_samples = np.where(least < room * _WITHIN_ROOM, within, every.max_samples)
        fits = (least <= most * _FITS) & (least < math.inf)
        if samples is not None:
            given = samples[self._task] * every.bits_per_sample
            fits &= (least <= given * _FITS) & (given <= most * _FITS)
            least = most = given
        self._least_bits, self._most_bits = least, most

        self.offered: Mask = fits[self.rows] & (slots < counts)
        # By how hard they are to deliver. If any choice has a plan, each task's first has.
        keys = (every.floor, every.bits_per_sample, least, ~fits)
        self._rank = np.lexsort([key[self.rows] for key in keys]).argsort()
        self.offered[self.tasks, self._rank.argmin(axis=1)] = True

        # An option is never better than one that ranks before it and errs alike, or whose error has no
        # weight. Only where sensors share whole samples out does it matter how large the samples are.
        size, *curve = (each[self.rows] for each in (every.bits_per_sample, every.a, every.b, every.floor))
        alike = np.all([each[:, :, None] == each[:, None, :] for each in curve], axis=0)
        alike |= (scenario.tasks.weight == 0)[:, None, None]
        if whole_samples and len(scenario.senders) > 1:
            alike &= size[:, :, None] >= size[:, None, :]
        beaten = alike & (self._rank[:, :, None] > self._rank[:, None, :])
        self.useful: Mask = self.offered & ~beaten.any(axis=2)

    def thriftiest(self, allowed: Mask) -> Indices:
        """Each task's allowed option that needs the fewest bits."""
        return np.asarray(np.where(allowed, self._rank, math.inf).argmin(axis=1))

    def priced(self, bit_prices: Floats) -> tuple[Floats, Floats]:
        """Each option's best bits at these prices, and its cost there: `weight * error + price * bits`."""
        bounds = self._least_bits, self._most_bits
        bits, costs = respond(self._records, *bounds, bit_prices[self._task], self._whole_samples)
        return bits[self.rows], (costs + self._fixed_error)[self.rows]

    def chosen(self, choice: Indices) -> tuple[Scenario, Floats | None]:
        """The scenario with one option for each task, and the samples that are given."""
        return self._scenario.with_codecs(self.rows[self.tasks, choice]), self._samples

    def blended(self, shares: Floats) -> tuple[Scenario, Floats | None]:
        """The same, with each task split among its options: a share of its weight, for that share of bits."""
        rows = self.rows[shares > 0]
        blend, max_samples = self._scenario.with_codecs(rows, shares[shares > 0]), self._max_samples[rows]
        max_samples.setflags(write=False)  # numba compiles afresh for an array that can be written
        samples = None if self._samples is None else self._samples[self._task[rows]]
        return derive(blend, tasks=derive(blend.tasks, max_samples=max_samples)), samples
