"""Whole samples for each sensor on a shared band: how to round a plan, and how to branch on one."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...scenario.values import Floats, Indices
from ..multi_sensor.problem import Problem
from ..multi_sensor.solution import Relax, Solution

# A count within this share of a whole number misses it by the solver's rounding alone.
_WHOLE = 1e-11
_GROUPS = 3  # each costs a solve or more


def round_samples(relax: Relax, problem: Problem, solution: Solution, max_gap: float) -> Solution | None:
    """Fix the tasks in groups, largest samples first, so that the smaller ones take up what is left."""
    size, problem = problem.tasks.bits_per_sample, problem.tightened()
    by_size = np.argsort(-size, kind="stable")
    open_tasks = by_size[(problem.most_bits > problem.least_sent.sum(axis=0))[by_size]]
    for group in np.array_split(open_tasks, min(max(len(open_tasks), 1), _GROUPS)):
        best: tuple[Problem, Solution] | None = None
        for samples in _roundings(problem, solution, group):
            least_sent, most_sent = problem.least_sent.copy(), problem.most_sent.copy()
            least_sent[:, group] = most_sent[:, group] = samples * size[group]
            fixed = replace(problem, least_sent=least_sent, most_sent=most_sent)
            cutoff = best[1].objective if best else math.inf
            if np.allclose(least_sent[:, group], solution.sent_bits[:, group], rtol=_WHOLE, atol=0):
                found: Solution | None = solution
            else:
                found = relax(fixed, cutoff).solution
            if found and found.objective < cutoff:
                best = fixed, found
                if found.objective <= solution.objective * (1 + max_gap / (2 * _GROUPS)):
                    break
        if best is None:
            return None
        problem, solution = best
    return solution._replace(sent_bits=problem.least_sent)


def _roundings(problem: Problem, solution: Solution, group: Indices) -> Iterator[Floats]:
    """Different whole samples for the group, by sensor and task, the likeliest to fit first."""
    size = problem.tasks.bits_per_sample[group]
    exact = solution.sent_bits[:, group] / size
    least, most = np.rint(problem.least_bits[group] / size), np.rint(problem.most_bits[group] / size)
    down, total = np.floor(exact * (1 + _WHOLE)), exact.sum(axis=0)
    # What each sensor's plan delivers by each deadline beyond what is settled, the group's rounded down.
    kept_bits = np.maximum(
        problem.least_sent, solution.sent_bits * problem.least_bits / np.maximum(solution.bits, 1e-300)
    )
    kept_bits[:, group] = down * size
    spare = [
        np.bincount(problem.task_period, row, len(problem.due_epochs))
        for row in solution.sent_bits - kept_bits
    ]
    room_bits, seen = np.cumsum(spare, axis=1), set()
    for wanted, careful in (
        (np.rint(total), True),
        (np.rint(total), False),
        (np.floor(total), False),
        (least, True),
    ):
        samples, room = down.copy(), room_bits.copy()
        missing = np.clip(wanted, least, most) - down.sum(axis=0)
        for k in np.lexsort((-size, down.sum(axis=0) >= least)):  # first those that a target needs
            later = slice(problem.task_period[group[k]], None)
            fits = room[:, later].min(axis=1) >= size[k] * (1 - _WHOLE)
            for s in np.lexsort((down[:, k] - exact[:, k], ~fits))[: max(int(missing[k]), 0)]:
                if exact[s, k] > down[s, k] and (fits[s] or not careful or samples[:, k].sum() < least[k]):
                    samples[s, k] += 1
                    room[s, later] -= size[k]
        if samples.tobytes() not in seen:
            seen.add(samples.tobytes())
            yield samples


def split_samples(problem: Problem, solution: Solution) -> list[Problem]:
    """Two problems that between them hold every whole plan but not this one; none if this one is whole."""
    size = problem.tasks.bits_per_sample
    for bits, least_key, most_key in (
        (solution.bits, "least_bits", "most_bits"),
        (solution.sent_bits, "least_sent", "most_sent"),
    ):
        samples = bits / size
        off = np.abs(samples - np.rint(samples))
        if (off > _WHOLE * samples).any():
            at = np.unravel_index(np.argmax(size * off * (off > _WHOLE * samples)), samples.shape)
            fewer, more = getattr(problem, most_key).copy(), getattr(problem, least_key).copy()
            fewer[at], more[at] = (
                math.floor(samples[at]) * size[at[-1]],
                math.ceil(samples[at]) * size[at[-1]],
            )
            return [replace(problem, **{most_key: fewer}), replace(problem, **{least_key: more})]
    return []
