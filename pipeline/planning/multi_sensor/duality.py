"""The Lagrangian dual function, which bounds the optimum from below for any multipliers.

With a multiplier on every coupling constraint, the problem decomposes. Each task buys bits at its own price,
and each epoch goes to the sensors that gain most from a second on air.
"""

import math
import sys
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...scenario.values import Floats
from ..problem import best_response
from .modes import NO_ENTRY
from .problem import FULL, Problem, Solution

_CERTAIN = 1e-9  # a certificate must exceed this share of its terms, which is far more than their rounding


class Multipliers(NamedTuple):
    """All at least 0, in units of the objective."""

    arrival: Floats  # by sensor and epoch: the value of a bit in the sensor's queue. It never rises
    delivery: Floats  # by sensor and period: the value of a bit in the server's buffer
    buffer: Floats  # by period
    budget: float
    battery: Floats  # by sensor
    task: Floats  # the price of a bit
    waking: Floats = np.empty(0)  # by wake-up constraint, sensor and epoch
    handover: Floats = np.empty(0)  # by epoch
    counts: Floats = np.empty(0)  # by entry of `wake_up_counts`


def dual_feasible(problem: Problem, guess: Multipliers) -> Multipliers:
    """Return multipliers near a guess, at which the dual function is finite."""
    buffer, budget = np.maximum(guess.buffer, 0.0), max(guess.budget, 0.0)
    storage = np.cumsum(buffer[::-1])[::-1]
    delivery = _never_rising(np.maximum(guess.delivery, 0.0) + storage) - storage
    arrival = _never_rising(np.maximum(guess.arrival, 0.0))
    found = guess._replace(arrival=arrival, delivery=delivery, buffer=buffer, budget=budget)
    clipped: dict[str, Any] = {
        key: getattr(guess, key).clip(min=0) for key in ("battery", "waking", "handover", "counts")
    }
    found = found._replace(**clipped)
    cheapest = np.where(problem.most_sent == math.inf, _offers(problem, found), math.inf).min(axis=0)
    capped = ((problem.most_sent > 0) & (problem.most_sent < math.inf)).any(axis=0) | (cheapest == math.inf)
    return found._replace(task=np.where(capped, np.clip(guess.task, 0.0, cheapest), cheapest))


def _offers(problem: Problem, multipliers: Multipliers) -> Floats:
    """Return the price at which each sensor delivers a bit to each task."""
    by_period = multipliers.delivery + multipliers.buffer + multipliers.budget * problem.overhead[:, None]
    sensing = np.outer(problem.energy_weight + multipliers.battery, problem.sensing_j_per_bit)
    return np.asarray(by_period[:, problem.task_period] + sensing)


def _never_rising(values: Floats) -> Floats:
    return np.maximum.accumulate(values[:, ::-1], axis=1)[:, ::-1]


def lower_bound(problem: Problem, multipliers: Multipliers, whole_samples: bool = False) -> float:
    """Evaluate the dual function. With `whole_samples`, each task is rounded alone."""
    costs = best_response(*problem.demand, multipliers.task, whole_samples)[1]
    return float(costs.sum()) + _network_dual(problem, multipliers)


def proves_infeasible(problem: Problem, multipliers: Multipliers) -> bool:
    """Return whether the multipliers are a Farkas certificate: they bound a zero objective above zero."""
    tasks = problem.demand.fixed_at(problem.least_bits).tasks
    scale = float(multipliers.task @ problem.least_bits + multipliers.waking.sum() + multipliers.counts.sum())
    weight = min(problem.energy_weight, sys.float_info.min)  # at 0, wake-ups could drop out of the problem
    return (
        0 < _CERTAIN * scale < lower_bound(replace(problem, tasks=tasks, energy_weight=weight), multipliers)
    )


