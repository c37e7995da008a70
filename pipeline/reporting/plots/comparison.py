"""The paper's figures. Colour is kept for tasks, so schemes and cases differ by marker and dash."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...planning.model.plan import Tunnel
from ...studies.comparison_rows import METRICS, SCHEMES, MetricRow, ParetoRow, TaskRow, TunnelRow
from ..tables.layout import MOST_TASKS
from ..text import Unit, number
from .canvas import GREY, INK, canvas, linear_ticks, log_ticks, plot_labels, task_colours, text_width_in
from .tunnel import draw_tunnel

Row = TypeVar("Row")

_PANEL_WIDTH_IN = 3.2
# Hollow markers of different sizes keep a line visible when another lies on top of it.
_LINES: tuple[dict[str, Any], ...] = (
    {"color": INK, "linestyle": "-", "marker": "o", "markersize": 3.5},
    {"color": GREY, "linestyle": "--", "marker": "s", "markersize": 5, "fillstyle": "none"},
    {"color": INK, "linestyle": ":", "marker": "D", "markersize": 6.5, "fillstyle": "none"},
    {"color": GREY, "linestyle": "-.", "marker": "^", "markersize": 9, "fillstyle": "none"},
    {"color": INK, "linestyle": "--", "marker": "x", "markersize": 6},
    {"color": GREY, "linestyle": "-", "marker": "+", "markersize": 8},
)
_SCHEME_NAMES = {
    "JDPRC": "JDPRC (joint optimum)",
    "EDP": "EDP (equal bits)",
    "ERC": "ERC (one rate)",
    "EDPRC": "EDPRC (equal bits, one rate)",
}


def plot_budgets(path: Path, rows: Sequence[MetricRow]) -> None:
    cases = _grouped(rows, lambda row: row.case)
    with canvas(path, _width(len(cases)), 7.6) as figure:
        labels = plot_labels(cases)
        grid = figure.subplots(len(METRICS), len(cases), squeeze=False, sharex="col")
        for column, (case, of_case) in zip(grid.T, cases.items(), strict=True):
            column[0].set_title(labels[case])
            for axes, metric in zip(column, METRICS, strict=True):
                _against_budget(
                    axes, of_case, metric, energy_unit(rows), lambda row: SCHEMES.index(row.scheme)
                )
            for axes in column[:-1]:
                axes.set_xlabel("")
        _headings(figure, "Schemes over a range of budgets: medians over the draws", _SCHEME_NAMES.values())


def plot_cases(path: Path, rows: Sequence[MetricRow]) -> None:
    cases = list(_grouped(rows, lambda row: row.case))
    with canvas(path, _width(len(METRICS)), 3.5) as figure:
        for axes, metric in zip(figure.subplots(1, len(METRICS)), METRICS, strict=True):
            _against_budget(axes, rows, metric, energy_unit(rows), lambda row: cases.index(row.case))
        _headings(figure, "The cases under JDPRC: medians over the draws", plot_labels(cases).values())


def plot_schemes(path: Path, rows: Sequence[MetricRow]) -> None:
    cases = _grouped(rows, lambda row: row.case)
    with canvas(path, _width(len(cases)), 7.0) as figure:
        labels = plot_labels(cases)
        grid = figure.subplots(len(METRICS), len(cases), squeeze=False)
        for column, (case, of_case) in zip(grid.T, cases.items(), strict=True):
            column[0].set_title(labels[case])
            for axes, metric in zip(column, METRICS, strict=True):
                _scheme_bars(
                    axes, [row for row in of_case if row.metric == metric], metric, energy_unit(rows)
                )
        figure.suptitle("Schemes at each case's budget: median, quartiles, and mean (x)", x=0.01, ha="left")


def plot_tasks(path: Path, rows: Sequence[TaskRow]) -> None:
    cases = _grouped(rows, lambda row: row.case)
    every_task = list(_grouped(rows, lambda row: row.task))
    palette = task_colours(every_task)
    # Four schemes stand side by side for each task, so there is room for fewer than elsewhere.
    places = {task: place for place, task in enumerate(every_task[: MOST_TASKS - 10])}
    with canvas(path, _width(len(cases)) + 1, 1.5 + 0.42 * max(len(places), 5)) as figure:
        labels, names = plot_labels(cases), plot_labels(places, 2.0)
        grid = figure.subplots(1, len(cases), squeeze=False)[0]
        for axes, (case, of_case) in zip(grid, cases.items(), strict=True):
            shown = [row for row in of_case if row.task in places and np.isfinite(row.median)]
            for scheme, results in _grouped(shown, lambda row: row.scheme).items():
                slot = SCHEMES.index(scheme)
                heights = [places[row.task] + 0.19 * (slot - 1.5) for row in results]
                medians, colours = [row.median for row in results], [palette[row.task] for row in results]
                axes.hlines(heights, 0, medians, colors=colours, linewidth=3)
                axes.plot(medians, heights, **_marker(slot))
            axes.set(title=labels[case], xlabel="predicted error", ylim=(len(places) - 0.5, -0.5), yticks=[])
            axes.set_xlim(left=0)
            linear_ticks(axes.xaxis, 4)
            axes.grid(visible=False, axis="y")
        grid[0].set_yticks(range(len(places)), names.values())
        part = f" (the first {len(places)} of {len(every_task):,})" if len(places) < len(every_task) else ""
        _headings(figure, f"Each task's error{part}: medians over the draws", _SCHEME_NAMES.values(), _marker)


def plot_tunnels(path: Path, rows: Sequence[TunnelRow]) -> None:
    cases = _grouped(rows, lambda row: row.case)
    with canvas(path, _width(len(cases)), 3.7) as figure:
        labels = plot_labels(cases)
        grid = figure.subplots(1, len(cases), squeeze=False)[0]
        for axes, (case, points) in zip(grid, cases.items(), strict=True):
            lines = np.array([(row.time_s, row.sent_bits, row.due_bits, row.limit_bits) for row in points])
            draw_tunnel(axes, Tunnel(*lines.T))
            linear_ticks(axes.xaxis, 3)
            axes.set(title=labels[case], xlabel="time (s)")
        figure.suptitle("The data sent, as a string pulled through its tunnel", x=0.01, ha="left")
        figure.legend(handles=grid[0].get_lines(), loc="outside lower center", ncols=3, reverse=True)


def plot_pareto(path: Path, rows: Sequence[ParetoRow]) -> None:
    cases = _grouped(rows, lambda row: row.case)
    with canvas(path, _width(2), 4.4) as figure:
        axes = figure.subplots()
        unit = Unit.suiting(max(row.energy_j for row in rows), "J")
        for slot, points in enumerate(cases.values()):
            front = sorted((row.energy_j / unit.size, row.weighted_error) for row in points)
            axes.plot(*zip(*front, strict=True), markevery=(0.03 * slot, 0.1), **_line(slot))
        axes.set(xlabel=f"energy ({unit.name})", ylabel="weighted error")
        _scale(axes, "x", [row.energy_j for row in rows])
        title = "Pareto front: the least error for each energy"
        _headings(figure, title, plot_labels(cases).values())


def _against_budget(
    axes: Axes, rows: Sequence[MetricRow], metric: str, joules: Unit, slot_of: Callable[[MetricRow], int]
) -> None:
    rows = sorted((row for row in rows if row.metric == metric), key=lambda row: row.budget_bits)
    bits = Unit.suiting(rows[len(rows) // 2].budget_bits, "bit")
    size, label = _metric_unit(metric, joules)
    for slot in sorted({slot_of(row) for row in rows}):
        line = [(row.budget_bits / bits.size, row.median / size) for row in rows if slot_of(row) == slot]
        axes.plot(*zip(*line, strict=True), **_line(slot))
    axes.set(xlabel=f"budget ({bits.name})", ylabel=label)
    _scale(axes, "x", [row.budget_bits for row in rows])
    _scale(axes, "y", [row.median for row in rows])


def _scheme_bars(axes: Axes, rows: Sequence[MetricRow], metric: str, joules: Unit) -> None:
    size, label = _metric_unit(metric, joules)
    median, q1, q3, mean = np.array([(row.median, row.q1, row.q3, row.mean) for row in rows]).T / size
    places = range(len(rows))
    axes.vlines(places, q1, q3, color="#c4c4c4", linewidth=14)
    axes.plot(places, median, "_", color=INK, markersize=18, markeredgewidth=2)
    axes.plot(places, mean, "x", color=GREY)
    axes.set_xticks(
        places, [f"{row.scheme}\n{number(value)}" for row, value in zip(rows, median, strict=True)]
    )
    axes.tick_params(axis="x", labelsize=8)
    axes.set(ylabel=label, xlim=(-0.5, len(rows) - 0.5))
    axes.grid(visible=False, axis="x")
    _scale(axes, "y", [*q1, *q3, *mean])


def energy_unit(rows: Sequence[MetricRow]) -> Unit:
    """One unit for all cases. It suits the optimum, since a baseline may need many powers of ten more."""
    energies = [row.median for row in rows if (row.metric, row.scheme) == ("energy_j", "JDPRC")]
    return Unit.suiting(float(np.median(energies or [0])), "J")


def _metric_unit(metric: str, joules: Unit) -> tuple[float, str]:
    return (
        (joules.size, f"energy ({joules.name})") if metric == "energy_j" else (1.0, metric.replace("_", " "))
    )


def _scale(axes: Axes, which: str, values: Sequence[float]) -> None:
    """Logarithmic where the values span too much for a linear axis to show the small ones."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    if min(values) > 0 and max(values) > 15 * min(values):
        axes.set(**{f"{which}scale": "log"})
        log_ticks(axis)
    else:
        linear_ticks(axis)


def _line(slot: int) -> dict[str, Any]:
    return _LINES[slot % len(_LINES)] | {"linewidth": 1.1, "markeredgewidth": 0.8}


def _marker(slot: int) -> dict[str, Any]:
    return {"marker": _LINES[slot]["marker"], "color": INK, "markersize": 4, "linestyle": ""}


def _headings(
    figure: Figure, title: str, names: Iterable[str], style: Callable[[int], dict[str, Any]] = _line
) -> None:
    figure.suptitle(title, x=0.01, ha="left")
    labels = list(names)
    handles = [Line2D([], [], **style(slot)) for slot in range(len(labels))]
    widths = [0.8 + 0.9 * text_width_in(label) for label in labels]
    columns = len(labels) if sum(widths) < figure.get_figwidth() else int(figure.get_figwidth() / max(widths))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=3)


def _width(panels: int) -> float:
    return max(panels, 2) * _PANEL_WIDTH_IN


def _grouped(rows: Iterable[Row], key: Callable[[Row], str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups
