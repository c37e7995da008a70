"""The optimum in real-valued samples, with its proof."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.plan import Transmissions
from ..model.values import Floats, Indices, Mask
from .cholesky import NormalEquations
from .duality import Multipliers, feasible, lower_bound
from .interior_point import Arcs, Iterate, iterates
from .problem import HOUR_S, OFF, Problem
from .program import Program, formulate

# The gap that a solve aims for: near what the normal equations can give in double precision.
GOOD_GAP = 1e-8
# A plan with this gap is accepted where the aim proves out of reach.
FAIR_GAP = 1e-6
# What rounding may leave of a row's balance, as a share of its terms. The audit allows more.
ROW_ROUNDING = 1e-12
# Iterates are turned into plans once their estimated gap is below this; earlier ones would be wasted work.
_NEAR = 1e-7
# A run of this many iterates that come no nearer has stalled.
_PATIENCE = 25
_PROJECTIONS = 6
# How far up its arc each rate starts, and whether the steps are careful. The first nearly always serves.
# A start far below the optimum's rates fails, since its energy is then too low by orders of magnitude.
_ATTEMPTS = ((1.0, False), (1.0, True), (12.0, True), (45.0, True), (180.0, True))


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
        s, m, share, rate_bps, _ = (column[order] for column in self)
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


def evaluated(problem: Problem, airtime: Airtime, sent_bits: Floats, wake_ups: Floats) -> Solution:
    on_j = airtime.share * problem.spans_s[airtime.epoch] * airtime.draw_w
    energy_j = (
        problem.sleep_j + problem.wake_j * wake_ups + np.bincount(airtime.sensor, on_j, len(problem.links))
    )
    error = problem.weighted_errors(sent_bits.sum(axis=0)).sum()
    return Solution(
        airtime, sent_bits, energy_j, float(error + problem.energy_weight * energy_j.sum()), wake_ups
    )


def optimise(problem: Problem, cutoff: float = math.inf) -> Outcome:
    """Solve the problem, or stop once no plan can be below `cutoff`. An infinite bound proves that it has none."""
    problem = presolved(problem)
    shapes = problem.top_bps.shape, (len(problem.links), len(problem.due_epochs)), len(problem.due_epochs)
    arrival, delivery, buffer = map(np.zeros, shapes)
    free = Multipliers(
        arrival, delivery, buffer, 0.0, np.zeros(len(problem.links)), np.zeros(len(problem.scale))
    )
    if _plainly_impossible(problem):
        return Outcome(None, math.inf, free)
    if not problem.most_bits.any():
        never = np.empty(0, np.intp)
        silence = evaluated(
            problem,
            Airtime(never, never, *np.empty((3, 0))),
            problem.least_sent,
            np.zeros(len(problem.links)),
        )
        return Outcome(silence, silence.objective, free)

    best, ceiling = Outcome(None, lower_bound(problem, free), free), _ceiling(problem)
    modes = problem.modes
    longest_arc = (modes.rate_bps * problem.nats_per_bps[modes.sensor])[modes.fast_ends].max(initial=0.0)
    for start_nats, careful in _ATTEMPTS:
        if best.gap <= FAIR_GAP or best.bound >= min(cutoff, ceiling) or start_nats > 4 * longest_arc + 1:
            break
        with np.errstate(all="ignore"):  # an impossible problem's iterates overflow, and prove nothing
            best = _follow_path(formulate(problem, start_nats), careful, best, min(cutoff, ceiling))
    return best._replace(bound=math.inf) if best.bound >= ceiling else best


def presolved(problem: Problem) -> Problem:
    """Without the variables that can only be 0, which would leave the program no interior."""
    problem = problem.tightened()
    useful = (problem.most_sent > 0) & (problem.most_bits > 0)
    useful &= (problem.least_sent > 0) | (problem.most_bits > problem.least_sent.sum(axis=0))
    last_period = np.where(useful, problem.task_period, -1).max(axis=1, keepdims=True)
    top_bps = np.where(problem.period <= last_period, problem.top_bps, 0.0)
    use = np.where(problem.period <= last_period, problem.use, np.int8(OFF))
    return replace(problem, top_bps=top_bps, use=use, most_sent=np.where(useful, problem.most_sent, 0.0))


def _plainly_impossible(problem: Problem) -> bool:
    least_bits = problem.least_bits * (1 - ROW_ROUNDING)
    return bool(
        (problem.battery_j < 0).any()
        or (problem.least_sent > problem.most_sent).any()
        or (least_bits > problem.most_bits).any()
        or not least_bits.sum() < problem.budget_bits
        or np.bincount(problem.task_period, least_bits).max() > problem.buffer_bits
        or np.isinf(problem.weighted_errors(problem.most_bits)).any()
    )


def _ceiling(problem: Problem) -> float:
    """No plan is above this, so a bound beyond it proves that there is none."""
    modes = problem.modes
    on_j = np.bincount(modes.sensor, modes.draw_w * problem.spans_s[modes.epoch], len(problem.links))
    on_j += problem.wake_j * (len(problem.period) + problem.spans_s.sum() / HOUR_S)
    energy_j = (problem.sleep_j + np.minimum(on_j, problem.battery_j)).sum()
    return (
        float(2 * (problem.weighted_errors(problem.least_bits).sum() + problem.energy_weight * energy_j))
        or 1.0
    )


def _follow_path(program: Program, careful: bool, best: Outcome, cutoff: float) -> Outcome:
    equations, nearest, stalled = NormalEquations(program.matrix), None, 0
    for point in iterates(program, equations, careful):
        stalled, error = stalled + 1, point.distance / point.objective
        if nearest is None or point.distance < 0.9 * nearest.distance:
            nearest, stalled = point, 0
        if error < _NEAR or stalled:
            best = _with_bound(program, point, best)
        if error < _NEAR:
            best = _with_plan(program, equations, point, point.vanishing, best)
        if best.gap <= GOOD_GAP or best.bound >= cutoff or stalled >= _PATIENCE or error < GOOD_GAP**2:
            break
    if nearest and best.gap > FAIR_GAP and best.bound < cutoff:
        best = _with_bound(program, nearest, best)
        best = _with_plan(program, equations, nearest, np.zeros_like(nearest.vanishing), best)
    return best


def _with_bound(program: Program, point: Iterate, best: Outcome) -> Outcome:
    y, rows = np.append(point.y, 0.0), program.rows  # an absent row has no price
    guess = Multipliers(
        -y[rows.arrival],
        y[rows.delivery],
        -y[rows.buffer],
        -y[rows.budget[0]],
        -y[rows.battery],
        y[rows.task],
        -y[rows.waking],
        -y[rows.handover],
    )
    multipliers = feasible(program.problem, guess)
    bound = lower_bound(program.problem, multipliers)
    return Outcome(best.solution, bound, multipliers) if bound > best.bound else best


def _with_plan(
    program: Program, equations: NormalEquations, point: Iterate, zeros: Mask, best: Outcome
) -> Outcome:
    arcs = Arcs(program)
    v = _project(program, equations, arcs, np.where(zeros, 0.0, point.v))
    if v is None:
        return best
    problem, modes = program.problem, program.problem.modes
    kept = slice(modes.slow_ends.stop)
    share, rate_bps, draw_w = v[kept].copy(), modes.rate_bps[kept].copy(), modes.draw_w[kept].copy()
    slow, fast, nats = modes.slow_ends, modes.fast_ends, arcs.mean_nats(v)
    share[slow] += v[fast]
    # Within the arc's ends, whatever the rounding.
    rate_bps[slow] = np.clip(
        modes.rate_bps[fast] * (nats / arcs.end_nats[1]), rate_bps[slow], modes.rate_bps[fast]
    )
    draw_w[slow] = (arcs.circuit_j + arcs.snr_j * np.expm1(nats)) / problem.spans_s[modes.epoch[slow]]
    on = (share > 0) & ((rate_bps > 0) | problem.may_idle[modes.sensor[kept], modes.epoch[kept]])
    airtime = Airtime(*(column[kept][on] for column in (modes.sensor, modes.epoch, share, rate_bps, draw_w)))
    v = np.append(v, 0.0)  # an absent column is 0
    found = evaluated(
        problem, airtime, problem.least_sent + v[program.sent_columns], v[program.wake_columns].sum(axis=1)
    )
    better = found.objective < (best.solution.objective if best.solution else math.inf)
    return best._replace(solution=found) if better else best


def _project(program: Program, equations: NormalEquations, arcs: Arcs, v: Floats) -> Floats | None:
    """The point that balances every row with the least relative change to `v`, so that its zeros stay."""
    matrix, rhs = program.matrix, program.rhs
    for _ in range(_PROJECTIONS):
        arcs.touch(arcs.mean_nats(v), held=False)
        residual = rhs - matrix @ v
        if np.all(np.abs(residual) <= ROW_ROUNDING * (abs(matrix) @ v + np.abs(rhs))):
            return v
        equations.factorise(matrix.data, v**2, np.zeros(len(rhs)))
        kept = 1 + v * (matrix.T @ equations.solve(residual))
        v = np.where(kept > 1e-6, v * kept, 0.0)
    return None
