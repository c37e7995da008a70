"""Solving a very long trace through a short one: epochs with nearly the same gains are pooled.

A pool's plan, followed in each of its epochs, is a plan for the whole trace, and the pools' multipliers
give a bound for the whole trace. Where the two are apart the pools are split, and where the plan runs ahead
of the arrivals the trace is cut into more stages, which no pool crosses.
"""

import math
from dataclasses import replace

import numpy as np

from ....scenario.values import Floats, Indices
from ..problem import Problem, spread
from ..solution import FAIR_GAP, ROW_ROUNDING, Airtime, Outcome, evaluated
from .duality import Multipliers, airtime_gains, epoch_gains, lower_bound
from .program import scarce_epochs
from .real_valued import ceiling, optimise

MANY_EPOCHS = 20_000  # below this, a solve of every epoch is as quick
_FIRST_WIDTH = 0.25  # of a pool, in the logarithm of the gain: about 1 dB
_SPLIT, _STAGE_SPLIT = 16, 4  # a pool, and a stage, is split at most this many ways in a round
_MOST_FAILURES = 3  # pools with no plan are split this often, before the trace is taken to have none
_MOST_ROUNDS = 25
_SUM_ROUNDING = 1e-10  # of a running total over millions of epochs
_LEAST_SAVING = 3  # pools that are not this many times fewer than the epochs are not worth their rounds


def optimise_any_length(problem: Problem, cutoff: float = math.inf) -> Outcome:
    if len(problem.period) < MANY_EPOCHS or problem.burst_bits is not None:
        return optimise(problem, cutoff)
    problem = problem.presolved
    levels = np.log(np.where(problem.top_bps > 0, problem.snr_w, 1.0))
    kinds, battery_j, highest, failures = (
        _first_kinds(problem, levels),
        problem.battery_j,
        ceiling(problem),
        0,
    )
    last_scarce = [np.flatnonzero(row)[-1:] for row in scarce_epochs(problem)]
    stage_ends = np.unique(np.concatenate([problem.due_epochs, *last_scarce]))
    for _ in range(_MOST_ROUNDS):
        stage = np.repeat(np.arange(len(stage_ends)), np.diff(stage_ends, prepend=-1))
        pool = _combined(stage, kinds)
        if _LEAST_SAVING * pool.max() > len(pool):
            break
        short = replace(pooled(problem, pool, stage_ends[stage]), battery_j=battery_j)
        rough, rough_bound, together = optimise(short)
        each = together._replace(arrival=together.arrival[:, pool])
        found = Outcome(None, lower_bound(problem, each), each)
        failures += rough is None
        if found.bound >= highest or (rough_bound == math.inf and not together.delivery.any()):
            return found._replace(bound=math.inf)
        if found.bound >= cutoff or failures == _MOST_FAILURES:
            return found
        if rough:
            airtime = _unpooled(problem, short, pool, rough.airtime)
            solution = evaluated(problem, airtime, rough.sent_bits, rough.wake_ups)
            found, early = found._replace(solution=solution), _early_epochs(problem, airtime, stage_ends)
            fits = np.all(solution.energy_j - problem.sleep_j <= problem.battery_j * (1 + ROW_ROUNDING))
            if found.gap <= FAIR_GAP and fits and not len(early):
                return found
            stage_ends = np.union1d(stage_ends, early)
            # A pool's energy is right only to second order in its width; twice the error is held back.
            battery_j = problem.battery_j - 2 * np.maximum(solution.energy_j - rough.energy_j, 0.0)
        if found.gap > FAIR_GAP:
            regret = _regrets(problem, short, pool, each, together)
            worst = regret >= min(FAIR_GAP * abs(found.bound) / (2 * len(regret)), regret.max() / 2)
            kinds = _combined(kinds, *(np.where(worst[pool], _places(level, pool), 0) for level in levels))
    return optimise(problem, cutoff)


def _first_kinds(problem: Problem, levels: Floats) -> Indices:
    """A label for epochs in which every sensor has the same modes, and about the same gain."""
    kinds = np.zeros(len(problem.period), np.intp)
    for link, top_bps, use, level in zip(problem.links, problem.top_bps, problem.use, levels, strict=True):
        mode = np.searchsorted(np.sort(link.rates.rate_bps), top_bps, "right") if link.rates else top_bps > 0
        kinds = _combined(kinds, mode, use, ((level - level.min()) / _FIRST_WIDTH).astype(np.intp))
    return kinds


