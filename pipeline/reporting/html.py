"""A plan's report as one HTML file that needs no network. `report.html.j2` is its template."""

from __future__ import annotations

import base64
import math
import platform
import tempfile
from collections.abc import Callable, Sequence
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml
from rich.console import Group, RenderableType

from ..io.files import write_atomically
from ..metrics import METRICS
from ..planning.plan import Plan, fitted_curve
from ..planning.timetable import energy_by_cause
from ..power_law import error_at
from ..scenario.values import Floats
from ..version import __version__
from .canvas import task_colours
from .layout import as_html, note, table
from .plan import codec_table, largest_tasks, limit_lines, scenario_label, task_table, totals
from .plan_plots import plot_plan
from .radio import radio_tables
from .summary import conclusion, score_text
from .text import count, number, quantity, visible

if TYPE_CHECKING:
    from ..studies.validation import Validation

_MOST_CHARTS = 12
_MOST_ROWS = 25  # of the timetable, and of each list in the scenario
# The plotting area of a chart, within the 320 by 190 units of its SVG element.
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 304, 10, 150


def write_report(
    path: Path, plan: Plan, validation: Validation | None = None, figure: Path | None = None
) -> None:
    """Write the report. `figure` is the plan's PNG file, if that has been drawn already."""
    from jinja2 import Environment, FileSystemLoader, StrictUndefined
    from markupsafe import Markup

    def html(parts: Sequence[RenderableType]) -> Markup:
        return Markup(as_html(Group(*parts)))  # as_html escapes the text in it

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["visible"] = visible
    scenario, shown, colours = plan.scenario, largest_tasks(plan)[:_MOST_CHARTS], task_colours(plan.names)
    page = environment.get_template("report.html.j2").render(
        scenario=scenario_label(plan),
        conclusion=conclusion(plan),
        warnings=[*plan.notes, *scenario.plausibility_warnings()],
        tasks=html([*task_table(plan), *codec_table(plan)]),
        charts=[_curve_chart(plan, at) | {"colour": colours[plan.names[at]]} for at in shown],
        task_count=len(plan.names),
        area={"left": _LEFT, "right": _RIGHT, "top": _TOP, "bottom": _BOTTOM},
        figure=_embedded(figure) if figure else _drawn(lambda file: plot_plan(file, plan)),
        timetable=html(_timetable(plan)),
        energy=_energy_bars(plan),
        radio=html([part for parts in radio_tables(scenario, plan) for part in parts]),
        limits=html(limit_lines(plan)[1:]),
        validation=validation and html([validation._report()]),
        validation_figure=validation and validation.tasks and _drawn(validation.save),
        totals=html(totals(plan)),
        inputs=yaml.safe_dump(_abridged(scenario.to_dict()), sort_keys=False, allow_unicode=True),
        versions={"curveplan": __version__, "Python": platform.python_version()}
        | {name: metadata.version(name) for name in ("numpy", "scipy", "numba")},
    )
    write_atomically(path, page)


def _embedded(png: Path) -> str:
    return f"data:image/png;base64,{base64.b64encode(png.read_bytes()).decode()}"


def _drawn(save: Callable[[Path], None]) -> str | None:
    if find_spec("matplotlib") is None:  # as in the light installation
        return None
    with tempfile.TemporaryDirectory() as folder:
        save(file := Path(folder, "figure.png"))
        return _embedded(file)


def _curve_chart(plan: Plan, at: int) -> dict[str, Any]:
    """Return the coordinates of a task's learning curve, its interval, its measurements and the plan.

    The template draws them as SVG, which adapts to a phone's width and costs far less than a figure.
    """
    task, curve = plan.results[at], fitted_curve(plan, at)
    metric, total = METRICS[task.metric], max(task.stored_samples + task.samples, 1)
    measured = curve.points() if curve and curve.has_runs else None
    smallest, largest = (curve and curve.size_range) or (total / 10, total * 5)
    sizes = np.geomspace(max(min(smallest, total) / 2, 0.5), max(largest, total) * 2, 60)
    errors, planned = error_at(sizes, task.a, task.b, task.floor), error_at(total, task.a, task.b, task.floor)
    seen = np.concatenate([errors, measured.means if measured else [], task.error_interval or []])
    top = min(1.05 * seen[np.isfinite(seen)].max(initial=0), metric.most_error) or 1.0

    def x(samples: Any) -> Any:
        return np.round(np.interp(np.log(samples), np.log(sizes[[0, -1]]), (_LEFT, _RIGHT)), 1)

    def y(error: Any) -> Any:  # a higher score is higher on the page
        return np.round(
            np.interp(error, (0, top), (_TOP, _BOTTOM) if metric.best_at_one else (_BOTTOM, _TOP)), 1
        )

    def points(samples: Any, error: Any) -> str:
        return " ".join(f"{across},{down}" for across, down in zip(x(samples), y(error), strict=True))

    stored = f"{count(task.stored_samples)} stored + " * bool(task.stored_samples)
    band = ""
    if curve and curve.has_interval:
        low, high = curve.interval(sizes)
        band = f"{points(sizes, low)} {points(sizes[::-1], high[::-1])}"
    return {
        "task": task,
        "caption": f"{stored}{count(task.samples)} sent, {metric.label} {score_text(task)}",
        "metric": metric.label,
        "line": points(sizes[errors <= top], errors[errors <= top]),
        "band": band,
        "measured": list(zip(x(measured.sizes), y(measured.means), strict=True)) if measured else [],
        "plan": (x(total), y(planned)),
        "x_ticks": [(x(tick), f"{tick:,g}" if tick < 1e6 else f"{tick:.0e}") for tick in _log_ticks(sizes)],
        "y_ticks": [(y(tick), f"{metric.to_score(tick):z.4g}") for tick in _linear_ticks(top)],
    }


def _log_ticks(sizes: Floats) -> list[float]:
    low, high = np.log10(sizes[[0, -1]])
    steps = (1, 3) if high - low < 2.2 else (1,)
    ticks = [step * 10.0**power for power in range(math.floor(low), math.floor(high) + 1) for step in steps]
    ticks = [tick for tick in ticks if sizes[0] <= tick <= sizes[-1]]
    return ticks[:: math.ceil(len(ticks) / 5) or 1]


def _linear_ticks(top: float) -> Floats:
    decade = 10.0 ** math.floor(math.log10(top / 4))
    step = next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= top / 4)
    return np.arange(0, top * (1 + 1e-9), step)


def _timetable(plan: Plan) -> list[RenderableType]:
    columns = plan._schedule_columns
    total = len(columns["task"])
    cells = ([_cell(key, cell) for cell in column[:_MOST_ROWS]] for key, column in columns.items())
    parts: list[RenderableType] = (
        [table("Timetable rows", list(columns), zip(*cells, strict=True))] if total else []
    )
    return parts + [note(f"The first {_MOST_ROWS} of {total:,} rows; schedule.csv has them all.")] * (
        total > _MOST_ROWS
    )


def _cell(key: str, value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if key.endswith("_s"):
        return f"{value:,.3f}"
    return count(value) if float(value).is_integer() else number(value, 4)


def _energy_bars(plan: Plan) -> list[tuple[str, str, float]]:
    """Return each cause of energy use over all sensors, with its amount and its percentage."""
    by_sensor = energy_by_cause(plan.scenario, plan.timetable)
    ranked = sorted(
        ((cause, float(joules.sum())) for cause, joules in by_sensor.items()), key=lambda item: -item[1]
    )
    return [(cause, quantity(used, "J"), 100 * used / plan.energy_j) for cause, used in ranked if used > 0]


def _abridged(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _abridged(held) for key, held in value.items()}
    if not isinstance(value, list):
        return value
    more = [f"... and {len(value) - _MOST_ROWS:,} more, in plan.json"] * (len(value) > _MOST_ROWS)
    return [*map(_abridged, value[:_MOST_ROWS]), *more]
