"""The figures of a plan: when the data is sent and each task's share, and the curves of its codecs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..planning.cumulative import CumulativeData, cumulative_data
from ..planning.plan import Plan
from ..power_law import error_at
from ..scenario.tasks import Codecs
from .canvas import (
    COLUMN_IN,
    GREY,
    INK,
    PALE,
    canvas,
    drawing,
    fitting_scale,
    line_style,
    linear_ticks,
    log_ticks,
    plot_labels,
    task_colours,
    text_width_in,
    thinned,
    time_axis,
    window,
)
from .layout import MOST_TASKS
from .plan import largest_tasks
from .radio import MOST_LANES, draw_channel, draw_lanes, name_tasks
from .text import Unit, count, number, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_MOST_LINES = 7
_BELOW, _ABOVE = 1e-3, 30  # the axis runs between these multiples of the most bits that a task gets
# Margins are fixed, in inches, since finding them would add half to the time that this takes.
_TOP_IN, _BETWEEN_IN, _UNDER_TIME_IN, _BOTTOM_IN, _LEFT_IN, _RIGHT_IN = 0.62, 0.18, 0.8, 0.5, 0.85, 0.2
_ROW_IN = 0.18


def plot_plan(path: Path, plan: Plan) -> None:
    with canvas(path, COLUMN_IN, _height_in(plan), arranged=False) as figure:
        _draw_whole(figure, plan)


def draw_plan(plan: Plan, ax: Axes | None = None) -> Axes:
    """The whole picture in a figure of its own, or on `ax` its main panel. Returns that panel."""
    if ax is None:
        with window(COLUMN_IN, _height_in(plan), arranged=False) as figure:
            return _draw_whole(figure, plan)
    with drawing(ax):
        palette = task_colours(plan.names)
        if plan.scenario.is_ideal:
            _draw_data_sent(ax, plan, palette)
            ax.legend(reverse=True)
        else:
            draw_lanes(ax, plan.scenario, plan, palette)
            name_tasks(ax, [plan.names[index] for index in largest_tasks(plan)], palette)
        ax.set_xlabel(time_axis(ax, plan.end_s[-1]))
    return ax


def _panels_in(plan: Plan) -> tuple[float, float, float]:
    lanes_in = 0.25 + 0.3 * min(len(plan.scenario.senders), MOST_LANES)
    shares_in = 0.1 + _ROW_IN * min(len(plan.names), MOST_TASKS)
    return (1.8, 0.8, shares_in) if plan.scenario.is_ideal else (1.0, lanes_in, shares_in)


def _height_in(plan: Plan) -> float:
    return _TOP_IN + _BETWEEN_IN + _UNDER_TIME_IN + _BOTTOM_IN + sum(_panels_in(plan))


def _draw_whole(figure: Figure, plan: Plan) -> Axes:
    height, (upper_in, lower_in, shares_in) = _height_in(plan), _panels_in(plan)

    def place(left_in: float, bottom_in: float, height_in: float) -> Axes:
        width_in = COLUMN_IN - left_in - _RIGHT_IN
        return figure.add_axes(
            (left_in / COLUMN_IN, bottom_in / height, width_in / COLUMN_IN, height_in / height)
        )

    shown = sorted(largest_tasks(plan), key=lambda index: plan.scenario.tasks.deadline_s[index])
    labels, palette = plot_labels((plan.names[index] for index in shown), 1.7), task_colours(plan.names)
    upper = place(_LEFT_IN, height - _TOP_IN - upper_in, upper_in)
    lower = place(_LEFT_IN, _BOTTOM_IN + shares_in + _UNDER_TIME_IN, lower_in)
    shares = place(max(0.2 + max(map(text_width_in, labels.values())), _LEFT_IN), _BOTTOM_IN, shares_in)
    if plan.scenario.is_ideal:
        _draw_data_sent(upper, plan, palette)
        upper.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2, reverse=True)
        _draw_rate(lower, plan)
    else:
        draw_channel(upper, plan.scenario)
        draw_lanes(lower, plan.scenario, plan, palette)
    upper.tick_params(labelbottom=False)
    _draw_shares(shares, plan, shown, list(labels.values()), [palette[name] for name in labels])
    totals = f"{quantity(plan.bits.sum(), 'bit')} for {quantity(plan.energy_j, 'J')}"
    title = f"Plan: {totals}, weighted error {number(plan.weighted_error)}"
    figure.suptitle(title, x=0.1 / COLUMN_IN, y=1 - 0.1 / height, ha="left")
    return upper if plan.scenario.is_ideal else lower


def _draw_data_sent(axes: Axes, plan: Plan, palette: Mapping[str, str]) -> None:
    unit = draw_cumulative(axes, cumulative_data(plan))
    if len(plan.names) <= MOST_TASKS:
        # Each step of the staircase is one task's data, due at its deadline.
        order = plan.scenario.tasks.deadline_s.argsort(kind="stable")
        steps, colours = plan.bits[order] / unit.size, [palette[plan.names[index]] for index in order]
        tops, due_s = np.cumsum(steps), plan.scenario.tasks.deadline_s[order]
        axes.vlines(due_s, tops - steps, tops, colors=colours, linewidth=4, zorder=3, clip_on=False)


def _draw_rate(axes: Axes, plan: Plan) -> None:
    unit = Unit.suiting(plan.rate_bps.max(), "bit/s")
    time_s = np.column_stack([plan.start_s, plan.end_s]).ravel()
    axes.plot(*thinned(time_s, np.repeat(plan.rate_bps / unit.size, 2)), color=INK)
    top = plan.rate_bps.max() / unit.size or 1.0
    axes.set(
        xlabel=time_axis(axes, plan.end_s[-1]), ylabel=f"rate ({unit.name})", ylim=(-0.03 * top, 1.15 * top)
    )
    linear_ticks(axes.yaxis, 3)


def _draw_shares(axes: Axes, plan: Plan, shown: list[int], labels: list[str], colours: list[str]) -> None:
    unit = Unit.suiting(plan.bits.max(), "bit")
    sizes = plan.bits[shown] / unit.size
    axes.barh(range(len(shown)), sizes, height=0.7, color=colours)
    longest = sizes.max() or 1.0
    for row, (index, size) in enumerate(zip(shown, sizes, strict=True)):
        samples = f"{count(plan.samples[index])} sample{'s' * bool(plan.samples[index] != 1)}"
        axes.text(size + 0.03 * longest, row, samples, va="center", size=8, color=GREY)
        # Plain text is several times quicker to make than a tick for each task.
        axes.text(-0.03, row, labels[row], va="center", ha="right", transform=axes.get_yaxis_transform())
    axes.set(
        xlim=(0, 2.1 * longest),
        ylim=(len(shown) - 0.4, -0.6),
        yticks=[],
        xlabel=f"data sent ({unit.name})",
    )
    linear_ticks(axes.xaxis, 4)
    axes.grid(visible=False)
    part = f"The {len(shown)} largest of {len(plan.names):,}" if len(shown) < len(plan.names) else "Tasks"
    axes.set_title(f"{part}, by deadline", size=9)


def draw_cumulative(axes: Axes, data: CumulativeData) -> Unit:
    """Draw the bits sent between their shaded bounds, and return the unit of the vertical axis."""
    # A budget far above what is sent would flatten the rest, so it is left off the top.
    sent = data.sent_bits.max()
    top = 1.06 * (min(data.limit_bits.max(), 2 * sent) or data.limit_bits.max() or 1.0)
    unit = Unit.suiting(top, "bit")
    time_s, due = thinned(data.time_s, data.due_bits / unit.size)
    axes.fill_between(time_s, 0, due, color=PALE, linewidth=0)
    axes.plot(time_s, due, color=GREY, linewidth=1, label="due", clip_on=False)
    time_s, limit = thinned(data.time_s, np.minimum(data.limit_bits, 2 * top) / unit.size)
    axes.fill_between(time_s, limit, 2 * top / unit.size, color=PALE, linewidth=0)
    axes.plot(time_s, limit, color=GREY, linewidth=1, linestyle="--", label="most allowed")
    axes.plot(*thinned(data.time_s, data.sent_bits / unit.size), color=INK, label="sent", zorder=4)
    axes.set(ylim=(0, top / unit.size), ylabel=f"data so far ({unit.name})")
    axes.grid(visible=False)
    time_axis(axes, data.time_s[-1])
    return unit


def plot_codecs(path: Path, plan: Plan) -> None:
    """Draw each task's error against the bits sent, with a line for each codec."""
    codecs = plan.scenario.codecs
    assert codecs is not None
    choices = np.bincount(codecs.task)
    shown = sorted(np.lexsort((-plan.bits, choices < 2))[: min(_MOST_PANELS, max(sum(choices > 1), 1))])
    most_bits = plan.bits.max() or codecs.bits_per_sample.max()
    unit = Unit.suiting(most_bits, "bit")
    with canvas(path, COLUMN_IN, 0.9 + 1.35 * len(shown)) as figure:
        labels = plot_labels(plan.names[task] for task in shown)
        panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
        for axes, task in zip(panels, shown, strict=True):
            axes.set(title=labels[plan.names[task]], ylabel=plan.scenario.tasks.metric(task).error_label)
            _draw_codecs(axes, codecs, plan, task, most_bits, unit)
        panels[-1].set(xscale="log", xlim=np.array([_BELOW, _ABOVE]) * most_bits / unit.size)
        panels[-1].set_xlabel(f"data sent for the task ({unit.name})")
        log_ticks(panels[-1].xaxis)
        part = f" ({len(shown)} of {sum(choices > 1):,} tasks)" * bool(len(shown) < sum(choices > 1))
        key = "A star marks the plan" + "; a pale line was not measured" * bool(plan.scenario.curves)
        figure.suptitle(f"Few good samples, or many coarse ones{part}\n{key}", x=0.01, ha="left")


def _draw_codecs(axes: Axes, codecs: Codecs, plan: Plan, task: int, most_bits: float, unit: Unit) -> None:
    curve = plan.scenario.curves.get(plan.names[task])
    tasks, rows = plan.scenario.tasks, np.flatnonzero(codecs.task == task)
    rows = np.sort(sorted(rows, key=lambda row: codecs.names[row] != plan.codecs[task])[:_MOST_LINES])
    bits, lines = np.geomspace(_BELOW * most_bits, _ABOVE * most_bits, 200), []
    for slot, row in enumerate(rows):
        total = tasks.stored_samples[task] + np.minimum(
            bits / codecs.bits_per_sample[row], tasks.max_samples[task]
        )
        errors = error_at(total, codecs.a[row], codecs.b[row], codecs.floor[row])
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
