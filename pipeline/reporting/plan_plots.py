"""The figures of a plan: when the data is sent and each task's share, and the curves of its codecs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..metrics import METRICS
from ..planning.cumulative import CumulativeData, cumulative_data
from ..planning.plan import Plan
from ..power_law import error_at
from ..scenario.tasks import Codecs
from ..scenario.values import Floats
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
from .plan import largest_tasks, scenario_label
from .radio import MOST_LANES, draw_channel, draw_lanes, name_tasks
from .summary import score_text
from .text import Unit, count, duration, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_MOST_LINES = 9
_BELOW, _ABOVE = 1e-3, 30  # the axis runs between these multiples of the most bits that a task gets
# Margins are fixed, in inches, since finding them would add half to the time that this takes.
_TITLE_IN, _HEADING_IN, _BETWEEN_IN, _AXIS_IN, _LEFT_IN, _RIGHT_IN = 0.55, 0.3, 0.15, 0.55, 0.9, 0.2
_ROW_IN, _TWO_LINE_ROW_IN = 0.18, 0.34
_BAR_LABEL_IN = 1.55
_MOST_TWO_LINE_ROWS = 12
_COMPACT_LEGEND: dict[str, Any] = {
    "fontsize": 8,
    "borderaxespad": 0.2,
    "columnspacing": 0.8,
    "handlelength": 1.4,
}
_VISIBLE_CHANGE = 0.02  # a rate or a gain that varies by less than this share gets no panel


def plot_plan(path: Path, plan: Plan) -> None:
    with canvas(path, COLUMN_IN, _height_in(plan), arranged=False) as figure:
        _draw_whole(figure, plan)


def draw_plan(plan: Plan, ax: Axes | None = None) -> Axes:
    """Draw the whole figure in a new window, or only its timeline on `ax`. Returns the timeline."""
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


def _timeline_in(plan: Plan) -> dict[str, float]:
    """Return the height of each panel over time. A rate or a channel that is constant gets none."""

    def varies(values: Floats) -> bool:
        return bool(values.size and np.ptp(values) > _VISIBLE_CHANGE * values.max())

    senders, ends_s = plan.scenario.senders, plan.scenario.epoch_ends_s
    if plan.scenario.is_ideal:
        return {"sent": 1.6} | ({"rate": 0.7} if varies(plan.transmissions.rate_bps) else {})
    fades = any(varies(sender.link.gain_at(ends_s)) for sender in senders[:MOST_LANES])
    return {"lanes": 0.25 + 0.3 * min(len(senders), MOST_LANES)} | ({"channel": 0.8} if fades else {})


def _shares_in(plan: Plan) -> float:
    rows = min(len(plan.names), MOST_TASKS)
    return 0.1 + rows * (_TWO_LINE_ROW_IN if rows <= _MOST_TWO_LINE_ROWS else _ROW_IN)


def _gap_in(plan: Plan) -> float:
    """Return the room between two panels over time. The channels of several sensors have a legend there."""
    return _BETWEEN_IN + 0.2 * (len(plan.scenario.senders) > 1)


def _height_in(plan: Plan) -> float:
    timeline = _timeline_in(plan)
    panels_in = _shares_in(plan) + sum(timeline.values()) + _gap_in(plan) * (len(timeline) - 1)
    return _TITLE_IN + 2 * (_HEADING_IN + _AXIS_IN) + panels_in


def _draw_whole(figure: Figure, plan: Plan) -> Axes:
    """Draw what each task gets, and below it when that is sent."""
    total_in, scenario, palette = _height_in(plan), plan.scenario, task_colours(plan.names)

    def place(top_in: float, height_in: float, left_in: float = _LEFT_IN) -> Axes:
        width_in, bottom_in = COLUMN_IN - left_in - _RIGHT_IN, total_in - top_in - height_in
        return figure.add_axes(
            (left_in / COLUMN_IN, bottom_in / total_in, width_in / COLUMN_IN, height_in / total_in)
        )

    def write(top_in: float, text: str, **style: Any) -> None:
        figure.text(0.1 / COLUMN_IN, 1 - top_in / total_in, text, va="top", **style)

    shown = sorted(largest_tasks(plan), key=lambda index: scenario.tasks.deadline_s[index])
    top_in, panels = _TITLE_IN + _HEADING_IN + _shares_in(plan) + _AXIS_IN, []
    on_air = "" if scenario.is_ideal else f" ({duration(plan.timetable.airtime_s.sum())} on air)"
    write(top_in + 0.05, f"When it is sent{on_air}", weight="bold")
    top_in += _HEADING_IN
    for name, height_in in _timeline_in(plan).items():
        panels.append(axes := place(top_in, height_in))
        top_in += height_in + _gap_in(plan)
        if name == "sent":
            _draw_data_sent(axes, plan, palette)
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, reverse=True, **_COMPACT_LEGEND)
        elif name == "rate":
            _draw_rate(axes, plan)
        elif name == "lanes":
            draw_lanes(axes, scenario, plan, palette)
        else:
            draw_channel(axes, scenario)
    label = panels[0].get_xlabel() or time_axis(panels[-1], plan.end_s[-1])
    for axes in panels:
        axes.set_xlabel(label if axes is panels[-1] else "")
        axes.tick_params(labelbottom=axes is panels[-1])

    labels = plot_labels((plan.names[index] for index in shown), 1.5)
    if scenario.codecs and len(shown) <= _MOST_TWO_LINE_ROWS:
        codecs = plot_labels((plan.codecs[index] for index in shown), 1.3)
        labels = {plan.names[at]: f"{labels[plan.names[at]]}\nas {codecs[plan.codecs[at]]}" for at in shown}
    widest_in = max(text_width_in(line) for label in labels.values() for line in label.split("\n"))
    left_in = max(0.2 + widest_in, _LEFT_IN)
    shares = place(_TITLE_IN + _HEADING_IN, _shares_in(plan), left_in)
    _draw_shares(shares, plan, shown, list(labels.values()), [palette[name] for name in labels])
    part = f" ({len(shown)} largest of {len(plan.names):,} tasks)" * (len(shown) < len(plan.names))
    write(_TITLE_IN + 0.05, f"What each task gets{part}", weight="bold")
    write(
        0.1, f"The plan sends {quantity(plan.bits.sum(), 'bit')} for {quantity(plan.energy_j, 'J')}", size=11
    )
    (source,) = plot_labels([scenario_label(plan)], 3.8).values()
    write(0.32, f"Scenario {source}", size=8, color=GREY)
    return panels[0]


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
    longest, width_in = sizes.max() or 1.0, axes.get_position().width * COLUMN_IN
    for row, (index, size) in enumerate(zip(shown, sizes, strict=True)):
        task = plan.results[index]
        text = f"{count(task.samples)} sample{'s' * (task.samples != 1)}"
        if len(shown) <= _MOST_TWO_LINE_ROWS:
            (metric,) = plot_labels([METRICS[task.metric].label], 1.2).values()
            text += f"\n{metric} {score_text(task)}"
        axes.text(size + 0.03 * longest, row, text, va="center", size=8, color=INK, linespacing=1.1)
        # Plain text is several times quicker to make than a tick for each task.
        axes.text(-0.03, row, labels[row], va="center", ha="right", transform=axes.get_yaxis_transform())
    axes.set(
        xlim=(0, longest * width_in / (width_in - _BAR_LABEL_IN)),
        ylim=(len(shown) - 0.4, -0.6),
        yticks=[],
        xlabel=f"data sent ({unit.name})",
    )
    linear_ticks(axes.xaxis, 4)
    axes.grid(visible=False)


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
    panel_in = max(1.35, 0.55 + _ROW_IN * min(choices[shown].max(), _MOST_LINES + 1))
    with canvas(path, COLUMN_IN, 1.0 + panel_in * len(shown)) as figure:
        labels = plot_labels(plan.names[task] for task in shown)
        panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
        for axes, task in zip(panels, shown, strict=True):
            axes.set(title=labels[plan.names[task]], ylabel=plan.scenario.tasks.metric(task).error_label)
            _draw_codecs(axes, codecs, plan, task, most_bits, unit)
        panels[-1].set(xscale="log", xlim=np.array([_BELOW, _ABOVE]) * most_bits / unit.size)
        panels[-1].set_xlabel(f"data sent for the task ({unit.name})")
        log_ticks(panels[-1].xaxis)
        part = f"\n{len(shown)} of {sum(choices > 1):,} tasks" * bool(len(shown) < sum(choices > 1))
        key = "\nA line is pale where not measured, and ends with the data" * bool(plan.scenario.curves)
        figure.suptitle(f"Predicted error by codec; a star marks the plan{part}{key}", x=0.01, ha="left")


def _draw_codecs(axes: Axes, codecs: Codecs, plan: Plan, task: int, most_bits: float, unit: Unit) -> None:
    curve = plan.scenario.curves.get(plan.names[task])
    tasks, rows = plan.scenario.tasks, np.flatnonzero(codecs.task == task)
    left_out = f"{len(rows) - _MOST_LINES:,} more not drawn" if len(rows) > _MOST_LINES else ""
    rows = np.sort(sorted(rows, key=lambda row: codecs.names[row] != plan.codecs[task])[:_MOST_LINES])
    bits, lines = np.geomspace(_BELOW * most_bits, _ABOVE * most_bits, 200), []
    for slot, row in enumerate(rows):
        samples = np.minimum(bits / codecs.bits_per_sample[row], tasks.max_samples[task])
        total, sizes = tasks.stored_samples[task] + samples, samples * codecs.bits_per_sample[row] / unit.size
        errors = error_at(total, codecs.a[row], codecs.b[row], codecs.floor[row])
        errors[errors > tasks.metric(task).most_error] = math.nan
        fitted = curve.codecs.get(codecs.names[row]) if curve else None
        smallest, largest = (fitted and fitted.size_range) or (0, math.inf)
        measured = np.where((smallest <= total) & (total <= largest), errors, math.nan)
        style: dict[str, Any] = dict(line_style(slot), marker="", linewidth=1.4)
        axes.plot(sizes, errors, alpha=0.3, **style)
        lines += axes.plot(sizes, measured, **style)
    if math.isfinite(plan.errors[task]):
        sent = max(plan.bits[task], _BELOW * most_bits) / unit.size
        axes.plot(
            sent, plan.errors[task], "*", color=INK, markersize=14, markeredgecolor="white", clip_on=False
        )
    names = plot_labels((codecs.names[row] for row in rows), 1.15)
    legend = axes.legend(lines, list(names.values()), loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
    legend.set_title(left_out, prop=legend.prop)
    for name, text in zip(names, legend.get_texts(), strict=True):
        text.set_fontweight("bold" if name == plan.codecs[task] else "normal")
    fitting_scale(axes, "y", 5, widest_linear=1)
