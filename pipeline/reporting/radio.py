"""Tables and plots of what a plan asks of the radios: rates, airtime, energy and the timetable."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import RenderableType

from ..planning.plan import Plan
from ..planning.timetable import Timetable, energy_by_cause, margins
from ..scenario.link import Link
from ..scenario.scenario import Scenario
from .canvas import PALE, line_style, linear_ticks, plot_labels, thinned, time_axis
from .layout import MOST_TASKS, note, table
from .text import Unit, count, duration, number, quantity, time_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SEGMENTS = 20
MOST_LANES = 20
_MOST_CHANNELS = 4  # more lines would hide one another
_COLUMNS = 1000  # about as many as a lane has pixels
_NARROW = 0.01  # of the lane; an edge on a longer burst would seem to overlap its neighbours
_FEW_BURSTS = 30  # in a lane
_LANE_HEIGHT, _DUE_LANE = 0.7, -0.85
_OUTAGE_DB = 5  # an outage is drawn this far below the weakest gain


def radio_tables(scenario: Scenario, plan: Plan) -> list[list[RenderableType]]:
    """Return the paper's rate schedule for an ideal link, or else each sensor's airtime and energy."""
    if scenario.is_ideal:
        return [_segments(plan)]
    rows = plan.timetable
    return [_airtime(plan, rows), _energy(plan, rows)]


def rate_law(link: Link) -> str:
    if link.rates:
        rates_bps = link.rates.rate_bps
        if (factor := link.spreading_factor) is not None:
            return f"LoRa frames at SF{factor.min():g} to SF{factor.max():g}"
        return f"a table of {len(rates_bps)} rates, up to {quantity(rates_bps.max(), 'bit/s')}"
    law = "Shannon's, B log2(1 + SNR)" if link.rate_law == "shannon" else "the paper's (exp), B ln(1 + SNR)"
    share = f", times {link.capacity_share:g}" if link.capacity_share < 1 else ""
    return (
        law
        + share
        + (f", up to {quantity(link.max_rate_bps, 'bit/s')}" if link.max_rate_bps < math.inf else "")
    )


def _airtime(plan: Plan, bursts: Timetable) -> list[RenderableType]:
    scenario, last_s = plan.scenario, plan.scenario.tasks.deadline_s.max()
    airtime_s, wake_ups = np.bincount(bursts.sensor, bursts.airtime_s, len(scenario.senders)), bursts.wake_ups
    rows = []
    for index, sensor in enumerate(scenario.senders[:MOST_TASKS]):
        spent_j, has_battery = plan.sensor_energy_j[index], sensor.max_energy_j < math.inf
        rows.append(
            [
                sensor.name,
                quantity(plan.sensor_bits[index].sum(), "bit"),
                duration(airtime_s[index]),
                count(wake_ups[index]),
                quantity(spent_j, "J"),
                f"{spent_j / sensor.max_energy_j:.1%}" if has_battery else "",
                duration(last_s * sensor.max_energy_j / spent_j)
                if has_battery and sensor.link.idle_w
                else "",
            ]
        )
    header = ["sensor", "sent", "on air", "bursts", "energy", "battery\nused", "battery life\nat this pace"]
    width = 5 + any(row[5] for row in rows) + any(row[6] for row in rows)
    parts: list[RenderableType] = [table("Radio", header[:width], (row[:width] for row in rows))]
    if len(bursts):
        signal_db, time_s = margins(plan, bursts)
        parts.append(
            note(
                f"Margin: the signal may be {signal_db:.1f} dB weaker than planned (margin_db), and the "
                f"timetable may run {duration(time_s)} late (margin_s)."
            )
        )
    if width == 6:
        parts.append(
            note("This is the radio's energy alone. Give link.idle_w to count the rest of the board.")
        )
    if len(rows) < len(scenario.senders):
        parts.append(
            note(f"The first {len(rows)} of {len(scenario.senders):,} sensors; plan.json has them all.")
        )
    return parts


def _energy(plan: Plan, bursts: Timetable) -> list[RenderableType]:
    names, unit = plan.sensor_names[:MOST_TASKS], Unit.suiting(plan.sensor_energy_j.max(), "J")
    causes = {
        cause: joules for cause, joules in energy_by_cause(plan.scenario, bursts).items() if joules.any()
    }
    rows = (
        [name, *(number(each[s] / unit.size) for each in causes.values())] for s, name in enumerate(names)
    )
    return [table(f"Energy by cause ({unit.name})", ["sensor", *causes], rows)] if len(causes) > 1 else []


def _segments(plan: Plan) -> list[RenderableType]:
    rate, power = Unit.suiting(plan.rate_bps.max(), "bit/s"), Unit.suiting(plan.power_w.max(), "W")
    energy_j, time = plan.power_w * (plan.end_s - plan.start_s), time_unit(plan.end_s[-1])
    energy = Unit.suiting(energy_j.max(), "J")
    columns = {
        f"from ({time.name})": plan.start_s / time.size,
        f"to ({time.name})": plan.end_s / time.size,
        f"rate ({rate.name})": plan.rate_bps / rate.size,
        f"power ({power.name})": plan.power_w / power.size,
        f"energy ({energy.name})": energy_j / energy.size,
    }
    shown = min(len(plan.start_s), _MOST_SEGMENTS)
    rows = ([number(column[index], 4) for column in columns.values()] for index in range(shown))
    parts: list[RenderableType] = [table("Rate schedule", list(columns), rows)]
    if shown < len(plan.start_s):
        parts.append(note(f"The first {shown} of {len(plan.start_s):,} segments; plan.json has them all."))
    return parts


def draw_channel(axes: Axes, scenario: Scenario) -> None:
    ends_s, senders = scenario.epoch_ends_s, scenario.senders[:_MOST_CHANNELS]
    with np.errstate(divide="ignore"):
        gains_db = np.array([10 * np.log10(sender.link.gain_at(ends_s)) for sender in senders])
    received = gains_db[np.isfinite(gains_db)]
    low, high = (received.min() - _OUTAGE_DB, received.max() + 2) if received.size else (-1, 1)
    time_s = np.repeat(np.append(0.0, ends_s), 2)[1:-1]
    for slot, gain_db in enumerate(np.maximum(gains_db, low)):
        style: dict[str, Any] = dict(line_style(slot), marker="", linewidth=1)
        axes.plot(*thinned(time_s, np.repeat(gain_db, 2)), **style)
    axes.set(ylabel="gain (dB)", ylim=(low, high))
    linear_ticks(axes.yaxis, 3)
    time_axis(axes, ends_s[-1])
    if len(senders) > 1:
        labels = plot_labels((sender.name for sender in senders), 1.8 / len(senders)).values()
        axes.legend(
            axes.lines,
            list(labels),
            ncols=len(senders),
            fontsize=8,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            borderaxespad=0.2,
            columnspacing=0.8,
        )


def draw_lanes(axes: Axes, scenario: Scenario, plan: Plan, palette: Mapping[str, str]) -> None:
    """A burst too short to see is widened to a line. Above the lanes, a triangle marks each deadline."""
    from matplotlib.collections import PolyCollection

    bursts, last_s, names = (
        plan.timetable,
        scenario.tasks.deadline_s.max(),
        plan.sensor_names[:MOST_LANES],
    )
    boxes, tasks = _boxes(bursts, last_s / _COLUMNS)
    colours = [palette[plan.names[task]] for task in tasks]
    # Few short bursts get a wide edge, so that they can be seen; many would merge under it.
    edge = 2.0 if len(boxes) < _FEW_BURSTS * len(names) else 0.3
    edges = [edge * (box[1][0] - box[0][0] < _NARROW * last_s) for box in boxes]
    axes.barh(range(len(names)), last_s, _LANE_HEIGHT, color=PALE, alpha=0.5)
    axes.add_collection(
        PolyCollection(boxes, color=colours, linewidths=edges, joinstyle="miter", clip_on=False)
    )
    due_s, colours = scenario.tasks.deadline_s, [palette[name] for name in plan.names]
    axes.scatter(due_s, np.full(len(due_s), _DUE_LANE), s=22, c=colours, marker="v", clip_on=False)
    axes.set_yticks([_DUE_LANE, *range(len(names))], ["due", *plot_labels(names, 0.75).values()])
    axes.tick_params(axis="y", length=0)
    axes.grid(visible=False)
    cuts = [f"the first {len(names)} sensors"] * (len(names) < len(plan.sensor_names))
    axes.set(ylim=(len(names) - 0.5, _DUE_LANE - 0.2), xlabel=", ".join([time_axis(axes, last_s), *cuts]))


def _boxes(bursts: Timetable, column_s: float) -> tuple[list[list[tuple[float, float]]], list[int]]:
    """Return the corners and the task of each box. Tasks that are sent within one column share its height."""
    spans: defaultdict[tuple[int, int], dict[int, list[float]]] = defaultdict(dict)
    for lane, task, start_s, end_s in bursts.rows[bursts.sensor < MOST_LANES][
        ["sensor", "task", "start_s", "end_s"]
    ].tolist():
        spans[lane, int(start_s / column_s)].setdefault(task, [start_s, end_s])[1] = end_s
    boxes, tasks = [], []
    for (lane, _), by_task in spans.items():
        edges = lane + np.linspace(-0.5, 0.5, len(by_task) + 1) * _LANE_HEIGHT
        for (task, (left, right)), top, bottom in zip(by_task.items(), edges, edges[1:], strict=False):
            if right - left > 2 * column_s:
                top, bottom = edges[0], edges[-1]
            boxes.append([(left, top), (right, top), (right, bottom), (left, bottom)])
            tasks.append(task)
    return boxes, tasks


def name_tasks(axes: Axes, names: Sequence[str], palette: Mapping[str, str]) -> None:
    from matplotlib.patches import Patch

    labels = plot_labels(names, 1.5)
    swatches = [Patch(color=palette[name]) for name in labels]
    axes.legend(swatches, list(labels.values()), loc="upper left", bbox_to_anchor=(1, 1))
