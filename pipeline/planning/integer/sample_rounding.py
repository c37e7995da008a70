"""Whole samples for several sensors: rounding heuristics, and the rule for branching on them.

Rounding is a multiple knapsack problem, in which each sensor's capacity is what the relaxed solution has it
send by each deadline. A greedy packing and a trimmed airtime are feasible without another solve, so no
numerical failure can lose them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...power_law import marginal_gain
from ...scenario.values import Floats, Indices
from ..compiled import kernel
from ..multi_sensor.problem import ROW_ROUNDING, Problem, Solution, solution_of
from ..problem import Records, best_response
from .wake_ups import Solve

_WHOLE = 1e-11  # a count within this share of a whole number misses it by the solver's rounding alone
_AT_BOUND = 1e-6  # a task within this share of a bound rests on it
_PRICE_STEPS = (0.9, 0.7, 0.4, 0.0)  # shares of each task's price, at which it is offered what is left over
_GROUPS = 3  # of tasks that are fixed in turn; each costs a solve
_FEW_SAMPLES = 1000  # for a sensor that can send more, the part of a sample that is lost does not matter


def whole_capacity_bits(problem: Problem) -> Floats:
    """Return the most that each sensor could send for each task, in whole samples where they are few."""
    size, due = problem.tasks["bits_per_sample"], problem.due_epochs[problem.task_period]
    samples = np.minimum(problem.tightened.capacity_bits[:, due], problem.most_sent) / size * (1 + _WHOLE)
    return np.where(samples < _FEW_SAMPLES, np.floor(samples) * size, math.inf)


def with_whole_capacities(problem: Problem) -> Problem:
    """Tighten the bounds, because a sample cannot be divided among sensors."""
    capacity_bits = whole_capacity_bits(problem)
    most_bits = np.minimum(problem.most_bits, capacity_bits.sum(axis=0))
    return replace(
        problem, most_bits=most_bits, most_sent=np.where(capacity_bits > 0, problem.most_sent, 0.0)
    )


def pack_samples(problem: Problem, relaxed: Solution) -> Solution | None:
    """Return the better of a greedy packing and plain rounding down, or None if neither meets the targets."""
    tasks, size, bits = problem.tasks, problem.tasks["bits_per_sample"], relaxed.bits
    # What is left over is worth sending only down to the price of its energy.
    _, epoch, _, share, _, draw_w = relaxed.airtime
    j_per_bit = (share * draw_w) @ problem.spans_s[epoch] / (bits.sum() or 1.0) + problem.sensing_j_per_bit
    gain = (
        marginal_gain(np.maximum(bits / size + tasks["stored_samples"], 1.0), tasks["scale"], tasks["b"])
        / size
    )
    targets = [np.rint(bits / size)] + [
        np.rint(
            best_response(*problem.demand, np.maximum(step * gain, problem.energy_weight * j_per_bit), True)[
                0
            ]
            / size
        )
        for step in _PRICE_STEPS
    ]
    packed = _pack(problem, relaxed, _delivered_bits(problem, relaxed), targets)
    rounded_down = np.floor(relaxed.sent_bits / size * (1 + _WHOLE))
    found = (_trim(problem, relaxed, samples) for samples in (packed, rounded_down))
    return min(filter(None, found), key=lambda solution: solution.objective, default=None)


def round_samples(solve: Solve, problem: Problem, relaxed: Solution, enough: float) -> Solution | None:
    """Pack the samples. While the objective is above `enough`, fix a group of tasks, solve, and pack again.

    Tasks that rest on a bound are fixed first. Then the largest samples are, so that the smaller ones can
    take up what is left.
    """
    size, tight = problem.tasks["bits_per_sample"], problem.tightened
    capped = relaxed.bits >= tight.most_bits * (1 - _AT_BOUND)
    bounded = capped | (relaxed.bits <= tight.least_bits * (1 + _AT_BOUND)) & (tight.least_bits > 0)
    by_size = np.argsort(-size, kind="stable")
    groups = [np.flatnonzero(bounded), *np.array_split(by_size[~bounded[by_size]], _GROUPS)]
    # The result must be no worse than rounding each task's total down.
    floor_bits = np.where(capped, tight.most_bits, np.floor(relaxed.bits / size * (1 + _WHOLE)) * size)
    rounding_loss = problem.weighted_error(np.maximum(floor_bits, tight.least_bits)) - problem.weighted_error(
        relaxed.bits
    )
    enough = min(enough, relaxed.objective * (1 + _WHOLE) + rounding_loss)

    best = pack_samples(problem, relaxed)
    for group in filter(len, groups):
        if (
            best
            and best.objective <= enough
            and np.all(best.bits[capped] >= floor_bits[capped] - size[capped] / 2)
        ):
            break
        for fixed in _fixings(problem, relaxed, group):
            if np.allclose(fixed.least_sent[:, group], relaxed.sent_bits[:, group], rtol=_WHOLE, atol=0):
                problem = fixed
                break
            if found := solve(fixed):
                problem, relaxed = fixed, found
                packed = pack_samples(problem, relaxed)
                best = min(
                    filter(None, (packed, best)), key=lambda solution: solution.objective, default=None
                )
                break
    return best


def _fixings(problem: Problem, relaxed: Solution, group: Indices) -> Iterator[Problem]:
    """Yield problems in which the group's samples are fixed, rounded to the nearest total and then down."""
    size, tight = problem.tasks["bits_per_sample"], problem.tightened
    delivered_bits, total = _delivered_bits(problem, relaxed), relaxed.bits[group] / size[group]
    # A new solve may also use what is left of each sensor's own limits.
    spare_bits = _spare_j(problem, relaxed) / np.clip(
        problem.radios.least_j_per_bit.min(axis=1), 1e-300, 1e300
    )
    possible_bits = np.minimum(
        delivered_bits + spare_bits[:, None], tight.capacity_bits[:, problem.due_epochs]
    )
    seen = set()
    for wanted, capacity_bits in (
        (np.rint(total), possible_bits),
        (np.floor(total * (1 + _WHOLE)), possible_bits),
        (np.rint(total), delivered_bits),
    ):
        target = np.zeros(len(size))
        target[group] = wanted
        sent_bits = (_pack(tight, relaxed, np.maximum(capacity_bits, delivered_bits), [target]) * size)[
            :, group
        ]
        if sent_bits.tobytes() not in seen:
            seen.add(sent_bits.tobytes())
            least_sent, most_sent = problem.least_sent.copy(), problem.most_sent.copy()
            least_sent[:, group] = most_sent[:, group] = sent_bits
            yield replace(problem, least_sent=least_sent, most_sent=most_sent)


