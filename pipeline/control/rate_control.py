"""Rate control under an uncertain channel: how many bits a sensor sends in the present step.

For each member of the forecast ensemble, the bits that are left for later have a shadow price: the least
price per bit at which that member meets every deadline, or else a penalty for being late. The sensor sends
until its marginal cost equals the weighted mean of those prices. With one member this is the optimality
condition of the offline plan (water-filling over time).
"""

import math

import numpy as np

from ..planning.compiled import kernel
from ..scenario.values import Floats, Indices
from .forecast import PRESENT, Forecast
from .scheduler import Slot

# Each member is priced with hindsight, which is optimistic, so a bit within this share of the price goes now.
_EAGER = 0.92
# A late bit costs this share of the most expensive bit, but between these multiples of a present one.
_LATE, _LEAST_LATE, _MOST_LATE = 0.5, 4.0, 100.0
# The link may fail for good with no sign in the history. This probability of it is reached when the time to
# the deadline is down to _LAST_MOMENT of the horizon.
_VANISHING, _LAST_MOMENT = 0.1, 1 / 600
_STAYING_STEPS = 4  # a radio that is awake stays on air through a fade of this many steps, to save a wake-up

# Prices are evaluated on a logarithmic grid, which is finest at the present least cost of a bit.
_GRID_BELOW = -np.geomspace(4, 0.03, 10)
_GRID_ABOVE = np.append(0.0, np.geomspace(0.0065, 1, 21))  # as shares of the way to the late price
_FINER_GRID = np.linspace(0, 1, 18)[1:-1]  # inserted between the two prices that bracket the answer
_HALVINGS = 40
_NEGLIGIBLE = 1e-7  # less than this share of what is due next comes from rounding, and is not sent
_SAME_BITS = 1e-6  # well above the precision of the bisection


def bits_to_send(slot: Slot, forecast: Forecast) -> float:
    """Return the bits to send in this step, by the rule that this module's docstring states."""
    energy, backlog = slot.energy, slot.backlog
    middle_s = (slot.start_s + backlog.ends_s[0]) / 2
    ensemble = forecast.ensemble(middle_s, energy.gains[PRESENT], backlog.ends_s - backlog.spans_s / 2)
    next_due = int(np.argmax(backlog.planned_bits > 0))
    time_left = (backlog.ends_s[next_due] - slot.start_s) / forecast.horizon_s
    vanishing = ensemble.uncertainty * _VANISHING * min(_LAST_MOMENT / time_left, 1.0)
    levels = np.concatenate([ensemble.levels, np.zeros_like(ensemble.levels[:1])])
    weights = np.append(ensemble.weights * (1 - vanishing), vanishing)

    link, least_price = energy.link, float(energy.least_price[PRESENT])
    usual_price = energy.price_of(PRESENT, slot.steady_bps)
    highest = energy.least_price.max(where=energy.peak_bps > 0, initial=0.0)
    late_price = min(max(_LATE * highest, _LEAST_LATE * usual_price), _MOST_LATE * usual_price)
    threshold = _threshold(slot, next_due)

    def balance(grid: Floats) -> tuple[float, float]:
        """Return the bits at which sending now and sending later cost the same, and that price."""
        prices = least_price * np.exp(grid)
        rates_bps = energy.rates_at(prices)
        if link.has_modes or min(link.max_power_w, link.max_rate_bps) < math.inf:
            rates_bps[:, -1] = energy.peak_bps  # the radio uses its top rate before it is late
        needs = _needs(levels, rates_bps, slot.later_s, backlog.due_bits(prices), backlog.most_bits)
        bits, price = _crossing(needs, weights, prices, rates_bps[PRESENT] * slot.airtime_s, threshold)
        return max(bits, float(needs[:, -1].min())), price

    grid = np.concatenate([_GRID_BELOW, _GRID_ABOVE * math.log(late_price / least_price)])
    bits, price = balance(grid)
    cheapest_bits = float(energy.cheapest_bps[PRESENT]) * slot.airtime_s
    if price > least_price and bits > cheapest_bits * (1 + _SAME_BITS):
        above = min(int(np.searchsorted(grid, math.log(price / least_price))), len(grid) - 1)
        finer = grid[above - 1] + _FINER_GRID * (grid[above] - grid[above - 1])
        bits, _ = balance(np.concatenate([grid[:above], finer, grid[above:]]))
    if bits < _NEGLIGIBLE * backlog.planned_bits[next_due]:
        return 0.0
    return max(bits, cheapest_bits) if link.wake_j else bits  # a wake-up is shared by a whole step


def _threshold(slot: Slot, next_due: int) -> float:
    """Return the price of later bits above which it pays to be on air at all."""
    least_price, wake_j = float(slot.energy.least_price[PRESENT]), slot.energy.link.wake_j
    if not wake_j:
        return _EAGER * least_price
    rate_bps = max(float(slot.energy.cheapest_bps[PRESENT]), slot.steady_bps)
    reach_bits, ends_s = slot.backlog.reach_bits, slot.backlog.ends_s
    runs_dry = np.append(rate_bps * (ends_s - slot.start_s)[:-1] > reach_bits[:-1], True)
    burst_bits = float(reach_bits[runs_dry.argmax()])  # of a burst that starts now
    if slot.is_awake:
        return _EAGER * least_price - wake_j / min(burst_bits, _STAYING_STEPS * rate_bps * slot.airtime_s)
    if burst_bits < reach_bits[next_due]:  # more is on its way, and would share the wake-up
        return least_price + wake_j * (1 / burst_bits - 1 / float(reach_bits[next_due]))
    return _EAGER * least_price


@kernel
def _needs(
    levels: Indices, rates_bps: Floats, airtime_s: Floats, due_bits: Floats, most_bits: Floats
) -> Floats:
    """Return, by member and price, the bits that must go now so that the rest can go at that price."""
    needs = np.zeros((len(levels), rates_bps.shape[1]))
    for member in range(len(levels)):
        need = needs[member]
        for cell in range(len(airtime_s) - 1, -1, -1):
            rates, due = rates_bps[levels[member, cell]], due_bits[cell]
            most, airtime = most_bits[cell], airtime_s[cell]
            for point in range(len(need)):
                need[point] = min(max(need[point], 0.0) + due[point], most) - airtime * rates[point]
    return needs


@kernel
def _crossing(
    needs: Floats, weights: Floats, prices: Floats, offered_bits: Floats, threshold: float
) -> tuple[float, float]:
    """Bisect on the bits sent now: the more go, the lower the mean price of the rest."""
    cheapest, last = len(_GRID_BELOW), len(prices) - 1
    low, high, bits, price = 0.0, min(offered_bits[last], needs[:, 0].max()), 0.0, 0.0
    for _ in range(_HALVINGS):
        price = 0.0
        for member in range(len(needs)):
            need = needs[member]
            if need[last] > bits:
                price += weights[member] * prices[last]
            elif need[0] > bits:
                point = 1
                while need[point] > bits:
                    point += 1
                part = (bits - need[point]) / (need[point - 1] - need[point])
                price += weights[member] * (prices[point] - part * (prices[point] - prices[point - 1]))
        point = cheapest + 1
        while point < last and prices[point] < price:
            point += 1
        part = max(price - prices[point - 1], 0.0) / (prices[point] - prices[point - 1])
        offered = offered_bits[point - 1] + part * (offered_bits[point] - offered_bits[point - 1])
        if price >= threshold and offered > bits:
            low = bits
        elif bits == 0:
            return 0.0, price
        else:
            high = bits
        bits = (low + high) / 2
    return high, price
