"""The continuous relaxation of the multi-sensor problem, with fractional samples and wake-ups."""

import math

import numpy as np

from ...scenario.values import Floats, Mask
from ..problem import Relaxation, Work
from .cholesky import NormalEquations
from .duality import Multipliers, dual_feasible, lower_bound, proves_infeasible
from .interior_point import Arcs, Iterate, iterates
from .problem import FAIR_GAP, GOOD_GAP, ROW_ROUNDING, Airtime, Problem, Solution, solution_of
from .standard_form import StandardForm, formulate

Result = Relaxation[Solution, Multipliers]

_WORK_PER_SOLVE, _WORK_PER_STEP, _WORK_PER_BOUND = 2500, 200, 600
_WORK_PER_ENTRY, _WORK_PER_OPERATION = 0.03, 2e-4  # of the matrix, and of its factorisation
# Iterates are turned into plans once their estimated gap is below this; earlier ones would be wasted work.
_NEAR = 1e-7
# A run of this many iterates that come no nearer has stalled.
_PATIENCE, _PATIENCE_WHEN_NEAR = 25, 4
_STALLED_STEPS_PER_BOUND = 4  # a stalled solve may be infeasible, which only its dual bound can show
_PROJECTIONS = 6
# How far up its arc each rate starts, and whether the steps are careful. The first nearly always serves.
# A start far below the optimum's rates fails, since its energy is then too low by orders of magnitude.
_ATTEMPTS = ((1.0, False), (1.0, True), (12.0, True), (45.0, True), (180.0, True))


def optimise(problem: Problem, work: Work, cutoff: float = math.inf) -> Result:
    """Solve the relaxation by an interior-point method, or stop once its dual bound reaches `cutoff`."""
    work.spend(_WORK_PER_SOLVE)
    problem = problem.presolved
    sensors, periods = problem.sensors, len(problem.due_epochs)
    free = Multipliers(
        arrival=np.zeros(problem.top_bps.shape),
        delivery=np.zeros((sensors, periods)),
        buffer=np.zeros(periods),
        budget=0.0,
        battery=np.zeros(sensors),
        task=np.zeros(len(problem.tasks)),
    )
    if _is_plainly_infeasible(problem):
        return Relaxation(None, math.inf, free)
    if not problem.most_bits.any():
        never = np.empty(0, np.intp)
        silence = solution_of(
            problem,
            Airtime(never, never, never, *np.empty((3, 0))),
            problem.least_sent,
            np.zeros(problem.sensors),
        )
        return Relaxation(silence, silence.objective, free)

    best: Result = Relaxation(None, lower_bound(problem, free), free)
    modes = problem.modes
    longest_arc = (modes.rate_bps * problem.radios.nats_per_bps[modes.sensor])[modes.fast_ends].max(
        initial=0.0
    )
    for start_nats, careful in _ATTEMPTS:
        if best.gap <= FAIR_GAP or best.bound >= cutoff or start_nats > 2 * longest_arc + 1:
            break
        with np.errstate(all="ignore"):  # an impossible problem's iterates overflow, and prove nothing
            best = _follow_path(formulate(problem, start_nats), careful, best, cutoff, work)
    return best


def _is_plainly_infeasible(problem: Problem) -> bool:
    least_bits = problem.least_bits * (1 - ROW_ROUNDING)
    due_bits = np.bincount(problem.task_period, least_bits, len(problem.due_epochs))
    return bool(
        (problem.battery_j < 0).any()
        or (problem.least_sent > problem.most_sent).any()
        or (least_bits > problem.most_bits).any()
        or not least_bits.sum() * problem.overhead.min() < problem.budget_bits
        or due_bits.max() > problem.buffer_bits
        or (
            least_bits.any()
            and (due_bits.cumsum() > problem.capacity_bits[:, problem.due_epochs].sum(axis=0)).any()
        )
        or problem.weighted_error(problem.most_bits) == math.inf
    )


def _follow_path(form: StandardForm, careful: bool, best: Result, cutoff: float, work: Work) -> Result:
    equations, nearest = NormalEquations(form.matrix), None
    farthest, closest, stalled = 0.0, math.inf, 0
    for point in iterates(form, equations, careful):
        work.spend(
            _WORK_PER_STEP + _WORK_PER_ENTRY * form.matrix.nnz + _WORK_PER_OPERATION * equations.operations
        )
        # From a poor start the distance first grows, so progress counts from where it was greatest.
        error, nearing = point.distance / point.objective, point.distance < 0.9 * closest
        receding = point.distance > 2 * farthest
        stalled += 1
        if nearing or receding:
            nearest, closest, farthest, stalled = point, point.distance, max(farthest, point.distance), 0
        if error < _NEAR or (receding and not nearing) or stalled % _STALLED_STEPS_PER_BOUND == 1:
            work.spend(_WORK_PER_BOUND + 4 * _WORK_PER_ENTRY * form.matrix.nnz)
            best = _with_bound(form, point, best)
        if error < _NEAR:
            best = _with_plan(form, equations, point, point.vanishing, best)
        patience = _PATIENCE if closest > _NEAR * point.objective else _PATIENCE_WHEN_NEAR
        if best.gap <= GOOD_GAP or best.bound >= cutoff or stalled >= patience or error < GOOD_GAP**2:
            break
    if nearest and best.gap > FAIR_GAP and best.bound < cutoff:
        best = _with_bound(form, nearest, best)
        best = _with_plan(form, equations, nearest, np.zeros_like(nearest.vanishing), best)
    return best


def _with_bound(form: StandardForm, point: Iterate, best: Result) -> Result:
    y, rows = np.append(point.y, 0.0), form.rows  # an absent row has no price
    guess = Multipliers(
        -y[rows.arrival],
        y[rows.delivery],
        -y[rows.buffer],
        -y[rows.budget[0]],
        -y[rows.battery],
        y[rows.task],
        -y[rows.waking],
        -y[rows.handover],
        -y[rows.counts],
    )
    multipliers = dual_feasible(form.problem, guess)
    is_infeasible = best.solution is None and proves_infeasible(form.problem, multipliers)
    bound = math.inf if is_infeasible else lower_bound(form.problem, multipliers)
    return Relaxation(best.solution, bound, multipliers) if bound > best.bound else best


def _with_plan(
    form: StandardForm, equations: NormalEquations, point: Iterate, zeros: Mask, best: Result
) -> Result:
    arcs = Arcs(form)
    v = _project(form, equations, arcs, np.where(zeros, 0.0, point.v))
    if v is None:
        return best
    problem, modes = form.problem, form.problem.modes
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
    airtime = Airtime(
        modes.sensor[kept], modes.epoch[kept], modes.entry[kept], share, rate_bps, draw_w
    ).where(on)
    v = np.append(v, 0.0)  # an absent column is 0
    wakes = v[form.wake_columns]
    found = solution_of(problem, airtime, problem.least_sent + v[form.sent_columns], wakes.sum(axis=1))
    better = found.objective < (best.solution.objective if best.solution else math.inf)
    return best._replace(solution=found._replace(wakes=wakes)) if better else best


def _project(form: StandardForm, equations: NormalEquations, arcs: Arcs, v: Floats) -> Floats | None:
    """Project `v` onto the constraints with the least relative change, so that its zeros remain."""
    matrix, rhs = form.matrix, form.rhs
    # The rows that count wake-ups only serve the bound, since the timetable counts them again.
    give = np.zeros(len(rhs) + 1)
    give[form.rows.waking] = give[form.rows.handover] = give[form.rows.counts] = math.inf
    give = give[:-1]
    for _ in range(_PROJECTIONS):
        arcs.linearise(arcs.mean_nats(v), held=False)
        residual = (rhs - matrix @ v) * (give == 0)
        if np.all(np.abs(residual) <= ROW_ROUNDING * (abs(matrix) @ v + np.abs(rhs))):
            return v
        equations.factorise(matrix.data, v**2, give)
        kept = 1 + v * (matrix.T @ equations.solve(residual))
        v = np.where(kept > 1e-6, v * kept, 0.0)
    return None
