"""The joint problem (the paper's P3, P5 and P7, in any mix) by a primal-dual interior-point method.

The constraints form a ladder. One rail is the sensor's stock, the other the server's, and each epoch's
transmission is a rung. A Newton step is then a network of springs on three running totals (bits sent,
bits taken, and the server's stock, which is their difference), solved by one sweep back and one forward.
No constant here has a unit, so nothing needs rescaling.

Every inequality has a place in the flat arrays `slack` and `dual`, in the blocks that `_Layout` marks.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiled import kernel, vector_kernel
from .fields import Floats
from .problem import ARRIVAL, BUFFER, DEADLINE, Problem

_MAX_STEPS = 400


class _Layout(NamedTuple):
    """Where each block starts. The first, at 0, is each free task's bits above its least."""

    sent: int  # per epoch: the bits sent in it
    task_room: int  # per free task: the bits below its most; empty if no task has a most
    power_room: int  # per epoch: the bits below what peak power allows; empty without one
    sensor: int  # per epoch: the bits left at the sensor
    server: int  # per deadline: the server's stock once the tasks have taken theirs
    buffer_room: int  # per deadline: the free buffer before they take it; empty without a limit
    size: int


class _Ladder(NamedTuple):
    """The epochs from the first with any data, and the tasks whose bits are free."""

    at: _Layout
    free_tasks: NDArray[np.int64]
    free_due: NDArray[np.int64]  # per epoch: how many free tasks are due, or -1 if it ends in no deadline
    first_epoch: int


@kernel
def interior_point(
    problem: Problem, energy_weight: float, least_rates_bps: Floats, tolerance: float, boldness: float
) -> tuple[Floats, Floats, int]:
    """Minimise `energy_weight * energy + weighted error` by Mehrotra's predictor-corrector steps.

    `least_rates_bps` must deliver `least_bits`. `boldness`, up to 1, scales how far a step may go.
    Returns the partition, the multipliers that prove it, and the number of steps.
    """
    ladder = _build_ladder(problem)
    at = ladder.at
    slack, excess = _start(problem, ladder, least_rates_bps)
    dual, stiffness, pull, step = np.empty(at.size), np.empty(at.size), np.empty(at.size), np.empty(at.size)
    # For tasks and epochs: the objective's slope, its estimate from the dual side, and its curvature.
    slope, price, curvature = np.empty(at.task_room), np.zeros(at.task_room), np.empty(at.task_room)
    net_slope, give = np.empty(at.task_room), np.empty(at.task_room)
    factors = np.empty((len(ladder.free_due), 8))

    terms = _terms(problem, ladder, energy_weight)
    objective, worth = _differentiate(at.sent, terms, slack, slope, curvature), 0.0
    for i in range(at.task_room):
        price[i] = slope[i]
        worth += abs(slope[i]) * slack[i] / at.task_room
    for i in range(at.size):
        dual[i] = worth / slack[i]

    primal_left = dual_left = 1.0  # the shares of the starting infeasibility that remain
    steps = 0
    while steps < _MAX_STEPS:
        mismatch = _secant(slope, price, curvature)
        product = _linearise(slack, dual, excess, primal_left, stiffness, pull)
        distance = product + mismatch + (primal_left + dual_left) * objective * 1e-3
        if not distance > tolerance * objective or product < 1e-4 * tolerance * objective:
            break
        _net_slopes(ladder, slope, dual, net_slope)
        _factorise(ladder, stiffness, curvature, give, factors)
        _sweep(ladder, give, factors, net_slope, pull, step)
        target, trust = _predict(slack, dual, excess, primal_left, step, product)
        target = max(
            target, min(0.1 * mismatch, product), (1 - boldness) * product, 0.1 * tolerance * objective
        )
        _correct(slack, stiffness, excess, primal_left, step, target / at.size, trust * boldness, pull)
        _sweep(ladder, give, factors, net_slope, pull, step)
        primal, dual_share = _longest_steps(slack, dual, stiffness, excess, primal_left, pull, step)
        caution = boldness * max(0.99, 1 - target / product) if boldness == 1 else 0.9
        caution = min(caution, 0.9999)
        primal, dual_share = min(caution * primal, 1.0), min(caution * dual_share, 1.0)
        primal = min(primal, _safe_step(at.sent, terms, slope, step, target / at.size))
        for i in range(at.task_room):
            estimate = price[i] + dual_share * (slope[i] + curvature[i] * step[i] - price[i])
            price[i] = estimate if estimate * price[i] > 0 else 0.01 * price[i]
        for i in range(at.size):
            slack[i] += primal * step[i]
            dual[i] += dual_share * pull[i]
        primal_left, dual_left = primal_left * (1 - primal), dual_left * (1 - dual_share)
        objective = _differentiate(at.sent, terms, slack, slope, curvature)
        steps += 1
    bits, multipliers = _read_off(problem, ladder, slack, dual, slope)
    return bits, multipliers, steps


