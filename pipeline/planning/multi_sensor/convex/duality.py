"""The Lagrangian bound: no plan is below it, whatever the multipliers, so it does not trust the solver.

Once every limit of `problem.py` has a price, the problem falls apart. Each task buys bits at its own price,
and each epoch goes to the sensors that gain most from a second on air.
"""

import math
from typing import NamedTuple

import numpy as np

from ....scenario.values import Floats
from ...demand import respond
from ..problem import FULL, Problem
from ..waking import waking_limits, waking_unknowns


class Multipliers(NamedTuple):
    """All at least 0, in units of the objective."""

    arrival: Floats  # by sensor and epoch: the worth of a bit in the sensor's queue. It never rises
    delivery: Floats  # by sensor and period: the worth of a bit in the server's stock
    buffer: Floats  # by period
    budget: float
    battery: Floats  # by sensor
    task: Floats  # the price of a bit
    waking: Floats = np.empty(0)  # by limit of `waking_limits`, sensor and epoch
    handover: Floats = np.empty(0)  # by epoch


def feasible(problem: Problem, guess: Multipliers) -> Multipliers:
    """Multipliers near a guess at which no queue or stock gains from growing without end."""
    buffer, budget = np.maximum(guess.buffer, 0.0), max(guess.budget, 0.0)
    storage = np.cumsum(buffer[::-1])[::-1]
    delivery = _never_rising(np.maximum(guess.delivery, 0.0) + storage) - storage
    offers = (delivery + buffer + budget)[:, problem.task_period]
    cheapest = np.where(problem.most_sent == math.inf, offers, math.inf).min(axis=0)
    narrowed = ((problem.most_sent > 0) & (problem.most_sent < math.inf)).any(axis=0) | (cheapest == math.inf)
    task = np.where(narrowed, np.clip(guess.task, 0.0, cheapest), cheapest)
    arrival = _never_rising(np.maximum(guess.arrival, 0.0))
    battery, waking, handover = (
        np.maximum(prices, 0.0) for prices in (guess.battery, guess.waking, guess.handover)
    )
    return Multipliers(arrival, delivery, buffer, budget, battery, task, waking, handover)


def _never_rising(values: Floats) -> Floats:
    return np.maximum.accumulate(values[:, ::-1], axis=1)[:, ::-1]


def lower_bound(problem: Problem, multipliers: Multipliers, whole_samples: bool = False) -> float:
    _, costs = respond(problem.curves, problem.least_bits, problem.most_bits, multipliers.task, whole_samples)
    return float(costs.sum()) + problem.fixed_error + bound_without_tasks(problem, multipliers)


def _worth(price: Floats | float, amount: Floats | float) -> Floats:
    """Their product, where what is free is worth nothing even if it has no limit."""
    return np.asarray(price * np.where(price != 0, amount, 0.0))


def bound_without_tasks(problem: Problem, multipliers: Multipliers) -> float:
    arrival, delivery, buffer, budget, battery, task, _, _ = multipliers
    premium = (delivery + buffer + budget)[:, problem.task_period] - task
    senders = _worth(premium, np.where(premium < 0, problem.most_sent, problem.least_sent)).sum()
    limits = (
        _worth(arrival_prices(arrival), problem.available_bits).sum()
        + _worth(buffer, problem.buffer_bits).sum()
        + _worth(budget, problem.budget_bits)
        + _worth(battery, problem.battery_j).sum()
    )
    airtime = epoch_gains(problem, airtime_gains(problem, multipliers)).sum()
    sleep = problem.energy_weight * problem.sleep_j.sum()
    return float(sleep + senders - limits - airtime + _bound_on_waking(problem, multipliers))


