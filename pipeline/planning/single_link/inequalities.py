"""The constraints in the interior-point method's form, its starting point, and the conversion back.

Each inequality has a place in the flat arrays `slack` and `dual`. The first are `v >= 0`, so `slack` starts
with `v`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...scenario.values import Floats
from ..compiled import inner_kernel
from .problem import BUFFER, DEADLINE, SUPPLY, Problem, first_bit_j, rate_at

# The start only has to lie well inside every limit; these shares affect the number of steps alone.
_OF_THE_ROOM = 0.5  # what it uses of the supply, the peak rate, a task's range and an epoch's inflow
_OF_THE_BUFFER = 0.4  # what it uses for each of an inflow and a stock, which the buffer holds together
_LEAST_SLACK = 0.25  # of the flow that a limit holds back
_LEAST_OFFER = 0.01  # of the server's stock, over all epochs: no task starts with next to nothing
# A task rests on a bound if it is this near, and the bound's dual bears this share of its slope.
_NEAR_LEAST, _BORNE_BY_LEAST = 1e-6, 0.05
_NEAR_MOST, _BORNE_BY_MOST = 1e-9, 0.5


class _Blocks(NamedTuple):
    """Where each block starts. The first, at 0, is each free task's bits above its least."""

    sent: int  # per epoch: the bits sent in it
    task_room: int  # per free task: the bits below its most; empty if no task has a most
    power_room: int  # per epoch: the bits below what peak power allows; empty without one
    sensor: int  # per epoch: the bits left at the sensor
    server: int  # per deadline: the server's stock once the tasks have taken theirs
    buffer_room: int  # per deadline: the free buffer before they take it; empty without a limit
    size: int


class Rows(NamedTuple):
    """The rows of G: for the epochs from the first with any data, and the tasks whose bits are free."""

    at: _Blocks
    free_tasks: NDArray[np.int64]
    free_due: NDArray[np.int64]  # per epoch: how many free tasks are due, or -1 if it ends in no deadline
    first_epoch: int


@inner_kernel
def build_rows(problem: Problem) -> Rows:
    epochs, first_epoch = problem.epochs, 0
    while epochs[first_epoch].available_bits == 0:
        first_epoch += 1
    epoch_count = len(epochs) - first_epoch
    free_tasks, free_due = np.empty(len(problem.tasks), np.int64), np.empty(epoch_count, np.int64)
    tasks = deadlines = 0
    capped = False
    for m in range(epoch_count):
        epoch, before = epochs[first_epoch + m], tasks
        for n in range(epoch.first_task, epoch.stop_task):
            if problem.most_bits[n] > problem.least_bits[n]:
                capped |= problem.most_bits[n] < min(epoch.available_bits, problem.buffer_bits)
                free_tasks[tasks] = n
                tasks += 1
        free_due[m] = tasks - before if epoch.stop_task > epoch.first_task else -1
        deadlines += free_due[m] >= 0
    task_room = tasks + epoch_count
    power_room = task_room + tasks * capped
    sensor = power_room + epoch_count * (epochs[-1].peak_bps < math.inf)
    server = sensor + epoch_count
    buffer_room = server + deadlines
    size = buffer_room + deadlines * (problem.buffer_bits < epochs[-1].available_bits)
    at = _Blocks(tasks, task_room, power_room, sensor, server, buffer_room, size)
    return Rows(at, free_tasks, free_due, first_epoch)


