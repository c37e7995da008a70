"""A task's curve together with where it came from and how far to trust it."""

import math
from dataclasses import dataclass, fields, replace
from statistics import NormalDist
from typing import Any, Literal, Self

import numpy as np

from ..errors import InputError
from ..metrics import METRICS, metric_named
from ..schema.rules import Number
from ..series import RAW, Series
from .band import LEVEL
from .curve import Curve, checked_chance
from .diagnosis import Backtest, Quality, backtest_of, quality_of, warnings_about
from .fit import FEWEST_SIZES, checked_form, fit_points, unit_of
from .outlook import CHECKED_REACH, USUAL_CONFIDENCE, Outlook, outlook_of, whole
from .points import Points, group_runs

Source = Literal["measured", "shipped", "paper"]

# Two predictions differ clearly when they are this share of the larger apart, and this much error rate.
_CLEAR_SHARE, _CLEAR_GAP = 0.15, 0.005
_FACTS = ("task", "codec", "profile", "recipe", "train_size", "classes", "bits_per_sample")


@dataclass(frozen=True)
class Assessment:
    """What a curve says at the sample count that a plan gives its task."""

    error: float  # infinite with no samples at all
    interval: tuple[float, float] | None  # 90%; None for a curve given by its numbers alone
    outside_range: Literal["below", "above"] | None  # None too when the measured range is unknown
    worse_than_chance: bool
    flags: tuple[str, ...]  # those two in words, a short line each


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TaskCurve(Curve):
    """One entry of `curves.json`. The paper's curves and hand-written ones have no runs.

    Two curves are equal when they predict alike, wherever they came from.
    """

    task: str = ""
    codec: str = RAW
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
    other_codecs: tuple[Self, ...] = ()  # the task's further curves, of the same profile and metric

    @classmethod
    def of(cls, curve: Curve, **changes: Any) -> Self:
        """`curve`, and its other codecs' curves, as this class."""
        values = {field.name: getattr(curve, field.name) for field in fields(curve)} | changes
        values["other_codecs"] = tuple(map(cls.of, values.get("other_codecs", ())))
        return cls(**values)

    @property
    def codecs(self) -> dict[str, Self]:
        """The task's curve under each codec, this one first."""
        own = replace(self, other_codecs=()) if self.other_codecs else self
        return {curve.codec: curve for curve in (own, *self.other_codecs)}

    def points(self) -> Points:
        return group_runs(self.samples, self.errors, METRICS[self.metric])

    def refitted(self, form: str) -> Self:
        """The same runs in another form, for every codec. A curve without runs stays as it is."""
        others, own = tuple(curve.refitted(form) for curve in self.other_codecs), self
        if self.form != checked_form(form) and self.has_runs:
            facts = {name: getattr(self, name) for name in (*_FACTS, "samples", "errors", "metric")}
            own = self.of(fit_series(Series(**facts), form, self.source))
        return replace(own, other_codecs=others)

    def noise(self, total_samples: float) -> float:
        """The standard error of the prediction, as its interval implies it; 0 if it has none."""
        half_width = min(
            float(self.half_width(np.asarray(total_samples))), METRICS[self.metric].most_error / 2
        )
        return half_width / NormalDist().inv_cdf((1 + LEVEL) / 2)

    def samples_for(self, error: float, confidence: float | None = None) -> float:
        """The samples in all that reach `error` with probability `confidence`, 0.8 by default.

        It is `math.inf` where no number is that likely to. Whatever the curve's form, the answer rests on
        the forecast from its runs. A curve without runs can only be inverted, at even odds. For a score
        that is best at 1, `error` is 1 minus the target.

        >>> TaskCurve(4.0, 0.5).samples_for(0.05), TaskCurve(4.0, 0.5, 0.1).samples_for(0.05)
        (6400, inf)
        """
        most = METRICS[self.metric].most_error
        error = Number(least=0, most=most).check(error, "error")
        if self.has_runs:
            needed = self.outlook(USUAL_CONFIDENCE if confidence is None else confidence).samples_for(error)
            # So far out, the fall of a curve that has shown none is the prior's alone.
            unfounded = needed > CHECKED_REACH * max(self.samples) and self.doubts_about_shape
            return math.inf if unfounded else needed
        if confidence is not None and checked_chance("confidence", confidence) != 0.5:
            raise InputError(
                "this curve was given by its numbers alone, so it cannot say how sure it is; "
                "leave out confidence, or fit it to measurements"
            )
        return whole(self.inverse(error))

    @property
    def doubts_about_shape(self) -> list[str]:
        return [line for line in self.warnings if line.startswith(("rising", "flat"))]

    def outlook(self, confidence: float) -> Outlook:
        return outlook_of(self._forecast(), self.points(), checked_chance("confidence", confidence))

    @property
    def has_runs(self) -> bool:
        """Whether it holds runs enough to be fitted again."""
        return len(set(self.samples)) >= FEWEST_SIZES["forecast"] and min(self.samples) >= 1

    def _forecast(self) -> Curve:
        if self.form == "forecast" and self.has_interval:
            return self
        return fit_points(self.points(), "forecast", METRICS[self.metric])

    def forecast_differs(self, total_samples: float) -> float | None:
        """The error that `form="forecast"` predicts, if it is clearly not this curve's."""
        if self.form == "forecast" or not self.has_runs:
            return None
        metric = METRICS[self.metric]
        own, forecast = (
            min(curve.predict(total_samples), metric.most_error) for curve in (self, self._forecast())
        )
        clear = max(_CLEAR_SHARE * max(own, forecast), _CLEAR_GAP * unit_of(self.points(), metric))
        return forecast if abs(own - forecast) > clear else None

    def assess(self, total_samples: float) -> Assessment:
        """Judge the prediction at `total_samples`, which counts those stored and those sent.

        >>> TaskCurve(8.58, 0.86, size_range=(30, 1000), classes=10).assess(10).flags
        ('below the measured range (30 to 1,000 samples)', 'predicted error is worse than chance (0.9)')
        """
        error = self.predict(total_samples)
        flags = []
        outside: Literal["below", "above"] | None = None
        if self.size_range and not self.size_range[0] <= total_samples <= self.size_range[1]:
            smallest, largest = self.size_range
            outside = "below" if total_samples < smallest else "above"
            flags.append(f"{outside} the measured range ({smallest:,.0f} to {largest:,.0f} samples)")
        chance, metric = self._chance(), METRICS[self.metric]
        worst = metric.most_error if chance is None else chance
        if error > worst:
            verdict = f"above {worst:g}" if chance is None else f"worse than chance ({chance:.3g})"
            flags.append(f"predicted {metric.error_label} is {verdict}")
        interval = self.interval(total_samples) if self.has_interval else None
        return Assessment(error, interval, outside, bool(error > worst), tuple(flags))

    def _chance(self) -> float | None:
        """The error of guessing, where it is known."""
        if METRICS[self.metric].is_error_rate and self.classes:
            return 1 - 1 / self.classes
        return {"auc": 0.5, "r2": 1.0}.get(self.metric)


def fit_series(series: Series, form: str = "power", source: Source = "measured") -> TaskCurve:
    """Fit one task's runs under one codec, and judge the fit.

    >>> curve = fit_series(Series("stuck", samples=(100, 200, 400), errors=(0.3, 0.3, 0.3)))
    >>> curve.warnings[0].split(";")[0]
    'flat: the error goes from 0.3 at 100 to 0.3 at 400 samples, with no clear fall'
    """
    known_form, metric = checked_form(form), metric_named(series.metric)
    try:
        points = group_runs(series.samples, series.errors, metric)
        curve = fit_points(points, known_form, metric)
    except InputError as error:
        raise InputError(f"{series.title}: {error}") from None
    quality, backtest = quality_of(curve, points), backtest_of(points, metric)
    return TaskCurve.of(
        curve,
        **{name: getattr(series, name) for name in _FACTS},
        source=source,
        samples=tuple(map(float, series.samples)),
        errors=tuple(map(float, series.errors)),
        size_range=(float(points.sizes[0]), float(points.sizes[-1])),
        quality=quality,
        backtest=backtest,
        warnings=warnings_about(curve, points, quality, backtest),
    )
