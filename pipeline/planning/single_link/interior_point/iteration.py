"""The steps from the start to the optimum. No constant here has a unit, so nothing needs rescaling."""

import math

import numpy as np

from ....scenario.values import Floats
from ...compiled import kernel
from ..problem import Problem, costs_of
from .inequalities import lay_out_rows, read_off, starting_point
from .mehrotra import correct, linearise, longest_steps, predict
from .newton import empty_factors, factorise, lagrangian_gradient, sweep
from .objective import differentiate, lay_out_terms, safe_step, secant

_MOST_STEPS = 400  # ten to thirty are usual
_LOST_IN_THE_FLOOR = 1e-15  # a smaller share of the fixed error is the rounding of their sum
_START_COST = 1e3  # no epoch's energy starts above this many times the least plan's whole cost
_RESIDUAL_WORTH = 1e-3  # of the objective: what the start's residuals are taken to add to the gap
_STALLED = 1e-4  # of the tolerance: with products this small, further steps only add rounding
_TRAILING = 0.1  # the target stays above this share of the prices' mismatch, and of the tolerance
_KEPT_PRICE = 0.01  # the share that is kept of a price whose step would change its sign
# How much of the way to a boundary a step goes: more as the target falls, or a fixed share with care.
_BOLD_REACH, _BOLDEST_REACH, _CAREFUL_REACH = 0.99, 0.9999, 0.9
_CAREFUL_PROGRESS = 0.7  # the most of the products, and of the second-order term, that a careful step removes


@kernel
def interior_point(
    problem: Problem, least_rates_bps: Floats, tolerance: float, bold: bool
) -> tuple[Floats, Floats]:
    """The partition that minimises the objective, whatever the battery, and the multipliers that prove it.

    `least_rates_bps` must deliver `least_bits`. `tolerance` is the relative gap to stop at.
    """
    rows, progress = lay_out_rows(problem), 1.0 if bold else _CAREFUL_PROGRESS
    at, unknowns = rows.at, rows.at.task_room
    # The least plan's cost is the unit, so that products of slopes stay within floating point.
    least_j, least_error, _ = costs_of(problem, problem.least_bits, least_rates_bps)
    least_energy_cost = problem.energy_weight * least_j
    least_cost = least_energy_cost + max(
        least_error - problem.fixed_error, _LOST_IN_THE_FLOOR * problem.fixed_error
    )
    unit = least_cost if 0 < least_cost < math.inf else max(least_energy_cost, 1.0)
    spare_j = _START_COST * least_cost / problem.energy_weight if least_cost > 0 else math.inf
    slack, excess = starting_point(problem, rows, least_rates_bps, spare_j)
    dual, shift, step = np.empty(at.size), np.empty(at.size), np.empty(at.size)
    scaling = step  # it is factorised before the step is written, so they share their memory
    # A `price` is what the duals take a slope to be. The two meet at the optimum.
    slope, price, curvature = np.empty(unknowns), np.empty(unknowns), np.empty(unknowns)
    gradient, factors = np.empty(unknowns), empty_factors(rows)

    terms = lay_out_terms(problem, rows, unit)
    objective, mean_product = differentiate(at.sent, terms, slack, slope, curvature), 0.0
    for i in range(unknowns):
        price[i] = slope[i]
        mean_product += abs(slope[i]) * slack[i] / unknowns
    for i in range(at.size):
        dual[i] = mean_product / slack[i]

    left = gradient_left = 1.0  # the shares of the start's residual and gradient that remain
    for _ in range(_MOST_STEPS):
        mismatch = secant(slope, price, curvature)
        product = linearise(slack, dual, excess, left, scaling, shift)
        gap, allowed = product + mismatch, tolerance * objective
        if not gap + (left + gradient_left) * objective * _RESIDUAL_WORTH > allowed:
            break
        if product < _STALLED * allowed:
            break
        lagrangian_gradient(rows, slope, dual, gradient)
        factorise(rows, scaling, curvature, factors)
        sweep(rows, factors, gradient, shift, step)
        target, trust = predict(slack, dual, excess, left, step, product)
        target = max(target, min(_TRAILING * mismatch, product))
        target = max(target, max((1 - progress) * product, _TRAILING * allowed))
        correct(slack, dual, excess, left, step, target / at.size, trust * progress, shift)
        sweep(rows, factors, gradient, shift, step)

        length, dual_length = longest_steps(slack, dual, excess, left, shift, step)
        reach = min(max(_BOLD_REACH, 1 - target / product), _BOLDEST_REACH) if bold else _CAREFUL_REACH
        length = min(reach * length, safe_step(at.sent, terms, slope, step, target / at.size))
        dual_length = min(reach * dual_length, 1.0)
        for i in range(unknowns):
            estimate = price[i] + dual_length * (slope[i] + curvature[i] * step[i] - price[i])
            price[i] = estimate if estimate * price[i] > 0 else _KEPT_PRICE * price[i]
        for i in range(at.size):
            slack[i] += length * step[i]
            dual[i] += dual_length * shift[i]
        left, gradient_left = left * (1 - length), gradient_left * (1 - dual_length)
        objective = differentiate(at.sent, terms, slack, slope, curvature)
    return read_off(problem, rows, slack, dual, slope, unit)
