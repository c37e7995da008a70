"""The table, CSV file and plot of a validation: predicted against achieved error, and the plan's gain."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Group, RenderableType
from rich.text import Text

from ..io.files import write_csv
from ..metrics import METRICS
from ..series import RAW
from .canvas import COLUMN_IN, GREY, INK, canvas, drawing, linear_ticks, log_ticks, plot_labels, task_colours
from .layout import MOST_TASKS, labelled, note, sections, table, warnings
from .text import count, number, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from ..studies.validation_result import SplitResult, TaskValidation, Validation

_INTERVAL: dict[str, Any] = {"linewidth": 8, "alpha": 0.3, "solid_capstyle": "butt"}
_PREDICTED: dict[str, Any] = {"marker": "|", "markersize": 11, "markeredgewidth": 2, "linestyle": ""}
_SEED: dict[str, Any] = {"marker": ".", "markersize": 4, "color": GREY, "linestyle": ""}
_MEAN: dict[str, Any] = {"marker": "o", "markersize": 6, "color": INK, "fillstyle": "none", "linestyle": ""}


def validation_report(validation: Validation) -> Group:
    """Predicted against achieved error for each task and split, then the plan's gain."""
    notes = warnings(validation.notes)
    if not validation.tasks:
        return sections(notes)
    totals = [] if validation.verdict == "same" else _totals(validation)
    return sections([Text(_forecast_check(validation))], _tasks(validation), totals, notes)


def _forecast_check(validation: Validation) -> str:
    """Say whether the errors that the plan achieved lie inside their predicted intervals."""
    checks = [task.plan for task in validation.tasks if task.plan.interval]
    if not checks:
        return "The curves have no intervals, so compare the achieved and the predicted values below."
    if len(validation.tasks) > 1:
        inside = f"{sum(not check.missed for check in checks):,} of {len(checks):,}"
        return f"The plan's result lies inside the predicted 90% interval for {inside} tasks."
    (task,) = validation.tasks
    _, interval, achieved = _scores(task, task.plan)
    return (
        f"The achieved {METRICS[task.metric].label}, {achieved.rstrip('* ')}, lies "
        f"{'outside' if task.plan.missed else 'inside'} the predicted 90% interval, {interval}."
    )


def write_validation_csv(path: Path, validation: Validation) -> None:
    """A row for each task and split. `achieved` is the mean over the seeds."""
    header = ["task", "split", "samples", "predicted", "predicted_low", "predicted_high"]
    rows = (
        [
            *(task.name, split, check.samples, check.predicted),
            *(check.interval or (None, None)),
            *(check.achieved, check.spread, len(check.errors), task.weight, task.profile, task.recipe),
            *(task.codec, task.metric),
        ]
        for task in validation.tasks
        for split, check in _splits(task).items()
    )
    header += ["achieved", "achieved_sd", "seeds", "weight", "profile", "recipe", "codec", "metric"]
    write_csv(path, header, rows)


def _splits(task: TaskValidation) -> dict[str, SplitResult]:
    return {"plan": task.plan, "equal": task.equal}


def _distinct_splits(validation: Validation, task: TaskValidation) -> dict[str, SplitResult]:
    return {"plan": task.plan} if validation.verdict == "same" else _splits(task)


def _subtitle(task: TaskValidation, *, as_score: bool = False) -> str:
    """The codec and the metric, unless they are the defaults."""
    metric = METRICS[task.metric]
    label = metric.label if as_score else metric.error_label
    words = [task.codec] * (task.codec != RAW) + [label] * (label != "error")
    return f"({', '.join(words)})" if words else ""


def _row_name(task: TaskValidation, split: str, *, is_alone: bool) -> str:
    """The task's name, with its subtitle in the second row if there is one."""
    subtitle = _subtitle(task, as_score=True)
    return f"{task.name} {subtitle}".strip() if is_alone else task.name if split == "plan" else subtitle


def _scores(task: TaskValidation, check: SplitResult) -> list[str]:
    """The prediction, its interval and the result, in the task's own metric."""
    score = METRICS[task.metric].to_score
    interval = span(*sorted(map(score, check.interval))) if check.interval else "-"
    return [
        number(score(check.predicted)),
        interval,
        number(score(check.achieved)) + ("*" if check.missed else " "),
    ]


def _tasks(validation: Validation) -> list[RenderableType]:
    shown = validation.tasks[:MOST_TASKS]
    rows = [
        [
            _row_name(task, split, is_alone=validation.verdict == "same"),
            split,
            count(check.samples),
            *_scores(task, check),
            number(check.spread, 2),
        ]
        for task in shown
        for split, check in _distinct_splits(validation, task).items()
    ]
    kind = "error" if all(task.metric == "error" for task in shown) else "score"
    header = [
        "task",
        "split",
        "samples",
        f"predicted\n{kind}",
        "90%\ninterval",
        f"achieved\n{kind}",
        "SD of\nseeds",
    ]
    seeds = len(validation.seeds)
    title = f"Validation: trained at the stored plus sent samples, {seeds} fresh seed{'s' * (seeds != 1)}"
    parts: list[RenderableType] = [table(title, header, rows)]
    if any(check.missed for task in shown for check in _splits(task).values()):
        parts.append(note("* outside the predicted interval"))
    if validation.verdict != "same" and any(task.codec != RAW for task in shown):
        parts.append(note("Both splits use the plan's codecs, so the gain leaves out what coding saves."))
    if len(shown) < len(validation.tasks):
        parts.append(
            note(f"The first {len(shown)} of {len(validation.tasks):,} tasks; validation.csv has them all.")
        )
    return parts


