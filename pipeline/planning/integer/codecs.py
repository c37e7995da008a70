"""The convex-hull relaxation of the choice of codecs, with its rounding and its branching rule.

If a task may be divided among its codecs, its error against bits becomes the convex hull of their curves.
Such a mixture is an ordinary problem with more tasks, so either solver can price it. Any prices give a dual
bound on all choices of codecs at once, and the prices of the best mixture give the best bound.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...scenario.values import Floats, Indices, Mask
from ..problem import Demand, Relaxation, best_response

Prices = tuple[float, Floats, Floats]  # as `Search.task_prices` returns them

_FITS = 1 + 1e-9  # a codec that misses a limit by less is left for the solver to judge
# A mixture keeps each codec this far within the network's capacity. At that limit itself, the solver could
# charge the limit's price on every bit of the task, which would make a weak bound.
_WITHIN_CAPACITY = 1 - 1e-5
_PARTS = 1024  # shares are multiples of one part, since a solver gains nothing from smaller ones
_GROWTH = 1.25  # of a task's step while it keeps its direction; a reversal halves it


class CodecTable:
    """Every task's codecs, in tables indexed [task, option]. A task with fewer codecs repeats its last.

    `offered` marks the codecs that can meet their task's limits, and `useful` those that are not dominated.
    """

    def __init__(self, demand: Demand, capacity_bits: Floats, whole_samples: bool, is_shared: bool) -> None:
        tasks, least, most = self._demand = demand
        first = np.flatnonzero(np.diff(tasks["task"], prepend=-1))
        counts = np.diff(first, append=len(tasks))[:, None]
        self.tasks, slots = np.arange(len(first)), np.arange(counts.max())
        self.rows: Indices = first[:, None] + np.minimum(slots, counts - 1)
        self._whole_samples, self._most_bits = whole_samples, np.minimum(most, capacity_bits)
        within = capacity_bits * _WITHIN_CAPACITY
        self._mixed = Demand(tasks, least, np.where(least < within, np.minimum(most, within), most))

        fits = (least <= self._most_bits * _FITS) & (least < math.inf)
        self.offered: Mask = fits[self.rows] & (slots < counts)
        # Codecs are ranked by the bits that they need.
        keys = (tasks["fixed_error"], tasks["sample_j"], tasks["bits_per_sample"], least, ~fits)
        self._rank = np.lexsort([key[self.rows] for key in keys]).argsort()
        self.offered[self.tasks, self._rank.argmin(axis=1)] = True

        # A codec is dominated by one that ranks before it and has the same curve, for no more energy. Only
        # where sensors share whole samples does the size of a sample matter too.
        table = tasks[self.rows]
        curve = table["scale"], table["b"] * (table["scale"] > 0), table["fixed_error"]
        dominated = np.all([each[:, :, None] == each[:, None, :] for each in curve], axis=0)
        dominated &= table["sample_j"][:, :, None] >= table["sample_j"][:, None, :]
        if whole_samples and is_shared:
            dominated &= table["bits_per_sample"][:, :, None] >= table["bits_per_sample"][:, None, :]
        dominated &= self._rank[:, :, None] > self._rank[:, None, :]
        self.useful: Mask = self.offered & ~dominated.any(axis=2)

    def smallest(self, allowed: Mask) -> Indices:
        """Return each task's allowed option that needs the fewest bits."""
        return np.asarray(np.where(allowed, self._rank, math.inf).argmin(axis=1))

    def is_easiest(self, choice: Indices, allowed: Mask) -> bool:
        """Return whether a choice with the fewest bits also needs the least energy for sensing."""
        tasks, least_bits, _ = self._demand
        needed_j = (np.nan_to_num(least_bits) * (tasks["sample_j"] / tasks["bits_per_sample"]))[self.rows]
        return bool(np.all(needed_j[self.tasks, choice][:, None] <= needed_j, where=allowed))

    def respond(self, prices: Prices) -> tuple[Floats, Floats]:
        """Return each option's best bits at these prices, and its cost, ``weight * error + price * bits``."""
        (tasks, least_bits, _), most_bits = self._demand, np.minimum(self._most_bits, prices[2])
        bits, costs = best_response(tasks, least_bits, most_bits, prices[1], self._whole_samples)
        return bits[self.rows], costs[self.rows]

    def chosen(self, choice: Indices) -> tuple[Indices, Demand]:
        """Return the rows and the demand for one option of each task."""
        rows = self.rows[self.tasks, choice]
        return rows, self._demand.take(rows)

    def mixed(self, shares: Floats) -> tuple[Indices, Demand]:
        """Return the same when each option has a share of its task's weight and bits."""
        rows = self.rows[shares > 0]
        return rows, self._mixed.take(rows, shares[shares > 0])


