"""The derivatives of the objective for the interior-point method, with one term for each task and epoch.

The last four functions give exp, log and a maximum in forms that LLVM vectorises, unlike its own.
"""

import math

import numpy as np

from ...scenario.values import Floats
from ..compiled import inner_kernel, vector_kernel
from .inequalities import Rows
from .problem import Problem, nats_at

_LINEAR_NATS = 1e-6  # below this, exp(nats) - 1 loses more digits than leaving out its square does
_TRUSTED_NATS = 2.0  # a step that adds fewer to an epoch stays near enough to its linear model
_ABOVE_ZERO = 1e-300  # an epoch whose energy has no weight has no curvature, and 0 / 0 must be 0


@inner_kernel
def build_terms(problem: Problem, rows: Rows, unit: float) -> Floats:
    """The objective's terms, in multiples of `unit`, as rows of size, exponent and offset.

    A task costs `exp(size - exponent * log(slack + offset))`, and an epoch `size * expm1(exponent * slack)`.
    """
    terms = np.empty((3, rows.at.task_room))
    for i in range(rows.at.sent):
        n = rows.free_tasks[i]
        task = problem.tasks[n]
        terms[0, i] = math.log(task.scale) - math.log(unit) + task.b * math.log(task.bits_per_sample)
        terms[1, i] = task.b
        terms[2, i] = problem.least_bits[n] + task.stored_samples * task.bits_per_sample
    for m in range(len(rows.free_due)):
        epoch, i = problem.epochs[rows.first_epoch + m], rows.at.sent + m
        terms[0, i] = problem.energy_weight / unit * epoch.cost_w * epoch.span_s
        terms[1, i] = nats_at(epoch, 1 / epoch.span_s) if problem.energy_weight > 0 else 0.0
    return terms


@vector_kernel
def differentiate(tasks: int, terms: Floats, slack: Floats, slope: Floats, bend: Floats) -> float:
    """The objective. Fills in each term's slope, and its `bend`: its curvature as a share of that slope."""
    size, exponent, offset, objective = terms[0], terms[1], terms[2], 0.0
    for i in range(tasks):
        held_bits = slack[i] + offset[i]
        error, per_bit = exp(size[i] - exponent[i] * log(held_bits)), 1 / held_bits
        objective += error
        slope[i], bend[i] = -exponent[i] * error * per_bit, (exponent[i] + 1) * per_bit
    size, exponent, slack = size[tasks:], exponent[tasks:], slack[tasks:]
    slope, bend = slope[tasks:], bend[tasks:]
    for m in range(len(slope)):
        nats = exponent[m] * slack[m]
        growth = exp(nats)
        objective += size[m] * (growth - 1 if nats > _LINEAR_NATS else nats)
        slope[m], bend[m] = size[m] * growth * exponent[m], exponent[m]
    return objective


@vector_kernel
def secant(slope: Floats, price: Floats, curvature: Floats) -> float:
    """Turn each bend into the curvature of the secant, roughly, from here to where the slope is the price.

    Newton's own tangent crawls along a power law or an exponential, or overshoots it. The secant's is the
    bend times the logarithmic mean of the two slopes, here by Simpson's rule. Returns what the prices'
    distance from the slopes adds to the gap.
    """
    mismatch = 0.0
    for i in range(len(slope)):
        here, there = abs(slope[i]), abs(price[i])
        curvature[i] *= (here + there + 4 * math.sqrt(here) * math.sqrt(there)) / 6
        mismatch += 0.5 * (here - there) * ((here - there) / (curvature[i] + _ABOVE_ZERO))
    return mismatch


@inner_kernel
def safe_step(tasks: int, terms: Floats, slope: Floats, step: Floats, target: float) -> float:
    """The longest step over which no epoch's energy grows far beyond what its linear model expects."""
    longest = 1.0
    for i in range(tasks, len(slope)):
        nats = terms[1, i] * step[i]
        if nats > _TRUSTED_NATS:
            longest = min(
                longest, (_TRUSTED_NATS + math.log(1 + nats + target * terms[1, i] / slope[i])) / nats
            )
    return longest


_TAYLOR = tuple(1 / math.factorial(order) for order in range(12, -1, -1))
_ARTANH = tuple(2 / order for order in range(17, 0, -2))
_LOG_2 = math.log(2)
_LOWEST, _HIGHEST = -708.0, 709.4  # the arguments whose power of 2 is a normal float


@vector_kernel
def exp(x: float) -> float:
    """`math.exp` to 13 digits, from a power of 2 and a series. It levels off at the ends of the floats."""
    x = _LOWEST if x < _LOWEST else _HIGHEST if x > _HIGHEST else x
    doublings = np.rint(x / _LOG_2)
    rest, series = x - doublings * _LOG_2, 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    return series * from_rank((np.int64(doublings) + 1023) << 52)


@vector_kernel
def log(x: float) -> float:
    """`math.log` of a normal float, from a power of 2 and a series in the rest, which is near 1."""
    doublings = (rank(x) - rank(math.sqrt(0.5))) >> 52
    rest = from_rank(rank(x) - (doublings << 52))
    ratio, series = (rest - 1) / (rest + 1), 0.0
    for coefficient in _ARTANH:
        series = series * (ratio * ratio) + coefficient
    return float(doublings * _LOG_2 + series * ratio)


@vector_kernel
def rank(x: float) -> np.int64:
    """A float's bits as an integer. The greatest rank is the greatest float's, if that is not negative."""
    return np.float64(x).view(np.int64)


@vector_kernel
def from_rank(bits: np.int64) -> float:
    return float(np.int64(bits).view(np.float64))
