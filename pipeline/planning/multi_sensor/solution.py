"""What a solve of the shared band gives."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ...scenario.values import Floats, Indices
from ..plan import Transmissions
from .convex.duality import Multipliers
from .problem import Problem

# The gap that a solve aims for: near what the normal equations can give in double precision.
GOOD_GAP = 1e-8
# A plan with this gap is accepted where the aim proves out of reach.
FAIR_GAP = 1e-6
# What rounding may leave of a row's balance, as a share of its terms. The audit allows more.
ROW_ROUNDING = 1e-12


class Airtime(NamedTuple):
    """Columns: a sensor is on air for `share` of an epoch, and draws `draw_w` beyond its sleep."""

    sensor: Indices
    epoch: Indices
    share: Floats
    rate_bps: Floats
    draw_w: Floats

    def by_cell(self, problem: Problem, values: Floats) -> Floats:
        """The sums of a column, by sensor and epoch."""
        shape = problem.top_bps.shape
        return (
            np.bincount(self.sensor * shape[1] + self.epoch, values, math.prod(shape))
            .reshape(shape)
            .astype(float)
        )

    def bits(self, problem: Problem) -> Floats:
        return self.by_cell(problem, self.share * self.rate_bps) * problem.spans_s

    def transmissions(self, problem: Problem) -> Transmissions:
        order = np.lexsort((self.rate_bps, self.sensor, self.epoch))
        s, m, share, rate_bps = self.sensor[order], self.epoch[order], self.share[order], self.rate_bps[order]
        power_w = np.empty(len(s))
        for sensor, link in enumerate(problem.links):
            own = s == sensor
            needed_w = link.power_for(rate_bps[own], link.gain_at(problem.ends_s[m[own]]))
            power_w[own] = np.minimum(needed_w, link.max_power_w)  # it may be over by rounding
        share = np.minimum(share, problem.duty_cycle[s])
        return Transmissions(
            s, np.append(0.0, problem.ends_s)[m], problem.ends_s[m], share, rate_bps, power_w
        )


class Solution(NamedTuple):
    """A plan that keeps every limit. `sent_bits` is by sensor and task, and `energy_j` by sensor."""

    airtime: Airtime
    sent_bits: Floats
    energy_j: Floats
    objective: float
    wake_ups: Floats  # as charged, by sensor; the program's may be fractions

    @property
    def bits(self) -> Floats:
        return np.asarray(self.sent_bits.sum(axis=0))


class Outcome(NamedTuple):
    """The best plan found, if any, and the best bound with the multipliers that prove it."""

    solution: Solution | None
    bound: float
    multipliers: Multipliers

    @property
    def gap(self) -> float:
        if self.solution is None:
            return math.inf
        return 1 - self.bound / self.solution.objective if self.solution.objective else 0.0


class Relax(Protocol):
    """Solves a problem in real numbers. It may give up once no plan can be below `cutoff`."""

    def __call__(self, problem: Problem, cutoff: float = math.inf) -> Outcome: ...


def evaluated(problem: Problem, airtime: Airtime, sent_bits: Floats, wake_ups: Floats) -> Solution:
    on_j = airtime.share * problem.spans_s[airtime.epoch] * airtime.draw_w
    energy_j = (
        problem.sleep_j + problem.wake_j * wake_ups + np.bincount(airtime.sensor, on_j, len(problem.links))
    )
    error = problem.weighted_error(sent_bits.sum(axis=0))
    return Solution(
        airtime, sent_bits, energy_j, float(error + problem.energy_weight * energy_j.sum()), wake_ups
    )
