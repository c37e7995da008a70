"""Time aggregation for long channel traces: epochs with nearly the same gains are solved as one group.

A group's plan, followed in each of its epochs, is a plan for the whole trace, and the groups' multipliers
give a dual bound for it. Where the two differ, the groups are split. Where the plan runs ahead of the
arrivals, the trace is cut into more stages, which no group crosses. This is iterative aggregation and
disaggregation; see Rogers et al., Operations Research 39(4), 1991.
"""

import math
from dataclasses import replace

import numpy as np

from ...scenario.values import Floats, Indices
from ..problem import Relaxation, Work
from .duality import Multipliers, airtime_gains, epoch_gains, lower_bound, proves_infeasible
from .modes import NO_ENTRY, ModeTable
from .problem import FAIR_GAP, Airtime, Problem, solution_of
from .relaxation import Result, optimise
from .standard_form import binding_arrivals

MANY_EPOCHS = 20_000  # below this, a solve of every epoch is as quick
_FIRST_WIDTH = 0.25  # of a group, in the logarithm of the gain: about 1 dB
_SPLIT, _STAGE_SPLIT = 16, 4  # a group, and a stage, is split at most this many ways in a round
_MOST_FAILURES = 3  # groups with no plan are split this often, before the trace is taken to have none
_MOST_ROUNDS = 25
_WORK_PER_CELL = 0.5
_SUM_ROUNDING = 1e-10  # of a running total over millions of epochs
_LEAST_SAVING = 3  # groups that are not this many times fewer than the epochs are not worth their rounds


def solve_relaxation(problem: Problem, work: Work, cutoff: float = math.inf) -> Result:
    """Solve the continuous relaxation, by aggregation if the trace is long. See `optimise`."""
    if len(problem.period) < MANY_EPOCHS or problem.burst_bits is not None:
        return optimise(problem, work, cutoff)
    problem = problem.presolved
    levels = np.log(np.where(problem.top_bps > 0, problem.radios.snr_w, 1.0))
    kinds, battery_j, failures = _first_kinds(problem, levels), problem.battery_j, 0
    last_binding = [np.flatnonzero(row)[-1:] for row in binding_arrivals(problem)]
    stage_ends = np.unique(np.concatenate([problem.due_epochs, *last_binding]))
    for _ in range(_MOST_ROUNDS):
        work.spend(_WORK_PER_CELL * problem.top_bps.size)
        stage = np.repeat(np.arange(len(stage_ends)), np.diff(stage_ends, prepend=-1))
        group = _combined(stage, kinds)
        if _LEAST_SAVING * group.max() > len(group):
            break
        short = replace(aggregate(problem, group, stage_ends[stage]), battery_j=battery_j)
        rough, rough_bound, together = optimise(short, work)
        each = together._replace(arrival=together.arrival[:, group])
        found: Result = Relaxation(None, lower_bound(problem, each), each)
        failures += rough is None
        if rough_bound == math.inf and (not together.delivery.any() or proves_infeasible(problem, each)):
            return found._replace(bound=math.inf)
        if found.bound >= cutoff or failures == _MOST_FAILURES:
            return found
        if rough:
            airtime = _disaggregate(problem, short, group, rough.airtime)
            solution = solution_of(problem, airtime, rough.sent_bits, rough.wake_ups)
            found, early = found._replace(solution=solution), _early_epochs(problem, airtime, stage_ends)
            if found.gap <= FAIR_GAP and solution.fits_batteries(problem) and not len(early):
                return found
            stage_ends = np.union1d(stage_ends, early)
            # A group's energy is right only to second order in its width; twice the error is held back.
            battery_j = problem.battery_j - 2 * np.maximum(
                solution.sensor_energy_j - rough.sensor_energy_j, 0.0
            )
        if found.gap > FAIR_GAP:
            error = _aggregation_errors(problem, short, group, each, together)
            worst = error >= min(FAIR_GAP * abs(found.bound) / (2 * len(error)), error.max() / 2)
            kinds = _combined(kinds, *(np.where(worst[group], _places(level, group), 0) for level in levels))
    return optimise(problem, work, cutoff)


def _first_kinds(problem: Problem, levels: Floats) -> Indices:
    """Label the epochs in which every sensor has the same modes and about the same gain."""
    radios, kinds = problem.radios, np.zeros(len(problem.period), np.intp)
    usable_modes = np.append(np.count_nonzero(radios.table.rate_bps, axis=1), 1)[radios.row] * (
        problem.top_bps > 0
    )
    for modes, use, level in zip(usable_modes, problem.use, levels, strict=True):
        kinds = _combined(kinds, modes, use, ((level - level.min()) / _FIRST_WIDTH).astype(np.intp))
    return kinds


