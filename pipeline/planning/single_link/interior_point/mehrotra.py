"""Mehrotra's predictor and corrector: what each inequality aims at, and how far a step may go."""

from ....scenario.values import Floats
from ...compiled import vector_kernel
from .simd import from_rank, rank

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
