"""A bound on every choice of codecs at once, from the best blend of them.

If a task may be split among its codecs, its error against bits becomes the convex hull of their curves. A
blend is an ordinary scenario, so either solver prices it; and any prices give a bound (see `Relaxation`).
The best blend gives the best bound. There, each task holds only the options that are cheapest at its price.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...scenario.values import Floats, Indices, Mask
from ..relaxation import Relaxation
from .options import Options

_PARTS = 1024  # shares are multiples of one part, since a solver gains nothing from slivers
_GROWTH = 1.25  # of a task's step while it keeps its direction; a turn halves it


class Blend(NamedTuple):
    """`bound` is `rest` plus each task's least cost. Tables are indexed [task, option]."""

    bound: float
    costs: Floats  # at the prices that gave the bound; infinite where not allowed
    shares: Floats
    bits: Floats  # of each option, were the whole task under it
    bit_prices: Floats


def whole_shares(options: Options, choice: Indices) -> Floats:
    return np.asarray(np.arange(options.rows.shape[1]) == choice[:, None], float)


def best_blend(
    options: Options,
    relax: Callable[[Floats], Relaxation | None],
    allowed: Mask,
    start: Floats,
    steps: int,
    tolerance: float,
    enough: float,
) -> Blend | None:
    """Move shares to each task's cheapest option, from its dearest. `None` if no choice has a plan.

    It ends once the bound is `enough`, or can gain no more than `tolerance` of itself.
    """
    tasks, thrifty = options.tasks, whole_shares(options, options.thriftiest(allowed))
    shares = start * allowed
    shares += thrifty * (1 - shares.sum(axis=1, keepdims=True))
    relaxed = relax(shares)
    if relaxed is None and (shares != thrifty).any():
        shares, relaxed = thrifty, relax(thrifty)
    if relaxed is None:
        return None

    best, least_regret = None, math.inf
    step, last = np.ones(len(tasks)), np.full(len(tasks), -1)
    while relaxed is not None:
        bits, costs = options.priced(relaxed.bit_prices)
        costs[~allowed] = math.inf
        cheapest, held = costs.argmin(axis=1), np.where(shares > 0, costs, 0.0)
        bound = relaxed.rest + costs[tasks, cheapest].sum()
        regret = relaxed.rest + np.sum(shares * held) - bound
        found = Blend(bound, costs, shares, bits, relaxed.bit_prices)
        if best is None or regret < least_regret:
            best, least_regret = found._replace(bound=best.bound, costs=best.costs) if best else found, regret
        if bound > best.bound:
            best = best._replace(bound=bound, costs=costs)
        if not (best.bound < enough and regret > tolerance * relaxed.objective):
            break

        dearest = np.where(shares > 0, costs, -math.inf).argmax(axis=1)
        moves = costs[tasks, dearest] > costs[tasks, cheapest]
        step[moves] = np.minimum(step * np.where(dearest == last, 0.5, _GROWTH), 1.0)[moves]
        last, relaxed = np.where(moves, cheapest, last), None
        while relaxed is None and (steps := steps - 1) > 0:
            moved = moves * np.minimum(np.ceil(step * _PARTS) / _PARTS, shares[tasks, dearest])
            trial = shares.copy()
            trial[tasks, dearest] -= moved
            trial[tasks, cheapest] += moved
            if relaxed := relax(trial):
                shares = trial
            else:  # the error targets then need more than the link can carry
                step[moves] = moved[moves] / 2
    return best


def rounded(blend: Blend, by_deadline: Indices) -> Indices:
    """One option for each task, such that the bits due by each deadline stay near the blend's."""
    choice, surplus_bits = blend.shares.argmax(axis=1), 0.0
    for n in by_deadline[blend.shares.max(axis=1)[by_deadline] < 1]:
        held = np.flatnonzero(blend.shares[n])
        surpluses = surplus_bits + blend.bits[n, held] - blend.shares[n, held] @ blend.bits[n, held]
        nearest = np.abs(surpluses).argmin()
        choice[n], surplus_bits = held[nearest], surpluses[nearest]
    return np.asarray(choice)
