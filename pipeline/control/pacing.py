"""How many bits one sensor sends now: those that cost less than they are expected to cost later.

In one future, bits left for later have a price: the least at which that future delivers all that is
owed in time, or else the price of being late. The sensor sends until its last bit costs the mean of that
price over the futures. With a single future this is the optimality condition of the plan itself.
"""

import math

import numpy as np

from ..planning.compiled import kernel
from ..scenario.values import Floats, Indices
from .forecast import PRESENT, Forecast
from .turn import Offer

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
_CRUMB = 1e-7  # less than this share of what is due next comes from rounding, and is not worth a row
_SAME_BITS = 1e-6  # well above what the halvings leave open


def paced_bits(offer: Offer, forecast: Forecast) -> float:
    """The bits to send in this step."""
    costs, backlog = offer.costs, offer.backlog
    middle_s = (offer.start_s + backlog.ends_s[0]) / 2
    futures = forecast.futures(middle_s, costs.gains[PRESENT], backlog.ends_s - backlog.spans_s / 2)
    next_due = int(np.argmax(backlog.planned_bits > 0))
    time_left = (backlog.ends_s[next_due] - offer.start_s) / forecast.horizon_s
    vanishing = futures.doubt * _VANISHING * min(_LAST_MOMENT / time_left, 1.0)
    levels = np.concatenate([futures.levels, np.zeros_like(futures.levels[:1])])
    weights = np.append(futures.weights * (1 - vanishing), vanishing)

    link, least_price = costs.link, float(costs.least_price[PRESENT])
    usual_price = costs.price_of(PRESENT, offer.steady_bps)
    dearest = costs.least_price.max(where=costs.peak_bps > 0, initial=0.0)
    late_price = min(max(_LATE * dearest, _LEAST_LATE * usual_price), _MOST_LATE * usual_price)
    threshold = _threshold(offer, next_due)

    def balance(rungs: Floats) -> tuple[float, float]:
        """The bits at which sending now and sending later cost the same, and that price."""
        prices = least_price * np.exp(rungs)
        rates_bps = costs.rates_at(prices)
        if link.rates or min(link.max_power_w, link.max_rate_bps) < math.inf:
            rates_bps[:, -1] = costs.peak_bps  # sooner than be late, a radio gives all that it has
        needs = _needs(levels, rates_bps, offer.later_s, backlog.due_bits(prices), backlog.most_bits)
        bits, price = _crossing(needs, weights, prices, rates_bps[PRESENT] * offer.airtime_s, threshold)
        return max(bits, float(needs[:, -1].min())), price

    rungs = np.concatenate([_RUNGS_BELOW, _RUNGS_ABOVE * math.log(late_price / least_price)])
    bits, price = balance(rungs)
    cheapest_bits = float(costs.cheapest_bps[PRESENT]) * offer.airtime_s
    if price > least_price and bits > cheapest_bits * (1 + _SAME_BITS):
        above = min(int(np.searchsorted(rungs, math.log(price / least_price))), len(rungs) - 1)
        finer = rungs[above - 1] + _FINER_RUNGS * (rungs[above] - rungs[above - 1])
        bits, _ = balance(np.concatenate([rungs[:above], finer, rungs[above:]]))
    if bits < _CRUMB * backlog.planned_bits[next_due]:
        return 0.0
    return max(bits, cheapest_bits) if link.wake_j else bits  # once woken, it makes the most of it


def _threshold(offer: Offer, next_due: int) -> float:
    """The price of later bits from which it pays to be on air at all."""
    least_price, wake_j = float(offer.costs.least_price[PRESENT]), offer.costs.link.wake_j
    if not wake_j:
        return _EAGER * least_price
    rate_bps = max(float(offer.costs.cheapest_bps[PRESENT]), offer.steady_bps)
    reach_bits, ends_s = offer.backlog.reach_bits, offer.backlog.ends_s
    runs_dry = np.append(rate_bps * (ends_s - offer.start_s)[:-1] > reach_bits[:-1], True)
    burst_bits = float(reach_bits[runs_dry.argmax()])  # of a burst that starts now
    if offer.is_awake:
        return _EAGER * least_price - wake_j / min(burst_bits, _STAYING_STEPS * rate_bps * offer.airtime_s)
    if burst_bits < reach_bits[next_due]:  # more is on its way, and would share the wake-up
        return least_price + wake_j * (1 / burst_bits - 1 / float(reach_bits[next_due]))
    return _EAGER * least_price


@kernel
def _needs(
    levels: Indices, rates_bps: Floats, airtime_s: Floats, due_bits: Floats, most_bits: Floats
) -> Floats:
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
