"""A Newton step on the ladder, in linear time.

The step's equations are a network of springs on three running totals: the bits sent, the bits taken,
and the server's stock, which is their difference. One sweep back and one forward solve it.
"""

from typing import NamedTuple

import numpy as np

from ...compiled import inner_kernel
from ...model.fields import Floats
from ..problem import Records
from .ladder import Ladder

# The shares of a force that an epoch's rung, or a deadline's tasks, keep and pass on to each total.
_RUNG = np.dtype([(name, float) for name in ("own", "on_sent", "on_stock")])
_DEADLINE = np.dtype([(name, float) for name in ("own", "on_taken", "on_stock", "give", "alone")])


class Factors(NamedTuple):
    give: Floats  # the inverse stiffness of each task and rung
    rungs: Records
    deadlines: Records


@inner_kernel
def empty_factors(ladder: Ladder) -> Factors:
    at = ladder.at
    rungs, deadlines = at.task_room - at.sent, at.buffer_room - at.server
    return Factors(np.empty(at.task_room), np.empty(rungs, _RUNG), np.empty(deadlines, _DEADLINE))


@inner_kernel
def net_slopes(ladder: Ladder, slope: Floats, dual: Floats, net_slope: Floats) -> None:
    """The Lagrangian's slopes. They vanish at the optimum, so the step's rounding error shrinks with it."""
    at = ladder.at
    task_price = rate_price = 0.0
    task, deadline = at.sent, at.buffer_room - at.server
    for m in range(len(ladder.free_due) - 1, -1, -1):
        rate_price -= dual[at.sensor + m]
        if ladder.free_due[m] >= 0:
            task, deadline = task - ladder.free_due[m], deadline - 1
            task_price += dual[at.server + deadline]
            for i in range(task, task + ladder.free_due[m]):
                upper = dual[at.task_room + i] if at.power_room > at.task_room else 0.0
                net_slope[i] = slope[i] + task_price - dual[i] + upper
            buffer = dual[at.buffer_room + deadline] if at.size > at.buffer_room else 0.0
            task_price -= buffer
            rate_price += dual[at.server + deadline] - buffer
        i, upper = at.sent + m, dual[at.power_room + m] if at.sensor > at.power_room else 0.0
        net_slope[i] = slope[i] - rate_price - dual[i] + upper


@inner_kernel
def factorise(ladder: Ladder, stiffness: Floats, curvature: Floats, factors: Factors) -> None:
    """Fold the springs from the last epoch back, by star-mesh transforms, which never subtract."""
    at, give = ladder.at, factors.give
    for i in range(at.sent):
        upper = stiffness[at.task_room + i] if at.power_room > at.task_room else 0.0
        give[i] = 1 / (curvature[i] + stiffness[i] + upper)
    sent = taken = stock = 0.0  # the stiffness that the future sets against each running total
    task, deadline = at.sent, at.buffer_room - at.server
    for m in range(len(ladder.free_due) - 1, -1, -1):
        sent += stiffness[at.sensor + m]
        if ladder.free_due[m] >= 0:
            task, deadline = task - ladder.free_due[m], deadline - 1
            stock += stiffness[at.server + deadline]
            joint_give = 0.0
            for i in range(task, task + ladder.free_due[m]):
                joint_give += give[i]
            own = 1 / (1 + joint_give * (taken + stock))
            sent += taken * (stock * joint_give * own)
            taken, stock = taken * own, stock * own
            node = factors.deadlines[deadline]
            node.own, node.give, node.on_taken, node.on_stock = own, joint_give, taken, stock
            if at.size > at.buffer_room:
                stock += stiffness[at.buffer_room + deadline]
        i, upper = at.sent + m, stiffness[at.power_room + m] if at.sensor > at.power_room else 0.0
        spring, rung = curvature[i] + stiffness[i] + upper, factors.rungs[m]
        give[i] = total_give = 1 / (spring + sent + stock)
        on_sent, on_stock = sent * total_give, stock * total_give
        rung.own, rung.on_sent, rung.on_stock = spring * total_give, on_sent, on_stock
        sent, taken, stock = spring * on_sent, taken + sent * on_stock, spring * on_stock


@inner_kernel
def sweep(ladder: Ladder, factors: Factors, slope: Floats, pull: Floats, step: Floats) -> None:
    """The Newton step of every slack, under the objective's `slope` and each inequality's `pull`."""
    at, rungs, give = ladder.at, len(ladder.free_due), factors.give
    capped, peaked = at.power_room > at.task_room, at.sensor > at.power_room
    buffered = at.size > at.buffer_room

    # Backward: the force on each running total. `step` holds each move as if the past stood still.
    sent = taken = stock = 0.0
    task, deadline = at.sent, at.buffer_room - at.server
    for m in range(rungs - 1, -1, -1):
        sent -= pull[at.sensor + m]
        if ladder.free_due[m] >= 0:
            task, deadline = task - ladder.free_due[m], deadline - 1
            stock += pull[at.server + deadline]
            drift = 0.0
            for i in range(task, task + ladder.free_due[m]):
                step[i] = give[i] * (pull[i] - slope[i] - (pull[at.task_room + i] if capped else 0.0))
                drift += step[i]
            node = factors.deadlines[deadline]
            own, joint_give, on_taken, on_stock = node.own, node.give, node.on_taken, node.on_stock
            node.alone = own * (drift + joint_give * (taken - stock))
            sent += joint_give * on_stock * taken + joint_give * on_taken * stock
            taken, stock = own * taken - on_taken * drift, own * stock + on_stock * drift
            step[at.server + deadline] = taken - stock
            if buffered:
                stock -= pull[at.buffer_room + deadline]
        i = at.sent + m
        force = pull[i] - slope[i] - (pull[at.power_room + m] if peaked else 0.0)
        rung = factors.rungs[m]
        own, on_sent, on_stock = rung.own, rung.on_sent, rung.on_stock
        step[i] = give[i] * (force + sent + stock)
        taken += on_stock * sent - on_sent * stock
        sent, stock = own * sent - on_sent * force, own * stock - on_stock * force

    # Forward: the change in each running total. Adding the moves up would be shorter, but a stiff spring
    # turns the rounding error of that sum into a large force; these equal forms never cancel.
    sent = taken = stock = 0.0
    for m in range(rungs):
        rung = factors.rungs[m]
        own, on_sent, on_stock = rung.own, rung.on_sent, rung.on_stock
        alone = step[at.sent + m]
        move = alone - on_sent * sent - on_stock * stock
        sent, stock = alone + on_stock * taken + own * sent, alone - on_sent * taken + own * stock
        step[at.sent + m], step[at.sensor + m] = move, -sent
        if peaked:
            step[at.power_room + m] = -move
        if ladder.free_due[m] >= 0:
            if buffered:
                step[at.buffer_room + deadline] = -stock
            node = factors.deadlines[deadline]
            own, joint_give, on_taken, on_stock = node.own, node.give, node.on_taken, node.on_stock
            force, alone = step[at.server + deadline] - on_taken * taken + on_stock * stock, node.alone
            for i in range(task, task + ladder.free_due[m]):
                step[i] += give[i] * force
                if capped:
                    step[at.task_room + i] = -step[i]
            taken = own * taken + alone + joint_give * on_stock * sent
            stock = own * stock - alone + joint_give * on_taken * sent
            step[at.server + deadline] = stock
            task, deadline = task + ladder.free_due[m], deadline + 1
