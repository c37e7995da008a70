"""How far a fit can be trusted, judged on the task's own points."""

from dataclasses import dataclass

import numpy as np

from .curve import FORMS, Curve, Form
from .fit import FEWEST_SIZES, fit_points
from .points import Points


@dataclass(frozen=True)
class Quality:
    """How closely a curve follows the mean error at each measured size."""

    rmse: float
    r_squared: float | None  # None when every size has the same error
    worst_residual: float  # the largest absolute miss
    seed_spread: float | None  # standard deviation of runs at one size; None without repeats


@dataclass(frozen=True)
class Backtest:
    """Each form fitted without the largest sizes, then asked to predict them."""

    held_out: tuple[float, ...]  # the sizes
    errors: dict[Form, float]  # mean absolute error on them, for each of the three forms

    @property
    def best(self) -> Form:
        return min(self.errors, key=self.errors.__getitem__)


def quality_of(curve: Curve, points: Points) -> Quality:
    residuals = curve.predict(points.sizes) - points.means
    mean_square = np.average(residuals**2, weights=points.counts)
    level = np.average(points.means, weights=points.counts)
    variance = np.average((points.means - level) ** 2, weights=points.counts)
    repeats = np.sum(points.counts - 1)
    return Quality(
        rmse=float(np.sqrt(mean_square)),
        r_squared=float(1 - mean_square / variance) if variance > 1e-24 else None,
        worst_residual=float(np.abs(residuals).max()),
        seed_spread=float(np.sqrt(points.scatter.sum() / repeats)) if repeats else None,
    )


def backtest_of(points: Points) -> Backtest | None:
    """Hold out the sizes above a quarter of the largest, but no more than half of them all.

    None if too few sizes would be left to fit every form.
    """
    count = len(points.sizes)
    kept = max(int(np.sum(points.sizes <= points.sizes[-1] / 4)), (count + 1) // 2, *FEWEST_SIZES.values())
    if kept >= count:
        return None
    sizes, truth = points.sizes[kept:], points.means[kept:]
    misses = {form: fit_points(points.first(kept), form).predict(sizes) - truth for form in FORMS}
    return Backtest(tuple(sizes.tolist()), {form: float(np.abs(misses[form]).mean()) for form in FORMS})


def warnings_about(
    curve: Curve, points: Points, quality: Quality, backtest: Backtest | None
) -> tuple[str, ...]:
    return ()