def task_prices(problem: Problem, multipliers: Multipliers) -> tuple[float, Floats, Floats]:
    """Return the dual function without the tasks' terms, each task's price of a bit, and its most bits.

    The multipliers may come from a problem with the same network but other tasks.
    """
    tight = problem.tightened
    cheapest = np.where(tight.most_sent > 0, _offers(tight, multipliers), math.inf).min(axis=0)
    prices = np.where(cheapest < math.inf, cheapest, 0.0)
    return _network_dual(tight, multipliers._replace(task=prices)), prices, tight.most_bits


def objective_gain(problem: Problem, eased: Problem, solution: Solution, multipliers: Multipliers) -> Floats:
    """Return how far the optimum falls if the limits become those of `eased`, to first order.

    This is the envelope theorem. The result is by sensor, with the shared limits divided equally.
    """

    def change(price: Floats | float, key: str) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nan_to_num(price * np.subtract(getattr(eased, key), getattr(problem, key))))

    radios, gain = problem.radios, airtime_gains(problem.presolved, multipliers)
    bit_price, joule_price, _ = _link_prices(problem.presolved, multipliers)
    shared = change(multipliers.budget, "budget_bits") + change(multipliers.buffer.sum(), "buffer_bits")
    airtime_price = np.maximum(gain - _band_prices(problem, gain), 0.0) @ problem.spans_s
    allowance_price = airtime_price * problem.duty_cycle / problem.allowance
    # A higher top rate gains the value of its bits, less their energy, for as long as the sensor is on air.
    top_snr = np.expm1(radios.nats_per_bps[:, None] * problem.top_bps * (radios.row == NO_ENTRY))
    w_per_bps = (
        radios.snr_w * radios.nats_per_bps[:, None] * (1 + top_snr) * (top_snr > radios.min_snr[:, None])
    )
    on_s = solution.airtime.shares(problem) * problem.spans_s * (radios.row == NO_ENTRY)
    rate_price = on_s * np.maximum(bit_price - joule_price[:, None] * w_per_bps, 0.0)
    by_cell = change(_arrival_prices(multipliers.arrival), "available_bits") + change(rate_price, "top_bps")
    by_sensor = change(multipliers.battery, "battery_j") + change(allowance_price, "allowance")
    return np.asarray(shared / problem.sensors + by_sensor + by_cell.sum(axis=1))


def _worth(price: Floats | float, amount: Floats | float) -> Floats:
    """Return their product, which is 0 for a price of 0 even if the amount is infinite."""
    return np.asarray(price * np.where(price != 0, amount, 0.0))


def _network_dual(problem: Problem, multipliers: Multipliers) -> float:
    arrival, _, buffer, budget, battery, task = multipliers[:6]
    premium = _offers(problem, multipliers) - task
    senders = _worth(premium, np.where(premium < 0, problem.most_sent, problem.least_sent)).sum()
    limits = (
        _worth(_arrival_prices(arrival), problem.available_bits).sum()
        + _worth(buffer, problem.buffer_bits).sum()
        + _worth(budget, problem.budget_bits)
        + _worth(battery, problem.battery_j).sum()
    )
    airtime = epoch_gains(problem, airtime_gains(problem, multipliers)).sum()
    sleep = problem.energy_weight * problem.sleep_j.sum()
    return float(sleep + senders - limits - airtime + _wake_up_dual(problem, multipliers))