@kernel
def _build_ladder(problem: Problem) -> _Ladder:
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
    return _Ladder(at, free_tasks, free_due, first_epoch)


@kernel
def _start(problem: Problem, ladder: _Ladder, least_rates_bps: Floats) -> tuple[Floats, Floats]:
    """The least plan plus a modest flow through every arc.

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
            buffer_bps = (
                0.4
                * problem.buffer_bits
                / (epoch.end_s - (epochs[previous].end_s if previous >= 0 else start_s))
            )
        slack[at.sent + m] = epoch.span_s * min(steady_bps, buffer_bps, 0.5 * epoch.peak_bps)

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


@kernel
def _terms(problem: Problem, ladder: _Ladder, energy_weight: float) -> Floats:
    """The objective's terms as rows of size, exponent and offset.

    A task costs `exp(size - exponent * log(slack + offset))`, and an epoch `size * expm1(exponent * slack)`.
    """
    terms = np.empty((3, ladder.at.task_room))
    for i in range(ladder.at.sent):
        n = ladder.free_tasks[i]
        task = problem.tasks[n]
        terms[0, i], terms[1, i] = math.log(task.scale) + task.b * math.log(task.bits_per_sample), task.b
        terms[2, i] = problem.least_bits[n] + task.stored_samples * task.bits_per_sample
    for m in range(len(ladder.free_due)):
        epoch, i = problem.epochs[ladder.first_epoch + m], ladder.at.sent + m
        terms[0, i] = energy_weight * epoch.cost_w * epoch.span_s
        terms[1, i] = problem.nats_per_bps / epoch.span_s if energy_weight > 0 else 0.0
    return terms


@kernel
def _differentiate(tasks: int, terms: Floats, slack: Floats, slope: Floats, bend: Floats) -> float:
    """The objective. Fills in each term's slope, and its second derivative as a share of that slope."""
    objective = 0.0
    for i in range(tasks):
        slope[i] = math.log(slack[i] + terms[2, i])
    for i in range(tasks):
        error, per_bit = math.exp(terms[0, i] - terms[1, i] * slope[i]), 1 / (slack[i] + terms[2, i])
        objective += error
        slope[i], bend[i] = -terms[1, i] * error * per_bit, (terms[1, i] + 1) * per_bit
    for i in range(tasks, len(slope)):
        nats = terms[1, i] * slack[i]
        growth = math.exp(nats)
        objective += terms[0, i] * max(growth - 1, nats)
        slope[i], bend[i] = terms[0, i] * terms[1, i] * growth, terms[1, i]
    return objective


@vector_kernel
def _secant(slope: Floats, price: Floats, curvature: Floats) -> float:
    """Turn each bend into the curvature of the secant, roughly, from here to where the slope is the price.

    Newton's own tangent crawls along a power law or an exponential, or overshoots it. Returns what the
    prices' distance from the slopes adds to the gap.
    """
    mismatch = 0.0
    for i in range(len(slope)):
        here, there = abs(slope[i]), abs(price[i])
        curvature[i] *= (here + there + 4 * math.sqrt(here) * math.sqrt(there)) / 6
        mismatch += 0.5 * (here - there) * ((here - there) / (curvature[i] + 1e-300))
    return mismatch


