"""The problem in standard form: minimise a convex `f(v)` subject to `A v = rhs` and `v >= 0`.

Bits flow through a network. They wait in a sensor's queue, cross the link in one of its modes, wait in the
server's buffer, and go to a task. A row either balances one node or states one limit, with a slack. The
variables are each mode's share of its epoch, the contents of the queues and of the buffer, each sensor's bits
for each task, and each task's bits. The last two are measured from their lower bounds.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csc_array

from ...scenario.values import Floats, Indices, Mask
from .problem import FULL, USED, Problem

ABSENT = -1  # in place of a row or a column that the problem does not need
_CELL, _BAND, _TASK, _SERVER = range(4)  # the order of elimination within an epoch
_SHARED = np.iinfo(np.int32).max  # stands for the sensor of a row that couples all sensors
_OPEN_ROWS_PER_SENSOR = 3  # when rows are eliminated in order of time


class Rows(NamedTuple):
    """The row of each constraint in `A`. The shapes are those of `duality.Multipliers`; `arc` is by arc."""

    arc: Indices
    arrival: Indices
    delivery: Indices
    buffer: Indices
    budget: Indices
    battery: Indices
    task: Indices
    waking: Indices
    handover: Indices
    counts: Indices


class StandardForm(NamedTuple):
    """The first columns are the problem's modes, in order. `start` has each variable's likely size."""

    problem: Problem
    matrix: csc_array
    rhs: Floats
    start: Floats
    rows: Rows
    sent_columns: Indices  # by sensor and task
    task_columns: Indices
    battery_slacks: Indices
    wake_columns: Indices  # by sensor and epoch


class _Builder:
    def __init__(self) -> None:
        self.rhs, self.start = list[Floats](), list[Floats]()
        self.keys = list[tuple[Floats, Indices]]()
        self.entries = list[tuple[Indices, Indices, Floats]]()

    def rows(
        self, needed: Mask, rhs: ArrayLike, epoch: ArrayLike, kind: Any, sensor: ArrayLike = _SHARED
    ) -> Indices:
        """Add a row wherever it is `needed`, and return the rows' numbers."""
        self.keys.append((_where(needed, 4.0 * np.asarray(epoch) + kind), _where(needed, sensor)))
        return _append(self.rhs, needed, rhs)

    def columns(self, needed: Mask, start: ArrayLike) -> Indices:
        return _append(self.start, needed, start)

    def put(self, rows: Indices, columns: Indices, values: ArrayLike = 1.0) -> None:
        both = (rows != ABSENT) & (columns != ABSENT)
        if both.any():
            self.entries.append((_where(both, rows), _where(both, columns), _where(both, values)))

    def limits(
        self, needed: Mask, most: ArrayLike, epoch: ArrayLike, kind: Any, sensor: ArrayLike = _SHARED
    ) -> tuple[Indices, Indices]:
        """Add rows that sum to at most `most`. Return them, and the columns of their slacks."""
        rows, slacks = self.rows(needed, most, epoch, kind, sensor), self.columns(needed, most)
        self.put(rows, slacks)
        return rows, slacks

    def elimination_order(self, sensors: int) -> Indices:
        """Order the rows by time or by sensor, whichever keeps the front of the factorisation smaller."""
        time, sensor = map(np.concatenate, zip(*self.keys, strict=True))
        by_sensor = np.count_nonzero(sensor == _SHARED) < _OPEN_ROWS_PER_SENSOR * sensors
        return np.lexsort((time, sensor) if by_sensor else (sensor, time))


def _where(needed: Mask, values: ArrayLike) -> NDArray[Any]:
    values = np.asarray(values)
    return (values if values.shape == needed.shape else np.broadcast_to(values, needed.shape))[needed]


def _append(parts: list[Floats], needed: Mask, values: ArrayLike) -> Indices:
    first, numbers = sum(map(len, parts)), np.full(needed.shape, ABSENT)
    parts.append(_where(needed, values))
    numbers[needed] = np.arange(first, first + len(parts[-1]))
    return numbers


