"""Water-filling by bisection: bits among tasks (the paper's Algorithm 1), or rates among epochs.

Both divide bits among a sequence of items (tasks, or epochs) whose running total must stay between a lower
and an upper bound. At the optimum, each item's amount is an increasing function of a water level, and the
level changes only where the total touches a bound. If the budget is the only bound, there is one level, which
is the paper's lambda. Directional water-filling is from Ozel et al., "Transmission with energy harvesting
nodes in fading wireless channels: optimal policies", IEEE JSAC 29(8), 2011.
"""

import math

import numpy as np

from ...scenario.values import Floats
from ..compiled import inner_kernel, kernel
from ..problem import Records
from .problem import Problem, first_bit_j, nats_at, rate_at

# An item takes `width * clip(amount, least, most)` bits, where the amount is `base + slope * level`,
# or else `exp(base + slope * level) - shift`.
_ITEM_FIELDS = ("width", "least", "most", "base", "slope", "shift", "lower", "upper")
_ITEM = np.dtype((np.record, [(name, float) for name in _ITEM_FIELDS]))
# A run is the items from `first` to `stop - 1`, between two known totals, whose levels lie in one bracket.
_RUN_FIELDS = [(name, "i4") for name in ("first", "stop", "steps", "stage")]
_RUN_FIELDS += [(name, "f8") for name in ("start_bits", "end_bits", "low", "high", "guess")]
_RUN = np.dtype((np.record, _RUN_FIELDS))
_LINEAR, _EXPONENTIAL, _INTERPOLATING = 0, 1, 2
_OVERFLOW_NATS = 1500.0  # any energy has overflowed by here, so no bracket need reach further
_NEXT_TO_NONE = 1e-30  # of a task's most: it stands for no samples, whose level is minus infinity
_TOUCHING = 2e-15  # a total this near a bound is on it, but for rounding
_RESOLUTION = 1e-15  # of a level: a few steps of floating point


def bisect_partition(problem: Problem, lower_bits: Floats, upper_bits: Floats) -> tuple[Floats, Floats]:
    """Find the partition of least weighted error whose running total stays within bounds (Algorithm 1).

    The bounds hold at each epoch's end. Returns each task's bits and its price (lambda, per bit). Unlike
    the paper's, the search clamps each task to its bounds and takes its bracket from the data.
    """
    items = np.empty(len(problem.tasks), _ITEM)
    low, saturated, high = _describe_tasks(items, problem, lower_bits, upper_bits)
    samples, levels = _bisect_levels(items, np.empty(len(items), _RUN), _EXPONENTIAL, low, high)
    return _bits_and_prices(problem, samples, levels, saturated)


def fill_water(problem: Problem, lower_bits: Floats, upper_bits: Floats) -> tuple[Floats, Floats]:
    """Find the rates of least energy within cumulative bounds, when the gain varies.

    Returns each epoch's rate and water level, the log of one more bit's energy where the rate is free.
    """
    items = np.empty(len(problem.epochs), _ITEM)
    low, high = _describe_epochs(items, problem, lower_bits, upper_bits)
    return _bisect_levels(items, np.empty(len(items), _RUN), _LINEAR, low, high)


@kernel
def _describe_tasks(
    items: Records, problem: Problem, lower_bits: Floats, upper_bits: Floats
) -> tuple[float, float, float]:
    """Eq. OptData, with level = -log(lambda). Returns the levels at which the tasks that gain from
    samples have their least and their most, and at which every task has its most."""
    low, saturated, widest = math.inf, -math.inf, 0.0
    m = 0
    for n in range(len(items)):
        item, task = items[n], problem.tasks[n]
        while problem.epochs[m].stop_task <= n:
            m += 1
        item.width, item.shift = task.bits_per_sample, task.stored_samples
        item.upper = upper_bits[m]
        item.lower = lower_bits[m] if n == problem.epochs[m].stop_task - 1 else 0.0
        item.least = problem.least_bits[n] / item.width
        item.most = max(min(problem.most_bits[n], 2 * item.upper) / item.width, item.least)
        item.base = item.slope = 0.0
        if item.most > item.least and task.scale > 0:
            item.slope = 1 / (task.b + 1)
            item.base = item.slope * math.log(task.scale * task.b / item.width)
            fewest = max(item.least + item.shift, _NEXT_TO_NONE * item.most)
            low = min(low, (math.log(fewest) - item.base) / item.slope)
            saturated = max(saturated, (math.log(item.most + item.shift) - item.base) / item.slope)
        elif item.most > item.least:
            widest = max(widest, item.most)
    if low == math.inf:
        low = saturated = 0.0
    # A task that gains nothing takes bits only once all the others are full.
    for n in range(len(items)):
        if items[n].slope == 0:
            items[n].base, items[n].slope, items[n].shift = -saturated - 2, 1.0, 1.0
    items[-1].lower = items[-1].upper
    return low - 1, saturated + 0.5, saturated + (3 + math.log1p(widest) if widest else 1.0)


@kernel
def _bits_and_prices(
    problem: Problem, samples: Floats, levels: Floats, saturated: float
) -> tuple[Floats, Floats]:
    bits, prices = np.empty(len(samples)), np.empty(len(samples))
    for n in range(len(samples)):
        size, least, most = problem.tasks[n].bits_per_sample, problem.least_bits[n], problem.most_bits[n]
        bits[n] = least if samples[n] <= least / size else min(max(samples[n] * size, least), most)
        prices[n] = math.exp(-levels[n]) if levels[n] < saturated else 0.0
    return bits, prices


