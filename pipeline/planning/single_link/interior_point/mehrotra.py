"""Mehrotra's predictor and corrector: what each inequality aims at, and how far a step may go.

`left` is the share of each limit's starting `excess` that the steps have yet to remove.
"""

from ...compiled import vector_kernel
from ...model.fields import Floats
from .simd import from_rank, rank


@vector_kernel
def linearise(
    slack: Floats, dual: Floats, excess: Floats, left: float, stiffness: Floats, pull: Floats
) -> float:
    """Each inequality as a spring, for a step that aims at the optimum itself. Returns slack . dual."""
    product = 0.0
    for i in range(len(slack)):
        product += slack[i] * dual[i]
        stiffness[i] = dual[i] / slack[i]
        pull[i] = stiffness[i] * left * excess[i] - dual[i]
    return product


@vector_kernel
def predict(
    slack: Floats, dual: Floats, excess: Floats, left: float, step: Floats, product: float
) -> tuple[float, float]:
    """Turn `step` into shares of each slack. Return the product to aim for, and how far the step can go."""
    fall, rise, first, second = rank(1.0), rank(0.0), 0.0, 0.0
    for i in range(len(slack)):
        share = step[i] = (step[i] - left * excess[i]) / slack[i]
        fall, rise = max(fall, rank(-share)), max(rise, rank(share))
        first += slack[i] * dual[i] * share
        second += slack[i] * dual[i] * share * share
    primal, dual_share = 1 / from_rank(fall), 1 / (1 + from_rank(rise))
    reached = (1 - dual_share) * (product + primal * first) - dual_share * (first + primal * second)
    return product * min(max(reached / product, 0.0), 1.0) ** 3, min(1.0, 4 * min(primal, dual_share))


@vector_kernel
def correct(
    slack: Floats,
    dual: Floats,
    excess: Floats,
    left: float,
    shares: Floats,
    target: float,
    trust: float,
    pull: Floats,
) -> None:
    """The pulls that centre each product on `target` and cancel the predictor's second-order term."""
    for i in range(len(slack)):
        second_order = trust * slack[i] * shares[i] * (1 + shares[i])
        pull[i] = (target + dual[i] * (second_order + left * excess[i] - slack[i])) / slack[i]


@vector_kernel
def longest_steps(
    slack: Floats, dual: Floats, excess: Floats, left: float, pull: Floats, step: Floats
) -> tuple[float, float]:
    """Turn `pull` into the duals' step. Return how far slacks and duals can go before one reaches 0."""
    slack_fall = dual_fall = rank(0.5)
    for i in range(len(slack)):
        per_slack = 1 / slack[i]
        pull[i] -= dual[i] * per_slack * step[i]
        step[i] -= left * excess[i]
        slack_fall = max(slack_fall, rank(-step[i] * per_slack))
        dual_fall = max(dual_fall, rank(-pull[i] / dual[i]))
    return 1 / from_rank(slack_fall), 1 / from_rank(dual_fall)
