"""The planning problem in CVXPY, from a scenario's plain dict and with no code of curveplan.

It is rescaled with care: bits in units of a task's share of the budget, each curve about its value
there, and the objective to about 1. In raw bits and watts Clarabel seldom reaches the optimum.
"""

import math
import time
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse
from solver_audit import column, epochs, nats_per_bps


@dataclass
class Reference:
    status: str
    objective: float
    solver_s: float


def solve_with_cvxpy(scenario, method="merged", *, one_rate=False, fixed_bits=None, **settings):
    """Build and solve. `one_rate` and `fixed_bits` add the baselines' restrictions."""
    ends, cost_w, available = epochs(scenario)
    link, spans, count = scenario["link"], np.diff(ends, prepend=0), len(scenario["tasks"])
    size, stored, weight = (
        column(scenario, key, 0) for key in ("bits_per_sample", "stored_samples", "weight")
    )
    a, b, floor = (column(scenario, key, 0) for key in ("a", "b", "floor"))
    unit = min(available[-1] / count, scenario.get("buffer_bits", np.inf)) or 1.0
    mean_bps = unit * count / ends[-1]
    mean_nats = nats_per_bps(scenario) * mean_bps

    bits, rate = cp.Variable(count, nonneg=True), cp.Variable(len(ends), nonneg=True)
    stock = cp.Variable(len(ends), nonneg=True)
    sent = cp.multiply(spans * mean_bps / unit, rate)
    due = np.searchsorted(ends, column(scenario, "deadline_s"))
    taken = scipy.sparse.csr_array((np.ones(count), (due, np.arange(count))), (len(ends), count)) @ bits
    change = scipy.sparse.eye_array(len(ends)) - scipy.sparse.eye_array(len(ends), k=-1)
    constraints = [change @ stock == sent - taken, cp.cumsum(sent / count) <= available / unit / count]
    if "buffer_bits" in scenario:
        constraints.append(stock + taken <= scenario["buffer_bits"] / unit)
    if "max_power_w" in link:
        constraints.append(rate <= np.log1p(link["max_power_w"] / cost_w) / mean_nats)
    most = column(scenario, "max_samples", np.inf) * size / unit
    if (capped := np.flatnonzero(most < np.inf)).size:
        constraints.append(bits[capped] <= most[capped])
    max_error, curved = column(scenario, "max_error", np.inf), (a > 0) & (b > 0)
    if (bound := np.flatnonzero(curved & (max_error < np.inf))).size:
        needed = (a[bound] / (max_error - floor)[bound]) ** (1 / b[bound]) - stored[bound]
        constraints.append(bits[bound] >= needed * size[bound] / unit)
    if one_rate:
        constraints.append(rate == rate[0])
    if fixed_bits is not None:
        constraints.append(bits == fixed_bits / unit)

    # One vector of exponential cones builds far faster than a power cone for each task.
    objective = cp.Constant(weight @ (floor + a * (b == 0)))
    scale = float(objective.value)
    if (live := np.flatnonzero(curved & (weight > 0))).size:
        typical = unit / size[live] + stored[live]
        relative = cp.multiply(unit / size[live] / typical, bits[live]) + stored[live] / typical
        errors = weight[live] * a[live] * typical ** -b[live]
        objective += errors @ cp.exp(cp.multiply(-b[live], cp.log(relative)))
        scale += errors.sum()
    energy_weight = scenario["energy_weight"] if method == "merged" else 0
    energy = (spans * cost_w) @ (cp.exp(mean_nats * rate) - 1)
    if energy_weight:
        objective += energy_weight * energy
        scale = scale or energy_weight * (spans @ cost_w) * mean_nats
    if "max_energy_j" in scenario:
        constraints.append(energy / scenario["max_energy_j"] <= 1)

    scale = scale / count or 1.0
    problem = cp.Problem(cp.Minimize(objective / scale), constraints)
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=settings)
    started = time.process_time()
    solution = chain.solve_via_data(problem, data, solver_opts=settings)
    solver_s = time.process_time() - started
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the status says the same
            problem.unpack_results(solution, chain, inverse)
    except cp.SolverError:
        return Reference("failed", math.nan, solver_s)
    return Reference(problem.status, problem.value * scale, solver_s)
