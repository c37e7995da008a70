"""Start-up costs: heuristics that consolidate the airtime into few bursts, and the branching rule.

The relaxation pays only a fraction of a wake-up for a little airtime, so it spreads the airtime thinly. Each
heuristic here proposes which cells to `use`. The search solves that problem, and counts the true wake-ups.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...scenario.values import Floats, Indices, Mask
from ..multi_sensor.aggregation import MANY_EPOCHS, aggregate
from ..multi_sensor.problem import FAIR_GAP, FREE, FULL, OFF, PARTIAL, USED, Problem, Solution, WakeUpCount

Solve = Callable[[Problem], Solution | None]  # solves a continuous relaxation

_FILLED = 1 - 1e-9  # a share that misses 1 by rounding alone
_ROUNDS = 4
# Between epochs that are equally good, a later one wins by this much, since more data have arrived by then.
_FAVOUR_LATER = 0.05
_BLOCKS = 2000  # of a trace that is too long to count the wake-ups in each epoch
_FRACTIONAL = 0.02  # a count of wake-ups nearer than this to a whole number is not worth a branch
_ENERGY_SHARE = 0.01  # of the objective: what the heuristics take the batteries to be worth, at the least
_LAG_MARGIN = 1.1  # the airtimes that set a lag change once it is applied


def with_wake_ups(problem: Problem) -> Problem:
    """Add the constraints that count wake-ups, if they cost anything and the trace is short enough."""
    if not problem.waking.any() or len(problem.period) >= MANY_EPOCHS:
        return problem
    due = problem.by_period(np.minimum(problem.most_sent, problem.most_bits))
    wanted_bits = np.cumsum(due[:, ::-1], axis=1)[:, ::-1][:, problem.period]
    j_per_bit = problem.radios.least_j_per_bit + problem.sensing_j_per_bit.min()
    with np.errstate(invalid="ignore"):
        affordable_bits = (problem.battery_j - problem.wake_j)[:, None] / j_per_bit
    most_bits = np.fmin(np.minimum(problem.available_bits, wanted_bits), affordable_bits)
    most_bits = np.minimum(most_bits, min(problem.budget_bits, problem.buffer_bits))
    return replace(problem, burst_bits=np.where(most_bits > 0, most_bits, math.inf))


def fix_use(problem: Problem, solution: Solution) -> Problem:
    """Restrict each sensor that pays for wake-ups to the cells that it uses, and to those that it fills."""
    share = _shares(problem, solution)
    use = np.select([share == 0, share < _FILLED], [OFF, PARTIAL], FULL)
    # A cell is held full only where that joins two others.
    beside = np.pad(share > 0, ((0, 0), (1, 1)))
    use[(use == FULL) & ~(beside[:, :-2] & beside[:, 2:])] = PARTIAL
    return replace(problem, use=np.where(problem.waking[:, None], use, FREE).astype(np.int8))


def _using(problem: Problem, on: Mask) -> Problem:
    """Make the sensors pay for just these cells, which they may fill where that saves a wake-up."""
    return replace(problem, use=np.select([on, problem.waking[:, None]], [USED, OFF], FREE).astype(np.int8))


def _filled(solve: Solve, problem: Problem, solution: Solution) -> Solution:
    return solve(_using(problem, _shares(problem, solution) > 0)) or solution


def consolidations(
    solve: Solve, problem: Problem, relaxed: Solution, known: Solution | None
) -> Iterator[Problem]:
    """Yield problems with the use of every cell fixed, starting with the quickest to find."""
    if known and problem.burst_bits is not None:
        yield fix_use(problem, known)
    # Where the batteries have energy to spare, the relaxation has no reason to save wake-ups. Give it one.
    weight = _ENERGY_SHARE * relaxed.objective / problem.battery_j[problem.waking].sum()
    priced = replace(problem, energy_weight=max(problem.energy_weight, weight))
    if problem.burst_bits is None:
        yield from _by_blocks(solve, problem, relaxed)
        return
    if weight > problem.energy_weight:
        relaxed = solve(priced) or relaxed
    yield fix_use(problem, relaxed)
    for consolidate in (_by_windows, _by_slope_scaling):
        yield fix_use(problem, _filled(solve, priced, consolidate(solve, priced, relaxed)))


def _by_slope_scaling(solve: Solve, problem: Problem, solution: Solution) -> Solution:
    """For long epochs: charge each cell's wake-up to the bits that it last carried, so that the largest grow.

    See Kim and Pardalos, "A solution approach to the fixed charge network flow problem using a dynamic slope
    scaling procedure", Operations Research Letters 24(4), 1999.
    """
    favour = 1 + _FAVOUR_LATER * np.linspace(0, 1, len(problem.period))
    for count in range(_ROUNDS):
        bits = solution.airtime.bits(problem)
        largest = np.maximum(bits.max(axis=1, keepdims=True), 1.0)
        # At first the largest pays as if it carried everything, or thin airtime would be priced out.
        lenience = np.maximum(bits.sum(axis=1, keepdims=True) / largest, 1.0) ** (1 - count / (_ROUNDS - 1))
        burst_bits = np.maximum(bits, largest / len(favour) / 100) * lenience * favour
        if (found := solve(replace(problem, burst_bits=burst_bits))) is None:
            break
        solution = found
    return solution


def _by_windows(solve: Solve, problem: Problem, solution: Solution) -> Solution:
    """For short epochs: pay a whole wake-up for the best window of each run that has paid only a part."""
    for _ in range(_ROUNDS):
        share, use = _shares(problem, solution), problem.use.copy()
        loose = (share > 0) & (share < _FILLED) & (use == FREE)
        if not loose.any():
            break
        for s, run in _runs(problem, loose):
            use[s, _best_window(problem.spans_s, share[s], run)] = USED
        problem = replace(problem, use=use)
        solution = solve(problem) or solution
    return solution


def _best_window(spans_s: Floats, share: Floats, run: Indices) -> Indices:
    """Return the part of a run that is just long enough for all its airtime, and holds most of it already."""
    elapsed_s, on_s = (np.append(0.0, np.cumsum(part[run])) for part in (spans_s, spans_s * share))
    stops = np.searchsorted(elapsed_s, elapsed_s[:-1] + on_s[-1] * _FILLED)
    firsts = np.flatnonzero(stops <= len(run))
    stops = np.maximum(stops[firsts], firsts + 1)
    best = np.argmax((on_s[stops] - on_s[firsts]) * (1 + _FAVOUR_LATER * firsts / len(run)))
    return run[firsts[best] : stops[best]]


def _by_blocks(solve: Solve, problem: Problem, solution: Solution) -> Iterator[Problem]:
    """For a very long trace: consolidate blocks of epochs, which are short where the relaxation is busy."""
    epochs = len(problem.period)
    busy = np.cumsum(_shares(problem, solution).sum(axis=0) * problem.spans_s)
    progress = np.arange(epochs) / epochs + busy / (busy[-1] or 1.0)
    changes = (np.diff(np.floor(progress * _BLOCKS / 2)) > 0) | (np.diff(problem.period) > 0)
    block, last_epochs = np.append(0, np.cumsum(changes)), np.flatnonzero(np.append(changes, True))
    short = with_wake_ups(aggregate(problem, block, last_epochs[block]))
    rough = solve(short)
    if rough is None:
        return
    share = _shares(short, _filled(solve, short, _by_windows(solve, short, rough)))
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


def with_one_burst_less(problem: Problem, solution: Solution) -> Iterator[Problem]:
    """For each burst, from the shortest, yield the problem in which the other bursts must do its work."""
    share = _shares(problem, solution)
    runs = _runs(problem, share > 0)
    runs += [
        (s, run[[k]]) for s, run in runs if len(run) > 1 for k in np.flatnonzero(share[s, run] < _FILLED)
    ]
    for s, run in sorted(runs, key=lambda found: share[found[0], found[1]] @ problem.spans_s[found[1]]):
        on = share > 0
        on[s, run] = False
        yield _using(problem, on)


def with_lagged_arrivals(problem: Problem, solution: Solution) -> Problem | None:
    """Keep each sensor from sending what arrives after its turn. Return None if the solution does so already.

    Sensors that all send their data as it arrives would need ever shorter turns, each with a wake-up.
    """
    on_s = solution.airtime.shares(problem) * problem.spans_s
    beside = np.pad(on_s > 0, ((0, 0), (1, 1)))
    # The end of a burst from the epoch before comes first. Any other turn may have to wait for the others.
    continues = beside[:, :-2] & ~beside[:, 2:]
    after_s = np.where(
        continues, problem.spans_s - on_s / _LAG_MARGIN, _LAG_MARGIN * (on_s.sum(axis=0) - on_s)
    )
    after_s = np.minimum(after_s, problem.spans_s) * (on_s > 0)
    available = problem.available_bits.copy()
    for s, sender in enumerate(problem.senders):
        if sender.arrivals and sender.arrivals.shape == "linear":
            available[s] = np.minimum(available[s], sender.available_bits(problem.ends_s - after_s[s]))
    if np.all(np.cumsum(solution.airtime.bits(problem), axis=1) <= available * (1 + FAIR_GAP)):
        return None
    return replace(problem, available_bits=available, top_bps=np.where(available > 0, problem.top_bps, 0.0))


def split_count(problem: Problem, solution: Solution) -> list[Problem]:
    """Branch on a fractional number of wake-ups by some time, of all sensors together or of one.

    Totals come first, then the counts by each deadline, and then those by any epoch.
    """
    if solution.wakes is None or not solution.wakes.size:
        return []
    counts = np.cumsum(np.vstack([solution.wakes.sum(axis=0), solution.wakes]), axis=1)
    distance, epochs = abs(counts - np.rint(counts)), np.arange(len(problem.period))
    for rows, columns in (
        (1, epochs[-1:]),
        (1, problem.due_epochs),
        (None, problem.due_epochs),
        (None, epochs),
    ):
        part = distance[:rows, columns]
        if part.max() > _FRACTIONAL:
            row, column = np.unravel_index(part.argmax(), part.shape)
            cells = ((np.arange(problem.sensors) == row - 1) | (row == 0))[:, None] & (
                epochs <= columns[column]
            )
            count = math.floor(counts[row, columns[column]])
            ways = WakeUpCount(cells, 1, count), WakeUpCount(cells, -1, count + 1)
            return [replace(problem, wake_up_counts=(*problem.wake_up_counts, way)) for way in ways]
    return []


def split_use(problem: Problem, solution: Solution) -> list[Problem]:
    """Branch on the cell with the most airtime whose use is open. Return nothing if there is none."""
    if problem.burst_bits is None:
        return []
    share = _shares(problem, solution)
    beside = np.pad(share > 0, ((0, 0), (1, 1)))
    bridging = beside[:, :-2] & beside[:, 2:] & (share < _FILLED) & (problem.duty_cycle == 1)[:, None]
    for state, unsure, ways in (
        (FREE, share > 0, (OFF, USED)),
        (USED, bridging & (share > 0), (PARTIAL, FULL)),
    ):
        airtime_s = (unsure & (problem.use == state)) * share * problem.spans_s
        if airtime_s.any():
            at = np.arange(share.size).reshape(share.shape) == np.argmax(airtime_s)
            return [replace(problem, use=np.where(at, np.int8(way), problem.use)) for way in ways]
    return []


def _shares(problem: Problem, solution: Solution) -> Floats:
    """Return the share of each cell, for the sensors that pay for wake-ups."""
    return solution.airtime.shares(problem) * problem.waking[:, None]


def _runs(problem: Problem, on: Mask) -> list[tuple[int, Indices]]:
    """Return the runs of consecutive epochs within one period that are `on`, each with its sensor."""
    s, m = np.nonzero(on)
    breaks = np.flatnonzero((np.diff(s) > 0) | (np.diff(m) > 1) | (np.diff(problem.period[m]) > 0)) + 1
    return list(zip(s[np.append(0, breaks)].tolist(), np.split(m, breaks), strict=True)) if len(s) else []
