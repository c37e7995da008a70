"""Gathering the airtime into few bursts: which epochs to try, and how to branch on them.

The relaxation of `waking.py` pays only a fraction of a wake-up for a little airtime, so it spreads the
airtime thin. Each function here proposes a `use` of the epochs; the search solves it and counts the truth.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...scenario.values import Floats, Indices, Mask
from .convex.pooling import MANY_EPOCHS, pooled
from .problem import FREE, FULL, OFF, PARTIAL, TOUCHED, Problem
from .solution import Relax, Solution

_FILLED = 1 - 1e-9  # a share that misses 1 by rounding alone
_ROUNDS = 4
# Between epochs that are as good, a later one wins by this much: more of the data have arrived by then.
_FAVOUR_LATER = 0.05
_BLOCKS = 2000  # of a trace too long to count the wake-ups of each epoch


def counting_wake_ups(problem: Problem) -> Problem:
    """The problem with the limits that count wake-ups, if they cost anything and the trace is short."""
    if not problem.waking.any() or len(problem.period) >= MANY_EPOCHS:
        return problem
    periods = len(problem.due_epochs)
    due = [
        np.bincount(problem.task_period, np.minimum(row, problem.most_bits), periods)
        for row in problem.most_sent
    ]
    wanted_bits = np.cumsum(np.array(due)[:, ::-1], axis=1)[:, ::-1][:, problem.period]
    most_bits = np.minimum(
        np.minimum(problem.available_bits, wanted_bits), min(problem.budget_bits, problem.buffer_bits)
    )
    return replace(problem, burst_bits=np.where(most_bits > 0, most_bits, math.inf))


def settled(problem: Problem, solution: Solution) -> Problem:
    """The problem with each waking sensor held to the epochs that it uses, and to those that it fills."""
    share = _shares(problem, solution)
    use = np.select([share == 0, share < _FILLED], [OFF, PARTIAL], FULL)
    # An epoch is held full only where that joins two others.
    beside = np.pad(share > 0, ((0, 0), (1, 1)))
    use[(use == FULL) & ~(beside[:, :-2] & beside[:, 2:])] = PARTIAL
    return replace(problem, use=np.where(problem.waking[:, None], use, FREE).astype(np.int8))


def _touching(problem: Problem, on: Mask) -> Problem:
    """The problem in which waking sensors pay for just these epochs, and fill them where that pays."""
    return replace(
        problem, use=np.select([on, problem.waking[:, None]], [TOUCHED, OFF], FREE).astype(np.int8)
    )


def _filled(relax: Relax, problem: Problem, solution: Solution) -> Solution:
    return relax(_touching(problem, _shares(problem, solution) > 0)).solution or solution


def proposals(relax: Relax, problem: Problem, relaxed: Solution, known: Solution | None) -> Iterator[Problem]:
    """Settled problems, the cheapest to find first."""
    if problem.burst_bits is None:
        yield from _by_blocks(relax, problem, relaxed)
        return
    if known:
        yield settled(problem, known)
    yield settled(problem, relaxed)
    for gather in (_by_windows, _by_bits):
        yield settled(problem, _filled(relax, problem, gather(relax, problem, relaxed)))


def _by_bits(relax: Relax, problem: Problem, solution: Solution) -> Solution:
    """For long epochs: charge each one's wake-up to the bits that it last carried, so the largest grow."""
    favour = 1 + _FAVOUR_LATER * np.linspace(0, 1, len(problem.period))
    for count in range(_ROUNDS):
        bits = solution.airtime.bits(problem)
        largest = np.maximum(bits.max(axis=1, keepdims=True), 1.0)
        # At first the largest pays as if it carried all, lest thin airtime be priced out altogether.
        lenience = np.maximum(bits.sum(axis=1, keepdims=True) / largest, 1.0) ** (1 - count / (_ROUNDS - 1))
        burst_bits = np.maximum(bits, largest / len(favour) / 100) * lenience * favour
        if (found := relax(replace(problem, burst_bits=burst_bits)).solution) is None:
            break
        solution = found
    return solution


def _by_windows(relax: Relax, problem: Problem, solution: Solution) -> Solution:
    """For short epochs: pay a whole wake-up for the best window of each run that has only paid a part."""
    for _ in range(_ROUNDS):
        share, use = _shares(problem, solution), problem.use.copy()
        loose = (share > 0) & (share < _FILLED) & (use == FREE)
        if not loose.any():
            break
        for s, run in _runs(problem, loose):
            use[s, _best_window(problem.spans_s, share[s], run)] = TOUCHED
        problem = replace(problem, use=use)
        solution = relax(problem).solution or solution
    return solution


