"""The Newton system, solved in linear time by eliminating the unknowns from the last epoch back.

A row of G holds one unknown, or one of three running totals: the bits `sent`, the bits `taken` by the
tasks, and the server's `stock`, which is their difference. So the system is the minimum of a quadratic,
and what the later epochs add to it is always of the form

    sum over the three totals of (coefficient * change ** 2 / 2 - right side * change)

`factorise` carries the coefficients back, and `sweep` the right sides; then it substitutes forward. Two
totals would do, but with three every coefficient is a sum of positive terms, and nothing cancels.
"""

from typing import NamedTuple

import numpy as np

from ...scenario.values import Floats
from ..compiled import inner_kernel
from ..problem import Records
from .inequalities import Rows

# Of the pivot of an epoch's bits, or of a deadline's tasks together: its own share, and each total's.
# A deadline also has its tasks' summed inverse diagonal, and their step should no earlier total change.
_EPOCH_PIVOT = np.dtype((np.record, [(name, float) for name in ("own", "on_sent", "on_stock")]))
_DEADLINE_FIELDS = ("own", "on_taken", "on_stock", "inverse", "alone")
_DEADLINE_PIVOT = np.dtype((np.record, [(name, float) for name in _DEADLINE_FIELDS]))


class Factors(NamedTuple):
    inverse: Floats  # of each task's diagonal entry, and each epoch's pivot
    epochs: Records
    deadlines: Records


@inner_kernel
def empty_factors(rows: Rows) -> Factors:
    at = rows.at
    epoch_count, deadlines = at.task_room - at.sent, at.buffer_room - at.server
    return Factors(
        np.empty(at.task_room), np.empty(epoch_count, _EPOCH_PIVOT), np.empty(deadlines, _DEADLINE_PIVOT)
    )


@inner_kernel
def lagrangian_gradient(rows: Rows, slope: Floats, dual: Floats, gradient: Floats) -> None:
    """The Lagrangian's gradient. It vanishes at the optimum, so the step's rounding error shrinks with it."""
    at = rows.at
    bit_price = rate_price = 0.0
    task, deadline = at.sent, at.buffer_room - at.server
    for m in range(len(rows.free_due) - 1, -1, -1):
        rate_price -= dual[at.sensor + m]
        if rows.free_due[m] >= 0:
            task, deadline = task - rows.free_due[m], deadline - 1
            bit_price += dual[at.server + deadline]
            for i in range(task, task + rows.free_due[m]):
                upper = dual[at.task_room + i] if at.power_room > at.task_room else 0.0
                gradient[i] = slope[i] + bit_price - dual[i] + upper
            buffer = dual[at.buffer_room + deadline] if at.size > at.buffer_room else 0.0
            bit_price -= buffer
            rate_price += dual[at.server + deadline] - buffer
        i, upper = at.sent + m, dual[at.power_room + m] if at.sensor > at.power_room else 0.0
        gradient[i] = slope[i] - rate_price - dual[i] + upper


@inner_kernel
def factorise(rows: Rows, scaling: Floats, curvature: Floats, factors: Factors) -> None:
    """Eliminate each deadline's tasks and then its epoch's bits, from the last epoch back."""
    at, inverse = rows.at, factors.inverse
    for i in range(at.sent):
        upper = scaling[at.task_room + i] if at.power_room > at.task_room else 0.0
        inverse[i] = 1 / (curvature[i] + scaling[i] + upper)
    sent = taken = stock = 0.0  # each running total's coefficient
    task, deadline = at.sent, at.buffer_room - at.server
    for m in range(len(rows.free_due) - 1, -1, -1):
        sent += scaling[at.sensor + m]
        if rows.free_due[m] >= 0:
            task, deadline = task - rows.free_due[m], deadline - 1
            stock += scaling[at.server + deadline]
            joint_inverse = 0.0
            for i in range(task, task + rows.free_due[m]):
                joint_inverse += inverse[i]
            own = 1 / (1 + joint_inverse * (taken + stock))
            sent += taken * (stock * joint_inverse * own)
            taken, stock = taken * own, stock * own
            pivot = factors.deadlines[deadline]
            pivot.own, pivot.inverse, pivot.on_taken, pivot.on_stock = own, joint_inverse, taken, stock
            if at.size > at.buffer_room:
                stock += scaling[at.buffer_room + deadline]
        i, upper = at.sent + m, scaling[at.power_room + m] if at.sensor > at.power_room else 0.0
        diagonal, pivot = curvature[i] + scaling[i] + upper, factors.epochs[m]
        inverse[i] = inverse_pivot = 1 / (diagonal + sent + stock)
        on_sent, on_stock = sent * inverse_pivot, stock * inverse_pivot
        pivot.own, pivot.on_sent, pivot.on_stock = diagonal * inverse_pivot, on_sent, on_stock
        sent, taken, stock = diagonal * on_sent, taken + sent * on_stock, diagonal * on_stock