def formulate(problem: Problem, start_nats: float) -> StandardForm:
    """Convert a presolved problem. Each arc's rate starts about `start_nats` above its slow end."""
    modes, build = problem.modes, _Builder()
    sensors, epochs = problem.top_bps.shape
    s, m, due_epochs = modes.sensor, modes.epoch, problem.due_epochs
    every_epoch, by_sensor = np.arange(epochs), np.arange(sensors)[:, None]
    mode_bits, mode_j = problem.spans_s[m] * modes.rate_bps, problem.spans_s[m] * modes.draw_w
    first_shares, flow_bits = _first_shares(problem, start_nats)
    shares = build.columns(np.ones(len(s), bool), first_shares)

    # The link: an arc's row and its entries in the battery's are filled in by the interior-point method.
    slow = modes.slow_ends
    arc = build.rows(np.ones(len(s[slow]), bool), 0.0, m[slow], _CELL, s[slow])
    build.put(np.tile(arc, 2), shares[modes.vertex_count :])
    on, duty_cycle = problem.usable, problem.duty_cycle[:, None]
    contended = (on * duty_cycle).sum(axis=0) > 1
    duty = build.rows(on & ~(contended & (duty_cycle == 1)), duty_cycle, every_epoch, _CELL, by_sensor)
    build.put(duty, build.columns((duty != ABSENT) & (problem.use != FULL), duty_cycle))
    band, _ = build.limits(contended, 1.0, every_epoch, _BAND)
    has_battery = on.any(axis=1) & (problem.battery_j < math.inf)
    left_j = problem.battery_j - problem.least_sent @ problem.sensing_j_per_bit
    battery = build.rows(has_battery, left_j, epochs, _CELL, by_sensor[:, 0])
    battery_slacks = build.columns(has_battery, problem.battery_j)
    build.put(battery, battery_slacks)
    build.put(duty[s, m], shares)
    build.put(band[m], shares)
    build.put(battery[s], shares, mode_j)

    wakes, waking, handover, counts = _add_wake_ups(build, problem, shares, battery)

    # The sensors' queues, with a node wherever what is available may run out.
    may_bind = binding_arrivals(problem)
    owner, last_epoch = np.nonzero(may_bind)
    follows = np.append(False, owner[1:] == owner[:-1])
    available = problem.available_bits[may_bind]
    arriving = available - np.where(follows, np.roll(available, 1), 0.0)
    nodes = build.rows(np.ones(len(owner), bool), arriving, last_epoch, _BAND, owner)
    queues = build.columns(nodes != ABSENT, available)
    build.put(nodes, queues)
    build.put(np.where(follows, nodes, ABSENT), np.roll(queues, 1), -1.0)
    following = np.searchsorted(owner * epochs + last_epoch, s * epochs + m)
    its_own = np.append(owner, ABSENT)[following] == s
    build.put(np.where(its_own, np.append(nodes, ABSENT)[following], ABSENT), shares, mode_bits)
    arrival = np.full(may_bind.shape, ABSENT)
    arrival[may_bind] = nodes

    # The server's stock from each sensor, with a node at each deadline. Nothing is left over.
    period = problem.task_period
    settled, wanted = problem.by_period(problem.least_sent), problem.by_period(problem.most_sent) > 0
    held = ((problem.top_bps > 0).cumsum(axis=1)[:, due_epochs] > 0) & (
        wanted[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    )
    delivery = build.rows(held, settled, due_epochs, _SERVER, by_sensor)
    stocks = build.columns(held[:, :-1] & held[:, 1:], flow_bits[:, None] / 2)
    build.put(delivery[s, problem.period[m]], shares, mode_bits)
    build.put(delivery[:, :-1], stocks, -1.0)
    build.put(delivery[:, 1:], stocks)

    # The tasks.
    by_task, due = _TASK + np.arange(len(period)) / len(period), due_epochs[period]
    settled_bits, spare_sent = problem.least_sent.sum(axis=0), problem.most_sent - problem.least_sent
    spare_bits = problem.most_bits - problem.least_bits
    undecided = (spare_sent > 0) & (problem.most_bits > settled_bits)
    even_bits = flow_bits[:, None] / np.maximum(undecided.sum(axis=1, keepdims=True), 1)
    first_sent = np.minimum(even_bits, np.minimum(spare_sent, problem.most_bits - settled_bits))
    sent = build.columns(undecided, first_sent)
    bits = build.columns(undecided.any(axis=0) & (spare_bits > 0), (first_sent * undecided).sum(axis=0))
    for columns, spare, of in ((sent, spare_sent, by_sensor), (bits, spare_bits, _SHARED)):
        caps, _ = build.limits((columns != ABSENT) & (spare < math.inf), spare, due, by_task, of)
        build.put(caps, columns)
    task = build.rows(undecided.any(axis=0), problem.least_bits - settled_bits, due, by_task)
    build.put(task, sent)
    build.put(
        battery[:, None], np.where(problem.sensing_j_per_bit > 0, sent, ABSENT), problem.sensing_j_per_bit
    )
    build.put(task, bits, -1.0)
    build.put(delivery[:, period], sent, -1.0)

    # The buffer and the budget. With no room left a slack still starts above 0, at the limit's own size.
    most_in_all, overhead = problem.most_bits.sum(), problem.overhead
    may_fill = held.any(axis=0) & (problem.buffer_bits < most_in_all)
    buffer = build.rows(may_fill, problem.buffer_bits - settled.sum(axis=0), due_epochs, _SERVER)
    may_run_out = np.array([problem.budget_bits < most_in_all * overhead.max()])
    budget = build.rows(may_run_out, problem.budget_bits - (overhead @ settled).sum(), epochs, _SERVER)
    for limited, limit in ((buffer, problem.buffer_bits), (budget, problem.budget_bits)):
        build.put(limited, build.columns(limited != ABSENT, limit))
    build.put(buffer[:-1], stocks)
    build.put(buffer[period], sent)
    build.put(budget, sent, overhead[:, None])

    order = build.elimination_order(sensors)
    place = np.full(len(order) + 1, ABSENT)  # the last keeps an absent row absent
    place[order] = np.arange(len(order))
    row, column, value = map(np.concatenate, zip(*build.entries, strict=True))
    start = np.concatenate(build.start)
    matrix = csc_array((value, (place[row], column)), shape=(len(order), len(start)))
    rows = Rows(
        *(
            place[numbers]
            for numbers in (arc, arrival, delivery, buffer, budget, battery, task, waking, handover, counts)
        )
    )
    return StandardForm(
        problem, matrix, np.concatenate(build.rhs)[order], start, rows, sent, bits, battery_slacks, wakes
    )


def _add_wake_ups(
    build: _Builder, problem: Problem, shares: Indices, battery: Indices
) -> tuple[Indices, ...]:
    """Return the columns of the wake-ups, and the rows of their constraints, handovers and counts."""
    sensors, epochs = problem.top_bps.shape
    if problem.burst_bits is None:
        return tuple(np.empty(shape, np.intp) for shape in ((sensors, 0), (0, sensors, epochs), 0, 0))
    modes, every_epoch, by_sensor = problem.modes, np.arange(epochs), np.arange(sensors)[:, None]
    s, m = modes.sensor, modes.epoch
    wakes, stays = (
        build.columns(needed, np.where(problem.use >= USED, 1.0, 1 / epochs))
        for needed in problem.wake_up_variables
    )
    build.put(battery[:, None], wakes, problem.wake_j[:, None])
    handover, _ = build.limits((stays != ABSENT).any(axis=0), 1.0, every_epoch, _BAND)
    build.put(handover, stays)
    waking = []
    for limit in problem.wake_up_constraints:
        rows = build.rows(limit.needed, limit.most, every_epoch, _CELL, by_sensor)
        build.put(rows, build.columns(limit.needed, 1.0))
        build.put(
            rows[s, m], shares, limit.share[s, m] + limit.bits[s, m] * problem.spans_s[m] * modes.rate_bps
        )
        for columns, factor in ((wakes, -1), (np.roll(stays, 1, axis=1), limit.stayed), (stays, limit.stays)):
            if factor:
                build.put(rows, columns, factor)
        waking.append(rows)
    counts = np.empty(len(problem.wake_up_counts), np.intp)
    for k, (cells, sign, count) in enumerate(problem.wake_up_counts):
        row = counts[k : k + 1] = build.rows(np.ones(1, bool), sign * count, epochs, _BAND)
        build.put(row, build.columns(np.ones(1, bool), 1.0))
        build.put(row, np.where(cells, wakes, ABSENT), sign)
    return wakes, np.array(waking), handover, counts


def binding_arrivals(problem: Problem) -> Mask:
    """By sensor and epoch: whether the limit on what is available may bind, and no later one implies it."""
    on, available = problem.top_bps > 0, problem.available_bits
    at_top_bits = np.cumsum(problem.top_bps * problem.spans_s, axis=1) * problem.duty_cycle[:, None]
    from_now = np.minimum.accumulate(np.where(on, available, math.inf)[:, ::-1], axis=1)[:, ::-1]
    next_available = np.append(from_now[:, 1:], np.full((len(on), 1), math.inf), axis=1)
    return on & (available < next_available) & (available < at_top_bits)


def _first_shares(problem: Problem, start_nats: float) -> tuple[Floats, Floats]:
    """Return shares that spread about as many bits as the limits allow, and each sensor's bits."""
    modes, sensors = problem.modes, problem.sensors
    s, m, slow, fast = modes.sensor, modes.epoch, modes.slow_ends, modes.fast_ends
    cell = s * len(problem.period) + m
    shares = np.minimum(problem.duty_cycle, 1 / sensors)[s] / np.bincount(cell)[cell] / 2
    draw_w, rate_bps = modes.draw_w.copy(), modes.rate_bps
    nats_per_bps = problem.radios.nats_per_bps[s[slow]]
    rise = np.minimum(
        start_nats / (1 + start_nats), start_nats / (nats_per_bps * (rate_bps[fast] - rate_bps[slow]))
    )
    shares[slow] *= 2 * (1 - rise)
    shares[fast] *= 2 * rise
    snr = np.expm1(nats_per_bps * (rate_bps[slow] + rise * (rate_bps[fast] - rate_bps[slow])))
    draw_w[slow] = draw_w[fast] = (
        problem.radios.circuit_w[s[slow]] + problem.radios.snr_w[s[slow], m[slow]] * snr
    )
    on_s = shares * problem.spans_s[m]
    flow_bits, spent_j = np.bincount(s, on_s * rate_bps, sensors), np.bincount(s, on_s * draw_w, sensors)
    spent_j = spent_j + flow_bits * problem.sensing_j_per_bit.mean()
    most_bits = min(
        problem.budget_bits, problem.most_bits.sum(), problem.buffer_bits * len(problem.due_epochs)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.minimum(
            np.minimum(most_bits, problem.available_bits[:, -1]) / flow_bits, problem.battery_j / spent_j
        )
    kept = np.where(flow_bits > 0, np.minimum(room, 1.0), 0.0)
    # An epoch that must be filled starts filled.
    shares *= np.where(problem.use[s, m] == FULL, 1 / np.bincount(cell, shares)[cell], kept[s])
    return shares, np.bincount(s, shares * problem.spans_s[m] * rate_bps, sensors).astype(float)
