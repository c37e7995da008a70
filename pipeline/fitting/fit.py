"""Fitting learning curves to measurements: `fit` for tables of many tasks, and `fit_curve` for two lists."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, listing
from ..metrics import ERROR_RATE, Metric, metric_named
from ..notes import Note, notes_to
from ..series import RAW, SAMPLES, Series
from .constants import PRIOR, TAILS, WIDTHS, Prior, Tails, Widths
from .curve import FORMS, METADATA, Curve, Curves, Form, Source, checked_form
from .diagnosis import Backtest, quality_of, warnings_about
from .forecast import evidence_of, nearest_curve, posterior_of
from .intervals import band_of
from .least_squares import least_squares
from .paper import paper_curves
from .points import Points, as_floats, group_runs

FEWEST_SIZES: dict[Form, int] = {"power": 2, "floor": 3, "forecast": 2}

_log = logging.getLogger(__name__)


def fit(
    measurements: Any,
    form: str = "forecast",
    *,
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    where: Mapping[str, object] | None = None,
    metric: str | None = None,
    full_size: float | None = None,
    profile: str | None = None,
    encoding: str | None = None,
    note: Note | None = None,
) -> Curves:
    """Fit a learning curve to each task and codec in some measurements.

    Parameters
    ----------
    measurements : Measurements, list of Measurements, path-like, pandas.DataFrame or tuple
        What `measure` returned, a table of training runs, or what scikit-learn's ``learning_curve`` returned.
    form : {"forecast", "power", "floor"}
        The curve model, as in `fit_curve`.
    columns : mapping, optional
        The table's columns for the keys ``samples``, ``score`` and ``task``. By default they are inferred.
    where : mapping, optional
        Read only the rows that have these values in these columns.
    metric : str, optional
        What the score is, where its column's name does not say.
    full_size : int, optional
        The samples in the whole data set, where the sizes are fractions or percentages of it.
    profile : str, optional
        Read only the rows of this training profile.
    encoding : str, optional
        The file's text encoding. By default it is detected.
    note : callable, optional
        Receives a line on how the table was read, and one on anything that was skipped. By default these
        are logged to standard error.

    Returns
    -------
    Curves
        Each task's curve. A task with too few sizes is skipped, unless all are.

    Raises
    ------
    InputError
        If the table is ambiguous or nothing in it can be fitted. The message names the setting to add.

    Examples
    --------
    >>> import pandas
    >>> runs = pandas.DataFrame({"task": "birds", "n_train": [100, 400, 1600], "val_f1": [0.6, 0.8, 0.9]})
    >>> curve = fit(runs, "power")["birds"]
    >>> curve.metric, round(curve.a, 3), round(curve.b, 3)
    ('f1', 4.0, 0.5)
    """
    checked_form(form)
    reading: dict[str, Any] = {
        "columns": columns,
        "where": where,
        "metric": metric,
        "full_size": full_size,
        "encoding": encoding,
        "profile": profile,
    }
    reading = {key: value for key, value in reading.items() if value not in (None, {})}
    named = str(measurements) if isinstance(measurements, str | os.PathLike) else "measurements"
    with notes_to(note):
        series = _series_in(measurements, reading)
        if not series:
            remedy = f" of profile={profile}; leave that out to fit the latest rows"
            raise InputError(f"{named} has no rows{remedy if profile else '; measure first'}")
        try:
            return fit_tasks(series, form)
        except InputError as error:
            raise InputError(f"{named}, {error}") from None


def fit_curve(samples: ArrayLike, errors: ArrayLike, form: str = "power", *, metric: str = "error") -> Curve:
    """Fit one learning curve to a list of training runs.

    Parameters
    ----------
    samples : array_like
        The size of each run's training set. A size may repeat.
    errors : array_like
        Each run's test error, from 0 to 1, or its score in `metric` as it was measured.
    form : {"power", "floor", "forecast"}
        ``power`` is the paper's ``a * samples ** -b`` by least squares, and ``floor`` adds a constant to it.
        ``forecast`` is the one to trust beyond the measured sizes.
    metric : str
        What `errors` holds, such as ``"accuracy"``, ``"f1"`` or ``"rmse"``.

    Returns
    -------
    Curve

    Raises
    ------
    InputError
        If a size or a score is impossible, or there are too few different sizes for the form.

    Examples
    --------
    >>> curve = fit_curve([30, 50, 100, 200], [0.4774, 0.2513, 0.2010, 0.1445])
    >>> round(curve.a, 3), round(curve.b, 3)
    (5.237, 0.722)
    """
    kind = metric_named(metric)
    return _fit_runs(
        as_floats("samples", samples), kind.to_error(as_floats("errors", errors)), form, kind, SAMPLES
    )


def fit_tasks(measured: Iterable[Series], form: str, source: Source = "measured") -> Curves:
    """Fit one series for each task and codec. One that cannot be fitted is skipped, unless all are."""
    fitted: defaultdict[str, list[Curve]] = defaultdict(list)
    failures: defaultdict[str, list[str]] = defaultdict(list)
    for series in _in_order(measured):
        try:
            curve = fit_series(series, form, source)
        except InputError as failure:
            failures[str(failure.__cause__)].append(series.title)
        else:
            fitted[series.task].append(curve)
        if missing := series.missing_trials:
            _log.info(
                f"{missing:,} of the {missing + len(series.samples):,} trials of {series.title} are missing: "
                "they failed, or have not run yet."
            )
    for reason, titles in failures.items():
        which = titles[0] if len(titles) == 1 else f"{len(titles):,} curves ({listing(titles)})"
        if not fitted:
            raise InputError(f"{which}: {reason}")
        _log.info(f"Skipped {which}: {reason}.")
    return Curves({task: _with_codecs(curves) for task, curves in fitted.items()})


def fit_series(series: Series, form: str = "power", source: Source = "measured") -> Curve:
    """Fit one task's runs under one codec, and keep their metadata in the curve."""
    try:
        curve = _fit_runs(series.samples, series.errors, form, metric_named(series.metric), series.size_unit)
    except InputError as error:
        raise InputError(f"{series.title}: {error}") from error
    return replace(curve, source=source, **{name: getattr(series, name) for name in METADATA})


