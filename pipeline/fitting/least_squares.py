"""The globally optimal least-squares fit of a power law, with or without a floor (the paper's Eq. Fitting).

For a given b the model is linear in a and the floor, which then have a closed form. What is left is
a search over b alone, so there is no starting guess to get wrong.
"""

import numpy as np

from ..power_law import Floats
from .points import Points

# Points that drop once and then stay level are fitted ever better as b grows without end. At this
# exponent a doubling of the data already divides the error by a thousand, and `a` is still finite.
STEEPEST = 10.0

_EXPONENTS = np.concatenate([[0.0], np.geomspace(1e-3, STEEPEST, 160)])
_ZOOM = np.linspace(0, 1, 33)
_ZOOMS = 7  # each narrows the bracket 16 times
_LOCAL_MINIMA = 3
_MOST_CELLS = 2**18  # of one array, so that a million sizes do not take gigabytes


def least_squares(points: Points, *, with_floor: bool) -> tuple[float, float, float]:
    """The (a, b, floor), none negative, with the least squared error over all the runs."""
    losses = _best_at(_EXPONENTS, points, with_floor)[0]
    padded = np.concatenate([[np.inf], losses, [np.inf]])
    minima = np.flatnonzero((losses < padded[:-2]) & (losses <= padded[2:]))
    lowest = minima[np.argsort(losses[minima])[:_LOCAL_MINIMA]]
    loss, b, height, floor = min(_refine(int(start), points, with_floor) for start in lowest)

    # Where a level line fits as well, b is arbitrary or rounding noise: always name it the same way.
    level = float(np.average(points.means, weights=points.counts))
    if points.counts @ (points.means - level) ** 2 <= loss * (1 + 1e-12) + 1e-28:
        return level, 0.0, 0.0
    return height * float(points.sizes[0]) ** b, b, floor


def _refine(start: int, points: Points, with_floor: bool) -> tuple[float, float, float, float]:
    """Return the loss, b, height and floor at the local minimum near one of `_EXPONENTS`."""
    exponents, best = _EXPONENTS, start
    for _ in range(_ZOOMS):
        low, high = exponents[max(best - 1, 0)], exponents[min(best + 1, len(exponents) - 1)]
        exponents = low + (high - low) * _ZOOM
        losses, heights, floors = _best_at(exponents, points, with_floor)
        best = int(np.argmin(losses))
    return float(losses[best]), float(exponents[best]), float(heights[best]), float(floors[best])


def _best_at(exponents: Floats, points: Points, with_floor: bool) -> tuple[Floats, Floats, Floats]:
    """For each exponent: the least loss, and the height (at the smallest size) and floor that give it."""
    if len(exponents) > 1 and len(exponents) * len(points.sizes) > _MOST_CELLS:
        halves = [_best_at(half, points, with_floor) for half in np.array_split(exponents, 2)]
        losses, heights, floors = np.concatenate(halves, axis=1)
        return losses, heights, floors
    weights, errors = points.counts, points.means
    shapes = np.exp(np.outer(-exponents, np.log(points.sizes / points.sizes[0])))
    heights = shapes @ (weights * errors) / (shapes**2 @ weights)
    floors = np.zeros_like(heights)
    if with_floor:
        mean_shapes, mean_error = shapes @ weights / weights.sum(), errors @ weights / weights.sum()
        centred = shapes - mean_shapes[:, None]
        slopes = centred @ (weights * (errors - mean_error)) / np.maximum(centred**2 @ weights, 1e-300)
        slopes = np.maximum(slopes, 0)
        intercepts = mean_error - slopes * mean_shapes
        heights, floors = np.where(intercepts > 0, (slopes, intercepts), (heights, floors))
    residuals = heights[:, None] * shapes + floors[:, None] - errors
    return residuals**2 @ weights, heights, floors
