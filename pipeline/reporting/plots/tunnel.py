"""The paper's picture of a plan: the data sent, as a string pulled through a tunnel."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...planning.plan import Tunnel
from ...scenario.values import Floats
from ..text import Unit, time_unit
from .canvas import GREY, INK, PALE

_COLUMNS = 1500  # more than any plot has pixels across


def draw_tunnel(axes: Axes, tunnel: Tunnel) -> Unit:
    """Draw the string between its shaded walls, and return the unit of the vertical axis."""
    # A budget far above what is sent would flatten the rest, so it is left off the top.
    sent = tunnel.sent_bits.max()
    top = 1.06 * (min(tunnel.limit_bits.max(), 2 * sent) or tunnel.limit_bits.max() or 1.0)
    unit = Unit.suiting(top, "bit")
    time_s, due = thinned(tunnel.time_s, tunnel.due_bits / unit.size)
    axes.fill_between(time_s, 0, due, color=PALE, linewidth=0)
    axes.plot(time_s, due, color=GREY, linewidth=1, label="due", clip_on=False)
    time_s, limit = thinned(tunnel.time_s, np.minimum(tunnel.limit_bits, 2 * top) / unit.size)
    axes.fill_between(time_s, limit, 2 * top / unit.size, color=PALE, linewidth=0)
    axes.plot(time_s, limit, color=GREY, linewidth=1, linestyle="--", label="most allowed")
    axes.plot(*thinned(tunnel.time_s, tunnel.sent_bits / unit.size), color=INK, label="sent", zorder=4)
    axes.set(ylim=(0, top / unit.size), ylabel=f"data so far ({unit.name})")
    axes.grid(visible=False)
    time_axis(axes, tunnel.time_s[-1])
    return unit


def time_axis(axes: Axes, end_s: float) -> str:
    """Mark an axis of seconds in the unit that suits its length. Returns its label."""
    unit = time_unit(end_s)
    axes.set_xlim(0, end_s)
    ticks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(0, end_s / unit.size)
    shown = [tick for tick in ticks if 0 <= tick * unit.size <= end_s * (1 + 1e-9)]
    axes.set_xticks([tick * unit.size for tick in shown], [f"{tick:,g}" for tick in shown])
    return f"time ({unit.name})"


def thinned(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A line that looks the same in fewer points: the first, least, greatest and last of each column."""
    if len(time_s) <= 4 * _COLUMNS:
        return time_s, values
    first = np.flatnonzero(np.diff(np.floor(time_s / time_s[-1] * _COLUMNS), prepend=-1))
    last = np.append(first[1:], len(time_s)) - 1
    heights = [
        values[first],
        np.minimum.reduceat(values, first),
        np.maximum.reduceat(values, first),
        values[last],
    ]
    return time_s[np.column_stack([first, first, last, last])].ravel(), np.column_stack(heights).ravel()
