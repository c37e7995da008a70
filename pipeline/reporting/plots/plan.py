"""Stage three as a picture: when the data is sent, and below that each task's share.

The paper's link shows as the string in its tunnel, and its rate. Real radios show as the channel, and a
lane for each sensor.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...planning.plan import Plan
from ...planning.tunnel import tunnel
from ...scenario.scenario import Scenario
from ..tables.layout import MOST_TASKS
from ..tables.plan import largest_tasks
from ..text import Unit, count, number, quantity
from .canvas import (
    COLUMN_IN,
    GREY,
    INK,
    canvas,
    drawing,
    linear_ticks,
    plot_labels,
    task_colours,
    text_width_in,
    window,
)
from .timetable import MOST_LANES, draw_channel, draw_lanes, name_tasks
from .tunnel import draw_tunnel, thinned, time_axis

# Margins are fixed, in inches, since finding them would add half to the time that this takes.
_TOP_IN, _BETWEEN_IN, _UNDER_TIME_IN, _BOTTOM_IN, _LEFT_IN, _RIGHT_IN = 0.62, 0.18, 0.8, 0.5, 0.85, 0.2
_ROW_IN = 0.18


def plot_plan(path: Path, scenario: Scenario, plan: Plan) -> None:
    with canvas(path, COLUMN_IN, _height_in(scenario, plan), arranged=False) as figure:
        _draw_whole(figure, scenario, plan)


def draw_plan(scenario: Scenario, plan: Plan, ax: Axes | None = None) -> Axes:
    """The whole picture in a figure of its own, or on `ax` its main panel. Returns that panel."""
    if ax is None:
        with window(COLUMN_IN, _height_in(scenario, plan), arranged=False) as figure:
            return _draw_whole(figure, scenario, plan)
    with drawing(ax):
        palette = task_colours(plan.names)
        if scenario.is_ideal:
            _draw_string(ax, scenario, plan, palette)
            ax.legend(reverse=True)
        else:
            draw_lanes(ax, scenario, plan, palette)
            name_tasks(ax, [plan.names[index] for index in largest_tasks(plan)], palette)
        ax.set_xlabel(time_axis(ax, plan.end_s[-1]))
    return ax


def _panels_in(scenario: Scenario, plan: Plan) -> tuple[float, float, float]:
    lanes_in = 0.25 + 0.3 * min(len(scenario.senders), MOST_LANES)
    shares_in = 0.1 + _ROW_IN * min(len(plan.names), MOST_TASKS)
    return (1.8, 0.8, shares_in) if scenario.is_ideal else (1.0, lanes_in, shares_in)


def _height_in(scenario: Scenario, plan: Plan) -> float:
    return _TOP_IN + _BETWEEN_IN + _UNDER_TIME_IN + _BOTTOM_IN + sum(_panels_in(scenario, plan))


def _draw_whole(figure: Figure, scenario: Scenario, plan: Plan) -> Axes:
    height, (upper_in, lower_in, shares_in) = _height_in(scenario, plan), _panels_in(scenario, plan)

    def place(left_in: float, bottom_in: float, height_in: float) -> Axes:
        width_in = COLUMN_IN - left_in - _RIGHT_IN
        return figure.add_axes(
            (left_in / COLUMN_IN, bottom_in / height, width_in / COLUMN_IN, height_in / height)
        )

    shown = sorted(largest_tasks(plan), key=lambda index: scenario.tasks.deadline_s[index])
    labels, palette = plot_labels((plan.names[index] for index in shown), 1.7), task_colours(plan.names)
    upper = place(_LEFT_IN, height - _TOP_IN - upper_in, upper_in)
    lower = place(_LEFT_IN, _BOTTOM_IN + shares_in + _UNDER_TIME_IN, lower_in)
    shares = place(max(0.2 + max(map(text_width_in, labels.values())), _LEFT_IN), _BOTTOM_IN, shares_in)
    if scenario.is_ideal:
        _draw_string(upper, scenario, plan, palette)
        upper.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2, reverse=True)
        _draw_rate(lower, plan)
    else:
        draw_channel(upper, scenario)
        draw_lanes(lower, scenario, plan, palette)
    upper.tick_params(labelbottom=False)
    _draw_shares(shares, plan, shown, list(labels.values()), [palette[name] for name in labels])
    totals = f"{quantity(plan.bits.sum(), 'bit')} for {quantity(plan.energy_j, 'J')}"
    title = f"Plan: {totals}, weighted error {number(plan.weighted_error)}"
    figure.suptitle(title, x=0.1 / COLUMN_IN, y=1 - 0.1 / height, ha="left")
    return upper if scenario.is_ideal else lower


def _draw_string(axes: Axes, scenario: Scenario, plan: Plan, palette: Mapping[str, str]) -> None:
    unit = draw_tunnel(axes, tunnel(scenario, plan))
    if len(plan.names) <= MOST_TASKS:
        # Each step of the staircase is one task's data, due at its deadline.
        order = scenario.tasks.deadline_s.argsort(kind="stable")
        steps, colours = plan.bits[order] / unit.size, [palette[plan.names[index]] for index in order]
        tops, due_s = np.cumsum(steps), scenario.tasks.deadline_s[order]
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