def _wake_up_dual(problem: Problem, multipliers: Multipliers) -> float:
    """Each wake-up, and each stay on air into the next epoch, is taken if its net cost is below 0."""
    if not len(multipliers.waking):
        return 0.0
    joule_price, handover = problem.energy_weight + multipliers.battery, multipliers.handover
    wake_cost = (joule_price * problem.wake_j)[:, None] - multipliers.waking.sum(axis=0)
    stay_cost, bound = handover, -handover.sum()
    limits = problem.wake_up_constraints
    for limit, price in zip(limits, multipliers.waking, strict=True):
        stay_cost = stay_cost + limit.stays * price + limit.stayed * np.roll(price, -1, axis=1)
        bound -= limit.most * price.sum()
    # The multipliers may come from a problem with more counts, whose own are then taken as 0.
    for (cells, sign, count), price in zip(problem.wake_up_counts, multipliers.counts, strict=False):
        wake_cost, bound = wake_cost + sign * price * cells, bound - sign * price * count
    wakes, stays = problem.wake_up_variables
    most_wakes = np.ceil(limits[0].share * problem.duty_cycle[:, None])
    return float(
        bound + np.minimum(wake_cost * most_wakes, 0.0)[wakes].sum() + np.minimum(stay_cost, 0.0)[stays].sum()
    )


def _arrival_prices(arrival: Floats) -> Floats:
    """The price of each limit on what is available: the fall in a queued bit's value after that epoch."""
    return -np.diff(arrival, append=0.0)


def airtime_gains(problem: Problem, multipliers: Multipliers) -> Floats:
    """By sensor and epoch: what a second on air gains at the best rate; at least 0 if it may sleep."""
    modes, (bit_price, joule_price, wake_price) = problem.modes, _link_prices(problem, multipliers)
    s, m, slow = modes.sensor, modes.epoch, modes.slow_ends
    gain = np.full(problem.top_bps.shape, -math.inf)
    np.maximum.at(gain, (s, m), bit_price[s, m] * modes.rate_bps - joule_price[s] * modes.draw_w)
    # On an arc the best rate is where the power's slope, priced, meets the price of a bit.
    s, m = s[slow], m[slow]
    nats_per_bps = problem.radios.nats_per_bps[s]
    with np.errstate(divide="ignore", invalid="ignore"):
        level = np.log(bit_price[s, m] / (joule_price[s] * problem.radios.snr_w[s, m] * nats_per_bps))
    rate_bps = np.fmin(np.fmax(level / nats_per_bps, modes.rate_bps[slow]), modes.rate_bps[modes.fast_ends])
    draw_w = problem.radios.circuit_w[s] + problem.radios.snr_w[s, m] * np.expm1(nats_per_bps * rate_bps)
    gain[s, m] = np.maximum(gain[s, m], bit_price[s, m] * rate_bps - joule_price[s] * draw_w)
    return np.asarray(np.where(problem.use == FULL, gain - wake_price, np.maximum(gain - wake_price, 0.0)))


def _link_prices(problem: Problem, multipliers: Multipliers) -> tuple[Floats, Floats, Floats]:
    """What a bit earns by crossing the link, what a joule costs, and what a second on air pays for waking."""
    bit_price, wake_price = multipliers.delivery[:, problem.period] - multipliers.arrival, np.zeros(())
    if len(multipliers.waking):
        for limit, price in zip(problem.wake_up_constraints, multipliers.waking, strict=True):
            bit_price, wake_price = (
                bit_price - limit.bits * price,
                wake_price + limit.share * price / problem.spans_s,
            )
    return bit_price, problem.energy_weight + multipliers.battery, wake_price


def epoch_gains(problem: Problem, gain: Floats) -> Floats:
    """What each epoch gains from the sensors with the best `gain`, or from the one that must fill it."""
    band, full = _band_prices(problem, gain), problem.use == FULL
    shared = band + problem.duty_cycle @ np.maximum(gain - band, 0.0)
    return np.where(full.any(axis=0), (gain * full).sum(axis=0), shared) * problem.spans_s


def _band_prices(problem: Problem, gain: Floats) -> Floats:
    """The price of a second of each epoch: the best gain of a sensor that gets less than its duty cycle."""
    if problem.duty_cycle.sum() <= 1:
        return np.zeros(gain.shape[1])
    order = np.argsort(-gain, axis=0)
    left_out = np.cumsum(problem.duty_cycle[order], axis=0) > 1
    return np.asarray((np.take_along_axis(gain, order, axis=0) * left_out).max(axis=0))
