"""The transmission modes that are worth using, for each sensor and epoch.

Time-sharing between sleep and several rates achieves the lower convex hull of the radio's power curve, so
only the vertices of that hull matter. Under a continuous rate law, the hull may also contain an arc. The two
ends of an arc are listed as modes, and a mix of them stands for one rate between them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...scenario.link import Link
from ...scenario.values import Floats, Indices, Mask
from ..compiled import kernel

TOP_SNR = 1e100  # no rate is planned beyond this signal-to-noise ratio, so that no energy overflows
NO_ENTRY = -1  # stands for a row or a column of the table, under a rate law or while idling
_SHORTEST_ARC = 1e-9  # an arc shorter than this share of its rate is replaced by its fastest end
_NEWTON_STEPS = 8


class Modes(NamedTuple):
    """Columns that hold the vertices, then the slow end of each arc, then the fast ends in the same order."""

    sensor: Indices
    epoch: Indices
    entry: Indices  # the column of the `ModeTable`
    rate_bps: Floats
    draw_w: Floats
    vertex_count: int

    @property
    def vertices(self) -> slice:
        return slice(self.vertex_count)

    @property
    def slow_ends(self) -> slice:
        return slice(self.vertex_count, (self.vertex_count + len(self.sensor)) // 2)

    @property
    def fast_ends(self) -> slice:
        return slice(self.slow_ends.stop, len(self.sensor))


@dataclass(frozen=True, eq=False)
class ModeTable:
    """The modes of the radios that have a finite set of them, with a row for each sensor and distinct gain.

    An unusable mode has a rate of 0. `idle_w` is the row's draw on air with nothing to send.
    """

    rate_bps: Floats
    draw_w: Floats
    power_w: Floats
    idle_w: Floats

    @cached_property
    def on_hull(self) -> Mask:
        """Indexed [whether the hull starts at idling instead of sleep, row, mode]."""
        order, found = self.rate_bps.argsort(axis=1, kind="stable"), np.zeros((2, *self.rate_bps.shape), bool)
        for on_hull, origin_w in zip(found, (0 * self.idle_w, self.idle_w), strict=True):
            _mark_lower_hull(self.rate_bps, self.draw_w, order, origin_w, on_hull)
        return found


@dataclass(frozen=True, eq=False)
class Radios:
    """What each sensor draws beyond its sleep, at each rate and in each epoch.

    A sensor either has a `row` of the `table`, or follows a rate law. Under a rate law it draws
    ``circuit_w + snr_w * max(expm1(nats_per_bps * rate_bps), min_snr)``, up to `top_bps`.
    """

    # By sensor
    circuit_w: Floats
    nats_per_bps: Floats
    min_snr: Floats
    efficiency: Floats
    max_power_w: Floats
    # By sensor and epoch
    snr_w: Floats
    top_bps: Floats
    row: Indices
    table: ModeTable

    def snr(self, sensor: Indices, rate_bps: Floats) -> Floats:
        needed = np.maximum(np.expm1(self.nats_per_bps[sensor] * rate_bps), self.min_snr[sensor])
        return np.where(rate_bps > 0, needed, 0.0)

    def law_draw_w(self, sensor: Indices, epoch: Indices, rate_bps: Floats) -> Floats:
        return self.circuit_w[sensor] + self.snr_w[sensor, epoch] * self.snr(sensor, rate_bps)

    def radiated_w(self, sensor: Indices, epoch: Indices, entry: Indices, rate_bps: Floats) -> Floats:
        listed = entry != NO_ENTRY
        power_w = self.snr_w[sensor, epoch] * self.efficiency[sensor] * self.snr(sensor, rate_bps * ~listed)
        power_w[listed] = self.table.power_w[self.row[sensor, epoch][listed], entry[listed]]
        return np.minimum(power_w, self.max_power_w[sensor])  # it may be over by rounding

    @cached_property
    def slowest_bps(self) -> Floats:
        return np.log1p(self.min_snr) / self.nats_per_bps

    @cached_property
    def least_j_per_bit(self) -> Floats:
        """By sensor and epoch, a tight lower bound on the energy of a bit. It is infinite in an outage."""
        table, found = self.table, np.full(self.row.shape, math.inf)
        listed = self.row != NO_ENTRY
        costs = np.divide(
            table.draw_w, table.rate_bps, np.full(table.draw_w.shape, math.inf), where=table.rate_bps > 0
        )
        found[listed] = costs.min(axis=1)[self.row[listed]]
        s, m = np.nonzero(~listed & (self.top_bps > 0))
        # The cheapest rate solves (x - 1) exp(x) + 1 = circuit_w / snr_w, with x in nats.
        ratio, per_bps = np.maximum(self.circuit_w[s] / self.snr_w[s, m], 1e-20), self.nats_per_bps[s]
        nats = np.minimum(np.sqrt(2 * ratio), 1 + np.log1p(ratio))
        for _ in range(_NEWTON_STEPS):
            nats -= (nats + np.expm1(-nats) - ratio * np.exp(-nats)) / nats
        rate_bps = np.minimum(np.maximum(nats / per_bps, self.slowest_bps[s]), self.top_bps[s, m])
        found[s, m] = self.law_draw_w(s, m, rate_bps) / rate_bps * (1 - _SHORTEST_ARC)
        return found

    def modes(self, sends: Mask, may_idle: Mask) -> Modes:
        """List the modes. Where a sensor `may_idle`, time on air can be useful, so the hull starts there."""
        s, m = np.nonzero(may_idle)
        parts = [(s, m, np.full(len(s), NO_ENTRY), np.zeros(len(s)), self.circuit_w[s])]

        s, m = np.nonzero(sends & (self.row != NO_ENTRY))
        cell, entry = np.nonzero(self.table.on_hull[may_idle[s, m].astype(np.intp), self.row[s, m]])
        at = self.row[s, m][cell], entry
        parts.append((s[cell], m[cell], entry, self.table.rate_bps[at], self.table.draw_w[at]))

        s, m = np.nonzero(sends & (self.row == NO_ENTRY))
        top_bps, slowest_bps, snr_w = self.top_bps[s, m], self.slowest_bps[s], self.snr_w[s, m]
        top_snr = self.snr(s, top_bps)
        # The hull is a straight line from its origin to the top rate, if a bit costs least at that rate.
        origin_snr = self.circuit_w[s] / snr_w * ~may_idle[s, m]
        line = self.nats_per_bps[s] * top_bps * (1 + top_snr) - top_snr <= origin_snr
        line |= top_bps <= slowest_bps * (1 + _SHORTEST_ARC)
        for kept, rate_bps, snr in (
            (line, top_bps, top_snr),
            (~line, slowest_bps, self.min_snr[s]),
            (~line, top_bps, top_snr),
        ):
            draw_w = (self.circuit_w[s] + snr_w * snr)[kept]
            parts.append((s[kept], m[kept], np.full(len(draw_w), NO_ENTRY), rate_bps[kept], draw_w))
        sensor, epoch, entry, rate_bps, draw_w = map(np.concatenate, zip(*parts, strict=True))
        return Modes(sensor, epoch, entry, rate_bps, draw_w, sum(len(part[0]) for part in parts[:3]))


def radios_of(links: Sequence[Link], ends_s: Floats) -> Radios:
    """Evaluate the links in the epochs that end at `ends_s`."""
    snr_w, top_bps = np.zeros((2, len(links), len(ends_s)))
    row, tables, rows = np.full(snr_w.shape, NO_ENTRY), [], 0
    for s, link in enumerate(links):
        gain = link.gain_at(ends_s)
        if link.has_modes:
            gains, row[s] = np.unique(gain, return_inverse=True)
            tables.append(link.modes(gains, ends_s[-1]))
            top_bps[s] = tables[-1].rate_bps.max(axis=1)[row[s]]
            row[s] += rows
            rows += len(gains)
        else:
            top_bps[s] = np.minimum(link.peak_bps(gain), link.rate_at(TOP_SNR))
        np.divide(link.effective_noise_w / link.amplifier_efficiency, gain, snr_w[s], where=top_bps[s] > 0)

    columns, first = np.zeros((3, rows, max((each.rate_bps.shape[1] for each in tables), default=1))), 0
    for each in tables:
        count, width = each.rate_bps.shape
        columns[:, first : first + count, :width] = each.rate_bps, each.draw_w, each.power_w
        first += count
    circuit_w, nats_per_bps, min_snr, efficiency, max_power_w = np.array(
        [
            (link.awake_w(0.0), link.nats_per_bps, link.min_snr, link.amplifier_efficiency, link.max_power_w)
            for link in links
        ]
    ).T
    idle_w = np.empty(rows)
    idle_w[row[row != NO_ENTRY]] = circuit_w[np.nonzero(row != NO_ENTRY)[0]]
    table = ModeTable(columns[0], columns[1], columns[2], idle_w)
    return Radios(circuit_w, nats_per_bps, min_snr, efficiency, max_power_w, snr_w, top_bps, row, table)


@kernel
def _mark_lower_hull(
    rate_bps: Floats, draw_w: Floats, order: Indices, origin_w: Floats, on_hull: Mask
) -> None:
    """Mark the vertices of each row's lower convex hull from (0, origin_w), by Andrew's monotone chain."""
    chain = np.empty(rate_bps.shape[1], np.intp)
    for row in range(len(rate_bps)):
        rate, draw, size = rate_bps[row], draw_w[row], 0
        for k in order[row]:
            if rate[k] == 0 or (
                size and rate[k] == rate[chain[size - 1]] and draw[k] >= draw[chain[size - 1]]
            ):
                continue
            while size:
                last = chain[size - 1]
                from_bps, from_w = (
                    (rate[chain[size - 2]], draw[chain[size - 2]]) if size > 1 else (0.0, origin_w[row])
                )
                if (draw[last] - from_w) * (rate[k] - from_bps) < (draw[k] - from_w) * (
                    rate[last] - from_bps
                ):
                    break
                size -= 1
            chain[size] = k
            size += 1
        for place in range(size):
            on_hull[row, chain[place]] = True
