"""The tables and the figure of a simulation."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
from rich.console import Group

from ..control.simulation import SENDERS, Simulation
from .canvas import (
    COLUMN_IN,
    GREY,
    INK,
    PALE,
    canvas,
    drawing,
    legend_below,
    line_style,
    log_ticks,
    plot_labels,
    task_colours,
    window,
)
from .layout import MOST_TASKS, note, sections, table, warnings
from .text import Unit, count, duration, number, quantity, time_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEIGHT_IN = 6.2
_LANE = 0.8  # of the distance between two senders' lanes
_WIDEST_LINEAR = 15  # the ratio of the highest energy to the lowest, above which the axis is logarithmic
_MOST_NAMED = 6  # sensors in the legend


def simulation_report(simulation: Simulation) -> Group:
    channel, outcomes, scenario = simulation.channel, simulation.outcomes, simulation.scenario
    kind, tasks = "a simulated channel" if channel.is_simulated else "the given channel", scenario.tasks
    senders = table(
        f"Senders on {kind}",
        ("sender", "energy", "samples", "weighted\nerror", "objective", "missed\ndeadlines", "bursts"),
        [
            (
                name,
                quantity(outcome.energy_j, "J"),
                count(outcome.samples.sum()),
                number(outcome.weighted_error, 4),
                number(outcome.objective, 4),
                f"{outcome.missed.sum()} of {len(tasks)}",
                f"{outcome.wake_ups:,}",
            )
            for name, outcome in outcomes.items()
        ],
    )
    shown = list(enumerate(tasks.names[:MOST_TASKS]))
    header = ("task", *(name.replace(" ", "\n") for name in outcomes))
    by_task = {
        "Samples delivered (* fewer than it set out to)": [
            (name, *("*" * int(each.missed[task]) + count(each.samples[task]) for each in outcomes.values()))
            for task, name in shown
        ],
        "Predicted error": [
            (name, *(number(each.errors[task]) for each in outcomes.values())) for task, name in shown
        ],
    }
    if scenario.codecs:
        by_task["Codec"] = [
            (name, *(each.codecs[task] for each in outcomes.values())) for task, name in shown
        ]
    notes = [
        note(f"Channel: {channel.source}; {len(channel.ends_s):,} steps of {duration(channel.ends_s[0])}.")
    ]
    if len(tasks) > MOST_TASKS:
        notes.append(note(f"The first {MOST_TASKS} of {len(tasks):,} tasks are shown."))
    return sections(
        [senders],
        *([table(title, header, rows)] for title, rows in by_task.items()),
        notes,
        warnings(simulation.notes),
    )


def plot_simulation(path: Path, simulation: Simulation) -> None:
    with canvas(path, COLUMN_IN, _HEIGHT_IN) as figure:
        _panels(figure, simulation)


def draw_simulation(simulation: Simulation, ax: Axes | None = None) -> Axes:
    if ax is None:
        with window(COLUMN_IN, _HEIGHT_IN) as figure:
            return _panels(figure, simulation)
    with drawing(ax) as axes:
        _energy(axes, simulation)
        axes.legend()
        return axes


def _panels(figure: Figure, simulation: Simulation) -> Axes:
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(1, 1.1, 1.2))
    channel, names = simulation.channel, [sender.name for sender in simulation.scenario.senders]
    unit = time_unit(channel.ends_s[-1])
    edges = np.append(0.0, channel.ends_s) / unit.size
    colours = task_colours(names) if len(names) > 1 else {names[0]: INK}
    labels = plot_labels(names, 1.0)

    for name, gains in zip(names, channel.gains, strict=True):
        levels_db = 10 * np.log10(np.where(gains > 0, gains, np.nan))
        top.stairs(levels_db, edges, baseline=None, color=colours[name], linewidth=0.7)
    silent = ~channel.gains.any(axis=0)
    if silent.any():
        top.stairs(silent, edges, fill=True, color=PALE, transform=top.get_xaxis_transform())
    kind = "Simulated channel" if channel.is_simulated else "Channel"
    top.set(title=kind + " (shaded: no signal)" * bool(silent.any()), ylabel="gain (dB)")

    for lane, outcome in enumerate(reversed(simulation.outcomes.values())):
        # A brief burst must still show, so each lane is scaled to its busiest step.
        tops = lane + _LANE * outcome.airtime_shares.cumsum(axis=0) / (
            outcome.airtime_shares.sum(axis=0).max() or 1
        )
        for name, below, above in zip(names, [np.full(len(edges) - 1, lane), *tops], tops, strict=False):
            middle.stairs(above, edges, baseline=below, fill=True, color=colours[name], linewidth=0)
    middle.set_yticks(np.arange(len(simulation.outcomes)) + _LANE / 2, list(reversed(simulation.outcomes)))
    middle.set(title="Time on air, up to each sender's most", ylim=(-0.1, len(simulation.outcomes)))
    middle.tick_params(axis="y", length=0)

    _energy(bottom, simulation)
    for axes in (top, middle, bottom):
        axes.grid(False, axis="both" if axes is middle else "x")
        deadlines = np.unique(simulation.scenario.tasks.deadline_s) / unit.size
        axes.vlines(deadlines, 0, 1, GREY, ":", linewidth=0.7, transform=axes.get_xaxis_transform())
    bottom.set_xlabel(f"{bottom.get_xlabel()}; dotted: deadlines")
    handles, words = bottom.get_legend_handles_labels()
    if 1 < len(names) <= _MOST_NAMED:
        handles, words = [*handles, *middle.patches[: len(names)]], [*words, *labels.values()]
    legend_below(figure, handles, words)
    return cast("Axes", bottom)


def _energy(axes: Axes, simulation: Simulation) -> None:
    ends_s, totals_j = simulation.channel.ends_s, [each.energy_j for each in simulation.outcomes.values()]
    is_log = 0 < _WIDEST_LINEAR * min(totals_j) < max(totals_j)
    time, energy = time_unit(ends_s[-1]), Unit.suiting(min(totals_j) if is_log else max(totals_j), "J")
    for name, outcome in simulation.outcomes.items():
        spent = np.append(0.0, outcome.spent_j) / energy.size
        style = line_style(SENDERS.index(name))
        axes.plot(
            np.append(0.0, ends_s) / time.size,
            spent,
            label=name,
            markevery=[-1],
            linewidth=1.2,
            clip_on=is_log,
            **style,
        )
    title = "Energy spent" + ", on a simulated channel" * simulation.channel.is_simulated
    axes.set(
        title=title,
        xlabel=f"time ({time.name})",
        ylabel=f"energy ({energy.name})",
        xlim=(0, 1.02 * ends_s[-1] / time.size),
    )
    if is_log:
        axes.set(yscale="log", ylim=(min(totals_j) / energy.size / 30, 2 * max(totals_j) / energy.size))
        log_ticks(axes.yaxis)