def _spare_j(problem: Problem, solution: Solution) -> Floats:
    return np.maximum(problem.battery_j + problem.sleep_j - solution.sensor_energy_j, 0.0)


def _delivered_bits(problem: Problem, solution: Solution) -> Floats:
    """Return what each sensor has sent by each deadline."""
    return np.cumsum(solution.airtime.bits(problem), axis=1)[:, problem.due_epochs]


def _pack(problem: Problem, relaxed: Solution, capacity_bits: Floats, targets: list[Floats]) -> Floats:
    """Return samples by sensor and task, packed towards the tasks' least and then each of `targets`."""
    size = problem.tasks["bits_per_sample"]
    exact, samples = relaxed.sent_bits / size, np.rint(problem.least_sent / size)
    least, most = np.rint(problem.least_bits / size), np.rint(problem.most_bits / size)
    room_j = relaxed.sent_bits @ problem.sensing_j_per_bit + _spare_j(problem, relaxed)
    _first_fit_decreasing(
        np.minimum([least, *targets], most),
        problem.tasks,
        problem.task_period,
        np.argsort(-size, kind="stable"),
        np.argsort(np.floor(exact) - exact, axis=0, kind="stable"),
        np.minimum([np.floor(exact), np.ceil(exact), exact + math.inf], np.rint(problem.most_sent / size)),
        capacity_bits * (1 + _WHOLE) - np.cumsum(problem.by_period(problem.least_sent), axis=1),
        room_j * (1 + ROW_ROUNDING / 2) - problem.least_sent @ problem.sensing_j_per_bit,
        samples,
    )
    return np.asarray(samples)


