"""The power-law learning curve, ``error = a * samples ** -b + floor``, with its inverse and its slope.

The arguments are numbers or arrays, which are broadcast against each other. The results are arrays.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def error_at(samples: ArrayLike, a: ArrayLike, b: ArrayLike, floor: ArrayLike = 0.0) -> Floats:
    """Return the error of a model that is trained on `samples` samples.

    With no samples the error is infinite, unless the curve is constant because `a` or `b` is 0.

    >>> error_at([0, 16, 64], 2.0, 0.5).tolist(), error_at(0, 0.0, 0.5, 0.1).item()
    ([inf, 0.5, 0.25], 0.1)
    """
    a = np.asarray(a, dtype=float)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(a * np.power(samples, -np.where(a == 0, 0.0, b)) + floor)


def samples_at(error: ArrayLike, a: ArrayLike, b: ArrayLike, floor: ArrayLike = 0.0) -> Floats:
    """Return the fewest samples at which the error is at most `error`, or infinity if it never is.

    >>> samples_at([0.25, 0.6], 2.0, 0.5, 0.35).tolist(), samples_at(0.2, 0.0, 0.5, 0.1).item()
    ([inf, 64.0], 0.0)
    """
    a, b = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        falling = (a / np.maximum(np.subtract(error, floor), 0)) ** (1 / b)
    return np.where((a == 0) | (b == 0), np.where(a + floor <= error, 0.0, np.inf), falling)


def marginal_gain(samples: ArrayLike, a: ArrayLike, b: ArrayLike) -> Floats:
    """Return the fall in error for each further sample, which is minus the curve's derivative.

    >>> marginal_gain(16, 2.0, 0.5).item()
    0.015625
    """
    return error_at(samples, np.multiply(a, b), np.add(b, 1))


def samples_at_gain(gain: ArrayLike, a: ArrayLike, b: ArrayLike) -> Floats:
    """Return the number of samples at which `marginal_gain` has fallen to `gain`.

    >>> round(samples_at_gain(0.015625, 2.0, 0.5).item(), 9)
    16.0
    """
    return samples_at(gain, np.multiply(a, b), np.add(b, 1))