@kernel
def _describe_epochs(
    items: Records, problem: Problem, lower_bits: Floats, upper_bits: Floats
) -> tuple[float, float]:
    """Eq. OptRate. Returns a level at which nothing is sent, and one at which enough is."""
    low, high = math.inf, -math.inf
    for m in range(len(items)):
        item, epoch = items[m], problem.epochs[m]
        floor = math.log(first_bit_j(epoch))
        item.width, item.least, item.most, item.shift = epoch.span_s, 0.0, epoch.peak_bps, 0.0
        item.slope = rate_at(epoch, 1.0)
        item.base = -floor * item.slope
        item.lower, item.upper = lower_bits[m], max(upper_bits[m], lower_bits[m])
        nats = nats_at(epoch, min(epoch.peak_bps, lower_bits[-1] / epoch.span_s))
        low, high = min(low, floor), max(high, floor + min(nats, _OVERFLOW_NATS))
    items[-1].upper = items[-1].lower
    return low - 1, high + 1


@inner_kernel
def _amount_at(item: np.record, level: float, stage: int) -> tuple[float, float]:
    """An item's amount at a level, and its derivative."""
    amount, slope = item.base + item.slope * level, item.slope
    if stage == _EXPONENTIAL:
        grown = math.exp(amount)
        amount, slope = grown - item.shift, slope * grown
    clipped = min(max(amount, item.least), item.most)
    return clipped, slope if clipped == amount else 0.0


@kernel
def _bisect_levels(
    items: Records, runs: Records, kind: int, low: float, high: float
) -> tuple[Floats, Floats]:
    """Each item's amount and level, such that the total ends on the last item's upper bound.

    One sweep at a trial level tells, for every item of a run, whether its own level is above or
    below. Where the answer changes the total is on a bound, and the run splits in two. Trial levels
    come from Newton's method, with every fourth at the midpoint, so the sweeps are bounded in number.
    """
    amounts, levels = np.empty(len(items)), np.empty(len(items))
    slopes, directions = np.empty(len(items)), np.empty(len(items))
    run = runs[0]
    run.first, run.stop, run.steps, run.stage = 0, len(items), 0, kind
    run.start_bits, run.end_bits, run.low, run.high, run.guess = 0.0, items[-1].upper, low, high, high
    pending = 1
    while pending:
        pending -= 1
        run = runs[pending]
        first, stop, steps, stage = run.first, run.stop, run.steps, run.stage
        start_bits, end_bits, low, high, level = run.start_bits, run.end_bits, run.low, run.high, run.guess

        # Walk forward at this level. An item that a bound holds back says which way its level lies.
        total, settled = 0.0, True
        for n in range(first, stop):
            item = items[n]
            amounts[n], slopes[n] = _amount_at(item, level, stage)
            if stage != _INTERPOLATING:
                levels[n] = level
            total += item.width * amounts[n]
            lower, upper = (item.lower, item.upper) if n < stop - 1 else (end_bits, end_bits)
            directions[n] = 0.0
            if total < lower - start_bits - _TOUCHING * lower:
                total, directions[n], settled = lower - start_bits, 1.0, False
            elif total > upper - start_bits + _TOUCHING * upper:
                total, directions[n], settled = upper - start_bits, -1.0, False
        if settled:
            continue

        resolution = _RESOLUTION * max(abs(level), 1.0)
        if high - low <= 2 * resolution:
            if stage != _INTERPOLATING and high > low:
                # Floating point has no level between these two, so interpolate between their amounts.
                for n in range(first, stop):
                    at_low, at_high = (
                        _amount_at(items[n], low, stage)[0],
                        _amount_at(items[n], high, stage)[0],
                    )
                    items[n].base, items[n].slope = at_low, at_high - at_low
                run.stage, run.low, run.high, run.guess = _INTERPOLATING, 0.0, 1.0, 0.5
                pending += 1
            continue

        # Walk back. An item with no direction shares the next one's; each change of direction ends a run.
        direction, total, slope = directions[stop - 1], 0.0, 0.0
        for n in range(stop - 1, first - 1, -1):
            total += items[n].width * amounts[n]
            slope += items[n].width * slopes[n]
            if n > first and (directions[n - 1] == 0 or directions[n - 1] == direction):
                continue
            before = start_bits
            if n > first:
                before = items[n - 1].lower if directions[n - 1] > 0 else items[n - 1].upper
            if direction != 0:
                run = runs[pending]
                run.first, run.stop, run.steps, run.stage = n, stop, steps + 1, stage
                run.start_bits, run.end_bits = before, end_bits
                run.low, run.high = (level, high) if direction > 0 else (low, level)
                run.guess = level + direction * max(
                    direction * (end_bits - before - total) / slope, resolution
                )
                if steps % 4 == 3 or not run.low < run.guess < run.high:
                    run.guess = 0.5 * (run.low + run.high)
                pending += 1
            stop, end_bits, direction, total, slope = n, before, directions[n - 1], 0.0, 0.0
    return amounts, levels
