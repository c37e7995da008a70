"""A validation as a picture: each prediction beside what training gave, and the plan's gain."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..tables.layout import MOST_TASKS
from ..tables.validation import particulars, splits, verdict
from ..text import count
from .canvas import COLUMN_IN, GREY, INK, canvas, drawing, linear_ticks, log_ticks, plot_labels, task_colours

if TYPE_CHECKING:
    from ...studies.validation import Validation

_INTERVAL: dict[str, Any] = {"linewidth": 8, "alpha": 0.3, "solid_capstyle": "butt"}
_PREDICTED: dict[str, Any] = {"marker": "|", "markersize": 11, "markeredgewidth": 2, "linestyle": ""}
_SEED: dict[str, Any] = {"marker": ".", "markersize": 4, "color": GREY, "linestyle": ""}
_MEAN: dict[str, Any] = {"marker": "o", "markersize": 6, "color": INK, "fillstyle": "none", "linestyle": ""}


def plot_validation(path: Path, validation: "Validation") -> None:
    """Predicted against achieved error for each task and split, above the gain over the equal split."""
    shown = min(len(validation.tasks), MOST_TASKS)
    tasks_in, gain_in = 0.42 * max(shown, 2), 0.7
    with canvas(path, COLUMN_IN, tasks_in + gain_in + 2.3) as figure:
        if not validation.tasks:
            figure.suptitle("Validation: no task was trained under both splits", x=0.01, ha="left")
            return
        errors, gain = figure.subplots(2, height_ratios=[tasks_in, gain_in])
        _draw_errors(errors, validation)
        _draw_gain(gain, validation)
        part = f",\nthe first {shown} of {len(validation.tasks):,} tasks" * (shown < len(validation.tasks))
        figure.suptitle(f"Predicted against achieved error{part}", x=0.01, ha="left")
        figure.legend(handles=_key(), loc="outside lower center", ncols=2)


def draw_validation(validation: "Validation", ax: Axes | None = None) -> Axes:
    """Predicted against achieved error, on one pair of axes."""
    with drawing(ax, 6, 1.6 + 0.42 * min(len(validation.tasks), MOST_TASKS)) as axes:
        _draw_errors(axes, validation)
        axes.legend(handles=_key(), loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return axes


def _key() -> list[Line2D]:
    return [
        Line2D([], [], color=INK, label="predicted", **_PREDICTED),
        Line2D([], [], color=INK, label="its 90% interval", **_INTERVAL),
        Line2D([], [], label="achieved by one seed", **_SEED),
        Line2D([], [], label="their mean", **_MEAN),
    ]


def _draw_errors(axes: Axes, validation: "Validation") -> None:
    tasks = validation.tasks[:MOST_TASKS]
    colours = task_colours(task.name for task in validation.tasks)
    for place, task in enumerate(tasks):
        if place:
            axes.axhline(place - 0.5, color="#ececec", linewidth=0.8, zorder=0)
        for row, (split, check) in zip((place - 0.21, place + 0.21), splits(task).items(), strict=True):
            if check.interval:
                axes.plot(check.interval, (row, row), color=colours[task.name], **_INTERVAL)
            axes.plot(check.predicted, row, color=colours[task.name], **_PREDICTED)
            axes.plot(check.errors, [row] * len(check.errors), **_SEED)
            axes.plot(check.achieved, row, **_MEAN)
            label = f"{split}: {count(check.samples)}"
            axes.text(1.01, row, label, va="center", size=8, transform=axes.get_yaxis_transform())
    axes.text(1.01, 1, "samples", va="bottom", size=8, weight="bold", transform=axes.transAxes)
    names, details = (plot_labels(map(part, tasks), 1.4) for part in (lambda task: task.name, particulars))
    labels = (f"{names[task.name]}\n{details[particulars(task)]}".strip() for task in tasks)
    axes.set_yticks(range(len(tasks)), labels)
    axes.set(xlabel="test error", ylim=(len(tasks) - 0.5, -0.5))
    axes.grid(visible=False, axis="y")
    checks = [check for task in tasks for check in splits(task).values()]
    errors = [error for check in checks for error in (min(check.predicted, 1), *check.errors)]
    if 0 < 5 * min(errors) < max(errors):  # on a linear axis, the marks of an easy task would run together
        axes.set_xscale("log")
        axes.set_xlim(left=max(axes.get_xlim()[0], min(errors) / 2))
        log_ticks(axes.xaxis, 5)
    else:
        linear_ticks(axes.xaxis, 4)


def _draw_gain(axes: Axes, validation: "Validation") -> None:
    axes.axvline(0, color=GREY, linewidth=1)
    axes.plot(validation.predicted_gain, 0, color=INK, **_PREDICTED)
    if interval := validation.gain_interval:
        axes.plot(interval, (1, 1), color=INK, linewidth=1, marker="|")
        axes.text(1.01, 1, "mean's 90%\ninterval", va="center", size=8, transform=axes.get_yaxis_transform())
    axes.plot(validation.gains, [1] * len(validation.gains), **_SEED)
    axes.plot(validation.gain, 1, **_MEAN)
    axes.set_yticks((0, 1), ("predicted gain", "achieved gain"))
    axes.set(title=textwrap.fill(verdict(validation), 32), ylim=(1.6, -0.6))
    axes.set_xlabel("weighted error: equal split less plan")
    axes.grid(visible=False, axis="y")
    linear_ticks(axes.xaxis, 3)
