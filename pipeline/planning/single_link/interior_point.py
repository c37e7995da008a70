"""An interior-point method that optimises the tasks' bits and the rates jointly (the paper's P3, P5, P7).

The unknowns `v` are each free task's bits above its least, and the bits sent in each epoch. The objective
`f` is a sum of one convex term for each (objective.py), and every constraint of `Problem` but the battery
is a linear inequality with a slack (inequalities.py):

    minimise f(v)   subject to   slack = G v + h >= 0

The optimality conditions, with one `dual` for each inequality, are

    slope - G' dual = 0,   slack - (G v + h) = 0,   slack * dual = 0,   slack >= 0,   dual >= 0

where `slope` is the gradient of `f`. Call the first two left sides `gradient` (it is the Lagrangian's) and
`residual`. A step aims each product at a small `target` in place of 0. Linearised, with the diagonal
`curvature` of `f`, the conditions give the Newton system

    (curvature + G' scaling G) dv = G' shift - gradient             (newton.py)
    slack's step = G dv - residual,   dual's step = shift - scaling * G dv

    scaling = dual / slack,   shift = (target - slack * dual) / slack + scaling * residual

Each iteration solves it twice, first with no target, which shows what target is within reach.
The start widens some limits by an `excess`, so `residual` is that excess times the share that is `left`.

The method is from Mehrotra, "On the implementation of a primal-dual interior point method", SIAM Journal on
Optimization 2(4), 1992.
"""

import math

import numpy as np

from ...scenario.values import Floats
from ..compiled import kernel, vector_kernel
from .inequalities import build_rows, extract_solution, starting_point
from .newton import empty_factors, factorise, lagrangian_gradient, sweep
from .objective import build_terms, differentiate, from_rank, rank, safe_step, secant
from .problem import Problem, costs_of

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
    """Return the optimal partition when the battery is ignored, and its multipliers.

    `least_rates_bps` must deliver `least_bits`. `tolerance` is the relative gap to stop at.
    """
    rows, progress = build_rows(problem), 1.0 if bold else _CAREFUL_PROGRESS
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

    terms = build_terms(problem, rows, unit)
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
    return extract_solution(problem, rows, slack, dual, slope, unit)


_CENTRING_POWER = 3  # Mehrotra's: the further the predictor gets, the lower the target
_TRUSTED_STEP = 0.25  # a shorter predictor says little of the second-order term, which is scaled down
_LONGEST_STEP = 2.0  # any length above 1 will do, since it is cut to 1


@vector_kernel
def linearise(
    slack: Floats, dual: Floats, excess: Floats, left: float, scaling: Floats, shift: Floats
) -> float:
    """Fill in the scaling, and the shift of a step with no target. Returns slack . dual."""
    product = 0.0
    for i in range(len(slack)):
        product += slack[i] * dual[i]
        scaling[i] = dual[i] / slack[i]
        shift[i] = scaling[i] * left * excess[i] - dual[i]
    return product


@vector_kernel
def predict(
    slack: Floats, dual: Floats, excess: Floats, left: float, step: Floats, product: float
) -> tuple[float, float]:
    """Turn `step` into shares of each slack. Return the product to aim for, and the trust in that step."""
    fall, rise, first, second = rank(1.0), rank(0.0), 0.0, 0.0
    for i in range(len(slack)):
        share = step[i] = (step[i] - left * excess[i]) / slack[i]
        fall, rise = max(fall, rank(-share)), max(rise, rank(share))
        first += slack[i] * dual[i] * share
        second += slack[i] * dual[i] * share * share
    length, dual_length = 1 / from_rank(fall), 1 / (1 + from_rank(rise))
    reached = (1 - dual_length) * (product + length * first) - dual_length * (first + length * second)
    trust = min(1.0, min(length, dual_length) / _TRUSTED_STEP)
    return product * min(max(reached / product, 0.0), 1.0) ** _CENTRING_POWER, trust


@vector_kernel
def correct(
    slack: Floats,
    dual: Floats,
    excess: Floats,
    left: float,
    shares: Floats,
    target: float,
    trust: float,
    shift: Floats,
) -> None:
    """The shift that centres each product on `target` and cancels the predictor's second-order term."""
    for i in range(len(slack)):
        second_order = trust * slack[i] * shares[i] * (1 + shares[i])
        shift[i] = (target + dual[i] * (second_order + left * excess[i] - slack[i])) / slack[i]


@vector_kernel
def longest_steps(
    slack: Floats, dual: Floats, excess: Floats, left: float, shift: Floats, step: Floats
) -> tuple[float, float]:
    """Turn `shift` into the duals' step. Return how far slacks and duals can go before one reaches 0."""
    slack_fall = dual_fall = rank(1 / _LONGEST_STEP)
    for i in range(len(slack)):
        per_slack = 1 / slack[i]
        shift[i] -= dual[i] * per_slack * step[i]
        step[i] -= left * excess[i]
        slack_fall = max(slack_fall, rank(-step[i] * per_slack))
        dual_fall = max(dual_fall, rank(-shift[i] / dual[i]))
    return 1 / from_rank(slack_fall), 1 / from_rank(dual_fall)
