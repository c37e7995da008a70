"""Stage three as a picture: the string in its tunnel, the rate below it, and each task's share."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ...planning.model.plan import Plan
from ...planning.model.scenario import Scenario
from ...planning.single_link.tunnel import tunnel
from ..tables.layout import MOST_TASKS
from ..tables.plan import largest_tasks
from ..text import Unit, count, number, quantity
from .canvas import GREY, INK, canvas, linear_ticks, plot_labels, task_colours, text_width_in
from .tunnel import draw_tunnel, thinned, time_axis


def plot_plan(path: Path, scenario: Scenario, plan: Plan) -> None:
    shown = sorted(largest_tasks(plan), key=lambda index: scenario.tasks.deadline_s[index])
    # Margins are fixed, in inches, since finding them would add half to the time that this takes.
    width, height = 10.5, max(5.2, 0.17 * len(shown) + 1.4)
    with canvas(path, width, height, arranged=False) as figure:

        def place(left: float, bottom: float, right: float, top: float) -> Axes:
            return figure.add_axes(
                (left / width, bottom / height, (right - left) / width, (top - bottom) / height)
            )

        labels = plot_labels((plan.names[index] for index in shown), 2.0)
        palette = task_colours(plan.names)
        colours = [palette[name] for name in labels]
        names_in = 0.45 + max(map(text_width_in, labels.values()))
        split, top = 6.6 - names_in / 2, height - 0.8
        string, rate = place(0.8, 1.95, split, top), place(0.8, 0.55, split, 1.7)
        shares = place(split + names_in, 0.55, width - 0.25, top)

        unit = draw_tunnel(string, tunnel(scenario, plan))
        string.tick_params(labelbottom=False)
        string.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2, reverse=True)
        if len(plan.names) <= MOST_TASKS:
            # Each step of the staircase is one task's data, due at its deadline.
            tops = np.cumsum(plan.bits[shown]) / unit.size
            bottoms = tops - plan.bits[shown] / unit.size
            string.vlines(
                scenario.tasks.deadline_s[shown],
                bottoms,
                tops,
                colors=colours,
                linewidth=4,
                zorder=3,
                clip_on=False,
            )
        _draw_rate(rate, plan)
        _draw_shares(shares, plan, shown, list(labels.values()), colours)
        totals = f"{quantity(plan.bits.sum(), 'bit')} for {quantity(plan.energy_j, 'J')}"
        title = f"Plan ({plan.method}): {totals}, weighted error {number(plan.weighted_error)}"
        figure.suptitle(title, x=0.15 / width, y=1 - 0.12 / height, ha="left", size=12)


def _draw_rate(axes: Axes, plan: Plan) -> None:
    unit = Unit.suiting(plan.rate_bps.max(), "bit/s")
    time_s = np.column_stack([plan.start_s, plan.end_s]).ravel()
    axes.plot(*thinned(time_s, np.repeat(plan.rate_bps / unit.size, 2)), color=INK)
    top = plan.rate_bps.max() / unit.size or 1.0
    axes.set(xlabel="time (s)", ylabel=f"rate ({unit.name})", ylim=(-0.03 * top, 1.15 * top))
    linear_ticks(axes.yaxis, 4)
    time_axis(axes, plan.end_s[-1])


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
        xlim=(0, 1.9 * longest),
        ylim=(max(len(shown), 5) - 0.4, -0.6),
        yticks=[],
        xlabel=f"data sent ({unit.name})",
    )
    linear_ticks(axes.xaxis, 4)
    axes.grid(visible=False)
    part = f"The {len(shown)} largest of {len(plan.names):,}" if len(shown) < len(plan.names) else "Tasks"
    axes.set_title(f"{part}, by deadline", size=9)
