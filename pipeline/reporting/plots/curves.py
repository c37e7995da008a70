"""Stage two as a picture: a panel for each task, with its runs, its fit and its band."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...fitting.curve import Curve
from ...fitting.paper import paper_curves
from ...fitting.task_curve import TaskCurve
from ..tables.layout import MOST_TASKS
from ..text import Unit, number
from .canvas import GREY, INK, canvas, log_ticks, plot_labels, task_colours

_REACH = 4  # how many times the largest measured size the forecast is drawn to
_PANEL_IN = (3.3, 2.6)


def plot_curves(path: Path, curves: Mapping[str, TaskCurve]) -> None:
    tasks = list(curves.values())[:MOST_TASKS]
    paper = {name: task.curve for name, task in paper_curves().items()}
    columns = 2 if len(tasks) == 4 else min(len(tasks), 3 if len(tasks) <= 9 else 5)
    rows = math.ceil(len(tasks) / columns)
    # Fixed margins, in inches: finding them for 60 panels would take seconds.
    left, right, top, bottom, gap_across, gap_down = 0.8, 0.3, 1.25, 0.55, 0.85, 1.0
    width, height = max(columns, 2) * _PANEL_IN[0], rows * (_PANEL_IN[1] + 0.2) + top + bottom - gap_down
    with canvas(path, width, height, arranged=False) as figure:
        grid = figure.add_gridspec(
            rows,
            columns,
            left=left / width,
            right=1 - right / width,
            top=1 - top / height,
            bottom=bottom / height,
            wspace=gap_across / (_PANEL_IN[0] - gap_across),
            hspace=gap_down / (_PANEL_IN[1] + 0.2 - gap_down),
        )
        labels = plot_labels(task.task for task in tasks)
        colours = task_colours(curves)
        profiles = plot_labels((task.profile for task in tasks if task.profile), 0.8)
        for index, task in enumerate(tasks):
            axes = figure.add_subplot(grid[divmod(index, columns)])
            _draw_task(axes, task, colours[task.task], paper.get(task.task))
            axes.set_title(labels[task.task], pad=17)
            profile = f"  ({profiles[task.profile]})" if task.profile else ""
            axes.text(
                0, 1.03, _parameters(task.curve) + profile, transform=axes.transAxes, size=8, color=GREY
            )
        shown = f" (the first {len(tasks)} of {len(curves):,})" if len(tasks) < len(curves) else ""
        floor = " + floor" if any(task.curve.floor for task in tasks) else ""
        title = f"Learning curves{shown}: error = a * samples^-b{floor}"
        figure.suptitle(title, x=0.15 / width, y=1 - 0.12 / height, ha="left", size=12)
        key = [
            Line2D([], [], color=INK, marker="o", markersize=4, linestyle="", label="training run"),
            Line2D([], [], color=INK, label="fit"),
            Line2D([], [], color=INK, linestyle="--", label="extrapolated"),
            Patch(color=INK, alpha=0.2, linewidth=0, label="90% interval"),
        ]
        if any(task.task in paper for task in tasks):
            key.append(Line2D([], [], color=GREY, linestyle=":", label="the paper's fit"))
        corner = (0.05 / width, 1 - 0.33 / height)
        figure.legend(handles=key, loc="upper left", bbox_to_anchor=corner, ncols=5, columnspacing=1.2)


def _sample_count(samples: float, _: float) -> str:
    """As in 100k: a panel has no room for 10,000 beside 100,000."""
    unit = Unit.suiting(max(samples, 1), "")
    return f"{samples / unit.size:.4g}{unit.name}" if samples < 1e15 else f"{samples:.0e}"


def _parameters(curve: Curve) -> str:
    floor = f", floor={number(curve.floor, 2)}" if curve.floor else ""
    return f"a={number(curve.a)}, b={number(curve.b)}{floor}"


def _draw_task(axes: Axes, task: TaskCurve, colour: str, papers: Curve | None) -> None:
    smallest, largest = task.size_range or (10.0, 10_000.0)
    within, beyond = np.geomspace(smallest, largest, 60), np.geomspace(largest, _REACH * largest, 20)
    sizes = np.concatenate([within, beyond])
    fitted = task.curve.predict(sizes)
    errors = np.concatenate([task.errors, fitted])
    # A power law is straight on log-log axes, but those have no place for an error of 0.
    logarithmic = errors.min() > 1e-6
    axes.set(xscale="log", yscale="log" if logarithmic else "linear", xlabel="samples", ylabel="test error")
    axes.set_xlim(smallest / 1.3, _REACH * largest)
    log_ticks(axes.xaxis, 5)
    axes.xaxis.set_major_formatter(_sample_count)
    if logarithmic:
        axes.set_ylim(errors.min() / 1.6, errors.max() * 1.3)
        log_ticks(axes.yaxis, 6)
    else:
        highest = max(errors.max(), 0.01)
        axes.set_ylim(-0.05 * highest, 1.15 * highest)
    if task.curve.has_interval:
        axes.fill_between(sizes, *task.curve.interval(sizes), color=colour, alpha=0.2, linewidth=0)
    if papers:
        axes.plot(sizes, papers.predict(sizes), color=GREY, linestyle=":", linewidth=1.2)
    axes.plot(within, fitted[: len(within)], color=colour)
    axes.plot(beyond, fitted[len(within) :], color=colour, linestyle="--")
    axes.plot(task.samples, task.errors, "o", color=colour, markersize=4, mec="white", mew=0.4)
