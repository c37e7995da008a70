"""The optimum in real-valued samples, with its proof."""

import math

import numpy as np

from ....scenario.values import Floats, Mask
from ..problem import HOUR_S, Problem
from ..solution import FAIR_GAP, GOOD_GAP, ROW_ROUNDING, Airtime, Outcome, evaluated
from .cholesky import NormalEquations
from .duality import Multipliers, feasible, lower_bound
from .interior_point import Arcs, Iterate, iterates
from .program import Program, formulate

# Iterates are turned into plans once their estimated gap is below this; earlier ones would be wasted work.
_NEAR = 1e-7
# A run of this many iterates that come no nearer has stalled.
_PATIENCE = 25
_PROJECTIONS = 6
# How far up its arc each rate starts, and whether the steps are careful. The first nearly always serves.
# A start far below the optimum's rates fails, since its energy is then too low by orders of magnitude.
_ATTEMPTS = ((1.0, False), (1.0, True), (12.0, True), (45.0, True), (180.0, True))


def optimise(problem: Problem, cutoff: float = math.inf) -> Outcome:
    """Solve, or stop once no plan can be below `cutoff`. An infinite bound proves that there is no plan."""
    problem = problem.presolved
    sensors, periods = len(problem.links), len(problem.due_epochs)
    free = Multipliers(
        arrival=np.zeros(problem.top_bps.shape),
        delivery=np.zeros((sensors, periods)),
        buffer=np.zeros(periods),
        budget=0.0,
        battery=np.zeros(sensors),
        task=np.zeros(len(problem.curves)),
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

    best, highest = Outcome(None, lower_bound(problem, free), free), ceiling(problem)
    modes = problem.modes
    longest_arc = (modes.rate_bps * problem.nats_per_bps[modes.sensor])[modes.fast_ends].max(initial=0.0)
    for start_nats, careful in _ATTEMPTS:
        if best.gap <= FAIR_GAP or best.bound >= min(cutoff, highest) or start_nats > 2 * longest_arc + 1:
            break
        with np.errstate(all="ignore"):  # an impossible problem's iterates overflow, and prove nothing
            best = _follow_path(formulate(problem, start_nats), careful, best, min(cutoff, highest))
    return best._replace(bound=math.inf) if best.bound >= highest else best


def _plainly_impossible(problem: Problem) -> bool:
    least_bits = problem.least_bits * (1 - ROW_ROUNDING)
    return bool(
        (problem.battery_j < 0).any()
        or (problem.least_sent > problem.most_sent).any()
        or (least_bits > problem.most_bits).any()
        or not least_bits.sum() < problem.budget_bits
        or np.bincount(problem.task_period, least_bits).max() > problem.buffer_bits
        or problem.weighted_error(problem.most_bits) == math.inf
    )


def ceiling(problem: Problem) -> float:
    """No plan is above this, so a bound beyond it proves that there is none."""
    modes = problem.modes
    on_j = np.bincount(modes.sensor, modes.draw_w * problem.spans_s[modes.epoch], len(problem.links))
    on_j += problem.wake_j * (len(problem.period) + problem.spans_s.sum() / HOUR_S)
    energy_j = (problem.sleep_j + np.minimum(on_j, problem.battery_j)).sum()
    return float(2 * (problem.weighted_error(problem.least_bits) + problem.energy_weight * energy_j)) or 1.0


def _follow_path(program: Program, careful: bool, best: Outcome, cutoff: float) -> Outcome:
    equations, nearest = NormalEquations(program.matrix), None
    farthest, closest, stalled = 0.0, math.inf, 0
    for point in iterates(program, equations, careful):
        # From a poor start the distance first grows, so progress counts from where it was greatest.
        error, nearing = point.distance / point.objective, point.distance < 0.9 * closest
        receding = point.distance > 2 * farthest
        stalled += 1
        if nearing or receding:
            nearest, closest, farthest, stalled = point, point.distance, max(farthest, point.distance), 0
        if error < _NEAR or not nearing:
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
    airtime = Airtime(modes.sensor[kept][on], modes.epoch[kept][on], share[on], rate_bps[on], draw_w[on])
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