@vector_kernel
def _linearise(
    slack: Floats, dual: Floats, excess: Floats, left: float, stiffness: Floats, pull: Floats
) -> float:
    """Each inequality as a spring, for a step that aims at the optimum itself. Returns slack . dual."""
    product = 0.0
    for i in range(len(slack)):
        product += slack[i] * dual[i]
        stiffness[i] = dual[i] / slack[i]
        pull[i] = stiffness[i] * left * excess[i] - dual[i]
    return product


@kernel
def _net_slopes(ladder: _Ladder, slope: Floats, dual: Floats, net_slope: Floats) -> None:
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


@kernel
def _factorise(ladder: _Ladder, stiffness: Floats, curvature: Floats, give: Floats, factors: Floats) -> None:
    """Fold the springs from the last epoch back, by star-mesh transforms, which never subtract.

    `give` is the inverse stiffness of each task and rung. An epoch's `factors` are the four shares in
    which its rung passes a force on, then the same for its tasks.
    """
    at = ladder.at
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
            factors[m, 4], factors[m, 5], factors[m, 6], factors[m, 7] = own, joint_give, taken, stock
            if at.size > at.buffer_room:
                stock += stiffness[at.buffer_room + deadline]
        i = at.sent + m
        rung = (
            curvature[i] + stiffness[i] + (stiffness[at.power_room + m] if at.sensor > at.power_room else 0.0)
        )
        give[i] = 1 / (rung + sent + stock)
        factors[m, 0], factors[m, 1], factors[m, 2] = rung * give[i], sent * give[i], stock * give[i]
        taken += sent * factors[m, 2]
        sent, stock = rung * factors[m, 1], rung * factors[m, 2]


@kernel
def _sweep(ladder: _Ladder, give: Floats, factors: Floats, slope: Floats, pull: Floats, step: Floats) -> None:
    """The Newton step of every slack, under the objective's `slope` and each inequality's `pull`."""
    at, rungs = ladder.at, len(ladder.free_due)
    capped, peaked, buffered = (
        at.power_room > at.task_room,
        at.sensor > at.power_room,
        at.size > at.buffer_room,
    )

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
            own, joint_give, on_taken, on_stock = factors[m, 4], factors[m, 5], factors[m, 6], factors[m, 7]
            factors[m, 3] = own * (drift + joint_give * (taken - stock))
            sent += joint_give * on_stock * taken + joint_give * on_taken * stock
            taken, stock = own * taken - on_taken * drift, own * stock + on_stock * drift
            step[at.server + deadline] = taken - stock
            if buffered:
                stock -= pull[at.buffer_room + deadline]
        i = at.sent + m
        force = pull[i] - slope[i] - (pull[at.power_room + m] if peaked else 0.0)
        own, on_sent, on_stock = factors[m, 0], factors[m, 1], factors[m, 2]
        step[i] = give[i] * (force + sent + stock)
        taken += on_stock * sent - on_sent * stock
        sent, stock = own * sent - on_sent * force, own * stock - on_stock * force

    # Forward: the change in each running total. Adding the moves up would be shorter, but a stiff spring
    # turns the rounding error of that sum into a large force; these equal forms never cancel.
    sent = taken = stock = 0.0
    for m in range(rungs):
        own, on_sent, on_stock = factors[m, 0], factors[m, 1], factors[m, 2]
        alone = step[at.sent + m]
        move = alone - on_sent * sent - on_stock * stock
        sent, stock = alone + on_stock * taken + own * sent, alone - on_sent * taken + own * stock
        step[at.sent + m], step[at.sensor + m] = move, -sent
        if peaked:
            step[at.power_room + m] = -move
        if ladder.free_due[m] >= 0:
            if buffered:
                step[at.buffer_room + deadline] = -stock
            own, joint_give, on_taken, on_stock = factors[m, 4], factors[m, 5], factors[m, 6], factors[m, 7]
            force, alone = step[at.server + deadline] - on_taken * taken + on_stock * stock, factors[m, 3]
            for i in range(task, task + ladder.free_due[m]):
                step[i] += give[i] * force
                if capped:
                    step[at.task_room + i] = -step[i]
            taken = own * taken + alone + joint_give * on_stock * sent
            stock = own * stock - alone + joint_give * on_taken * sent
            step[at.server + deadline] = stock
            task, deadline = task + ladder.free_due[m], deadline + 1


