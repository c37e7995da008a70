"""The objective, one term for each task and epoch: its slopes, and how far they hold."""

import math

import numpy as np

from ....scenario.values import Floats
from ...compiled import inner_kernel, vector_kernel
from ..problem import Problem, nats_at
from .inequalities import Rows
from .simd import exp, log

_LINEAR_NATS = 1e-6  # below this, exp(nats) - 1 loses more digits than leaving out its square does
_TRUSTED_NATS = 2.0  # a step that adds fewer to an epoch stays near enough to its linear model
_ABOVE_ZERO = 1e-300  # an epoch whose energy has no weight has no curvature, and 0 / 0 must be 0


@inner_kernel
def lay_out_terms(problem: Problem, rows: Rows, unit: float) -> Floats:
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
