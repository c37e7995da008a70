"""The table, figures and files of a comparison. Each figure is as wide as a journal's column."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from rich.console import Group

from ..io.files import write_csv
from ..planning.cumulative import CumulativeData
from ..studies.comparison import DESCRIPTIONS, JOINT, METRICS, Comparison, MetricRow
from .canvas import (
    COLUMN_IN,
    GREY,
    INK,
    canvas,
    drawing,
    fitting_scale,
    legend_below,
    line_style,
    linear_ticks,
    plot_labels,
    task_colours,
    time_axis,
)
from .layout import MOST_TASKS, note, sections, table, warnings
from .plan_plots import draw_cumulative
from .text import Unit, count, number, span, visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Row = TypeVar("Row")

_DRAWN_METRICS = ("objective", "energy_j")
_LINEAR_UP_TO = 1.0  # bars beyond this, 100%, are drawn to a logarithmic scale
_LARGEST_PLAIN_SHARE = 100
_LEAST_DRAWN = 5e-4  # a smaller excess would be labelled 0.0%, and gets no bar
_MOST_TASKS = MOST_TASKS - 10  # each task has two bars
_LIGHT_GREY = "#bdbdbd"


def comparison_report(comparison: Comparison) -> Group:
    """Tabulate each scheme at its case's own budget, and how much more it costs than the joint optimum."""
    results = {(row.case, row.scheme, row.metric): row for row in comparison.schemes}
    joules, rises = _energy_unit(comparison.schemes), _excess(comparison)
    rows = []
    previous = None
    for case, scheme in dict.fromkeys((row.case, row.scheme) for row in comparison.schemes):
        objective, energy, error = (results[case, scheme, metric] for metric in METRICS)
        rows.append(
            [
                case if case != previous else "",
                visible(scheme),
                number(objective.median, 4),
                _percent(rises[case, scheme]) if (case, scheme) in rises else "",
                number(error.median, 4),
                number(energy.median / joules.size),
                span(energy.q1 / joules.size, energy.q3 / joules.size),
                number(energy.mean / joules.size),
            ]
        )
        previous = case
    header = [
        "case",
        "scheme",
        "objective",
        "against\nJDPRC",
        "weighted\nerror",
        f"energy\n({joules.name})",
        f"quartiles\n({joules.name})",
        f"mean\n({joules.name})",
    ]
    title = (
        f"Schemes ({comparison.method}): medians of {comparison.draws} Rayleigh draws, seed {comparison.seed}"
    )
    key = " ".join(
        f"{name}: {DESCRIPTIONS[name]}." for name in comparison.scheme_names if name in DESCRIPTIONS
    )
    unfaded = ", ".join(f"{joules.show(row.energy_j)} ({row.case})" for row in comparison.unfaded)
    notes = note(key), note(f"With no fading, as in the Pareto front, JDPRC takes {unfaded}.")
    return sections([table(title, header, rows), *notes] if rows else [], warnings(comparison.notes))


def _excess(comparison: Comparison) -> dict[tuple[str, str], float]:
    """Return by case and baseline the share by which the median objective exceeds the joint optimum's."""
    objectives = [row for row in comparison.schemes if row.metric == "objective"]
    best = {row.case: row for row in objectives if row.scheme == JOINT and row.median > 0}
    # Medians over different draws, as when a scheme has no plan for some, cannot be compared.
    return {
        (row.case, row.scheme): row.median / best[row.case].median - 1
        for row in objectives
        if row.scheme != JOINT and row.case in best and row.draws == best[row.case].draws
    }


def _percent(share: float, digits: int = 2) -> str:
    return f"{share:+z.{digits}%}" if share < _LARGEST_PLAIN_SHARE else f"{100 * share:+.1e}%"


def _energy_unit(rows: Sequence[MetricRow]) -> Unit:
    """Choose one unit for all cases. It suits the optimum, since a baseline may need far more."""
    energies = [row.median for row in rows if (row.metric, row.scheme) == ("energy_j", JOINT)]
    return Unit.suiting(median(energies or [0]), "J")


def write_comparison(folder: Path, comparison: Comparison, figures: Sequence[str] = ("png",)) -> list[Path]:
    """Write NAME.csv and its figure for each experiment that has results, and return their paths."""
    experiments: dict[str, tuple[Sequence[Any], Callable[..., object]]] = {
        "budgets": (comparison.budgets, plot_budgets),
        "cases": (tuple(row for row in comparison.budgets if row.scheme == JOINT), plot_cases),
        "schemes": (comparison.schemes, plot_schemes),
        "tasks": (comparison.tasks, plot_tasks),
        "tunnels": (comparison.tunnels, plot_tunnels),
        "pareto": (comparison.pareto, plot_pareto),
    }
    written = []
    for name, (rows, plot) in experiments.items():
        if rows:
            written.append(folder / f"{name}.csv")
            write_csv(written[-1], rows[0]._fields, rows)
            for kind in figures:
                written.append(folder / f"{name}.{kind}")
                plot(written[-1], comparison)
    return written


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
    with canvas(path, COLUMN_IN, _schemes_height_in(comparison)) as figure:
        draw_schemes(comparison, figure.subplots())


def _schemes_height_in(comparison: Comparison) -> float:
    return 1.4 + 0.24 * len({(row.case, row.scheme) for row in comparison.schemes})


