"""The paper's figures, each as wide as a column. The medians are over Rayleigh draws, and titles say so."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...planning.plan import Tunnel
from ...studies.comparison_rows import Comparison, MetricRow
from ...studies.schemes import DESCRIPTIONS, JOINT
from ..tables.comparison import energy_unit, excess, percent
from ..tables.layout import MOST_TASKS
from ..text import Unit
from .canvas import (
    COLUMN_IN,
    INK,
    canvas,
    fitting_scale,
    legend_below,
    line_style,
    linear_ticks,
    plot_labels,
    task_colours,
)
from .tunnel import draw_tunnel, time_axis

Row = TypeVar("Row")

_DRAWN_METRICS = ("objective", "energy_j")
_LINEAR_UP_TO = 1.0  # bars of excess beyond this, 100%, are drawn to a logarithmic scale


def plot_budgets(path: Path, comparison: Comparison) -> None:
    cases, schemes = _grouped(comparison.budgets, lambda row: row.case), comparison.scheme_names
    with canvas(path, COLUMN_IN, 1.1 + 1.7 * len(cases)) as figure:
        labels = plot_labels(cases, 1.3)
        grid = figure.subplots(len(cases), len(_DRAWN_METRICS), squeeze=False)
        for panels, (case, rows) in zip(grid, cases.items(), strict=True):
            panels[0].set_title(labels[case])
            for axes, metric in zip(panels, _DRAWN_METRICS, strict=True):
                _against_budget(axes, rows, metric, comparison, lambda row: schemes.index(row.scheme))
        for axes in grid[:-1].flat:
            axes.set_xlabel("")
        _headings(figure, "The schemes by budget: medians under fading", _scheme_labels(schemes))


def plot_cases(path: Path, comparison: Comparison) -> None:
    rows = [row for row in comparison.budgets if row.scheme == JOINT]
    cases = list(_grouped(rows, lambda row: row.case))
    with canvas(path, COLUMN_IN, 2.7) as figure:
        for axes, metric in zip(figure.subplots(1, len(_DRAWN_METRICS)), _DRAWN_METRICS, strict=True):
            _against_budget(axes, rows, metric, comparison, lambda row: cases.index(row.case))
        _headings(figure, "The cases under JDPRC: medians under fading", plot_labels(cases).values())


def plot_schemes(path: Path, comparison: Comparison) -> None:
    """One question, on one scale: how much worse than the joint optimum is each baseline?"""
    schemes, rises = comparison.scheme_names, excess(comparison)
    cases = list(dict.fromkeys(case for case, _ in rises))
    with canvas(path, COLUMN_IN, 1.2 + 0.24 * (len(rises) + len(cases))) as figure:
        axes, names = figure.subplots(), dict(zip(schemes, _scheme_labels(schemes), strict=True))
        labels, rows = plot_labels(cases, 1.8), []
        for case in cases:
            rows.append(labels[case])
            for scheme in (scheme for scheme in schemes if (case, scheme) in rises):
                colour = line_style(schemes.index(scheme))["color"]
                bar = axes.barh(len(rows), 100 * rises[case, scheme], 0.7, color=colour)
                axes.bar_label(bar, [percent(rises[case, scheme])], padding=3, size=8)
                rows.append(names[scheme])
        axes.set_yticks(range(len(rows)), rows)
        for label in axes.get_yticklabels():
            label.set_fontweight("bold" if label.get_text() in labels.values() else "normal")
        largest = max(rises.values(), default=0.0)
        axes.set_xlabel("median objective above JDPRC's")
        if largest > _LINEAR_UP_TO:
            axes.set_xscale("symlog", linthresh=1)
            axes.set_xlabel(f"{axes.get_xlabel()}\n(bars to a log scale)")
        axes.margins(x=0.45)  # room for the longest bar's label
        axes.set(xticks=[], ylim=(len(rows) - 0.4, -0.6))
        axes.tick_params(length=0, which="both")
        axes.spines["bottom"].set_visible(False)
        axes.grid(visible=False)
        title = f"The baselines lose up to {percent(largest).lstrip('+')} to the joint optimum"
        figure.suptitle(title, x=0.01, ha="left")


def plot_tasks(path: Path, comparison: Comparison) -> None:
    cases, schemes = _grouped(comparison.tasks, lambda row: row.case), comparison.scheme_names
    every_task = list(_grouped(comparison.tasks, lambda row: row.task))
    palette = task_colours(every_task)
    # The schemes stand side by side for each task, so there is room for fewer than elsewhere.
    places = {task: place for place, task in enumerate(every_task[: MOST_TASKS - 10])}
    with canvas(path, COLUMN_IN, 1.5 + 0.11 * len(schemes) * max(len(places), 5)) as figure:
        labels, names = plot_labels(cases, 3 / len(cases)), plot_labels(places, 1.5)
        grid = figure.subplots(1, len(cases), squeeze=False, sharex=True)[0]
        for axes, (case, of_case) in zip(grid, cases.items(), strict=True):
            shown = [row for row in of_case if row.task in places and np.isfinite(row.median)]
            for scheme, results in _grouped(shown, lambda row: row.scheme).items():
                slot = schemes.index(scheme)
                heights = [places[row.task] + 0.8 * ((slot + 0.5) / len(schemes) - 0.5) for row in results]
                medians, colours = [row.median for row in results], [palette[row.task] for row in results]
                axes.hlines(heights, 0, medians, colors=colours, linewidth=3)
                axes.plot(medians, heights, **_marker(slot))
            axes.set(title=labels[case], xlabel="error", ylim=(len(places) - 0.5, -0.5), yticks=[])
            axes.grid(visible=False, axis="y")
        grid[0].set_xlim(left=0)
        linear_ticks(grid[0].xaxis, 4 if len(cases) == 1 else 2)
        grid[0].set_yticks(range(len(places)), names.values())
        part = f", {len(places)} of {len(every_task):,}" if len(places) < len(every_task) else ""
        _headings(figure, f"Predicted errors{part}: medians under fading", _scheme_labels(schemes), _marker)


def plot_tunnels(path: Path, comparison: Comparison) -> None:
    cases = _grouped(comparison.tunnels, lambda row: row.case)
    with canvas(path, COLUMN_IN, 1.0 + 1.6 * len(cases)) as figure:
        labels = plot_labels(cases)
        grid = figure.subplots(len(cases), squeeze=False)[:, 0]
        for axes, (case, points) in zip(grid, cases.items(), strict=True):
            lines = np.array([(row.time_s, row.sent_bits, row.due_bits, row.limit_bits) for row in points])
            draw_tunnel(axes, Tunnel(*lines.T))
            axes.set_title(labels[case])
        grid[-1].set_xlabel(time_axis(grid[-1], lines[-1, 0]))
        figure.suptitle("The data sent, in its tunnel: JDPRC with no fading", x=0.01, ha="left")
        figure.legend(handles=grid[0].get_lines(), loc="outside lower center", ncols=3, reverse=True)


def plot_pareto(path: Path, comparison: Comparison) -> None:
    cases = _grouped(comparison.pareto, lambda row: row.case)
    with canvas(path, COLUMN_IN, 3.3) as figure:
        axes = figure.subplots()
        unit = Unit.suiting(max(row.energy_j for row in comparison.pareto), "J")
        for slot, points in enumerate(cases.values()):
            front = sorted((row.energy_j / unit.size, row.weighted_error) for row in points)
            axes.plot(*zip(*front, strict=True), markevery=(0.03 * slot, 0.1), **_line(slot))
        plans = [(row.energy_j / unit.size, row.weighted_error) for row in comparison.unfaded]
        axes.plot(*zip(*plans, strict=True), "*", color=INK, markersize=10, label="the scenario's own plan")
        axes.legend(loc="upper right")
        axes.set(xlabel=f"energy ({unit.name})", ylabel="weighted error")
        fitting_scale(axes, "x")
        _headings(figure, "The least error for each energy, with no fading", plot_labels(cases).values())


def _against_budget(
    axes: Axes, rows: Sequence[MetricRow], metric: str, whole: Comparison, slot_of: Callable[[MetricRow], int]
) -> None:
    rows = sorted((row for row in rows if row.metric == metric), key=lambda row: row.budget_bits)
    bits, joules = Unit.suiting(rows[len(rows) // 2].budget_bits, "bit"), energy_unit(whole.budgets)
    size, label = (joules.size, f"energy ({joules.name})") if metric == "energy_j" else (1.0, metric)
    for slot in sorted({slot_of(row) for row in rows}):
        line = [(row.budget_bits / bits.size, row.median / size) for row in rows if slot_of(row) == slot]
        axes.plot(*zip(*line, strict=True), **_line(slot))
    axes.set(xlabel=f"budget ({bits.name})", ylabel=label)
    fitting_scale(axes, "x", 3)
    fitting_scale(axes, "y", 4)


def _scheme_labels(schemes: Sequence[str]) -> list[str]:
    described = (f"{name} ({DESCRIPTIONS[name]})" if name in DESCRIPTIONS else name for name in schemes)
    return list(plot_labels(described, 2.4).values())


def _line(slot: int) -> dict[str, Any]:
    style = line_style(slot)
    return style | {"linewidth": 1.1, "markeredgewidth": 0.8, "markersize": 0.8 * style["markersize"]}


def _marker(slot: int) -> dict[str, Any]:
    return {"marker": line_style(slot)["marker"], "color": INK, "markersize": 4, "linestyle": ""}


def _headings(
    figure: Figure, title: str, names: Iterable[str], style: Callable[[int], dict[str, Any]] = _line
) -> None:
    figure.suptitle(title, x=0.01, ha="left")
    labels = list(names)
    legend_below(figure, [Line2D([], [], **style(slot)) for slot in range(len(labels))], labels)


def _grouped(rows: Iterable[Row], key: Callable[[Row], str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups
