"""Turning a solution into a plan, and checking the plan against every constraint before it leaves."""

import math

import numpy as np

from ..compiled import kernel
from ..model.fields import Floats
from ..model.plan import Plan, SolveError
from ..model.scenario import Scenario
from .problem import Problem, Solution
from .refusals import overflow

_TOLERANCE = 1e-10  # of the bits that the plan sends, or of the limit on power, error or energy
_CONSTRAINTS = (
    "max_samples",
    "max_error",
    "link.max_power_w",
    "the budget or the arrivals",
    "buffer_bits",
    "a deadline",
)
_SAMPLES, _ERROR, _POWER, _AVAILABLE, _BUFFER, _DEADLINE = range(len(_CONSTRAINTS))


def checked_plan(
    scenario: Scenario, problem: Problem, solution: Solution, method: str, whole_samples: bool
) -> Plan:
    """The plan that a solution describes. Raises unless it is finite and feasible."""
    energy_weight = scenario.energy_weight if method == "merged" else 0.0
    objective, tasks = solution.objective(energy_weight), scenario.tasks
    if not math.isfinite(objective + solution.energy_j):
        raise overflow(problem, solution)
    shares = _per_task(problem, solution.bits, (tasks.a, tasks.b, tasks.floor), whole_samples)
    segments = _segments(problem, solution.rates_bps)
    broken = _broken_constraint(
        problem, shares, segments, tasks.max_samples, tasks.max_error, scenario.link.max_power_w
    )
    if broken >= 0 or solution.energy_j > scenario.max_energy_j * (1 + _TOLERANCE):
        if math.isinf(segments[3].max()):
            raise overflow(problem, solution)
        constraint = _CONSTRAINTS[broken] if broken >= 0 else "max_energy_j"
        raise SolveError(f"the solver's plan breaks {constraint}; please report this with the scenario")
    shares.flags.writeable = segments.flags.writeable = False
    gap = max(solution.gap(energy_weight), 0.0)
    figures = (objective, solution.energy_j, solution.weighted_error, gap)
    bits, samples, errors = shares[0], shares[1], shares[2]
    start_s, end_s, rate_bps, power_w = segments[0], segments[1], segments[2], segments[3]
    return Plan(
        method, whole_samples, *figures, tasks.names, bits, samples, errors, start_s, end_s, rate_bps, power_w
    )


@kernel
def _per_task(
    problem: Problem, bits: Floats, curves: tuple[Floats, Floats, Floats], whole_samples: bool
) -> Floats:
    """Rows of bits, samples and errors, in the scenario's order."""
    a, b, floor = curves
    shares = np.empty((3, len(bits)))
    for n in range(len(bits)):
        task = problem.tasks[n]
        i, samples = task.index, bits[n] / task.bits_per_sample
        shares[0, i], shares[1, i] = bits[n], np.rint(samples) if whole_samples else samples
        shares[2, i] = floor[i] + (a[i] * (shares[1, i] + task.stored_samples) ** -b[i] if a[i] else 0.0)
    return shares


@kernel
def _segments(problem: Problem, rates_bps: Floats) -> Floats:
    """Rows of start, end, rate and power. Neighbouring epochs that agree are joined."""
    segments, count = np.empty((4, len(rates_bps))), 0
    for m in range(len(rates_bps)):
        epoch, rate_bps = problem.epochs[m], rates_bps[m]
        same_rate = m > 0 and abs(rate_bps - segments[2, count - 1]) <= 1e-14 * rate_bps
        if not (same_rate and (rate_bps == 0 or epoch.cost_w == problem.epochs[m - 1].cost_w)):
            segments[0, count], segments[2, count] = segments[1, count - 1] if count else 0.0, rate_bps
            segments[3, count] = epoch.cost_w * math.expm1(problem.nats_per_bps * rate_bps)
            count += 1
        segments[1, count - 1] = epoch.end_s
    return segments[:, :count]


@kernel
def _broken_constraint(
    problem: Problem,
    shares: Floats,
    segments: Floats,
    max_samples: Floats,
    max_error: Floats,
    max_power_w: float,
) -> int:
    """The place in `_CONSTRAINTS` of one that the plan breaks, or -1. NaN passes no test here."""
    slack_bits = 0.0
    for i in range(len(max_samples)):
        slack_bits += _TOLERANCE * shares[0, i]
        if not 0 <= shares[1, i] <= max_samples[i] * (1 + _TOLERANCE):
            return _SAMPLES
        if not shares[2, i] <= max_error[i] * (1 + _TOLERANCE):
            return _ERROR
    segment, sent, due = 0, 0.0, 0.0
    for m in range(len(problem.epochs)):
        epoch = problem.epochs[m]
        segment += segments[1, segment] < epoch.end_s
        if not 0 <= segments[3, segment] <= min(max_power_w * (1 + _TOLERANCE), 1e308):
            return _POWER
        sent += segments[2, segment] * epoch.span_s
        if not sent <= epoch.available_bits * (1 + _TOLERANCE) + slack_bits:
            return _AVAILABLE
        if not sent - due <= problem.buffer_bits * (1 + _TOLERANCE) + slack_bits:
            return _BUFFER
        for n in range(epoch.first_task, epoch.stop_task):
            due += shares[0, problem.tasks[n].index]
        if not due <= sent + slack_bits:
            return _DEADLINE
    return -1