def _totals(validation: Validation) -> list[RenderableType]:
    plan, equal, gain = validation.plan_error, validation.equal_error, validation.gain
    totals = {
        "Weighted error": f"{number(plan, 4)} by the plan, {number(equal, 4)} by the equal split",
        "Predicted gain": number(validation.predicted_gain),
        "Achieved gain": number(gain)
        + (f" ({gain / equal:z.1%} of the equal split's error)" if equal else ""),
    }
    if not validation.complete:
        totals["Achieved gain"] += ", on the part checked"
    if interval := validation.gain_interval:
        low, high = map(number, interval)
        totals["90% interval"] = f"{low} to {high}, over the seeds and the test set"
    return labelled(totals | {"Verdict": f"{validation.conclusion}."})


def plot_validation(path: Path, validation: Validation) -> None:
    """Predicted against achieved error for each task and split, above the gain over the equal split."""
    shown = min(len(validation.tasks), MOST_TASKS)
    tasks_in, gain_in, has_gain = 0.42 * max(shown, 2), 0.7, validation.verdict != "same"
    with canvas(path, COLUMN_IN, tasks_in + (gain_in + 2.3 if has_gain else 1.4)) as figure:
        if not validation.tasks:
            figure.suptitle("Validation: no task was trained under both splits", x=0.01, ha="left")
            return
        if has_gain:
            errors, gain = figure.subplots(2, height_ratios=[tasks_in, gain_in])
            _draw_gain(gain, validation)
        else:
            errors = figure.subplots()
        _draw_errors(errors, validation)
        part = f",\nthe first {shown} of {len(validation.tasks):,} tasks" * (shown < len(validation.tasks))
        figure.suptitle(f"Predicted against achieved error{part}", x=0.01, ha="left")
        figure.legend(handles=_legend(), loc="outside lower center", ncols=2)


def draw_validation(validation: Validation, ax: Axes | None = None) -> Axes:
    """Predicted against achieved error, on one pair of axes."""
    with drawing(ax, 6, 1.6 + 0.42 * min(len(validation.tasks), MOST_TASKS)) as axes:
        _draw_errors(axes, validation)
        axes.legend(handles=_legend(), loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return axes


def _legend() -> list[Line2D]:
    from matplotlib.lines import Line2D

    return [
        Line2D([], [], color=INK, label="predicted", **_PREDICTED),
        Line2D([], [], color=INK, label="its 90% interval", **_INTERVAL),
        Line2D([], [], label="achieved by one seed", **_SEED),
        Line2D([], [], label="their mean", **_MEAN),
    ]


def _draw_errors(axes: Axes, validation: Validation) -> None:
    tasks = validation.tasks[:MOST_TASKS]
    colours = task_colours(task.name for task in validation.tasks)
    for place, task in enumerate(tasks):
        if place:
            axes.axhline(place - 0.5, color="#ececec", linewidth=0.8, zorder=0)
        splits = _distinct_splits(validation, task)
        rows = (place - 0.21, place + 0.21) if len(splits) > 1 else (place,)
        for row, (split, check) in zip(rows, splits.items(), strict=True):
            if check.interval:
                axes.plot(check.interval, (row, row), color=colours[task.name], **_INTERVAL)
            axes.plot(check.predicted, row, color=colours[task.name], **_PREDICTED)
            axes.plot(check.errors, [row] * len(check.errors), **_SEED)
            axes.plot(check.achieved, row, **_MEAN)
            label = f"{split}: {count(check.samples)}"
            axes.text(1.01, row, label, va="center", size=8, transform=axes.get_yaxis_transform())
    axes.text(1.01, 1, "samples", va="bottom", size=8, weight="bold", transform=axes.transAxes)
    names, details = (plot_labels(map(part, tasks), 1.4) for part in (lambda task: task.name, _subtitle))
    labels = (f"{names[task.name]}\n{details[_subtitle(task)]}".strip() for task in tasks)
    axes.set_yticks(range(len(tasks)), labels)
    axes.set(xlabel="test error", ylim=(len(tasks) - 0.5, -0.5))
    axes.grid(visible=False, axis="y")
    checks = [check for task in tasks for check in _splits(task).values()]
    errors = [error for check in checks for error in (min(check.predicted, 1), *check.errors)]
    if 0 < 5 * min(errors) < max(errors):  # on a linear axis, the marks of an easy task would run together
        axes.set_xscale("log")
        axes.set_xlim(left=max(axes.get_xlim()[0], min(errors) / 2))
        log_ticks(axes.xaxis, 5)
    else:
        linear_ticks(axes.xaxis, 4)


def _draw_gain(axes: Axes, validation: Validation) -> None:
    axes.axvline(0, color=GREY, linewidth=1)
    axes.plot(validation.predicted_gain, 0, color=INK, **_PREDICTED)
    if interval := validation.gain_interval:
        axes.plot(interval, (1, 1), color=INK, linewidth=1, marker="|")
        axes.text(1.01, 1, "mean's 90%\ninterval", va="center", size=8, transform=axes.get_yaxis_transform())
    axes.plot(validation.gains, [1] * len(validation.gains), **_SEED)
    axes.plot(validation.gain, 1, **_MEAN)
    axes.set_yticks((0, 1), ("predicted gain", "achieved gain"))
    axes.set(title=textwrap.fill(validation.conclusion, 38), ylim=(1.6, -0.6))
    axes.set_xlabel("weighted error: equal split less plan")
    axes.grid(visible=False, axis="y")
    linear_ticks(axes.xaxis, 3)
