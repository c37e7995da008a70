"""Stage two for Python users and for the commands: measurements in, curves out."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ..errors import InputError
from ..fitting.fit import checked_form, fit_points
from ..fitting.points import as_floats, group_runs
from ..fitting.task_curve import TaskCurve
from ..fitting.tasks import fit_tasks
from ..metrics import metric_named
from ..series import Series
from .notebook import Shown
from .notes import Note, print_note

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike
    from rich.console import RenderableType


class Curve(TaskCurve, Shown):
    """The error to expect of a model trained on some number of samples: `a * samples ** -b + floor`.

    `fit` and `fit_curve` make one with an interval. One made from its numbers alone predicts, and has none.

    >>> curve = Curve(a=2.0, b=0.5, floor=0.1)
    >>> round(curve.predict(400), 6), curve.has_interval
    (0.2, False)
    """

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the runs, the fit and its interval, with a line for each codec."""
        return Curves({self.task: self}).plot(ax)

    def _report(self) -> RenderableType:
        return Curves({self.task: self})._report()

    def __str__(self) -> str:
        return repr(self)


class Curves(Shown, dict[str, Curve]):
    """Each task's curve, by the task's name."""

    @classmethod
    def of(cls, curves: Mapping[str, TaskCurve]) -> Self:
        return cls({name: Curve.of(curve, task=name) for name, curve in curves.items()})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a `curves.json`."""
        from ..io.curves_json import read_curves

        return cls.of(read_curves(Path(path).expanduser()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `curves.json`, whole or not at all."""
        from ..io.curves_json import write_curves

        write_curves(Path(path).expanduser(), self)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw every curve on one pair of axes."""
        from ..reporting.plots.curves import draw_curves

        return draw_curves(self, ax)

    def _report(self) -> RenderableType:
        from ..reporting.tables.curves import curves_report

        return curves_report(self)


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
    note: Note = print_note,
) -> Curves:
    """Fit a curve to each task and codec of `measurements`.

    They are what `measure` returned (or a list of those), a file, a DataFrame, or what scikit-learn's
    `learning_curve` returned.

    `columns` (with the keys samples, score and task), `where`, `metric`, `full_size` and
    `encoding` say how to read a table, and `profile` picks one profile's rows. `note` is given a line on
    how the table was read, and one on anything that was skipped; by default they go to standard error.
    """
    checked_form(form)
    reading: dict[str, Any] = {
        "columns": columns,
        "where": where,
        "metric": metric,
        "full_size": full_size,
        "encoding": encoding,
    }
    reading = {key: value for key, value in reading.items() if value not in (None, {})}
    named = str(measurements) if isinstance(measurements, str | os.PathLike) else "measurements"
    series = _measured(measurements)
    if series is None:
        from ..io.measurements.reader import read_measurements

        series, notes = read_measurements(measurements, **reading).current(profile)
        for line in notes if series else ():
            note(line)
    elif needless := [*reading, *["profile"] * (profile is not None)]:
        raise InputError(
            f"{needless[0]} says how to read a table, and these come from `measure`; leave it out"
        )
    if not series:
        remedy = (
            f" of profile={profile}; leave that out to fit the latest rows" if profile else "; measure first"
        )
        raise InputError(f"{named} has no rows{remedy}")
    try:
        return Curves.of(fit_tasks(series, form, note))
    except InputError as error:
        raise InputError(f"{named}, {error}") from None


def _measured(measurements: Any) -> tuple[Series, ...] | None:
    """The series of one result of `measure`, or of several. None for what must be read as a table."""
    results = measurements if isinstance(measurements, list | tuple) else [measurements]
    if not all(isinstance(getattr(result, "series", None), tuple) for result in results):
        return None
    series = tuple(each for result in results for each in result.series)
    for title, times in Counter(each.title for each in series).items():
        if times > 1:
            raise InputError(f"{title} was measured twice; give each its own name= in `measure`")
    return series


def fit_curve(samples: ArrayLike, errors: ArrayLike, form: str = "power", *, metric: str = "error") -> Curve:
    """Fit a learning curve to training runs: one size and one error (0 to 1) for each. A size may repeat.

    `power` is the paper's `a * samples ** -b` by least squares, and `floor` adds a constant to it.
    `forecast` is the one to trust beyond the measured sizes: it leans on how other curves went on.
    With another `metric`, such as "rmse" or "f1", `errors` holds those scores as they were measured.

    >>> curve = fit_curve([30, 50, 100, 200], [0.4774, 0.2513, 0.2010, 0.1445])
    >>> round(curve.a, 3), round(curve.b, 3)
    (5.237, 0.722)
    """
    kind = metric_named(metric)
    sizes, fitted = as_floats("samples", samples), kind.to_error(as_floats("errors", errors))
    points = group_runs(sizes, fitted, kind)
    return Curve.of(
        fit_points(points, checked_form(form), kind),
        samples=tuple(sizes.tolist()),
        errors=tuple(fitted.tolist()),
        size_range=(float(points.sizes[0]), float(points.sizes[-1])),
    )
