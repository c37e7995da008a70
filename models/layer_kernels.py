"""Loops over channels-last images, compiled with numba. Each does several layers' work in one pass.

numpy has no bf16, so such a value travels as an int16 that holds the upper half of a float32. Each image is
one thread's work and has sums of its own, so the results do not depend on the number of threads.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import prange
from numba.extending import overload
from numpy.typing import NDArray

# Values are taken this many at a time, whatever their channel. A fixed count lets the loops vectorise.
LANES = 64
_NO_CORNER = 4

Pixels = NDArray[np.int16 | np.float32]
Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Corners = NDArray[np.uint8]
Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def _compiled(kernel: Kernel, parallel: bool = False) -> Kernel:
    options: dict[str, Any] = {"parallel": parallel, "nogil": True, "error_model": "numpy"}
    try:
        return cast(Kernel, numba.njit(kernel, cache=True, **options))
    except RuntimeError:  # no folder takes the cache
        return cast(Kernel, numba.njit(kernel, **options))


def _parallel(kernel: Kernel) -> Kernel:
    return _compiled(kernel, parallel=True)


def _widen(stored: Any) -> np.float32:
    return np.int32(stored << 16).view(np.float32)


def _narrow(value: Any, into: Any) -> Any:
    """Rounded to the nearest, and a tie to the even."""
    bits = np.float32(value).view(np.int32)
    return np.int16((bits + 0x7FFF + ((bits >> 16) & 1)) >> 16)


# In compiled code, those two leave a float32 as it is.
overload(_widen, strict=False)(lambda stored: _widen if stored == numba.int16 else lambda stored: stored)
overload(_narrow, strict=False)(
    lambda value, into: _narrow if into.dtype == numba.int16 else lambda value, into: np.float32(value)
)


@_compiled
def _by_channel(sums: Floats, channels: int) -> Doubles:
    by_lane, totals = np.zeros((2, LANES)), np.zeros((2, channels))
    for image in range(len(sums)):
        for which in range(2):
            for lane in range(LANES):
                by_lane[which, lane] += sums[image, which, lane]
    for which in range(2):
        for lane in range(LANES):
            totals[which, lane % channels] += by_lane[which, lane]
    return totals


@_parallel
def add_moments(x: Pixels, sums: Floats) -> None:
    """Of x (images, rows, LANES), add the values and their squares to sums (images, 2, LANES)."""
    for image in prange(len(x)):
        for row in range(x.shape[1]):
            for lane in range(LANES):
                value = _widen(x[image, row, lane])
                sums[image, 0, lane] += value
                sums[image, 1, lane] += value * value


@_compiled
def normalizing_factors(
    sums: Floats, count: int, weight: Floats, bias: Floats, eps: float
) -> tuple[Doubles, Floats]:
    """From the moments: each channel's mean and variance, and batch norm's scale and shift in each lane."""
    statistics, factors = _by_channel(sums, len(weight)), np.empty((2, LANES), np.float32)
    for channel in range(len(weight)):
        mean = statistics[0, channel] / count
        variance = max(statistics[1, channel] / count - mean * mean, 0.0)
        scale = weight[channel] / math.sqrt(variance + eps)
        statistics[0, channel], statistics[1, channel] = mean, variance
        for lane in range(channel, LANES, len(weight)):
            factors[0, lane], factors[1, lane] = scale, bias[channel] - scale * mean
    return statistics, factors


@_parallel
def scale_and_rectify(x: Pixels, factors: Floats, shortcut: Pixels | None, y: Pixels) -> None:
    """y = relu(factors[0] * x + factors[1] + shortcut)."""
    for image in prange(len(x)):
        for row in range(x.shape[1]):
            for lane in range(LANES):
                value = factors[0, lane] * _widen(x[image, row, lane]) + factors[1, lane]
                if shortcut is not None:
                    value += _widen(shortcut[image, row, lane])
                y[image, row, lane] = _narrow(np.float32(0) if value <= 0 else value, y)


@_parallel
def pass_gradient(gradient: Pixels, x: Pixels, y: Pixels, passed: Pixels, sums: Floats) -> None:
    """Let the gradient through where y is not 0. Add it, and its product with x, to the sums."""
    for image in prange(len(x)):
        for row in range(x.shape[1]):
            for lane in range(LANES):
                value = gradient[image, row, lane]
                if y[image, row, lane] == 0:
                    value = _narrow(0, passed)
                passed[image, row, lane] = value
                sums[image, 0, lane] += _widen(value)
                sums[image, 1, lane] += _widen(value) * _widen(x[image, row, lane])


@_compiled
def gradient_factors(
    sums: Floats, count: int, weight: Floats, statistics: Doubles, eps: float
) -> tuple[Floats, Floats, Floats]:
    """From the gradient's sums: the gradients of the weight and the bias, and what gives the input's.

    Batch norm takes out of a gradient its mean, and its part along the normalized input.
    """
    totals, factors = _by_channel(sums, len(weight)), np.empty((3, LANES), np.float32)
    of_weight, of_bias = np.empty(len(weight), np.float32), np.empty(len(weight), np.float32)
    for channel in range(len(weight)):
        mean, spread = statistics[0, channel], math.sqrt(statistics[1, channel] + eps)
        total, scale = totals[0, channel], weight[channel] / spread
        along_input = (totals[1, channel] - mean * total) / spread
        of_weight[channel], of_bias[channel] = along_input, total
        slope = -scale * along_input / (spread * count)
        for lane in range(channel, LANES, len(weight)):
            factors[0, lane], factors[1, lane] = scale, slope
            factors[2, lane] = -scale * total / count - slope * mean
    return of_weight, of_bias, factors


@_parallel
def combine(u: Pixels, v: Pixels, factors: Floats, out: Pixels) -> None:
    """out = factors[0] * u + factors[1] * v + factors[2]."""
    for image in prange(len(u)):
        for row in range(u.shape[1]):
            for lane in range(LANES):
                of_u = factors[0, lane] * _widen(u[image, row, lane])
                of_v = factors[1, lane] * _widen(v[image, row, lane])
                out[image, row, lane] = _narrow(of_u + of_v + factors[2, lane], out)


@_parallel
def pool_and_rectify(x: Pixels, y: Pixels, winners: Corners) -> None:
    """The largest of 0 and each 2x2 square of x (images, height, width, channels), and its corner."""
    for image in prange(len(y)):
        for row in range(y.shape[1]):
            for column in range(y.shape[2]):
                for channel in range(y.shape[3]):
                    best, winner = np.float32(0), np.uint8(_NO_CORNER)
                    for corner in range(4):
                        value = _widen(x[image, 2 * row + corner // 2, 2 * column + corner % 2, channel])
                        if value > best or value != value:  # a NaN must reach the loss
                            best, winner = value, np.uint8(corner)
                    y[image, row, column, channel] = _narrow(best, y)
                    winners[image, row, column, channel] = winner


@_parallel
def unpool(gradient: Pixels, winners: Corners, out: Pixels) -> None:
    """Give each square's gradient to its winning corner, and 0 to the others."""
    for image in prange(len(out)):
        for row in range(out.shape[1]):
            for column in range(out.shape[2]):
                corner = np.uint8(row % 2 * 2 + column % 2)
                for channel in range(out.shape[3]):
                    value = gradient[image, row // 2, column // 2, channel]
                    won = winners[image, row // 2, column // 2, channel] == corner
                    out[image, row, column, channel] = value if won else _narrow(0, out)
