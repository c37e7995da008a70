"""From a solution to the plan that it describes."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from ...scenario.scenario import Scenario
from ...scenario.values import Floats, assemble
from ..compiled import kernel
from ..plan import Plan
from .problem import Problem, Solution, power_at
from .refusals import overflow

_SAME_RATE = 1e-14  # neighbouring rates this close differ by rounding alone


def plan_of(
    scenario: Scenario,
    problem: Problem,
    solution: Solution,
    bound: float,
    method: str,
    whole_samples: bool,
    prices: Callable[[], Mapping[str, float]] | None = None,
) -> Plan:
    """Raises `OutOfRangeError` unless all its figures are finite."""
    tasks, (bits, rates_bps, energy_j, weighted_error, objective) = scenario.tasks, solution
    if not math.isfinite(objective + energy_j):
        raise overflow(scenario, problem, solution)
    shares = _per_task(problem, bits, (tasks.a, tasks.b, tasks.floor), whole_samples)
    segments = _segments(problem, rates_bps)
    shares.setflags(write=False)
    segments.setflags(write=False)
    gap = max((objective - bound) / objective, 0.0) if objective else 0.0
    return assemble(
        Plan,
        method=method,
        whole_samples=whole_samples,
        objective=objective,
        energy_j=energy_j,
        weighted_error=weighted_error,
        gap=gap,
        names=tasks.names,
        bits=shares[0],
        samples=shares[1],
        errors=shares[2],
        start_s=segments[0],
        end_s=segments[1],
        rate_bps=segments[2],
        power_w=segments[3],
        prices=prices,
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
        same_rate = m > 0 and abs(rate_bps - segments[2, count - 1]) <= _SAME_RATE * rate_bps
        if not (same_rate and (rate_bps == 0 or epoch.cost_w == problem.epochs[m - 1].cost_w)):
            segments[0, count], segments[2, count] = segments[1, count - 1] if count else 0.0, rate_bps
            segments[3, count] = power_at(epoch, rate_bps)
            count += 1
        segments[1, count - 1] = epoch.end_s
    return segments[:, :count]