def pooled(problem: Problem, pool: Indices, last_epoch: Indices) -> Problem:
    """The problem with a pool for each epoch, in order of time. What is available is as at `last_epoch`."""
    spans_s, member = np.bincount(pool, problem.spans_s), np.empty(pool.max() + 1, np.intp)
    member[pool] = np.arange(len(pool))
    last = last_epoch[member]
    top_bps, snr_w = np.empty((2, len(problem.links), len(spans_s)))
    for s, link in enumerate(problem.links):
        # Taken from one member, so that equal rates stay equal to the last digit.
        first_bps = problem.top_bps[s, member]
        top_bps[s] = (
            first_bps + np.bincount(pool, (problem.top_bps[s] - first_bps[pool]) * problem.spans_s) / spans_s
        )
        # At its top rate, the pool draws what its epochs do at theirs.
        top_j = np.bincount(pool, problem.snr_w[s] * link.snr_for(problem.top_bps[s]) * problem.spans_s)
        snr_w[s] = top_j / spans_s / np.where(top_bps[s] > 0, link.snr_for(top_bps[s]), 1.0)
    return replace(
        problem,
        ends_s=problem.ends_s[last],
        spans_s=spans_s.astype(float),
        period=problem.period[member],
        snr_w=snr_w,
        top_bps=top_bps,
        available_bits=problem.available_bits[:, last],
        use=problem.use[:, member],
    )


def _combined(*labels: Indices) -> Indices:
    """One label from 0 up for each combination, in the order of the first label."""
    key = labels[0]
    for label in labels[1:]:
        key = key * (int(label.max()) + 1) + label
        if key.max() < 4 * len(key):  # no need to sort
            key = (np.cumsum(np.bincount(key) > 0) - 1)[key]
        else:
            key = np.unique(key, return_inverse=True)[1]
    return key


def _places(level: Floats, pool: Indices) -> Indices:
    """In which of `_SPLIT` equal parts of its pool's range each epoch lies."""
    low, high = np.full(pool.max() + 1, math.inf), np.full(pool.max() + 1, -math.inf)
    np.minimum.at(low, pool, level)
    np.maximum.at(high, pool, level)
    width = np.where(high > low, high - low, 1.0) / _SPLIT
    return np.minimum(((level - low[pool]) / width[pool]).astype(np.intp), _SPLIT - 1)


def _regrets(
    problem: Problem, short: Problem, pool: Indices, each: Multipliers, together: Multipliers
) -> Floats:
    """How far each pool's gain is from what its epochs would gain on their own."""
    apart = np.bincount(pool, epoch_gains(problem, airtime_gains(problem, each)))
    return np.abs(apart - epoch_gains(short, airtime_gains(short, together)))


def _unpooled(problem: Problem, short: Problem, pool: Indices, airtime: Airtime) -> Airtime:
    counts = np.bincount(pool)
    row, place = spread((np.cumsum(counts) - counts)[airtime.epoch], counts[airtime.epoch])
    s, m = airtime.sensor[row], np.argsort(pool, kind="stable")[place]
    rate_bps, draw_w = airtime.rate_bps[row], np.empty(len(row))
    for sensor, link in enumerate(problem.links):
        own = np.flatnonzero(s == sensor)
        rate, top, pool_top = (
            rate_bps[own],
            problem.top_bps[sensor, m[own]],
            short.top_bps[sensor, pool[m[own]]],
        )
        # A rate stays as far along its arc, whose top differs a little from epoch to epoch.
        slowest = math.log1p(link.min_snr) / link.nats_per_bps
        along = np.divide(
            rate - slowest, pool_top - slowest, out=np.zeros(len(own)), where=pool_top > slowest
        )
        rate_bps[own] = np.minimum(rate + np.maximum(along, 0.0) * (top - pool_top), top)
        draw_w[own] = problem.circuit_w[sensor] + problem.snr_w[sensor, m[own]] * link.snr_for(rate_bps[own])
    return Airtime(s, m, airtime.share[row], rate_bps, draw_w)


def _early_epochs(problem: Problem, airtime: Airtime, stage_ends: Indices) -> Indices:
    """In each part of each stage, the epoch by which the most bits have left before they were available."""
    ahead = (np.cumsum(airtime.bits(problem), axis=1) - problem.available_bits * (1 + _SUM_ROUNDING)).max(
        axis=0
    )
    early = np.flatnonzero(ahead > 0)
    if not len(early):
        return early
    stage, firsts = np.searchsorted(stage_ends, early), np.append(0, stage_ends + 1)
    part = stage * _STAGE_SPLIT + (early - firsts[stage]) * _STAGE_SPLIT // np.diff(firsts)[stage]
    starts = np.flatnonzero(np.diff(part, prepend=-1))
    worst = ahead[early] == np.repeat(
        np.maximum.reduceat(ahead[early], starts), np.diff(starts, append=len(early))
    )
    return np.asarray(early[worst][np.unique(part[worst], return_index=True)[1]])
