"""`Curve`, a learning curve with its measurements and its uncertainty, and `Curves`, one for each task."""

from __future__ import annotations

import math
import os
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal, Self, get_args, overload

import numpy as np

from ..display import Printable
from ..errors import InputError, suggest
from ..metrics import METRICS, metric_named
from ..power_law import Floats, error_at, samples_at
from ..series import RAW, SAMPLES, Series
from .diagnosis import Backtest, Quality, trend_warning
from .intervals import LEVEL, Band
from .points import MOST_SAMPLES, ROUNDING, Points, as_floats, as_number, format_size, group_runs, least_size
from .sample_size import CHECKED_REACH, DEFAULT_CONFIDENCE, required_size, target_error

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike
    from rich.console import RenderableType

Form = Literal["power", "floor", "forecast"]
FORMS: tuple[Form, ...] = get_args(Form)
Source = Literal["measured", "shipped", "paper"]
METADATA = ("task", "codec", "profile", "recipe", "train_size", "classes", "bits_per_sample", "size_unit")

# Two predictions differ clearly when they are this share of the larger apart, and this much error rate.
_CLEAR_SHARE, _CLEAR_GAP = 0.15, 0.005


@dataclass(frozen=True)
class Assessment:
    """What a curve predicts at the number of samples that a plan gives its task."""

    error: float  # infinite with no samples at all
    interval: tuple[float, float] | None  # 90%; None for a curve given by its numbers alone
    outside_range: Literal["below", "above"] | None  # None too when the measured range is unknown
    worse_than_chance: bool
    flags: tuple[str, ...]  # those two in words, a short line each


