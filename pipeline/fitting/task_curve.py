"""A task's curve together with where it came from and how far to trust it."""

from dataclasses import dataclass
from typing import Literal

from ..errors import InputError
from ..series import Series
from .curve import Curve
from .diagnosis import Backtest, Quality, backtest_of, quality_of, warnings_about
from .fit import checked_form, fit_points
from .points import group_runs

Source = Literal["measured", "shipped", "paper"]


@dataclass(frozen=True)
class Assessment:
    """What a curve says at the sample count that a plan gives its task."""

    error: float  # infinite with no samples at all
    interval: tuple[float, float] | None  # 90%; None for a curve given by its numbers alone
    outside_range: Literal["below", "above"] | None  # None too when the measured range is unknown
    worse_than_chance: bool
    flags: tuple[str, ...]  # those two in words, a short line each


@dataclass(frozen=True)
class TaskCurve:
    """One entry of `curves.json`. The paper's curves and hand-written ones have no points."""

    task: str
    curve: Curve
    source: Source = "measured"
    samples: tuple[float, ...] = ()  # the runs that were fitted; a size repeats once for each seed
    errors: tuple[float, ...] = ()
    size_range: tuple[float, float] | None = None  # the smallest and largest size measured
    profile: str | None = None
    recipe: str | None = None
    train_size: int | None = None
    classes: int | None = None
    bits_per_sample: float | None = None
    quality: Quality | None = None
    backtest: Backtest | None = None  # None with fewer than four sizes
    warnings: tuple[str, ...] = ()  # a line each, without the task's name

    def assess(self, total_samples: float) -> Assessment:
        """Judge the prediction at `total_samples`, which counts those stored and those sent.

        >>> task = TaskCurve("digits", Curve(8.58, 0.86), size_range=(30, 1000), classes=10)
        >>> task.assess(10).flags
        ('below the measured range (30 to 1,000 samples)', 'predicted error is worse than chance (0.9)')
        """
        error = self.curve.predict(total_samples)
        flags = []
        outside: Literal["below", "above"] | None = None
        if self.size_range and not self.size_range[0] <= total_samples <= self.size_range[1]:
            smallest, largest = self.size_range
            outside = "below" if total_samples < smallest else "above"
            flags.append(f"{outside} the measured range ({smallest:,.0f} to {largest:,.0f} samples)")
        chance = 1 - 1 / self.classes if self.classes else 1.0
        if error > chance:
            flags.append(
                f"predicted error is worse than chance ({chance:.3g})"
                if self.classes
                else "predicted error is above 1"
            )
        interval = self.curve.interval(total_samples) if self.curve.has_interval else None
        return Assessment(error, interval, outside, bool(error > chance), tuple(flags))


def fit_series(series: Series, form: str = "power", source: Source = "measured") -> TaskCurve:
    """Fit one task's runs, and judge the fit.

    >>> task = fit_series(Series("stuck", samples=(100, 200, 400), errors=(0.3, 0.3, 0.3)))
    >>> task.warnings[0].split(";")[0]
    'flat: the error goes from 0.3 at 100 to 0.3 at 400 samples, with no clear fall'
    """
    known_form = checked_form(form)
    try:
        points = group_runs(series.samples, series.errors)
        curve = fit_points(points, known_form)
    except InputError as error:
        raise InputError(f"task {series.task!r}: {error}") from None
    quality, backtest = quality_of(curve, points), backtest_of(points)
    return TaskCurve(
        task=series.task,
        curve=curve,
        source=source,
        samples=tuple(map(float, series.samples)),
        errors=tuple(map(float, series.errors)),
        size_range=(float(points.sizes[0]), float(points.sizes[-1])),
        profile=series.profile,
        recipe=series.recipe,
        train_size=series.train_size,
        classes=series.classes,
        bits_per_sample=series.bits_per_sample,
        quality=quality,
        backtest=backtest,
        warnings=warnings_about(curve, points, quality, backtest),
    )
