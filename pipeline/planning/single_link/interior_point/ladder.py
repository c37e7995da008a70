"""The problem's inequalities as the interior-point method holds them, and the way in and out of that form.

The constraints form a ladder. One rail is the sensor's stock, the other the server's, and each epoch's
transmission is a rung. Every inequality has a place in the flat arrays `slack` and `dual`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import inner_kernel
from ...model.fields import Floats
from ..problem import ARRIVAL, BUFFER, DEADLINE, Problem


class _Layout(NamedTuple):
    """Where each block starts. The first, at 0, is each free task's bits above its least."""

    sent: int  # per epoch: the bits sent in it
    task_room: int  # per free task: the bits below its most; empty if no task has a most
    power_room: int  # per epoch: the bits below what peak power allows; empty without one
    sensor: int  # per epoch: the bits left at the sensor
    server: int  # per deadline: the server's stock once the tasks have taken theirs
    buffer_room: int  # per deadline: the free buffer before they take it; empty without a limit
    size: int


class Ladder(NamedTuple):
    """The epochs from the first with any data, and the tasks whose bits are free."""

    at: _Layout
    free_tasks: NDArray[np.int64]
    free_due: NDArray[np.int64]  # per epoch: how many free tasks are due, or -1 if it ends in no deadline
    first_epoch: int


@inner_kernel
def build_ladder(problem: Problem) -> Ladder:
    epochs, first_epoch = problem.epochs, 0
    while epochs[first_epoch].available_bits == 0:
        first_epoch += 1
    rungs = len(epochs) - first_epoch
    free_tasks, free_due = np.empty(len(problem.tasks), np.int64), np.empty(rungs, np.int64)
    tasks = deadlines = 0
    capped = False
    for m in range(rungs):
        epoch, before = epochs[first_epoch + m], tasks
        for n in range(epoch.first_task, epoch.stop_task):
            if problem.most_bits[n] > problem.least_bits[n]:
                capped |= problem.most_bits[n] < min(epoch.available_bits, problem.buffer_bits)
                free_tasks[tasks] = n
                tasks += 1
        free_due[m] = tasks - before if epoch.stop_task > epoch.first_task else -1
        deadlines += free_due[m] >= 0
    task_room = tasks + rungs
    power_room = task_room + tasks * capped
    sensor = power_room + rungs * (epochs[-1].peak_bps < math.inf)
    server = sensor + rungs
    buffer_room = server + deadlines
    size = buffer_room + deadlines * (problem.buffer_bits < epochs[-1].available_bits)
    at = _Layout(tasks, task_room, power_room, sensor, server, buffer_room, size)
    return Ladder(at, free_tasks, free_due, first_epoch)


@inner_kernel
def starting_point(
    problem: Problem, ladder: Ladder, least_rates_bps: Floats, spare_j: float
) -> tuple[Floats, Floats]:
    """The least plan plus a modest flow through every arc, of about `spare_j` an epoch at most.

    Where that leaves a limit too little slack, the limit is widened by an `excess` that the steps remove.
    """
    at, rungs = ladder.at, len(ladder.free_due)
    epochs = problem.epochs[ladder.first_epoch :]
    slack, excess = np.empty(at.size), np.zeros(at.size)

    # The extra rate is half of what the arrivals and the buffer could sustain, and at most a nat.
    start_s, steady_bps, buffer_bps = epochs[0].end_s - epochs[0].span_s, 1 / problem.nats_per_bps, math.inf
    for m in range(rungs - 1, -1, -1):
        epoch = epochs[m]
        steady_bps = min(steady_bps, 0.5 * epoch.available_bits / (epoch.end_s - start_s))
        if ladder.free_due[m] >= 0:
            previous = m - 1
            while previous >= 0 and ladder.free_due[previous] < 0:
                previous -= 1
            since_s = epochs[previous].end_s if previous >= 0 else start_s
            buffer_bps = 0.4 * problem.buffer_bits / (epoch.end_s - since_s)
        extra = epoch.span_s * min(min(steady_bps, buffer_bps), 0.5 * epoch.peak_bps)
        slack[at.sent + m] = min(extra, spare_j / (epoch.cost_w * problem.nats_per_bps))

    def limit(place: int, room: float, extra: float) -> None:
        slack[place] = max(room - extra, 0.25 * extra)
        excess[place] = slack[place] - (room - extra)

    least_sent = least_stock = extra_sent = extra_stock = inflow = 0.0
    task = deadline = 0
    for m in range(rungs):
        epoch, extra = epochs[m], slack[at.sent + m]
        least = least_rates_bps[ladder.first_epoch + m] * epoch.span_s
        least_sent, least_stock = least_sent + least, least_stock + least
        extra_sent, extra_stock, inflow = extra_sent + extra, extra_stock + extra, inflow + extra
        slack[at.sent + m] += least
        limit(at.sensor + m, epoch.available_bits - least_sent, extra_sent)
        if at.sensor > at.power_room:
            limit(at.power_room + m, epoch.peak_bps * epoch.span_s - least, extra)
        if ladder.free_due[m] < 0:
            continue
        if at.size > at.buffer_room:
            limit(at.buffer_room + deadline, problem.buffer_bits - least_stock, extra_stock)
        for n in range(epoch.first_task, epoch.stop_task):
            least_stock -= problem.least_bits[n]
        offered = max(0.5 * inflow, extra_stock - 0.4 * problem.buffer_bits, 0.01 * extra_stock / rungs)
        for i in range(task, task + ladder.free_due[m]):
            n = ladder.free_tasks[i]
            room = min(problem.most_bits[n], 2 * epoch.available_bits) - problem.least_bits[n]
            slack[i] = min(offered / ladder.free_due[m], 0.5 * room)
            extra_stock -= slack[i]
            if at.power_room > at.task_room:
                slack[at.task_room + i] = room - slack[i]
        slack[at.server + deadline] = max(least_stock, 0.0) + extra_stock
        task, deadline, inflow = task + ladder.free_due[m], deadline + 1, 0.0
    return slack, excess


@inner_kernel
def read_off(
    problem: Problem, ladder: Ladder, slack: Floats, dual: Floats, slope: Floats, unit: float
) -> tuple[Floats, Floats]:
    """The partition, with a task that rests on a bound put exactly on it, and the multipliers."""
    at = ladder.at
    bits, multipliers = problem.least_bits.copy(), np.zeros((3, len(problem.epochs)))
    for i in range(at.sent):
        n = ladder.free_tasks[i]
        held_bits = bits[n] + problem.tasks[n].stored_samples * problem.tasks[n].bits_per_sample
        if dual[i] < -0.05 * slope[i] or slack[i] > 1e-6 * held_bits:
            bits[n] = min(bits[n] + slack[i], problem.most_bits[n])
        if (
            problem.most_bits[n] - bits[n] < 1e-9 * bits[n]
            and at.power_room > at.task_room
            and dual[at.task_room + i] > -0.5 * slope[i]
        ):
            bits[n] = problem.most_bits[n]
    deadline = 0
    for m in range(len(ladder.free_due)):
        multipliers[ARRIVAL, ladder.first_epoch + m] = unit * dual[at.sensor + m]
        if ladder.free_due[m] >= 0:
            multipliers[DEADLINE, ladder.first_epoch + m] = unit * dual[at.server + deadline]
            if at.size > at.buffer_room:
                multipliers[BUFFER, ladder.first_epoch + m] = unit * dual[at.buffer_room + deadline]
            deadline += 1
    return bits, multipliers
