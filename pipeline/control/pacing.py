"""How many bits one sensor sends now: those that cost less than they are expected to cost later.

In one future, bits left for later have a price: the least at which that future delivers all that is
owed in time, or else the price of being late. The sensor sends until its last bit costs the mean of that
price over the futures. With a single future this is the optimality condition of the plan itself.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..planning.compiled import kernel
from ..planning.model.link import Link
from ..planning.model.values import Floats, Indices
from .costs import Costs
from .forecast import GAIN_RATIOS, PRESENT, Forecast, Futures

# Each future is priced with hindsight, which no sender has, so a bit this near to the price goes now.
_EAGER = 0.92
# A late bit costs this share of the dearest that the radio can send, within these multiples of one now.
_LATE, _LEAST_LATE, _MOST_LATE = 0.5, 4.0, 100.0
# The chance that the link is gone for good, which no past need show: at most this, and this much once
# the time to the deadline is down to _LAST_MOMENT of the whole.
_VANISHING, _LAST_MOMENT = 0.1, 1 / 600
_STAYING_STEPS = 4  # a radio that is awake sits out a dip of about this many steps, to save a wake-up

# Prices are tried on a ladder, in log steps that are finest at the present's cheapest bit.
_RUNGS_BELOW = -np.geomspace(4, 0.03, 10)
_RUNGS_ABOVE = np.append(0.0, np.geomspace(0.0065, 1, 21))  # as shares of the way to the late price
_FINER_RUNGS = np.linspace(0, 1, 18)[1:-1]  # put between the two that hold the answer
_HALVINGS = 40


class Outlook(NamedTuple):
    """The time after this step in cells, for one sensor. Cell 0 is the instant at which the step ends.

    `due_bits(prices)` is [cell, price]: what is worth delivering by each cell's end. `most_bits` is the
    most that can be on hand there: sent from now on, and not used at an earlier deadline.
    """

    futures: Futures
    airtime_s: Floats
    due_bits: Callable[[Floats], Floats]
    most_bits: Floats
    steady_bps: float  # while on air, to meet every deadline
    time_left: float  # to the first deadline with bits owed, as a share of the whole


class Waking(NamedTuple):
    """`burst_bits` can go in one burst that starts now, and `later_bits` in one that waits."""

    awake: bool
    burst_bits: float
    later_bits: float


def bits_now(costs: Costs, outlook: Outlook, airtime_s: float, waking: Waking) -> float:
    """The bits to send in this step, in which the sensor may be on air for `airtime_s`."""
    least_price = float(costs.least_price[PRESENT])
    usual_price = costs.price_of(PRESENT, outlook.steady_bps)
    dearest = costs.least_price.max(where=costs.peak_bps > 0, initial=0.0)
    late_price = min(max(_LATE * dearest, _LEAST_LATE * usual_price), _MOST_LATE * usual_price)
    rungs = np.concatenate([_RUNGS_BELOW, _RUNGS_ABOVE * math.log(late_price / least_price)])
    cheapest_bits = float(costs.cheapest_bps[PRESENT]) * airtime_s
    threshold = _threshold(least_price, costs.link.wake_j, cheapest_bits, waking)

    bits, price = _balance(costs, outlook, least_price * np.exp(rungs), airtime_s, threshold)
    if price > least_price and bits > cheapest_bits:
        above = min(int(np.searchsorted(rungs, math.log(price / least_price))), len(rungs) - 1)
        rungs = np.insert(rungs, above, rungs[above - 1] + _FINER_RUNGS * (rungs[above] - rungs[above - 1]))
        bits, _ = _balance(costs, outlook, least_price * np.exp(rungs), airtime_s, threshold)
    return max(bits, cheapest_bits) if bits and costs.link.wake_j else bits


@cache
def compile_kernels() -> None:
    """Decide one made-up step, so that no real one waits for the compiler."""
    link, two = Link(1.0, 1.0, np.ones(1), np.full(1, math.inf)), np.ones(2)
    forecast = Forecast(link, 1.0, [])
    forecast.observe(0.0, 1.0, 2.0)
    outlook = Outlook(forecast.futures(0.0, 2.0, two), two, lambda prices: np.outer(two, prices), two, 1.0, 1.0)
    bits_now(Costs(link, GAIN_RATIOS), outlook, 1.0, Waking(False, 1.0, 1.0))


def _threshold(least_price: float, wake_j: float, step_bits: float, waking: Waking) -> float:
    """The price of later bits from which it pays to be on air at all."""
    if wake_j and waking.awake:
        return _EAGER * least_price - wake_j / min(waking.burst_bits, _STAYING_STEPS * step_bits or math.inf)
    if wake_j and waking.burst_bits < waking.later_bits:
        return least_price + wake_j * (1 / waking.burst_bits - 1 / waking.later_bits)
    return _EAGER * least_price


def _balance(
    costs: Costs, outlook: Outlook, prices: Floats, airtime_s: float, threshold: float
) -> tuple[float, float]:
    """The bits at which sending now and sending later cost the same, and that price."""
    rates_bps = costs.rates_at(prices)
    link, futures = costs.link, outlook.futures
    if link.rates or min(link.max_power_w, link.max_rate_bps) < math.inf:
        rates_bps[:, -1] = costs.peak_bps  # sooner than be late, a radio gives all that it has
    vanishing = futures.doubt * _VANISHING * min(_LAST_MOMENT / outlook.time_left, 1.0)
    levels = np.concatenate([futures.levels, np.zeros_like(futures.levels[:1])])
    weights = np.append(futures.weights * (1 - vanishing), vanishing)
    needs = _needs(levels, rates_bps, outlook.airtime_s, outlook.due_bits(prices), outlook.most_bits)
    bits, price = _crossing(needs, weights, prices, rates_bps[PRESENT] * airtime_s, threshold)
    return max(bits, float(needs[:, -1].min()), 0.0), price


@kernel
def _needs(levels: Indices, rates_bps: Floats, airtime_s: Floats, due_bits: Floats, most_bits: Floats) -> Floats:
    """[future, price]: the bits that must go now, for that future to send the rest at that price."""
    needs = np.zeros((len(levels), rates_bps.shape[1]))
    for future in range(len(levels)):
        need = needs[future]
        for cell in range(len(airtime_s) - 1, -1, -1):
            rates, due = rates_bps[levels[future, cell]], due_bits[cell]
            most, airtime = most_bits[cell], airtime_s[cell]
            for rung in range(len(need)):
                need[rung] = min(max(need[rung], 0.0) + due[rung], most) - airtime * rates[rung]
    return needs


@kernel
def _crossing(
    needs: Floats, weights: Floats, prices: Floats, offered_bits: Floats, threshold: float
) -> tuple[float, float]:
    """Bisect on the bits sent now: the more go, the lower the mean price of the rest."""
    cheapest, last = len(_RUNGS_BELOW), len(prices) - 1
    low, high, bits, price = 0.0, min(offered_bits[last], needs[:, 0].max()), 0.0, 0.0
    for _ in range(_HALVINGS):
        price = 0.0
        for future in range(len(needs)):
            need = needs[future]
            if need[last] > bits:
                price += weights[future] * prices[last]
            elif need[0] > bits:
                rung = 1
                while need[rung] > bits:
                    rung += 1
                part = (bits - need[rung]) / (need[rung - 1] - need[rung])
                price += weights[future] * (prices[rung] - part * (prices[rung] - prices[rung - 1]))
        rung = cheapest + 1
        while rung < last and prices[rung] < price:
            rung += 1
        part = max(price - prices[rung - 1], 0.0) / (prices[rung] - prices[rung - 1])
        offered = offered_bits[rung - 1] + part * (offered_bits[rung] - offered_bits[rung - 1])
        if price >= threshold and offered > bits:
            low = bits
        elif bits == 0:
            return 0.0, price
        else:
            high = bits
        bits = (low + high) / 2
    return high, price