def aggregate(problem: Problem, group: Indices, last_epoch: Indices) -> Problem:
    """Return the problem with an epoch for each group. What is available is as at each `last_epoch`."""
    spans_s, member = np.bincount(group, problem.spans_s).astype(float), np.empty(group.max() + 1, np.intp)
    member[group] = np.arange(len(group))

    def mean(values: Floats) -> Floats:
        """It is measured from one member, so that equal values stay equal to the last digit."""
        deviations = np.bincount(group, (values - values[member][group]) * problem.spans_s)
        return np.asarray(values[member] + deviations / spans_s)

    radios, table, last = problem.radios, problem.radios.table, last_epoch[member]
    top_bps, snr_w = np.empty((2, problem.sensors, len(spans_s)))
    columns = np.zeros((2, *top_bps.shape, table.rate_bps.shape[1]))
    for s, (row, sends) in enumerate(zip(radios.row, problem.top_bps > 0, strict=True)):
        if row[0] == NO_ENTRY:  # at its top rate, the group draws what its epochs do at theirs
            top_bps[s], own = mean(problem.top_bps[s]), np.array([s])
            top_snr = np.where(top_bps[s] > 0, radios.snr(own, top_bps[s]), 1.0)
            snr_w[s] = mean(radios.snr_w[s] * radios.snr(own, problem.top_bps[s])) / top_snr
            continue
        for k, (rate_bps, draw_w) in enumerate(zip(table.rate_bps.T, table.draw_w.T, strict=True)):
            usable = sends & (rate_bps[row] > 0)
            columns[:, s, :, k] = (
                mean(rate_bps[row] * usable),
                mean(np.where(usable, draw_w[row], radios.circuit_w[s])),
            )
        top_bps[s], snr_w[s] = columns[0, s].max(axis=1), mean(radios.snr_w[s])
    rate_bps, draw_w = columns.reshape(2, top_bps.size, -1)
    row = np.where(
        radios.row[:, member] == NO_ENTRY, NO_ENTRY, np.arange(top_bps.size).reshape(top_bps.shape)
    )
    table = ModeTable(rate_bps, draw_w, np.zeros_like(draw_w), radios.circuit_w.repeat(len(spans_s)))
    return replace(
        problem,
        radios=replace(radios, snr_w=snr_w, top_bps=top_bps, row=row, table=table),
        ends_s=problem.ends_s[last],
        spans_s=spans_s,
        period=problem.period[member],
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


def _places(level: Floats, group: Indices) -> Indices:
    """In which of `_SPLIT` equal parts of its group's range each epoch lies."""
    low, high = np.full(group.max() + 1, math.inf), np.full(group.max() + 1, -math.inf)
    np.minimum.at(low, group, level)
    np.maximum.at(high, group, level)
    width = np.where(high > low, high - low, 1.0) / _SPLIT
    return np.minimum(((level - low[group]) / width[group]).astype(np.intp), _SPLIT - 1)


def _aggregation_errors(
    problem: Problem, short: Problem, group: Indices, each: Multipliers, together: Multipliers
) -> Floats:
    """How far each group's gain is from what its epochs would gain on their own."""
    apart = np.bincount(group, epoch_gains(problem, airtime_gains(problem, each)))
    return np.abs(apart - epoch_gains(short, airtime_gains(short, together)))


def _disaggregate(problem: Problem, short: Problem, group: Indices, airtime: Airtime) -> Airtime:
    """Follow each group's airtime in every one of its epochs."""
    radios, counts = problem.radios, np.bincount(group)
    firsts, repeats = (np.cumsum(counts) - counts)[airtime.epoch], counts[airtime.epoch]
    source = np.repeat(np.arange(len(firsts)), repeats)
    s, in_group, entry, share, rate_bps, _ = airtime.where(source)
    m = np.argsort(group, kind="stable")[
        np.arange(len(source)) + (firsts - np.cumsum(repeats) + repeats)[source]
    ]
    # A rate keeps its relative place on its arc, whose top differs a little from epoch to epoch.
    top, group_top, slowest = problem.top_bps[s, m], short.top_bps[s, in_group], radios.slowest_bps[s]
    along = np.divide(
        rate_bps - slowest, group_top - slowest, out=np.zeros(len(s)), where=group_top > slowest
    )
    listed = entry != NO_ENTRY
    rate_bps = np.minimum(rate_bps + np.maximum(along, 0.0) * (top - group_top), top) * ~listed
    draw_w, at = radios.law_draw_w(s, m, rate_bps), (radios.row[s, m][listed], entry[listed])
    rate_bps[listed], draw_w[listed] = radios.table.rate_bps[at] * (top[listed] > 0), radios.table.draw_w[at]
    return Airtime(s, m, entry, share, rate_bps, draw_w).where((rate_bps > 0) | problem.may_idle[s, m])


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