def _best_window(spans_s: Floats, share: Floats, run: Indices) -> Indices:
    """The stretch of a run that is just long enough for all its airtime, and holds most of it already."""
    elapsed_s, on_s = (np.append(0.0, np.cumsum(part[run])) for part in (spans_s, spans_s * share))
    stops = np.searchsorted(elapsed_s, elapsed_s[:-1] + on_s[-1] * _FILLED)
    firsts = np.flatnonzero(stops <= len(run))
    stops = np.maximum(stops[firsts], firsts + 1)
    best = np.argmax((on_s[stops] - on_s[firsts]) * (1 + _FAVOUR_LATER * firsts / len(run)))
    return run[firsts[best] : stops[best]]


def _by_blocks(relax: Relax, problem: Problem, solution: Solution) -> Iterator[Problem]:
    """For a very long trace: gather on blocks of epochs, which are short where the relaxation is busy."""
    epochs = len(problem.period)
    busy = np.cumsum(_shares(problem, solution).sum(axis=0) * problem.spans_s)
    progress = np.arange(epochs) / epochs + busy / (busy[-1] or 1.0)
    changes = (np.diff(np.floor(progress * _BLOCKS / 2)) > 0) | (np.diff(problem.period) > 0)
    block, last_epochs = np.append(0, np.cumsum(changes)), np.flatnonzero(np.append(changes, True))
    short = counting_wake_ups(pooled(problem, block, last_epochs[block]))
    rough = relax(short).solution
    if rough is None:
        return
    share = _shares(short, _filled(relax, short, _by_windows(relax, short, rough)))
    # A block that is partly used gives the epochs at one end, beside its busier neighbour.
    beside = np.pad(share, ((0, 0), (1, 1)))
    after = (problem.ends_s[last_epochs[block]] - problem.ends_s) / short.spans_s[block]
    before = 1 - after - problem.spans_s / short.spans_s[block]
    used = np.where((beside[:, :-2] > beside[:, 2:])[:, block], before, after) < share[:, block]
    for on in (used & (share[:, block] > 0), share[:, block] > 0):
        padded = np.pad(on, ((0, 0), (1, 1)))
        inside = padded[:, :-2] & padded[:, 2:] & (problem.duty_cycle == 1)[:, None] & (on.sum(axis=0) == 1)
        use = np.select([~problem.waking[:, None], ~on, inside], [FREE, OFF, FULL], PARTIAL)
        yield replace(problem, use=use.astype(np.int8))


def with_a_burst_less(problem: Problem, solution: Solution) -> Iterator[Problem]:
    """For each burst, from the shortest, the problem in which the sensor's other bursts must do its work."""
    share = _shares(problem, solution)
    runs = _runs(problem, share > 0)
    runs += [
        (s, run[[k]]) for s, run in runs if len(run) > 1 for k in np.flatnonzero(share[s, run] < _FILLED)
    ]
    for s, run in sorted(runs, key=lambda found: share[found[0], found[1]] @ problem.spans_s[found[1]]):
        on = share > 0
        on[s, run] = False
        yield _touching(problem, on)


def split_use(problem: Problem, solution: Solution) -> list[Problem]:
    """Two problems that together hold every plan, and charge this one more truly; none if it pays in full."""
    if problem.burst_bits is None:
        return []
    share = _shares(problem, solution)
    beside = np.pad(share > 0, ((0, 0), (1, 1)))
    bridging = beside[:, :-2] & beside[:, 2:] & (share < _FILLED) & (problem.duty_cycle == 1)[:, None]
    for state, unsure, ways in (
        (FREE, share > 0, (TOUCHED, OFF)),
        (TOUCHED, bridging & (share > 0), (FULL, PARTIAL)),
    ):
        airtime_s = (unsure & (problem.use == state)) * share * problem.spans_s
        if airtime_s.any():
            at = np.arange(share.size).reshape(share.shape) == np.argmax(airtime_s)
            return [replace(problem, use=np.where(at, np.int8(way), problem.use)) for way in ways]
    return []


def _shares(problem: Problem, solution: Solution) -> Floats:
    """Each waking sensor's share of each epoch."""
    return solution.airtime.by_cell(problem, solution.airtime.share) * problem.waking[:, None]


def _runs(problem: Problem, on: Mask) -> list[tuple[int, Indices]]:
    """The stretches of consecutive epochs within one period that are `on`, each with its sensor."""
    runs = []
    for s, row in enumerate(on):
        epochs = np.flatnonzero(row)
        breaks = np.flatnonzero((np.diff(epochs) > 1) | (np.diff(problem.period[epochs]) > 0)) + 1
        runs += [(s, run) for run in np.split(epochs, breaks) if len(run)]
    return runs