@inner_kernel
def sweep(rows: Rows, factors: Factors, gradient: Floats, shift: Floats, step: Floats) -> None:
    """Solve for this `gradient` and `shift`, and write G dv into `step`."""
    at, epoch_count, inverse = rows.at, len(rows.free_due), factors.inverse
    capped, peaked = at.power_room > at.task_room, at.sensor > at.power_room
    buffered = at.size > at.buffer_room

    # Backward: each total's right side. `step` holds each move should no earlier total change.
    sent = taken = stock = 0.0
    task, deadline = at.sent, at.buffer_room - at.server
    for m in range(epoch_count - 1, -1, -1):
        sent -= shift[at.sensor + m]
        if rows.free_due[m] >= 0:
            task, deadline = task - rows.free_due[m], deadline - 1
            stock += shift[at.server + deadline]
            uncoupled = 0.0
            for i in range(task, task + rows.free_due[m]):
                step[i] = inverse[i] * (shift[i] - gradient[i] - (shift[at.task_room + i] if capped else 0.0))
                uncoupled += step[i]
            pivot = factors.deadlines[deadline]
            own, joint_inverse, on_taken, on_stock = pivot.own, pivot.inverse, pivot.on_taken, pivot.on_stock
            pivot.alone = own * (uncoupled + joint_inverse * (taken - stock))
            sent += joint_inverse * on_stock * taken + joint_inverse * on_taken * stock
            taken, stock = own * taken - on_taken * uncoupled, own * stock + on_stock * uncoupled
            step[at.server + deadline] = taken - stock
            if buffered:
                stock -= shift[at.buffer_room + deadline]
        i = at.sent + m
        right_side = shift[i] - gradient[i] - (shift[at.power_room + m] if peaked else 0.0)
        pivot = factors.epochs[m]
        own, on_sent, on_stock = pivot.own, pivot.on_sent, pivot.on_stock
        step[i] = inverse[i] * (right_side + sent + stock)
        taken += on_stock * sent - on_sent * stock
        sent, stock = own * sent - on_sent * right_side, own * stock - on_stock * right_side

    # Forward: the change in each running total. Adding the moves up would be shorter, but a large scaling
    # would magnify the rounding error of that sum; these equal forms never cancel.
    sent = taken = stock = 0.0
    for m in range(epoch_count):
        pivot = factors.epochs[m]
        own, on_sent, on_stock = pivot.own, pivot.on_sent, pivot.on_stock
        alone = step[at.sent + m]
        move = alone - on_sent * sent - on_stock * stock
        sent, stock = alone + on_stock * taken + own * sent, alone - on_sent * taken + own * stock
        step[at.sent + m], step[at.sensor + m] = move, -sent
        if peaked:
            step[at.power_room + m] = -move
        if rows.free_due[m] >= 0:
            if buffered:
                step[at.buffer_room + deadline] = -stock
            pivot = factors.deadlines[deadline]
            own, joint_inverse, on_taken, on_stock = pivot.own, pivot.inverse, pivot.on_taken, pivot.on_stock
            right_side, alone = step[at.server + deadline] - on_taken * taken + on_stock * stock, pivot.alone
            for i in range(task, task + rows.free_due[m]):
                step[i] += inverse[i] * right_side
                if capped:
                    step[at.task_room + i] = -step[i]
            taken = own * taken + alone + joint_inverse * on_stock * sent
            stock = own * stock - alone + joint_inverse * on_taken * sent
            step[at.server + deadline] = stock
            task, deadline = task + rows.free_due[m], deadline + 1
