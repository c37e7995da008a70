"""The joint problem (the paper's P3, P5 and P7, in any mix) by a primal-dual interior-point method.

No constant here has a unit, so nothing needs rescaling.
"""

import math

import numpy as np

from ...compiled import kernel
from ...model.fields import Floats
from ..problem import Problem, measure
from .ladder import build_ladder, read_off, starting_point
from .mehrotra import correct, linearise, longest_steps, predict
from .newton import empty_factors, factorise, net_slopes, sweep
from .objective import differentiate, lay_out_terms, safe_step, secant

_MAX_STEPS = 400


@kernel
def interior_point(
    problem: Problem, energy_weight: float, least_rates_bps: Floats, tolerance: float, boldness: float
) -> tuple[Floats, Floats, int]:
    """Minimise `energy_weight * energy + weighted error` by Mehrotra's predictor-corrector steps.

    `least_rates_bps` must deliver `least_bits`. `boldness`, up to 1, scales how far a step may go.
    Returns the partition, the multipliers that prove it, and the number of steps.
    """
    ladder = build_ladder(problem)
    at = ladder.at
    # The least plan's cost is the unit, so that products of slopes stay within floating point.
    least_j, least_error = measure(problem, problem.least_bits, least_rates_bps)
    least_cost = energy_weight * least_j + max(least_error - problem.fixed_error, 1e-15 * problem.fixed_error)
    unit = least_cost if 0 < least_cost < math.inf else max(energy_weight * least_j, 1.0)
    spare_j = 1e3 * least_cost / energy_weight if least_cost > 0 else math.inf
    slack, excess = starting_point(problem, ladder, least_rates_bps, spare_j)
    dual, pull, step = np.empty(at.size), np.empty(at.size), np.empty(at.size)
    stiffness = step  # it is factorised before the step is written, so they share their memory
    # For tasks and epochs: the objective's slope, its estimate from the dual side, and its curvature.
    slope, price, curvature = np.empty(at.task_room), np.empty(at.task_room), np.empty(at.task_room)
    net_slope, factors = np.empty(at.task_room), empty_factors(ladder)

    terms = lay_out_terms(problem, ladder, energy_weight, unit)
    objective, worth = differentiate(at.sent, terms, slack, slope, curvature), 0.0
    for i in range(at.task_room):
        price[i] = slope[i]
        worth += abs(slope[i]) * slack[i] / at.task_room
    for i in range(at.size):
        dual[i] = worth / slack[i]

    primal_left = dual_left = 1.0  # the shares of the starting infeasibility that remain
    steps = 0
    while steps < _MAX_STEPS:
        mismatch = secant(slope, price, curvature)
        product = linearise(slack, dual, excess, primal_left, stiffness, pull)
        distance = product + mismatch + (primal_left + dual_left) * objective * 1e-3
        if not distance > tolerance * objective or product < 1e-4 * tolerance * objective:
            break
        net_slopes(ladder, slope, dual, net_slope)
        factorise(ladder, stiffness, curvature, factors)
        sweep(ladder, factors, net_slope, pull, step)
        target, trust = predict(slack, dual, excess, primal_left, step, product)
        # The products must not run ahead of the prices, or far past the tolerance.
        target = max(target, min(0.1 * mismatch, product))
        target = max(target, max((1 - boldness) * product, 0.1 * tolerance * objective))
        correct(slack, dual, excess, primal_left, step, target / at.size, trust * boldness, pull)
        sweep(ladder, factors, net_slope, pull, step)
        primal, dual_share = longest_steps(slack, dual, excess, primal_left, pull, step)
        caution = min(max(0.99, 1 - target / product), 0.9999) if boldness == 1 else 0.9
        primal, dual_share = min(caution * primal, 1.0), min(caution * dual_share, 1.0)
        primal = min(primal, safe_step(at.sent, terms, slope, step, target / at.size))
        for i in range(at.task_room):
            estimate = price[i] + dual_share * (slope[i] + curvature[i] * step[i] - price[i])
            price[i] = estimate if estimate * price[i] > 0 else 0.01 * price[i]
        for i in range(at.size):
            slack[i] += primal * step[i]
            dual[i] += dual_share * pull[i]
        primal_left, dual_left = primal_left * (1 - primal), dual_left * (1 - dual_share)
        objective = differentiate(at.sent, terms, slack, slope, curvature)
        steps += 1
    bits, multipliers = read_off(problem, ladder, slack, dual, slope, unit)
    return bits, multipliers, steps