@inner_kernel
def starting_point(
    problem: Problem, rows: Rows, least_rates_bps: Floats, spare_j: float
) -> tuple[Floats, Floats]:
    """The least plan plus a modest flow through every epoch and task, of about `spare_j` an epoch at most.

    Where that leaves a limit too little slack, the limit is widened by an `excess` that the steps remove.
    """
    at, epoch_count = rows.at, len(rows.free_due)
    epochs = problem.epochs[rows.first_epoch :]
    slack, excess = np.empty(at.size), np.zeros(at.size)

    # The extra rate is a share of what the arrivals and the buffer could sustain, and at most a nat.
    start_s, steady_bps, buffer_bps = epochs[0].end_s - epochs[0].span_s, rate_at(epochs[0], 1.0), math.inf
    for m in range(epoch_count - 1, -1, -1):
        epoch = epochs[m]
        steady_bps = min(steady_bps, _OF_THE_ROOM * epoch.available_bits / (epoch.end_s - start_s))
        if rows.free_due[m] >= 0:
            previous = m - 1
            while previous >= 0 and rows.free_due[previous] < 0:
                previous -= 1
            since_s = epochs[previous].end_s if previous >= 0 else start_s
            buffer_bps = _OF_THE_BUFFER * problem.buffer_bits / (epoch.end_s - since_s)
        extra = epoch.span_s * min(min(steady_bps, buffer_bps), _OF_THE_ROOM * epoch.peak_bps)
        slack[at.sent + m] = min(extra, spare_j / first_bit_j(epoch))

    def limit(place: int, room: float, extra: float) -> None:
        slack[place] = max(room - extra, _LEAST_SLACK * extra)
        excess[place] = slack[place] - (room - extra)

    least_sent = least_stock = extra_sent = extra_stock = inflow = 0.0
    task = deadline = 0
    for m in range(epoch_count):
        epoch, extra = epochs[m], slack[at.sent + m]
        least = least_rates_bps[rows.first_epoch + m] * epoch.span_s
        least_sent, least_stock = least_sent + least, least_stock + least
        extra_sent, extra_stock, inflow = extra_sent + extra, extra_stock + extra, inflow + extra
        slack[at.sent + m] += least
        limit(at.sensor + m, epoch.available_bits - least_sent, extra_sent)
        if at.sensor > at.power_room:
            limit(at.power_room + m, epoch.peak_bps * epoch.span_s - least, extra)
        if rows.free_due[m] < 0:
            continue
        if at.size > at.buffer_room:
            limit(at.buffer_room + deadline, problem.buffer_bits - least_stock, extra_stock)
        for n in range(epoch.first_task, epoch.stop_task):
            least_stock -= problem.least_bits[n]
        offered = max(
            _OF_THE_ROOM * inflow,
            extra_stock - _OF_THE_BUFFER * problem.buffer_bits,
            _LEAST_OFFER * extra_stock / epoch_count,
        )
        for i in range(task, task + rows.free_due[m]):
            n = rows.free_tasks[i]
            room = min(problem.most_bits[n], 2 * epoch.available_bits) - problem.least_bits[n]
            slack[i] = min(offered / rows.free_due[m], _OF_THE_ROOM * room)
            extra_stock -= slack[i]
            if at.power_room > at.task_room:
                slack[at.task_room + i] = room - slack[i]
        slack[at.server + deadline] = max(least_stock, 0.0) + extra_stock
        task, deadline, inflow = task + rows.free_due[m], deadline + 1, 0.0
    return slack, excess


@inner_kernel
def extract_solution(
    problem: Problem, rows: Rows, slack: Floats, dual: Floats, slope: Floats, unit: float
) -> tuple[Floats, Floats]:
    """The partition, with a task that rests on a bound put exactly on it, and the multipliers."""
    at = rows.at
    bits, multipliers = problem.least_bits.copy(), np.zeros((3, len(problem.epochs)))
    for i in range(at.sent):
        n = rows.free_tasks[i]
        held_bits = bits[n] + problem.tasks[n].stored_samples * problem.tasks[n].bits_per_sample
        if dual[i] < -_BORNE_BY_LEAST * slope[i] or slack[i] > _NEAR_LEAST * held_bits:
            bits[n] = min(bits[n] + slack[i], problem.most_bits[n])
        if (
            problem.most_bits[n] - bits[n] < _NEAR_MOST * bits[n]
            and at.power_room > at.task_room
            and dual[at.task_room + i] > -_BORNE_BY_MOST * slope[i]
        ):
            bits[n] = problem.most_bits[n]
    deadline = 0
    for m in range(len(rows.free_due)):
        multipliers[SUPPLY, rows.first_epoch + m] = unit * dual[at.sensor + m]
        if rows.free_due[m] >= 0:
            multipliers[DEADLINE, rows.first_epoch + m] = unit * dual[at.server + deadline]
            if at.size > at.buffer_room:
                multipliers[BUFFER, rows.first_epoch + m] = unit * dual[at.buffer_room + deadline]
            deadline += 1
    return bits, multipliers