def draw_schemes(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Draw how far each baseline's median objective lies above the joint optimum's."""
    schemes, rises = comparison.scheme_names, _excess(comparison)
    cases, largest = _grouped(rises, lambda key: key[0]), max(rises.values(), default=0.0)
    with drawing(ax, COLUMN_IN, _schemes_height_in(comparison)) as axes:
        names = dict(zip(schemes, _scheme_labels(schemes), strict=True))
        headings, rows = plot_labels(cases, 1.8) if len(cases) > 1 else {}, []
        for case, keys in cases.items():
            rows += [headings[case]] if headings else []
            for key in keys:
                words, width = "no difference", 0.0
                if abs(rises[key]) >= _LEAST_DRAWN:
                    words, width = _percent(rises[key], 1), 100 * rises[key]
                    axes.barh(len(rows), width, 0.7, color=line_style(schemes.index(key[1]))["color"])
                _label_bar(axes, words, width, len(rows), INK if width else GREY)
                rows.append(names[key[1]])
        axes.set_yticks(range(len(rows)), rows)
        for label in axes.get_yticklabels():
            label.set_fontweight("bold" if label.get_text() in headings.values() else "normal")
        if largest > _LINEAR_UP_TO:
            axes.set_xscale("symlog", linthresh=10)
            axes.set_xlim(0, min(100 * largest, 1e200) ** 1.5)
            axes.set_xticks([0, 10.0 ** round(min(math.log10(largest) + 2, 200))])
        else:
            axes.set_xlim(0, max(135 * largest, 1.0))
            linear_ticks(axes.xaxis, 4)
        scale = "%, log scale" if largest > _LINEAR_UP_TO else "%"
        axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"median excess objective ({scale})")
        axes.tick_params(axis="y", length=0)
        axes.grid(visible=False, axis="y")
        title = f"Baselines lose up to {_percent(largest, 1).lstrip('+')} to the joint optimum"
        axes.set_title(
            title if largest >= _LEAST_DRAWN else "No baseline differs from the optimum", loc="right"
        )
        return axes


def plot_tasks(path: Path, comparison: Comparison) -> None:
    """Draw each task's error under the joint optimum and under equal bits, in the first case."""
    case = comparison.tasks[0].case
    by_scheme = _grouped((row for row in comparison.tasks if row.case == case), lambda row: row.scheme)
    first, *others = list(by_scheme)[:2]
    tasks = [row.task for row in by_scheme[first]]
    places = {task: place for place, task in enumerate(tasks[:_MOST_TASKS])}
    with canvas(path, COLUMN_IN, 1.5 + 0.42 * len(places)) as figure:
        axes, palette, largest = figure.subplots(), task_colours(tasks), 0.0
        for scheme, offset in zip([first, *others], (-0.19, 0.19), strict=False):
            rows = [row for row in by_scheme[scheme] if row.task in places]
            heights, errors = [places[row.task] + offset for row in rows], [row.median for row in rows]
            colours = [palette[row.task] if scheme == first else _LIGHT_GREY for row in rows]
            axes.hlines(heights, 0, errors, colors=colours, linewidth=9)
            for row, height in zip(rows, heights, strict=True):
                words = f"{number(row.median)} ({count(round(row.samples))} samples)"
                _label_bar(axes, words, row.median, height, INK if scheme == first else GREY)
            largest = max([largest, *errors])
        axes.set_yticks(range(len(places)), plot_labels(places, 1.3).values())
        axes.set(
            xlim=(0, 2.2 * largest or 1), ylim=(len(places) - 0.5, -0.5), xlabel="median predicted error"
        )
        linear_ticks(axes.xaxis, 4)
        axes.set_xticks([tick for tick in axes.get_xticks() if 0 <= tick <= 1.25 * largest])
        axes.tick_params(axis="y", length=0)
        axes.grid(visible=False)
        labels = _scheme_labels([first, *others])
        key = "; ".join(f"{shade}: {label}" for shade, label in zip(("Colour", "grey"), labels, strict=False))
        part = f"; first {len(places)} of {len(tasks):,} tasks" * (len(places) < len(tasks))
        figure.suptitle("The optimum sends bits where they lower the error most", x=0.01, ha="left")
        figure.supxlabel(f"{key}\nCase: {plot_labels([case])[case]}{part}", x=0.01, ha="left", size=8)


def _label_bar(axes: Axes, words: str, end: float, height: float, colour: str) -> None:
    at = max(end, 0.0), height
    axes.annotate(words, at, (3, 0), textcoords="offset points", va="center", size=8, color=colour)


def plot_tunnels(path: Path, comparison: Comparison) -> None:
    cases = _grouped(comparison.tunnels, lambda row: row.case)
    with canvas(path, COLUMN_IN, 1.0 + 1.6 * len(cases)) as figure:
        labels = plot_labels(cases)
        grid = figure.subplots(len(cases), squeeze=False)[:, 0]
        for axes, (case, points) in zip(grid, cases.items(), strict=True):
            lines = np.array([(row.time_s, row.sent_bits, row.due_bits, row.limit_bits) for row in points])
            draw_cumulative(axes, CumulativeData(*lines.T))
            axes.set_title(labels[case])
        grid[-1].set_xlabel(time_axis(grid[-1], lines[-1, 0]))
        figure.suptitle("Cumulative data and its bounds: JDPRC with no fading", x=0.01, ha="left")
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
    bits, joules = Unit.suiting(rows[len(rows) // 2].budget_bits, "bit"), _energy_unit(whole.budgets)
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


def _headings(figure: Figure, title: str, names: Iterable[str]) -> None:
    from matplotlib.lines import Line2D

    figure.suptitle(title, x=0.01, ha="left")
    labels = list(names)
    legend_below(figure, [Line2D([], [], **_line(slot)) for slot in range(len(labels))], labels)


def _grouped(rows: Iterable[Row], key: Callable[[Row], str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups
