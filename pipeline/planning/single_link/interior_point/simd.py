"""exp, log and a maximum in forms that LLVM turns into SIMD, which it does not do for its own."""

import math

import numpy as np

from ...compiled import vector_kernel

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
