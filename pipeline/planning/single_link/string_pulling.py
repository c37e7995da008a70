"""Minimum-energy rates under a constant gain, by string pulling (the paper's Algorithms 2, 3 and 4).

Algorithm 2 (unlimited buffer), Algorithm 3 (limited buffer) and Algorithm 4 (bursty arrivals) differ only in
the upper bound on the cumulative bits, so one function solves all three, and any mix of them.
"""

import numpy as np

from ...scenario.values import Floats
from ..compiled import kernel
from ..problem import Records

_LOWER, _UPPER = 0, 1


@kernel
def pull_string(epochs: Records, lower_bits: Floats, upper_bits: Floats) -> Floats:
    """Return the rates of the shortest path between the bounds, from (0, 0) to the lower bound's end.

    Under a constant gain that path has the least energy for every convex power law, and the least
    peak rate too.

    From the last corner known to be on the string (the apex), each bound keeps the chain of corners that
    a string to its newest point would touch. Where one bound's newest point crosses the other's chain,
    the string must bend there, and the apex moves on. A corner enters and leaves its chain once.
    """
    count = len(epochs)
    rates_bps = np.empty(count)
    chains = np.empty((2, count), np.int64)
    heads, tails = np.zeros(2, np.int64), np.zeros(2, np.int64)
    apex, apex_s, apex_bits = -1, 0.0, 0.0

    def height(side: int, m: int) -> float:
        if side == _LOWER or m == count - 1:
            return float(lower_bits[m])
        return float(max(upper_bits[m], lower_bits[m]))

    for m in range(count):
        for side in range(2):
            other, inward = 1 - side, 1.0 if side == _LOWER else -1.0
            time_s, bits = epochs[m].end_s, height(side, m)
            while tails[side] > heads[side]:
                last, from_s, from_bits = chains[side, tails[side] - 1], apex_s, apex_bits
                if tails[side] - heads[side] > 1:
                    before = chains[side, tails[side] - 2]
                    from_s, from_bits = epochs[before].end_s, height(side, before)
                to_last = (height(side, last) - from_bits) * (time_s - from_s)
                if inward * (to_last - (bits - from_bits) * (epochs[last].end_s - from_s)) > 0:
                    break
                tails[side] -= 1
            # At the very end the bounds meet, and what is left of the lower chain is the string.
            closing = m == count - 1 and side == _UPPER
            while (closing or tails[side] == heads[side]) and tails[other] > heads[other]:
                corner = chains[other, heads[other]]
                rise, run_s = height(other, corner) - apex_bits, epochs[corner].end_s - apex_s
                if not closing and inward * ((bits - apex_bits) * run_s - rise * (time_s - apex_s)) <= 0:
                    break
                for k in range(apex + 1, corner + 1):
                    rates_bps[k] = min(max(rise / run_s, 0.0), epochs[k].peak_bps)
                apex, apex_s, apex_bits = corner, epochs[corner].end_s, height(other, corner)
                heads[other] += 1
            chains[side, tails[side]] = m
            tails[side] += 1
    return rates_bps