def _bound_on_waking(problem: Problem, multipliers: Multipliers) -> float:
    """Each wake-up, and each stay on air into the next epoch, is taken if its net cost is below 0."""
    if not len(multipliers.waking):
        return 0.0
    joule_price, handover = problem.energy_weight + multipliers.battery, multipliers.handover
    wake_cost = (joule_price * problem.wake_j)[:, None] - multipliers.waking.sum(axis=0)
    stay_cost, bound = handover, -handover.sum()
    limits = waking_limits(problem)
    for limit, price in zip(limits, multipliers.waking, strict=True):
        stay_cost = stay_cost + limit.stays * price + limit.stayed * np.roll(price, -1, axis=1)
        bound -= limit.most * price.sum()
    wakes, stays = waking_unknowns(problem)
    most_wakes = np.maximum(limits[0].share * problem.duty_cycle[:, None], 1.0)
    return float(
        bound + np.minimum(wake_cost * most_wakes, 0.0)[wakes].sum() + np.minimum(stay_cost, 0.0)[stays].sum()
    )


def arrival_prices(arrival: Floats) -> Floats:
    """The price of each limit on what is available: the fall in a queued bit's worth after that epoch."""
    return -np.diff(arrival, append=0.0)


def airtime_gains(problem: Problem, multipliers: Multipliers) -> Floats:
    """By sensor and epoch: what a second on air gains at the best rate; at least 0 if it may sleep."""
    modes, (bit_price, joule_price, toll) = problem.modes, link_prices(problem, multipliers)
    s, m, slow = modes.sensor, modes.epoch, modes.slow_ends
    gain = np.full(problem.top_bps.shape, -math.inf)
    np.maximum.at(gain, (s, m), bit_price[s, m] * modes.rate_bps - joule_price[s] * modes.draw_w)
    # On an arc the best rate is where the power's slope, priced, meets the price of a bit.
    s, m = s[slow], m[slow]
    nats_per_bps = problem.nats_per_bps[s]
    with np.errstate(divide="ignore", invalid="ignore"):
        level = np.log(bit_price[s, m] / (joule_price[s] * problem.snr_w[s, m] * nats_per_bps))
    rate_bps = np.fmin(np.fmax(level / nats_per_bps, modes.rate_bps[slow]), modes.rate_bps[modes.fast_ends])
    draw_w = problem.circuit_w[s] + problem.snr_w[s, m] * np.expm1(nats_per_bps * rate_bps)
    gain[s, m] = np.maximum(gain[s, m], bit_price[s, m] * rate_bps - joule_price[s] * draw_w)
    return np.asarray(np.where(problem.use == FULL, gain - toll, np.maximum(gain - toll, 0.0)))


def link_prices(problem: Problem, multipliers: Multipliers) -> tuple[Floats, Floats, Floats]:
    """What a bit earns by crossing the link, what a joule costs, and what a second on air pays for waking."""
    bit_price, toll = multipliers.delivery[:, problem.period] - multipliers.arrival, np.zeros(())
    if len(multipliers.waking):
        for limit, price in zip(waking_limits(problem), multipliers.waking, strict=True):
            bit_price, toll = bit_price - limit.bits * price, toll + limit.share * price / problem.spans_s
    return bit_price, problem.energy_weight + multipliers.battery, toll


def epoch_gains(problem: Problem, gain: Floats) -> Floats:
    """What each epoch gains from the sensors with the best `gain`, or from the one that must fill it."""
    band, full = band_prices(problem, gain), problem.use == FULL
    shared = band + problem.duty_cycle @ np.maximum(gain - band, 0.0)
    return np.where(full.any(axis=0), (gain * full).sum(axis=0), shared) * problem.spans_s


def band_prices(problem: Problem, gain: Floats) -> Floats:
    """The price of a second of each epoch: the best gain of a sensor that gets less than its duty cycle."""
    if problem.duty_cycle.sum() <= 1:
        return np.zeros(gain.shape[1])
    order = np.argsort(-gain, axis=0)
    left_out = np.cumsum(problem.duty_cycle[order], axis=0) > 1
    return np.asarray((np.take_along_axis(gain, order, axis=0) * left_out).max(axis=0))