@vector_kernel
def _predict(
    slack: Floats, dual: Floats, excess: Floats, left: float, step: Floats, product: float
) -> tuple[float, float]:
    """Turn `step` into shares of each slack. Return the product to aim for, and how far the step can go."""
    fall = rise = first = second = 0.0
    for i in range(len(slack)):
        share = step[i] = (step[i] - left * excess[i]) / slack[i]
        fall = -share if -share > fall else fall
        rise = share if share > rise else rise
        first += slack[i] * dual[i] * share
        second += slack[i] * dual[i] * share * share
    primal, dual_share = 1 / max(fall, 1.0), 1 / (1 + rise)
    reached = (1 - dual_share) * (product + primal * first) - dual_share * (first + primal * second)
    return product * min(max(reached / product, 0.0), 1.0) ** 3, min(1.0, 4 * min(primal, dual_share))


@vector_kernel
def _correct(
    slack: Floats,
    stiffness: Floats,
    excess: Floats,
    left: float,
    shares: Floats,
    target: float,
    trust: float,
    pull: Floats,
) -> None:
    """The pulls that centre each product on `target` and cancel the predictor's second-order term."""
    for i in range(len(slack)):
        second_order = trust * slack[i] * shares[i] * (1 + shares[i])
        pull[i] = target / slack[i] + stiffness[i] * (second_order + left * excess[i] - slack[i])


@vector_kernel
def _longest_steps(
    slack: Floats, dual: Floats, stiffness: Floats, excess: Floats, left: float, pull: Floats, step: Floats
) -> tuple[float, float]:
    """Turn `pull` into the duals' step. Return how far slacks and duals can go before one reaches 0."""
    slack_fall = dual_fall = 0.5
    for i in range(len(slack)):
        pull[i] -= stiffness[i] * step[i]
        step[i] -= left * excess[i]
        slack_share, dual_share = -step[i] / slack[i], -pull[i] / dual[i]
        slack_fall = slack_share if slack_share > slack_fall else slack_fall
        dual_fall = dual_share if dual_share > dual_fall else dual_fall
    return 1 / slack_fall, 1 / dual_fall


@kernel
def _safe_step(tasks: int, terms: Floats, slope: Floats, step: Floats, target: float) -> float:
    """The longest step over which no epoch's energy grows far beyond what its linear model expects."""
    longest = 1.0
    for i in range(tasks, len(slope)):
        nats = terms[1, i] * step[i]
        if nats > 2:
            longest = min(longest, (2 + math.log(1 + nats + target * terms[1, i] / slope[i])) / nats)
    return longest


@kernel
def _read_off(
    problem: Problem, ladder: _Ladder, slack: Floats, dual: Floats, slope: Floats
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
        multipliers[ARRIVAL, ladder.first_epoch + m] = dual[at.sensor + m]
        if ladder.free_due[m] >= 0:
            multipliers[DEADLINE, ladder.first_epoch + m] = dual[at.server + deadline]
            if at.size > at.buffer_room:
                multipliers[BUFFER, ladder.first_epoch + m] = dual[at.buffer_room + deadline]
            deadline += 1
    return bits, multipliers