def fit_points(
    points: Points,
    form: Form,
    metric: Metric = ERROR_RATE,
    prior: Prior = PRIOR,
    widths: Widths = WIDTHS,
    tails: Tails = TAILS,
) -> Curve:
    """Fit a curve and its interval, with no diagnosis. Cross-validation passes each fold's constants."""
    if len(points.sizes) < FEWEST_SIZES[form]:
        raise InputError(
            f"form={form} needs errors at {FEWEST_SIZES[form]} or more different sizes, "
            f"and has {len(points.sizes)}; measure more sizes"
        )
    unit = points.unit(metric)
    points = points.in_units_of(unit)
    coarse = points.coarsened()
    posterior = posterior_of(evidence_of(coarse), prior)
    if form == "forecast":
        a, b, floor = nearest_curve(posterior, coarse)
    else:
        a, b, floor = least_squares(points, with_floor=form == "floor")
    band = band_of(Curve(a, b, floor).predict, coarse, posterior, widths, getattr(tails, form))
    return Curve(unit * a, b, unit * floor, form, band=band.times(unit), metric=metric.name)


def _fit_runs(samples: ArrayLike, errors: ArrayLike, form: str, metric: Metric, size_unit: str) -> Curve:
    points = group_runs(samples, errors, metric, size_unit)
    curve = fit_points(points, checked_form(form), metric)
    curve = replace(
        curve,
        samples=tuple(np.asarray(samples, float).tolist()),
        errors=tuple(np.asarray(errors, float).tolist()),
        size_range=(float(points.sizes[0]), float(points.sizes[-1])),
        size_unit=size_unit,
        quality=quality_of(curve, points),
        backtest=_backtest(points, metric),
    )
    return replace(curve, warnings=warnings_about(curve))


def _backtest(points: Points, metric: Metric) -> Backtest | None:
    """Hold out the sizes above a quarter of the largest, but at most half of them, and predict them."""
    count = len(points.sizes)
    kept = max(int(np.sum(points.sizes <= points.sizes[-1] / 4)), (count + 1) // 2, *FEWEST_SIZES.values())
    if kept >= count:
        return None
    sizes, truth = points.sizes[kept:], points.means[kept:]
    misses = {form: fit_points(points.first(kept), form, metric).predict(sizes) - truth for form in FORMS}
    return Backtest(tuple(sizes.tolist()), {form: float(np.abs(misses[form]).mean()) for form in FORMS})


def _series_in(measurements: Any, reading: dict[str, Any]) -> Sequence[Series]:
    results = measurements if isinstance(measurements, list | tuple) else [measurements]
    if not all(isinstance(getattr(result, "series", None), tuple) for result in results):
        from ..io.measurements import read_runs

        series, notes = read_runs(measurements, **reading)
        for line in notes if series else ():
            _log.info(line)
        return series
    if reading:
        raise InputError(
            f"{next(iter(reading))} says how to read a table, and these come from `measure`; leave it out"
        )
    series = tuple(each for result in results for each in result.series)
    for title, times in Counter(each.title for each in series).items():
        if times > 1:
            raise InputError(f"{title} was measured twice; give each its own name= in `measure`")
    return series


def _in_order(measured: Iterable[Series]) -> list[Series]:
    """The paper's tasks come first, in its order, and then a user's in the order of their file.

    Rows that curveplan trained lie in the order in which they finished, so those tasks are sorted by name.
    """
    places = {task: place for place, task in enumerate(paper_curves())}
    return sorted(
        measured, key=lambda each: (places.get(each.task, len(places)), each.task * bool(each.recipe))
    )


def _with_codecs(curves: list[Curve]) -> Curve:
    """Raw comes first, then codecs by falling size. A plan compares them, so they must be measured alike."""
    first, *others = sorted(curves, key=lambda each: (each.codec != RAW, -(each.bits_per_sample or 0)))
    alike = []
    for other in others:
        key = "profile" if other.profile != first.profile else "metric"
        if getattr(other, key) != getattr(first, key):
            _log.info(
                f"Skipped task {first.task!r}, codec {other.codec!r}: its {key} is {getattr(other, key)}, "
                f"and that of {first.codec!r} is {getattr(first, key)}; measure both with one {key}."
            )
        else:
            alike.append(other)
    return replace(first, other_codecs=tuple(alike))
