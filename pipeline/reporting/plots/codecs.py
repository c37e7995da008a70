"""Each task's error against the bits sent, a line for each codec: where one overtakes another."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...fitting.task_curve import TaskCurve
from ...planning.plan import Plan
from ...scenario.scenario import Scenario
from ...scenario.tasks import Codecs
from ..text import Unit
from .canvas import COLUMN_IN, INK, canvas, fitting_scale, line_style, log_ticks, plot_labels

_MOST_PANELS = 12
_MOST_LINES = 7
_BELOW, _ABOVE = 1e-3, 30  # the axis runs between these multiples of the most bits that a task gets


def plot_codecs(path: Path, scenario: Scenario, plan: Plan, curves: Mapping[str, TaskCurve]) -> None:
    """`curves` says which sizes were measured, for the tasks that it holds."""
    codecs = scenario.codecs
    assert codecs is not None
    choices = np.bincount(codecs.task)
    shown = sorted(np.lexsort((-plan.bits, choices < 2))[: min(_MOST_PANELS, max(sum(choices > 1), 1))])
    most_bits = plan.bits.max() or codecs.bits_per_sample.max()
    unit = Unit.suiting(most_bits, "bit")
    with canvas(path, COLUMN_IN, 0.9 + 1.35 * len(shown)) as figure:
        labels = plot_labels(plan.names[task] for task in shown)
        panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
        for axes, task in zip(panels, shown, strict=True):
            axes.set(title=labels[plan.names[task]], ylabel=scenario.tasks.metric(task).error_label)
            _draw_task(axes, scenario, codecs, plan, task, curves.get(plan.names[task]), most_bits, unit)
        panels[-1].set(xscale="log", xlim=np.array([_BELOW, _ABOVE]) * most_bits / unit.size)
        panels[-1].set_xlabel(f"data sent for the task ({unit.name})")
        log_ticks(panels[-1].xaxis)
        part = f" ({len(shown)} of {sum(choices > 1):,} tasks)" * bool(len(shown) < sum(choices > 1))
        key = "A star marks the plan" + "; a pale line was not measured" * bool(curves)
        figure.suptitle(f"Few good samples, or many coarse ones{part}\n{key}", x=0.01, ha="left")


def _draw_task(
    axes: Axes,
    scenario: Scenario,
    codecs: Codecs,
    plan: Plan,
    task: int,
    curve: TaskCurve | None,
    most_bits: float,
    unit: Unit,
) -> None:
    tasks, rows = scenario.tasks, np.flatnonzero(codecs.task == task)
    rows = np.sort(sorted(rows, key=lambda row: codecs.names[row] != plan.codecs[task])[:_MOST_LINES])
    bits, lines = np.geomspace(_BELOW * most_bits, _ABOVE * most_bits, 200), []
    for slot, row in enumerate(rows):
        total = tasks.stored_samples[task] + np.minimum(
            bits / codecs.bits_per_sample[row], tasks.max_samples[task]
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = codecs.a[row] * total ** -codecs.b[row] + codecs.floor[row]
        errors[errors > tasks.metric(task).most_error] = math.nan
        fitted = curve.codecs.get(codecs.names[row]) if curve else None
        smallest, largest = (fitted and fitted.size_range) or (0, math.inf)
        measured = np.where((smallest <= total) & (total <= largest), errors, math.nan)
        style: dict[str, Any] = dict(line_style(slot), marker="", linewidth=1.4)
        axes.plot(bits / unit.size, errors, alpha=0.3, **style)
        lines += axes.plot(bits / unit.size, measured, **style)
    if math.isfinite(plan.errors[task]):
        sent = max(plan.bits[task], _BELOW * most_bits) / unit.size
        axes.plot(
            sent, plan.errors[task], "*", color=INK, markersize=11, markeredgecolor="white", clip_on=False
        )
    names = plot_labels((codecs.names[row] for row in rows), 1.15)
    legend = axes.legend(lines, list(names.values()), loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
    for name, text in zip(names, legend.get_texts(), strict=True):
        text.set_fontweight("bold" if name == plan.codecs[task] else "normal")
    fitting_scale(axes, "y", 4)
