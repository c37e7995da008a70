"""Who sends when: a lane for each sensor, coloured by task, under the channel."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from ...planning.plan import Plan
from ...planning.timetable import Timetable, timetable
from ...scenario.scenario import Scenario
from .canvas import PALE, line_style, linear_ticks, plot_labels
from .tunnel import thinned, time_axis

MOST_LANES = 20
_MOST_CHANNELS = 4  # more lines would hide one another
_COLUMNS = 1000  # about as many as a lane has pixels
_NARROW = 0.01  # of the lane; an edge on a longer burst would seem to overlap its neighbours
_FEW_BURSTS = 30  # in a lane
_LANE_HEIGHT, _DUE_LANE = 0.7, -0.85
_OUTAGE_DB = 5  # an outage is drawn this far below the weakest gain


def draw_channel(axes: Axes, scenario: Scenario) -> None:
    ends_s, senders = scenario.epoch_ends_s, scenario.senders[:_MOST_CHANNELS]
    with np.errstate(divide="ignore"):
        gains_db = np.array([10 * np.log10(sender.link.gain_at(ends_s)) for sender in senders])
    heard = gains_db[np.isfinite(gains_db)]
    low, high = (heard.min() - _OUTAGE_DB, heard.max() + 2) if heard.size else (-1, 1)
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
    bursts, last_s, names = timetable(scenario, plan), plan.end_s[-1], plan.sensor_names[:MOST_LANES]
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
    cuts += [f"the first {len(bursts):,} bursts"] * (len(bursts) < bursts.total)
    axes.set(ylim=(len(names) - 0.5, _DUE_LANE - 0.2), xlabel=", ".join([time_axis(axes, last_s), *cuts]))


def _boxes(bursts: Timetable, column_s: float) -> tuple[list[list[tuple[float, float]]], list[int]]:
    """The corners and the task of each. Tasks that are sent within one column share its height."""
    spans: defaultdict[tuple[int, int], dict[int, list[float]]] = defaultdict(dict)
    rows = zip(bursts.sensor.tolist(), bursts.task.tolist(), bursts.start_s, bursts.end_s, strict=True)
    for lane, task, start_s, end_s in rows:
        if lane < MOST_LANES:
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
    labels = plot_labels(names, 1.5)
    swatches = [Patch(color=palette[name]) for name in labels]
    axes.legend(swatches, list(labels.values()), loc="upper left", bbox_to_anchor=(1, 1))