@kernel
def _first_fit_decreasing(
    targets: Floats,
    tasks: Records,
    period: Indices,
    by_size: Indices,
    by_fraction: Indices,
    ceilings: Floats,
    room_bits: Floats,
    room_j: Floats,
    samples: Floats,
) -> None:
    """Add to `samples` while the bits and the energy fit. Counts rise to each of `ceilings` in turn."""
    for target in targets:
        for n in by_size:
            size, sample_j = tasks[n].bits_per_sample, tasks[n].sample_j
            missing = target[n] - samples[:, n].sum()
            for ceiling in ceilings:
                for s in by_fraction[:, n]:
                    if missing <= 0:
                        break
                    added = min(missing, ceiling[s, n] - samples[s, n])
                    for p in range(period[n], room_bits.shape[1]):
                        added = min(added, np.floor(room_bits[s, p] / size))
                    if sample_j:
                        added = min(added, np.floor(room_j[s] / sample_j))
                    if added > 0:
                        room_j[s] -= added * sample_j
                        samples[s, n], missing = samples[s, n] + added, missing - added
                        for p in range(period[n], room_bits.shape[1]):
                            room_bits[s, p] -= added * size


def _trim(problem: Problem, relaxed: Solution, samples: Floats) -> Solution | None:
    """Shorten the relaxed airtime to send just these samples. Return None if they break a constraint."""
    size = problem.tasks["bits_per_sample"]
    sent_bits, cell_bits = samples * size, relaxed.airtime.bits(problem)
    if np.any(samples.sum(axis=0) < np.rint(problem.least_bits / size)):
        return None
    by_epoch, due = np.cumsum(cell_bits, axis=1), np.cumsum(problem.by_period(sent_bits), axis=1)
    delivered, consumed = by_epoch[:, problem.due_epochs], np.append(0.0, due.sum(axis=0)[:-1])
    if np.any(due > delivered * (1 + 2 * _WHOLE)):
        return None
    # Dropping the last bits keeps the most bursts whole. Dropping the first leaves the least in the buffer.
    earliest = np.minimum(delivered, due[:, -1:])
    latest = delivered - np.minimum.accumulate((delivered - due)[:, ::-1], axis=1)[:, ::-1].clip(min=0.0)
    for kept in (earliest, latest):
        if np.all(kept.sum(axis=0) - consumed <= problem.buffer_bits * (1 + _WHOLE)):
            break
    else:
        return None
    in_period = by_epoch - cell_bits - np.pad(delivered, ((0, 0), (1, 0)))[:, problem.period]
    left_bits = np.diff(kept, prepend=0.0)[:, problem.period] - in_period
    noise_bits = ROW_ROUNDING * by_epoch[:, -1:]
    left_bits = np.select(
        [left_bits <= noise_bits, left_bits >= cell_bits - noise_bits], [0.0, cell_bits], left_bits
    )
    # A cell that is only idle lies inside a burst, and is kept while the sensor has more to send.
    factor = np.divide(left_bits, cell_bits, out=(by_epoch < kept[:, -1:]) * 1.0, where=cell_bits > 0)
    airtime = relaxed.airtime._replace(
        share=relaxed.airtime.share * factor[relaxed.airtime.sensor, relaxed.airtime.epoch]
    )
    return solution_of(problem, airtime.where(airtime.share > 0), sent_bits, relaxed.wake_ups)


def split_samples(problem: Problem, solution: Solution) -> list[Problem]:
    """Branch on a task's fractional total, or else on one sensor's part. Return nothing if all are whole."""
    size = problem.tasks["bits_per_sample"]
    for bits, least_key, most_key in (
        (solution.bits, "least_bits", "most_bits"),
        (solution.sent_bits, "least_sent", "most_sent"),
    ):
        samples = bits / size
        off = np.abs(samples - np.rint(samples))
        if (off > _WHOLE * samples).any():
            at = np.unravel_index(np.argmax(size * off * (off > _WHOLE * samples)), samples.shape)
            fewer, more = getattr(problem, most_key).copy(), getattr(problem, least_key).copy()
            fewer[at], more[at] = np.array([np.floor(samples[at]), np.ceil(samples[at])]) * size[at[-1]]
            return [replace(problem, **{most_key: fewer}), replace(problem, **{least_key: more})]
    return []
