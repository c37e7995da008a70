"""Who sends when: a lane for each sensor, coloured by task, under the channel."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from ...planning.model.plan import Plan
from ...planning.model.scenario import Scenario
from ...planning.timetable import timetable
from .canvas import PALE, line_style, linear_ticks, plot_labels
from .tunnel import thinned, time_axis

MOST_LANES = 20
_MOST_CHANNELS = 4  # more lines would hide one another
_COLUMNS = 1000  # about as many as a lane has pixels; each shows one burst at most
_OUTAGE_DB = 5  # an outage is drawn this far below the weakest gain


def draw_channel(axes: Axes, scenario: Scenario) -> None:
    ends_s, senders = scenario.epoch_ends_s, scenario.senders[:_MOST_CHANNELS]
    with np.errstate(divide="ignore"):
        gains_db = np.array([10 * np.log10(sender.link.gain_at(ends_s)) for sender in senders])
    heard = gains_db[np.isfinite(gains_db)]
    low, high = (heard.min() - _OUTAGE_DB, heard.max() + 2) if heard.size else (-1, 1)
    time_s = np.repeat(np.append(0.0, ends_s), 2)[1:-1]
    for slot, gain_db in enumerate(np.maximum(gains_db, low)):
        style = line_style(slot) | {"marker": "", "linewidth": 1}
        axes.plot(*thinned(time_s, np.repeat(gain_db, 2)), **style)
    axes.set(ylabel="gain (dB)", ylim=(low, high))
    linear_ticks(axes.yaxis, 3)
    time_axis(axes, ends_s[-1])
    if len(senders) > 1:
        labels = plot_labels((sender.name for sender in senders), 1.8 / len(senders)).values()
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2, "columnspacing": 0.8}
        axes.legend(axes.lines, list(labels), ncols=len(senders), fontsize=8, **place)


def draw_lanes(axes: Axes, scenario: Scenario, plan: Plan, palette: Mapping[str, str]) -> None:
    """A burst too short to see is widened to a line. A triangle marks each task's deadline."""
    bursts, last_s, names = timetable(scenario, plan), plan.end_s[-1], plan.sensor_names[:MOST_LANES]
    column = (bursts.start_s / last_s * _COLUMNS).astype(int)
    _, first, group = np.unique(bursts.sensor * (_COLUMNS + 1) + column, True, True)
    ends_s = np.zeros(len(first))
    np.maximum.at(ends_s, group, bursts.end_s)
    boxes, colours = [], []
    for row, end_s in zip(first, ends_s, strict=True):
        if (lane := bursts.sensor[row]) < len(names):
            left = bursts.start_s[row]
            boxes.append(
                [(left, lane - 0.35), (end_s, lane - 0.35), (end_s, lane + 0.35), (left, lane + 0.35)]
            )
            colours.append(palette[plan.names[bursts.task[row]]])
    # Few bursts get a wide edge, so that they can be seen; many would merge under it.
    edge = 2.0 if len(boxes) < 30 * len(names) else 0.3
    axes.barh(range(len(names)), last_s, 0.7, color=PALE, alpha=0.5)
    axes.add_collection(
        PolyCollection(boxes, facecolors=colours, edgecolors=colours, linewidths=edge, clip_on=False)
    )
    deadline_colours = [palette[name] for name in plan.names]
    axes.scatter(
        scenario.tasks.deadline_s, [-0.62] * len(plan.names), 22, deadline_colours, marker="v", clip_on=False
    )
    axes.set_yticks(range(len(names)), plot_labels(names, 0.75).values())
    axes.tick_params(axis="y", length=0)
    axes.grid(visible=False)
    part = f", the first {len(names)} of {len(plan.sensor_names):,} sensors" * (
        len(names) < len(plan.sensor_names)
    )
    axes.set(ylim=(len(names) - 0.5, -0.7), xlabel=time_axis(axes, last_s))
    if part or len(bursts) < bursts.total:
        axes.set_xlabel(axes.get_xlabel() + part + ", cut short" * (len(bursts) < bursts.total))


def name_tasks(axes: Axes, names: Sequence[str], palette: Mapping[str, str]) -> None:
    labels = plot_labels(names, 1.5)
    swatches = [Patch(color=palette[name]) for name in labels]
    axes.legend(swatches, list(labels.values()), loc="upper left", bbox_to_anchor=(1, 1))
