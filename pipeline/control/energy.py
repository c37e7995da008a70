"""The radio's energy model: what a bit costs at a gain, and the cheapest bursts for a mean rate."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import lambertw

from ..scenario.link import Link
from ..scenario.values import Floats

# A price that was computed from a rate must buy that rate in spite of rounding.
_PRICE_ROUNDING = 1e-9
# Below this load the Lambert W function is near its branch point, where its series is more accurate.
_SLIGHT_LOAD = 1e-8
_MOST_NATS = 200.0  # a signal-to-noise ratio of 870 dB: beyond any radio, and far from overflow


class Burst(NamedTuple):
    """A transmission that lasts for `share` of an interval, at this rate and radiated power."""

    share: float
    rate_bps: float
    power_w: float
    mode: int = 0  # on a link with modes


def faintest_gain(link: Link) -> float:
    """Return the least gain at which anything is received, or 0 if every gain carries some data."""
    snr = link.min_snr if link.rates is None else float(link.rates.snr.min())
    return snr * link.effective_noise_w / link.max_power_w


class EnergyModel:
    """The energy that a radio needs at each of several gains. A price is in joules per bit.

    `cheapest_bps` is the rate at which a bit costs least, and `least_price` is that cost. It is infinite
    at a gain where nothing is received.
    """

    def __init__(self, link: Link, gains: Floats, horizon_s: float = math.inf) -> None:
        self.link, self.gains = link, gains
        self._modes = link.modes(gains, horizon_s) if link.has_modes else None
        self.peak_bps = link.peak_bps(gains) if self._modes is None else self._modes.rate_bps.max(axis=1)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self._modes is None:
                self.peak_bps = np.minimum(self.peak_bps, _MOST_NATS / link.nats_per_bps)
                self._w_per_snr = link.effective_noise_w / (gains * link.amplifier_efficiency)
                self.cheapest_bps = self._cheapest_by_law()
                draw_w = link.awake_w(link.power_for(self.cheapest_bps, gains))
                first_bit = self._w_per_snr * link.nats_per_bps  # with no circuit, slower is always cheaper
                price = np.where(self.cheapest_bps > 0, draw_w / self.cheapest_bps, first_bit)
            else:
                self._modes_bps = self._modes.rate_bps
                self._modes_w = np.where(self._modes_bps > 0, self._modes.draw_w, math.inf)
                prices = self._modes_w / self._modes_bps
                self._cheapest_mode, price = prices.argmin(axis=1), prices.min(axis=1)
                self.cheapest_bps = self._modes_bps[np.arange(len(gains)), self._cheapest_mode]
        self.least_price = np.where(self.peak_bps > 0, price, math.inf)

    def _cheapest_by_law(self) -> Floats:
        """Minimise (circuit + unit * expm1(x)) / x, which is least where (x - 1) e^x = circuit / unit - 1."""
        link = self.link
        load = link.awake_w(0.0) / self._w_per_snr
        nats = 1 + lambertw((np.maximum(load, _SLIGHT_LOAD) - 1) / math.e, tol=1e-6).real
        nats = np.maximum(np.where(load > _SLIGHT_LOAD, nats, np.sqrt(2 * load)), math.log1p(link.min_snr))
        return np.minimum(nats / link.nats_per_bps, self.peak_bps)

    def rates_at(self, prices: Floats) -> Floats:
        """Return, by gain and price, the fastest rate whose marginal cost is at most the price."""
        prices = prices * (1 + _PRICE_ROUNDING)
        if self._modes is None:
            with np.errstate(divide="ignore"):
                first_bit = np.log(self._w_per_snr * self.link.nats_per_bps)
            rates = (np.log(prices) - first_bit[:, None]) / self.link.nats_per_bps
            rates = np.minimum(np.maximum(rates, self.cheapest_bps[:, None]), self.peak_bps[:, None])
        else:
            profit_w = prices[:, None] * self._modes_bps[:, None, :] - self._modes_w[:, None, :]
            rates = np.take_along_axis(self._modes_bps, profit_w.argmax(axis=2), axis=1)
        return np.where(prices >= self.least_price[:, None], rates, 0.0)

    def price_of(self, at: int, rate_bps: float) -> float:
        """Estimate the marginal cost of a bit at this rate and at the gain of index `at`."""
        if self._modes is not None:
            return float(self.least_price[at])
        nats = self.link.nats_per_bps
        last_bit = self._w_per_snr[at] * nats * math.exp(nats * min(rate_bps, self.peak_bps[at]))
        return float(max(last_bit, self.least_price[at]))

    def bursts(self, at: int, mean_bps: float, share: float) -> list[Burst]:
        """Return the cheapest bursts that send `mean_bps`, or as much as fits, in `share` of the time."""
        if not min(mean_bps, share, self.peak_bps[at]) > 0:
            return []
        rate_bps = min(mean_bps / share, self.peak_bps[at])
        used = min(rate_bps / self.cheapest_bps[at], 1.0) if self.cheapest_bps[at] else 1.0
        if self._modes is None:
            rate_bps = max(rate_bps, self.cheapest_bps[at])
            power_w = min(float(self.link.power_for(rate_bps, self.gains[at])), self.link.max_power_w)
            return [Burst(float(share * used), float(rate_bps), power_w)]
        is_slow = rate_bps <= self.cheapest_bps[at]
        mix = [(used, self._cheapest_mode[at])] if is_slow else self._two_modes(at, rate_bps)
        return [
            Burst(
                float(share * part), float(self._modes_bps[at, k]), float(self._modes.power_w[at, k]), int(k)
            )
            for part, k in mix
            if part > 0
        ]

    def _two_modes(self, at: int, rate_bps: float) -> list[tuple[float, int]]:
        """Find the cheapest mix of two modes that averages this rate, as (share of time, mode) pairs."""
        modes_bps, draw_w = self._modes_bps[at], self._modes_w[at]
        slow = np.flatnonzero((modes_bps > 0) & (modes_bps < rate_bps))[:, None]
        fast = np.flatnonzero(modes_bps >= rate_bps)
        part = (rate_bps - modes_bps[slow]) / (modes_bps[fast] - modes_bps[slow])
        i, j = np.unravel_index(np.argmin((1 - part) * draw_w[slow] + part * draw_w[fast]), part.shape)
        return [(1 - part[i, j], slow[i, 0]), (part[i, j], fast[j])]


def mean_draw_w(link: Link, bursts: list[Burst]) -> float:
    """Return the power that the bursts draw beyond sleep, averaged over their interval."""
    return float(sum(burst.share * link.awake_w(burst.power_w) for burst in bursts))


def mean_rate_bps(bursts: list[Burst]) -> float:
    """Return the rate of the bursts, averaged over their interval."""
    return sum(burst.share * burst.rate_bps for burst in bursts)


def airtime_share(bursts: list[Burst]) -> float:
    """Return the share of their interval for which the bursts are on air."""
    return sum(burst.share for burst in bursts)