@dataclass(frozen=True, repr=False)
class Curve(Printable):
    """The error to expect of a model trained on some number of samples: ``a * samples ** -b + floor``.

    `fit` and `fit_curve` return curves that also hold their measurements and have an interval. Two curves
    are equal when they predict alike, wherever they came from.

    Parameters
    ----------
    a, b, floor : float
        The scale, the exponent and the irreducible error. None of them may be negative.
    form : {"power", "floor", "forecast"}
        The curve model that was fitted.
    metric : str
        The score that was measured. The error is 1 minus a score that is best at 1, such as F1, and
        otherwise the score itself.

    Attributes
    ----------
    task, codec : str
        What was measured.
    other_codecs : tuple of Curve
        The task's further curves. `codecs` has them all by name.
    source : {"measured", "shipped", "paper"}
        Where the curve came from.
    samples, errors : tuple of float
        The size and the error of each training run that was fitted.
    size_range : tuple of float or None
        The smallest and the largest size measured.
    size_unit : str
        What the sizes count: "samples", or an amount of data such as "hours".
    profile, recipe : str or None
        The training profile, and a fingerprint of the model, its settings and the data.
    train_size, classes : int or None
        The samples in the whole training set, and the number of classes.
    bits_per_sample : float or None
        What a sample costs to send.
    band : Band or None
        The half-widths behind `interval`.
    quality : Quality or None
        How closely the curve follows the measurements.
    backtest : Backtest or None
        How well each form predicted the largest sizes from the others. It needs four sizes.
    warnings : tuple of str
        What is wrong with the fit, a line each.

    Raises
    ------
    InputError
        If `a`, `b` or `floor` is negative or not finite, or if the form or the metric is unknown.

    Examples
    --------
    >>> curve = Curve(a=2.0, b=0.5, floor=0.1)
    >>> round(curve.predict(400), 6), curve.has_interval
    (0.2, False)
    """

    a: float
    b: float
    floor: float = 0.0
    form: Form = "power"
    _: KW_ONLY
    metric: str = "error"
    band: Band | None = None
    task: str = field(default="", compare=False)
    codec: str = field(default=RAW, compare=False)
    source: Source = field(default="measured", compare=False)
    samples: tuple[float, ...] = field(default=(), compare=False)
    errors: tuple[float, ...] = field(default=(), compare=False)
    size_range: tuple[float, float] | None = field(default=None, compare=False)
    size_unit: str = field(default=SAMPLES, compare=False)
    profile: str | None = field(default=None, compare=False)
    recipe: str | None = field(default=None, compare=False)
    train_size: int | None = field(default=None, compare=False)
    classes: int | None = field(default=None, compare=False)
    bits_per_sample: float | None = field(default=None, compare=False)
    quality: Quality | None = field(default=None, compare=False)
    backtest: Backtest | None = field(default=None, compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    other_codecs: tuple[Curve, ...] = field(default=(), compare=False)  # of the same profile and metric

    def __post_init__(self) -> None:
        for name in ("a", "b", "floor"):
            object.__setattr__(self, name, as_number(name, getattr(self, name), least=0))
        checked_form(self.form)
        object.__setattr__(self, "metric", metric_named(self.metric).name)

    @property
    def has_interval(self) -> bool:
        """Whether the curve was fitted to measurements, so that `interval` can answer."""
        return self.band is not None

    @property
    def has_runs(self) -> bool:
        """Whether the curve holds enough measurements to be fitted again."""
        return len(set(self.samples)) > 1 and min(self.samples) >= least_size(self.size_unit)

    @property
    def codecs(self) -> dict[str, Curve]:
        """The task's curve under each codec, by the codec's name, starting with this one."""
        own = replace(self, other_codecs=()) if self.other_codecs else self
        return {curve.codec: curve for curve in (own, *self.other_codecs)}

    @overload
    def predict(self, samples: float) -> float: ...
    @overload
    def predict(self, samples: ArrayLike) -> Floats: ...
    def predict(self, samples: ArrayLike) -> float | Floats:
        """Predict the error after training on `samples` samples.

        This is the formula that the planner minimises, so it is not clipped: with few enough samples
        it passes 1, and with none it is infinite.

        Parameters
        ----------
        samples : float or array_like
            The size of the training set, 0 or more.

        Returns
        -------
        float or numpy.ndarray
            The error at each size.

        Examples
        --------
        >>> Curve(a=2.0, b=0.5).predict([16, 64]).tolist()
        [0.5, 0.25]
        """
        errors = error_at(_checked_sizes(samples), self.a, self.b, self.floor)
        return errors if errors.ndim else float(errors)

    def inverse(self, error: float) -> float:
        """Invert `predict`. Unlike `samples_for`, this makes no allowance for uncertainty.

        Parameters
        ----------
        error : float
            The error to reach.

        Returns
        -------
        float
            The size from which the prediction is `error` or less, or ``math.inf`` if it never is.

        Examples
        --------
        >>> Curve(2.0, 0.5).inverse(0.25), Curve(2.0, 0.5, floor=0.3).inverse(0.25)
        (64.0, inf)
        """
        return float(samples_at(error, self.a, self.b, self.floor))

    def half_width(self, sizes: Floats) -> Floats:
        """Return the half-width of the 90% `interval`, before it is limited to the possible errors.

        Parameters
        ----------
        sizes : numpy.ndarray
            The sizes of the training set.

        Returns
        -------
        numpy.ndarray
            The half-width at each size, or zeros if the curve has no interval.

        Examples
        --------
        >>> import numpy as np
        >>> Curve(2.0, 0.5).half_width(np.array([16.0, 64.0])).tolist()
        [0.0, 0.0]
        """
        return self.band.half_width(sizes) if self.band else np.zeros_like(sizes)

    @overload
    def interval(self, samples: float, level: float = 0.9) -> tuple[float, float]: ...
    @overload
    def interval(self, samples: ArrayLike, level: float = 0.9) -> tuple[Floats, Floats]: ...
    def interval(self, samples: ArrayLike, level: float = 0.9) -> tuple[float, float] | tuple[Floats, Floats]:
        """Give a prediction interval for the mean error that training on `samples` samples would measure.

        Parameters
        ----------
        samples : float or array_like
            The size of the training set, 0 or more.
        level : float
            The probability that the interval holds the error.

        Returns
        -------
        low, high : float or numpy.ndarray
            They lie from 0 to 1, unless the metric has a unit of its own.

        Raises
        ------
        InputError
            If the curve was given by its numbers alone.

        Examples
        --------
        >>> from curveplan import fit_curve
        >>> curve = fit_curve([100, 200, 400, 800], [0.30, 0.22, 0.15, 0.11])
        >>> low, high = curve.interval(3200)
        >>> low < curve.predict(3200) < high
        True
        """
        if self.band is None:
            raise InputError(
                "this curve was given by its numbers alone, so it has no interval; "
                "fit it to measurements to get one"
            )
        level, sizes = checked_probability("level", level), _checked_sizes(samples)
        most = METRICS[self.metric].most_error
        low, high = self.band.around(np.asarray(self.predict(sizes)), sizes, level, most)
        return (low, high) if sizes.ndim else (float(low), float(high))

    def samples_for(
        self, error: float | None = None, confidence: float | None = None, *, score: float | None = None
    ) -> float:
        """Estimate how many samples, in all, reach a target.

        Whatever the curve's form, the answer rests on the forecast from its measurements. A target that they
        already meet needs no more than the largest size measured.

        Parameters
        ----------
        error : float, optional
            The target as an error: 1 minus a score that is best at 1, and otherwise the score itself.
        confidence : float, optional
            The probability of reaching the target, 0.8 by default. 0.5 gives the best estimate, and is the
            only confidence of a curve without measurements.
        score : float, optional
            The target in the curve's own metric, in place of `error`. For a curve of error rates, it is an
            accuracy if it is above 0.5 or above the accuracy at the largest size.

        Returns
        -------
        int or float
            The number of samples, or ``math.inf`` if no number is that likely to reach the target.

        Raises
        ------
        InputError
            If there is not exactly one target, or if it or the confidence is out of range.

        Warns
        -----
        ImplausibleWarning
            If the target is worse than everything measured, as when a score is taken for an error.

        Examples
        --------
        >>> Curve(4.0, 0.5, metric="recall").samples_for(score=0.95), Curve(4.0, 0.5, 0.1).samples_for(0.05)
        (6400, inf)
        """
        if (error is None) == (score is None):
            raise InputError("samples_for needs one target: give score= or an error, as in score=0.95")
        error = (
            target_error([self], error, "error") if score is None else target_error([self], score, "score")
        )
        if confidence is None:
            confidence = DEFAULT_CONFIDENCE if self.has_runs else 0.5
        if (confidence := checked_probability("confidence", confidence)) != 0.5 and not self.has_runs:
            raise InputError(
                "this curve was given by its numbers alone, so it cannot say how sure it is; "
                "leave out confidence, or fit it to measurements"
            )
        return self._size_for(error, confidence)

    def refitted(self, form: str) -> Curve:
        """Fit another curve model to the same measurements, for every codec.

        Parameters
        ----------
        form : {"power", "floor", "forecast"}
            The curve model.

        Returns
        -------
        Curve
            The new fit. A curve without measurements stays as it is.

        Examples
        --------
        >>> from curveplan import fit_curve
        >>> round(fit_curve([100, 400, 1600], [0.5, 0.3, 0.2]).refitted("floor").floor, 6)
        0.1
        """
        from .fit import fit_series

        own = self
        if self.form != checked_form(form) and self.has_runs:
            fields = {name: getattr(self, name) for name in (*METADATA, "samples", "errors", "metric")}
            own = fit_series(Series(**fields), form, self.source)
        return replace(own, other_codecs=tuple(curve.refitted(form) for curve in self.other_codecs))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the measurements, the fit and its interval, with a line for each codec.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> Curve(2.0, 0.5).plot(Figure().subplots()).get_xlabel()
        'samples'
        """
        return Curves({self.task: self}).plot(ax)

    def points(self) -> Points:
        """Group the measurements by size."""
        return group_runs(self.samples, self.errors, METRICS[self.metric], self.size_unit)

    def noise(self, samples: float) -> float:
        """Return the standard error of the prediction that its interval implies, or 0 if it has none.

        Parameters
        ----------
        samples : float
            The size of the training set: the samples stored and those sent.

        Returns
        -------
        float
        """
        half_width = float(self.half_width(np.asarray(samples)))
        return min(half_width, METRICS[self.metric].most_error / 2) / NormalDist().inv_cdf((1 + LEVEL) / 2)

    def form_advice(self, samples: float) -> str | None:
        """Recommend ``form=forecast`` if it predicts a clearly different error beyond the measured sizes.

        This is the only recommendation about the form that curveplan makes, so its messages never disagree.

        Parameters
        ----------
        samples : float
            The size of the training set: the samples stored and those sent.

        Returns
        -------
        str or None
            A sentence, if there is advice.
        """
        if self.form == "forecast" or not self.has_runs or samples <= max(self.samples):
            return None
        metric = METRICS[self.metric]
        own, forecast = (min(curve.predict(samples), metric.most_error) for curve in (self, self._forecast()))
        if abs(own - forecast) <= max(
            _CLEAR_SHARE * max(own, forecast), _CLEAR_GAP * self.points().unit(metric)
        ):
            return None
        return (
            f"form=forecast expects {metric.label} {metric.format_score(forecast)} at {format_size(samples)} "
            f"{self.size_unit}, not {metric.format_score(own)}. "
            "It is the better guide beyond the measured sizes."
        )

    def assess(self, samples: float) -> Assessment:
        """Check whether a prediction lies outside the measured sizes, or is worse than chance.

        Parameters
        ----------
        samples : float
            The size of the training set: the samples stored and those sent.

        Returns
        -------
        Assessment

        Examples
        --------
        >>> Curve(8.58, 0.86, size_range=(30, 1000), classes=10).assess(10).flags
        ('below the measured range (30 to 1,000 samples)', 'predicted error is worse than chance (0.9)')
        """
        error, metric, flags = self.predict(samples), METRICS[self.metric], []
        outside: Literal["below", "above"] | None = None
        if self.size_range and not self.size_range[0] <= samples <= self.size_range[1]:
            outside = "below" if samples < self.size_range[0] else "above"
            sizes = " to ".join(map(format_size, self.size_range))
            flags.append(f"{outside} the measured range ({sizes} {self.size_unit})")
        chance = metric.chance_error(self.classes)
        worst = metric.most_error if chance is None else chance
        if error > worst:
            verdict = f"above {worst:g}" if chance is None else f"worse than chance ({chance:.3g})"
            flags.append(f"predicted {metric.error_label} is {verdict}")
        interval = self.interval(samples) if self.has_interval else None
        return Assessment(error, interval, outside, bool(error > worst), tuple(flags))

    def _size_for(self, error: float, confidence: float) -> float:
        size = self.inverse(error)
        if self.has_runs:
            size = required_size(self._forecast(), self.points(), error, confidence)
            # If the measurements show no fall, a fall that far out is the prior's alone.
            if size > CHECKED_REACH * max(self.samples) and trend_warning(self):
                return math.inf
        if size > MOST_SAMPLES:
            return math.inf
        return math.ceil(size * (1 - ROUNDING)) if self.size_unit == SAMPLES else size

    def _forecast(self) -> Curve:
        from .fit import fit_points

        if self.form == "forecast" and self.has_interval:
            return self
        return fit_points(self.points(), "forecast", METRICS[self.metric])

    def _report(self) -> RenderableType:
        return Curves({self.task: self})._report()

    def __repr__(self) -> str:
        return f"Curve(a={self.a!r}, b={self.b!r}, floor={self.floor!r}, form={self.form!r})"

    __str__ = __repr__


class Curves(Printable, dict[str, Curve]):
    """A dict that holds each task's `Curve` under the task's name. It prints as a table.

    Examples
    --------
    >>> round(Curves(birds=Curve(2.0, 0.5))["birds"].predict(400), 6)
    0.1
    """

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read the curves that `save` or the ``fit`` command wrote.

        Parameters
        ----------
        path : str or path-like
            A ``curves.json``.

        Returns
        -------
        Curves

        Raises
        ------
        InputError
            If the file is missing or invalid. The message names the task and the field.

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     Curves(birds=Curve(2.0, 0.5)).save(f"{folder}/curves.json")
        ...     Curves.load(f"{folder}/curves.json")
        {'birds': Curve(a=2.0, b=0.5, floor=0.0, form='power')}
        """
        from ..io.curves_json import read_curves

        return cls(read_curves(Path(path).expanduser()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the curves to a file atomically, in the format that its suffix names.

        Parameters
        ----------
        path : str or path-like
            ``.csv`` gives the table of `to_frame`, and ``.png``, ``.pdf`` or ``.svg`` a plot. ``.json``, or
            no suffix, gives the file that `load` reads, which has an example.

        Raises
        ------
        InputError
            If the suffix is another one, or a task's name is empty or repeated.
        """
        file = Path(path).expanduser()
        match file.suffix.lower():
            case ".json" | "":
                from ..io.curves_json import write_curves

                write_curves(file, self)
            case ".csv":
                from ..io.files import write_csv

                write_csv(file, _COLUMNS, self._rows())
            case ".png" | ".pdf" | ".svg":
                from ..reporting.curves import plot_curves

                plot_curves(file, self)
            case _:
                raise InputError(
                    f"{file}: curves are saved as .json, .csv, .png, .pdf or .svg; use one of those"
                )

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the curves.

        Returns
        -------
        pandas.DataFrame
            A row for each task and codec, indexed by task. It holds the curve's numbers, the smallest and
            largest size measured, and the RMSE and R² of the fit.

        Examples
        --------
        >>> Curves(birds=Curve(2.0, 0.5)).to_frame()["b"].to_dict()
        {'birds': 0.5}
        """
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=_COLUMNS).set_index("task")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw every curve on one pair of axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> Curves(birds=Curve(2.0, 0.5)).plot(Figure().subplots()).get_title()
        'birds'
        """
        from ..reporting.curves import draw_curves

        return draw_curves(self, ax)

    def _rows(self) -> list[list[object]]:
        return [
            [
                task,
                *(getattr(curve, name) for name in _FIELDS),
                *(curve.size_range or (None, None)),
                *((curve.quality.rmse, curve.quality.r_squared) if curve.quality else (None, None)),
            ]
            for task, first in self.items()
            for curve in first.codecs.values()
        ]

    def _report(self) -> RenderableType:
        from ..reporting.curves import curves_report

        return curves_report(self)


_FIELDS = ("codec", "metric", "form", "a", "b", "floor", "bits_per_sample", "train_size")
_COLUMNS = ["task", *_FIELDS, "smallest_size", "largest_size", "fit_rmse", "fit_r_squared"]


def checked_form(form: str) -> Form:
    """Return `form` if it names a curve model, and otherwise raise `InputError`."""
    for known in FORMS:
        if form == known:
            return known
    raise InputError(f"form {form!r} is unknown; {suggest(str(form), FORMS)}")


def checked_probability(name: str, value: float) -> float:
    """Return `value` if it lies strictly between 0 and 1, and otherwise raise `InputError`."""
    probability = as_floats(name, value)
    if probability.ndim or not 0 < probability < 1:
        raise InputError(f"{name} is {value}; it must lie between 0 and 1, such as 0.9 for 90%")
    return float(probability)


def _checked_sizes(samples: ArrayLike) -> Floats:
    sizes = as_floats("samples", samples)
    if not np.all(sizes >= 0):
        raise InputError(f"samples holds {sizes[~(sizes >= 0)][0]:g}; a count of samples is 0 or more")
    return sizes
