"""Which partitions the budget, the arrivals, the buffer and the peak power can deliver.

Sending as early as possible never hurts a later deadline, so one greedy sweep settles each question.
"""

import math

import numpy as np

from ...scenario.values import Floats
from ..compiled import kernel
from .problem import Problem

_ROUNDING = 1e-13  # a sum of bits may exceed its limit by this share
_FORGIVEN = 0.1 * _ROUNDING  # what a grant may exceed it by, so that the result still fits
_NO_ROOM = 1e-15  # of a sum: room below this is its rounding


@kernel
def reach(problem: Problem) -> Floats:
    """The most that can have been sent by each epoch's end, were there no limit on the buffer."""
    reach_bits, sent = np.empty(len(problem.epochs)), 0.0
    for m in range(len(reach_bits)):
        epoch = problem.epochs[m]
        sent = reach_bits[m] = min(sent + epoch.peak_bps * epoch.span_s, epoch.available_bits)
    return reach_bits


@kernel
def first_shortfall(problem: Problem, bits: Floats) -> tuple[int, float, float]:
    """The first epoch whose data cannot be delivered (or -1), the bits due by then, and the most sent."""
    sent = due = 0.0
    for m in range(len(problem.epochs)):
        epoch = problem.epochs[m]
        sent = min(sent + epoch.peak_bps * epoch.span_s, epoch.available_bits, due + problem.buffer_bits)
        for n in range(epoch.first_task, epoch.stop_task):
            due += bits[n]
        if due > sent * (1 + _ROUNDING):
            return m, due, sent
    return -1, due, sent


def fits(problem: Problem, bits: Floats) -> bool:
    return first_shortfall(problem, bits)[0] < 0


@kernel
def grant(problem: Problem, wanted_bits: Floats, whole_samples: bool) -> tuple[Floats, Floats]:
    """Raise each task in turn from `least_bits` towards `wanted_bits`, keeping the later tasks' least.

    Returns the partition, and the room above its least that each task found when its turn came.
    """
    epochs, least_bits = problem.epochs, problem.least_bits
    # For the later tasks' sake, the server must keep `reserve` after each epoch, and the tasks
    # up to that epoch may take `ceiling` at most.
    reserve, ceiling, needed = np.empty(len(epochs)), np.empty(len(epochs)), np.empty(len(epochs))
    keep, top = 0.0, math.inf
    for m in range(len(epochs) - 1, -1, -1):
        epoch = epochs[m]
        reserve[m], ceiling[m], needed[m] = keep, top, 0.0
        for n in range(epoch.first_task, epoch.stop_task):
            needed[m] += least_bits[n]
        top = min(top, epoch.available_bits - keep) - needed[m]
        keep = max(keep + needed[m] - epoch.peak_bps * epoch.span_s, 0.0)

    bits, room = np.empty(len(least_bits)), np.empty(len(least_bits))
    sent = due = 0.0
    for m in range(len(epochs)):
        epoch = epochs[m]
        sent = min(sent + epoch.peak_bps * epoch.span_s, epoch.available_bits, due + problem.buffer_bits)
        spare = min(sent - reserve[m], ceiling[m]) - due - needed[m]
        for n in range(epoch.first_task, epoch.stop_task):
            room[n] = spare if spare > _NO_ROOM * (due + needed[m]) else 0.0
            bits[n] = max(wanted_bits[n], least_bits[n])
            # Forgiving the sum's rounding keeps an exact fit, and a share too small to show in the sum.
            if bits[n] - least_bits[n] > spare + _FORGIVEN * sent:
                bits[n] = least_bits[n] + room[n]
                if whole_samples:
                    size = problem.tasks[n].bits_per_sample
                    bits[n] = size * (np.rint(least_bits[n] / size) + np.floor(room[n] / size))
            spare -= bits[n] - least_bits[n]
        for n in range(epoch.first_task, epoch.stop_task):
            due += bits[n]
    return bits, room


@kernel
def rule_out_useless(problem: Problem, whole_samples: bool) -> tuple[int, int]:
    """Lower `most_bits`, in place, to `least_bits` for each task that has no use or no room for more.

    With `whole_samples`, the others' is lowered to the last whole sample that there is room for.
    Returns how many tasks are left free, and the first that cannot be served (or -1): its bounds cross,
    or it has a weight and can have no sample.
    """
    room = grant(problem, problem.least_bits, whole_samples)[1]
    free, unserved = 0, -1
    for n in range(len(room) - 1, -1, -1):
        task, least, most = problem.tasks[n], problem.least_bits[n], problem.most_bits[n]
        useful = most if task.scale > 0 and room[n] > 0 else least
        if whole_samples and useful > least:
            size, forgiven = task.bits_per_sample, _ROUNDING * problem.epochs[task.epoch].available_bits
            useful = min(useful, size * np.floor((least + room[n] + forgiven) / size))
        is_free = useful > least + (task.bits_per_sample / 2 if whole_samples else 0.0)
        problem.most_bits[n], free = useful if is_free else least, free + is_free
        if is_free:
            continue
        if least > most or least == math.inf or (task.scale > 0 and task.stored_samples == least == 0):
            unserved = n
    return free, unserved
