"""The rates that are worth using, for each sensor and epoch.

Sharing an epoch between sleep and several rates draws the lower convex hull of the radio's power, so
only the hull's corners matter. Under a rate law the hull may also hold an arc, from a slowest rate to a
fastest; then a mix of those two modes stands for one rate between them.
"""

import math
from typing import NamedTuple

import numpy as np

from ...scenario.link import Link, Rates
from ...scenario.values import Floats, Indices, Mask

# An arc shorter than this share of its rate is taken as its fastest end.
_SHORTEST_ARC = 1e-9


class Modes(NamedTuple):
    """Columns: first the corners, then the slow end of each arc, then the fast ends in the same order."""

    sensor: Indices
    epoch: Indices
    rate_bps: Floats
    draw_w: Floats
    corner_count: int

    @property
    def corners(self) -> slice:
        return slice(self.corner_count)

    @property
    def slow_ends(self) -> slice:
        return slice(self.corner_count, (self.corner_count + len(self.sensor)) // 2)

    @property
    def fast_ends(self) -> slice:
        return slice(self.slow_ends.stop, len(self.sensor))


_Found = tuple[Indices, Floats, Floats]  # epoch, rate_bps, snr


def list_modes(
    links: tuple[Link, ...], circuit_w: Floats, snr_w: Floats, top_bps: Floats, may_idle: Mask
) -> Modes:
    """Where a sensor `may_idle`, time on air can be worth having, so the hull starts at idling."""
    idler, idle_epoch = np.nonzero(may_idle)
    idling = (idler, idle_epoch, np.zeros(len(idler)), circuit_w[idler])
    kinds: tuple[list[tuple[Indices, Indices, Floats, Floats]], ...] = ([idling], [], [])
    for s, link in enumerate(links):
        on = np.flatnonzero(top_bps[s])
        # The circuit's draw, as the signal-to-noise ratio that would draw as much.
        circuit_snr, top = circuit_w[s] / snr_w[s, on] * ~may_idle[s, on], top_bps[s, on]
        found = [_table_corners(link.rates, circuit_snr, top)] if link.rates else _law(link, circuit_snr, top)
        for kind, (at, rate_bps, snr) in zip(kinds, found, strict=False):
            epoch = on[at]
            kind.append((np.full(len(at), s), epoch, rate_bps, circuit_w[s] + snr_w[s, epoch] * snr))
    sensor, epoch, rate_bps, draw_w = map(np.concatenate, zip(*kinds[0], *kinds[1], *kinds[2], strict=True))
    return Modes(sensor, epoch, rate_bps, draw_w, sum(len(part[0]) for part in kinds[0]))


def _law(link: Link, circuit_snr: Floats, top_bps: Floats) -> list[_Found]:
    slowest_bps = math.log1p(link.min_snr) / link.nats_per_bps
    nats, top_snr = link.nats_per_bps * top_bps, link.snr_for(top_bps)
    # The hull is a straight line from sleep to the top rate if a bit costs least there.
    straight = (nats * (1 + top_snr) - top_snr <= circuit_snr) | (
        top_bps <= slowest_bps * (1 + _SHORTEST_ARC)
    )
    line, arc = np.flatnonzero(straight), np.flatnonzero(~straight)
    return [
        (line, top_bps[line], top_snr[line]),
        (arc, np.full(len(arc), slowest_bps), np.full(len(arc), link.min_snr)),
        (arc, top_bps[arc], top_snr[arc]),
    ]


def _table_corners(rates: Rates, circuit_snr: Floats, top_bps: Floats) -> _Found:
    rate_bps, snr, hidden_at_bps = _hull(rates)
    # From the top down, a corner counts until its bit costs no less than a faster one's.
    cheapest, found = np.full(len(top_bps), math.inf), []
    for k in reversed(range(len(rate_bps))):
        cost = (circuit_snr + snr[k]) / rate_bps[k]
        at = np.flatnonzero((rate_bps[k] <= top_bps) & (top_bps < hidden_at_bps[k]) & (cost < cheapest))
        cheapest[at] = cost[at]
        found.append((at, np.full(len(at), rate_bps[k]), np.full(len(at), snr[k])))
    at, corner_bps, corner_snr = map(np.concatenate, zip(*found, strict=True))
    return at, corner_bps, corner_snr


def _hull(rates: Rates) -> tuple[Floats, Floats, Floats]:
    """The table's rates, rising; the least SNR for each; and the top rate that takes each off the hull."""
    rate_bps = np.unique(rates.rate_bps[rates.rate_bps > 0])
    snr = np.array([rates.snr[rates.rate_bps >= rate].min() for rate in rate_bps])
    hidden_at_bps, hull = np.full(len(rate_bps), math.inf), list[int]()

    def slope(slower: int, faster: int) -> float:
        return float((snr[faster] - snr[slower]) / (rate_bps[faster] - rate_bps[slower]))

    for k in range(len(rate_bps)):
        while len(hull) > 1 and slope(hull[-2], hull[-1]) >= slope(hull[-1], k):
            hidden_at_bps[hull.pop()] = rate_bps[k]
        hull.append(k)
    return rate_bps, snr, hidden_at_bps