class Mixture(NamedTuple):
    """A lower bound, and tables indexed [task, option]."""

    bound: float
    costs: Floats  # at the prices that gave the bound; infinite where not allowed
    shares: Floats
    bits: Floats  # of each option, if the whole task used it
    bit_prices: Floats


def best_mixture(
    table: CodecTable,
    price: Callable[[Floats], Relaxation[Any, Prices]],
    allowed: Mask,
    start: Floats | None,
    tolerance: float,
) -> Iterator[Mixture]:
    """Yield the best mixture so far after each solve, until the bound can gain no more than `tolerance`.

    Each step moves shares from a task's most expensive option to its cheapest, as in the pairwise Frank-Wolfe
    method (Lacoste-Julien and Jaggi, NeurIPS 2015). An infinite bound proves that no choice is feasible.
    """
    tasks, smallest = table.tasks, np.eye(allowed.shape[1])[table.smallest(allowed)]
    shares = smallest if start is None else start * allowed
    shares = shares + smallest * (1 - shares.sum(axis=1, keepdims=True))
    relaxed = price(shares)
    if relaxed.solution is None and (shares != smallest).any():
        shares, relaxed = smallest, price(smallest)

    is_infeasible = relaxed.bound == math.inf and table.is_easiest(table.smallest(allowed), allowed)
    best, least_regret = None, math.inf
    step, last = np.ones(len(tasks)), np.full(len(tasks), -1)
    while True:
        (rest, bit_prices, _), (bits, costs) = relaxed.multipliers, table.respond(relaxed.multipliers)
        costs[~allowed] = math.inf
        cheapest, held = costs.argmin(axis=1), np.where(shares > 0, costs, 0.0)
        bound = math.inf if is_infeasible else rest + float(costs[tasks, cheapest].sum())
        regret = rest + float(np.sum(shares * held)) - bound
        found = Mixture(bound, costs, shares, bits, bit_prices[table.rows[tasks, cheapest]])
        if best is None or regret < least_regret:
            best, least_regret = found._replace(bound=best.bound, costs=best.costs) if best else found, regret
        if bound > best.bound:
            best = best._replace(bound=bound, costs=costs)
        yield best
        if not (relaxed.solution and regret > tolerance * relaxed.solution.objective):
            return

        worst = np.where(shares > 0, costs, -math.inf).argmax(axis=1)
        moves = costs[tasks, worst] > costs[tasks, cheapest]
        step[moves] = np.minimum(step * np.where(worst == last, 0.5, _GROWTH), 1.0)[moves]
        last = np.where(moves, cheapest, last)
        while True:
            moved = moves * np.minimum(np.ceil(step * _PARTS) / _PARTS, shares[tasks, worst])
            trial = shares.copy()
            trial[tasks, worst] -= moved
            trial[tasks, cheapest] += moved
            if (relaxed := price(trial)).solution:
                shares = trial
                break
            step[moves] = moved[moves] / 2  # the error targets need more than the link can carry
            yield best


def round_mixture(mixture: Mixture) -> Indices:
    """Choose one option for each task, such that the bits due by each deadline stay near the mixture's."""
    choice, surplus_bits = mixture.shares.argmax(axis=1), 0.0
    for n in np.flatnonzero(mixture.shares.max(axis=1) < 1):
        held = np.flatnonzero(mixture.shares[n])
        surpluses = surplus_bits + mixture.bits[n, held] - mixture.shares[n, held] @ mixture.bits[n, held]
        nearest = np.abs(surpluses).argmin()
        choice[n], surplus_bits = held[nearest], surpluses[nearest]
    return np.asarray(choice)


def split_codecs(allowed: Mask, mixture: Mixture, forced: Floats) -> list[Mask]:
    """Separate one task's main option from its others. The task is the most divided, or the closest call."""
    if allowed.sum() == len(allowed):
        return [allowed]
    shares, bits = mixture.shares, np.where(mixture.shares > 0, mixture.bits, 0.0)
    spread_bits = np.sum(shares * abs(bits - np.sum(shares * bits, axis=1, keepdims=True)), axis=1)
    second = np.sort(np.where(allowed, forced, math.inf), axis=1)[:, 1]
    n = np.lexsort((second, -spread_bits * mixture.bit_prices, allowed.sum(axis=1) == 1))[0]
    alone, others = allowed.copy(), allowed.copy()
    alone[n] = np.arange(allowed.shape[1]) == np.where(allowed[n], shares[n], -1.0).argmax()
    others[n] &= ~alone[n]
    return [others, alone]
