"""The objective on the ladder, one term for each task and epoch: its slopes, and how far they hold."""

import math

import numpy as np

from ...compiled import inner_kernel, vector_kernel
from ...model.fields import Floats
from ..problem import Problem
from .ladder import Ladder
from .simd import exp


@inner_kernel
def lay_out_terms(problem: Problem, ladder: Ladder, energy_weight: float, unit: float) -> Floats:
    """The objective's terms, in multiples of `unit`, as rows of size, exponent and offset.

    A task costs `exp(size - exponent * log(slack + offset))`, and an epoch `size * expm1(exponent * slack)`.
    """
    terms = np.empty((3, ladder.at.task_room))
    for i in range(ladder.at.sent):
        n = ladder.free_tasks[i]
        task = problem.tasks[n]
        terms[0, i], terms[1, i] = (
            math.log(task.scale) - math.log(unit) + task.b * math.log(task.bits_per_sample),
            task.b,
        )
        terms[2, i] = problem.least_bits[n] + task.stored_samples * task.bits_per_sample
    for m in range(len(ladder.free_due)):
        epoch, i = problem.epochs[ladder.first_epoch + m], ladder.at.sent + m
        terms[0, i] = energy_weight / unit * epoch.cost_w * epoch.span_s
        terms[1, i] = problem.nats_per_bps / epoch.span_s if energy_weight > 0 else 0.0
    return terms


@vector_kernel
def differentiate(tasks: int, terms: Floats, slack: Floats, slope: Floats, bend: Floats) -> float:
    """The objective. Fills in each term's slope, and its second derivative as a share of that slope."""
    size, exponent, offset, objective = terms[0], terms[1], terms[2], 0.0
    for i in range(tasks):
        slope[i] = math.log(slack[i] + offset[i])  # apart, so that the next loop can use SIMD
    for i in range(tasks):
        error, per_bit = exp(size[i] - exponent[i] * slope[i]), 1 / (slack[i] + offset[i])
        objective += error
        slope[i], bend[i] = -exponent[i] * error * per_bit, (exponent[i] + 1) * per_bit
    size, exponent, slack, slope, bend = (
        size[tasks:],
        exponent[tasks:],
        slack[tasks:],
        slope[tasks:],
        bend[tasks:],
    )
    for m in range(len(slope)):
        nats = exponent[m] * slack[m]
        growth = exp(nats)
        objective += size[m] * (growth - 1 if nats > 1e-6 else nats)
        slope[m], bend[m] = size[m] * growth * exponent[m], exponent[m]
    return objective


@vector_kernel
def secant(slope: Floats, price: Floats, curvature: Floats) -> float:
    """Turn each bend into the curvature of the secant, roughly, from here to where the slope is the price.

    Newton's own tangent crawls along a power law or an exponential, or overshoots it. Returns what the
    prices' distance from the slopes adds to the gap.
    """
    mismatch = 0.0
    for i in range(len(slope)):
        here, there = abs(slope[i]), abs(price[i])
        curvature[i] *= (here + there + 4 * math.sqrt(here) * math.sqrt(there)) / 6
        mismatch += 0.5 * (here - there) * ((here - there) / (curvature[i] + 1e-300))
    return mismatch


@inner_kernel
def safe_step(tasks: int, terms: Floats, slope: Floats, step: Floats, target: float) -> float:
    """The longest step over which no epoch's energy grows far beyond what its linear model expects."""
    longest = 1.0
    for i in range(tasks, len(slope)):
        nats = terms[1, i] * step[i]
        if nats > 2:
            longest = min(longest, (2 + math.log(1 + nats + target * terms[1, i] / slope[i])) / nats)
    return longest
