"""Figure creation and the style that all plots share.

Colour is never the only distinction: a task's mark has its name beside it, and lines also differ in dash
and marker. Matplotlib is imported inside the functions, so printing a table does not wait for it.
"""

from __future__ import annotations

import colorsys
import io
import math
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..io.files import write_atomically
from .text import short_names, time_unit

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

    from ..scenario.values import Floats

INK, GREY, PALE = "#1a1a1a", "#707070", "#e6e6e6"

# Two palettes made for colour-blind readers: Okabe and Ito's, and Paul Tol's "muted".
_BUILT_IN_COLOURS = {
    "digits": "#0072B2",
    "mnist": "#E69F00",
    "fashion_mnist": "#009E73",
    "cifar10": "#D55E00",
    "modelnet40": "#CC79A7",
}
_OTHER_COLOURS = ("#332288", "#CC6677", "#88CCEE", "#117733", "#999933", "#882255", "#44AA99", "#AA4499")
_MOST_DISTINCT = 4  # the first of those are far apart, in grey too

_GOLDEN_TURN = 0.381966
_LINES = (
    (INK, "-", "o", 3.5),
    ("#D55E00", "--", "s", 5),
    ("#0072B2", ":", "D", 6),
    ("#009E73", "-.", "^", 8),
    ("#CC79A7", (0, (5, 1, 1, 1, 1, 1)), "x", 6),
    ("#E69F00", (0, (8, 2)), "+", 8),
    ("#56B4E9", (0, (2, 2)), "v", 7),
    ("#882255", (0, (1, 3)), "p", 7),
    ("#999933", (0, (6, 2, 2, 2)), ">", 7),
)

# Shrunk from this width to a journal's column of 3.5 inches, the text is still 7 points.
COLUMN_IN = 4.5
_TITLE_PT = 10
_PIXEL_COLUMNS = 1500  # more than any plot has
_WIDEST_LINEAR = 15  # the largest value over the smallest
_FONT = "DejaVu Sans"  # comes with matplotlib
_NAMES_STAY_TEXT: dict[Any, Any] = {"text.parse_math": False, "text.usetex": False}
_STYLE: dict[Any, Any] = {
    **_NAMES_STAY_TEXT,
    "font.family": [_FONT],
    "font.size": 9,
    "axes.titlesize": _TITLE_PT,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # spares a search for the title's place
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#ececec",
    "legend.frameon": False,
    "figure.dpi": 240,
    "figure.titlesize": _TITLE_PT,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.hashsalt": "curveplan",
}
# With no date in it, the same figure is the same file.
_SAVING: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


def task_colours(names: Iterable[str]) -> dict[str, str]:
    """Each task's colour follows from its name, so the same tasks look the same in every plot and run.

    Where two names lead to one colour, the later in the alphabet moves on. Past the palette's end, hues
    a golden angle apart follow, so no two tasks of a plot share a colour.
    """
    tasks = set(names)
    colours = {name: colour for name, colour in _BUILT_IN_COLOURS.items() if name in tasks}
    others = sorted(tasks - colours.keys())
    palette = _OTHER_COLOURS[: max(len(others), _MOST_DISTINCT)]
    for name in others[: len(palette)]:
        slot = zlib.crc32(name.encode(errors="surrogatepass")) % len(palette)
        while palette[slot] in colours.values():
            slot = (slot + 1) % len(palette)
        colours[name] = palette[slot]
    for step, name in enumerate(others[len(_OTHER_COLOURS) :]):
        lightness = (0.3, 0.45, 0.6)[step % 3]
        rgb = colorsys.hls_to_rgb(step * _GOLDEN_TURN % 1, lightness, 0.6)
        colours[name] = "#" + bytes(round(255 * part) for part in rgb).hex()
    return colours


def line_style(slot: int) -> dict[str, Any]:
    """For lines that are not tasks, such as schemes and codecs. They differ in grey too."""
    colour, dashes, marker, size = _LINES[slot % len(_LINES)]
    # Hollow markers of different sizes keep a line visible when another lies on top of it.
    hollow = {"fillstyle": "none"} if slot else {}
    return {"color": colour, "linestyle": dashes, "marker": marker, "markersize": size, **hollow}


@contextmanager
def canvas(path: Path, width_in: float, height_in: float, *, arranged: bool = True) -> Iterator[Figure]:
    """A figure that is saved to `path` on leaving, in the format of its suffix.

    `arranged` finds margins, at the cost of a second draw.
    """
    from matplotlib.figure import Figure

    kind = path.suffix.removeprefix(".")
    with _styled():
        figure = Figure(figsize=(width_in, height_in), layout="constrained" if arranged else None)
        yield figure
        image = io.BytesIO()
        figure.savefig(image, format=kind, **_SAVING[kind])
    write_atomically(path, image.getvalue())


@contextmanager
def window(width_in: float, height_in: float, *, arranged: bool = True) -> Iterator[Figure]:
    """A figure of pyplot's, which a notebook shows by itself and a script by `pyplot.show()`."""
    from matplotlib import pyplot

    # Made first, since a back end may change the settings as it starts, and those changes must last.
    figure = pyplot.figure(figsize=(width_in, height_in), layout="constrained" if arranged else None)
    with _styled():
        yield figure


@contextmanager
def drawing(ax: Axes | None, width_in: float = 5.0, height_in: float = 3.4) -> Iterator[Axes]:
    """The user's axes, in the user's style, or else new ones in ours."""
    import matplotlib

    if ax is None:
        with window(width_in, height_in) as figure:
            yield figure.subplots()
    else:
        with matplotlib.rc_context(_NAMES_STAY_TEXT):
            yield ax


@contextmanager
def _styled() -> Iterator[None]:
    import matplotlib

    host = ("backend", "interactive")
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key not in host}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        # Older versions draw such scripts without joining their letters, and warn for each.
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


def plot_labels(names: Iterable[str], width_in: float = 2.4) -> dict[str, str]:
    """Labels that fit and can be drawn. Call it while drawing, as it adds the fonts they need.

    A character that no installed font has is spelt as its code, where it would be an empty box.
    """
    import matplotlib

    def can_draw(char: str) -> bool:
        family = _family_with(char) if char.isprintable() else None
        if family and family not in matplotlib.rcParams["font.family"]:
            matplotlib.rcParams["font.family"] = [*matplotlib.rcParams["font.family"], family]
        return family is not None

    return short_names(names, width_in, can_draw, text_width_in)


def text_width_in(text: str) -> float:
    """An upper estimate, at the size of a panel's title."""
    return sum(map(_width_em, text)) * _TITLE_PT / 72


@cache
def _width_em(char: str) -> float:
    from matplotlib import font_manager

    font = font_manager.get_font(font_manager.findfont(_FONT))
    if not font.get_char_index(ord(char)):
        return 1.1
    font.set_size(100, 72)
    return font.load_char(ord(char)).linearHoriAdvance / 65536 / 100


def _family_with(char: str) -> str | None:
    from matplotlib import font_manager, get_data_path

    if char.isascii() or ord(char) in _characters_of(font_manager.findfont(_FONT)):
        return _FONT
    for font in font_manager.fontManager.ttflist:
        # The other fonts that come with matplotlib hold mathematics, or a box for every character.
        installed = not font.fname.startswith(get_data_path())
        if (
            installed
            and (font.style, font.weight) == ("normal", 400)
            and ord(char) in _characters_of(font.fname)
        ):
            return font.name
    return None


@cache
def _characters_of(font_file: str) -> frozenset[int]:
    from matplotlib import font_manager

    try:
        return frozenset(font_manager.get_font(font_file).get_charmap())
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or not an outline font
        return frozenset()


def legend_below(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """In as many columns as there is room for."""
    widths = [0.6 + 0.8 * text_width_in(label) for label in labels]
    room = figure.get_figwidth()
    fitting = (
        count
        for count in range(len(labels), 1, -1)
        if sum(part.max() for part in np.array_split(widths, count)) < room
    )
    columns = next(fitting, 1)
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=columns,
        fontsize=8,
        handlelength=3,
        columnspacing=1,
    )


def fitting_scale(axes: Axes, which: str, most_ticks: int = 5, widest_linear: float = _WIDEST_LINEAR) -> None:
    """Logarithmic where the largest value is more than `widest_linear` times the smallest."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_data_interval()
    if 0 < widest_linear * low < high:
        axes.set(**{f"{which}scale": "log"})
        log_ticks(axis, most_ticks)
    else:
        linear_ticks(axis, most_ticks)


def linear_ticks(axis: Axis, most: int = 5) -> None:
    """Round ticks, each written whole: an offset or a factor in the corner is easy to miss."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(lambda value, _: _tick_label(value, 8))


def log_ticks(axis: Axis, most: int = 5) -> None:
    """Round, plainly written ticks on a logarithmic axis whose limits are set."""
    from matplotlib.ticker import FixedLocator, NullLocator

    low, high = axis.get_view_interval()
    decades = range(math.floor(math.log10(low)), min(math.ceil(math.log10(high)), 307) + 1)
    for steps in ((1, 1.5, 2, 3, 4, 5, 6, 8), (1, 2, 3, 5), (1, 2, 5), (1, 3), (1,)):
        ticks = [step * 10.0**decade for decade in decades for step in steps]
        ticks = [tick for tick in ticks if low <= tick <= high]
        if len(ticks) <= most:
            break
    if len(ticks) < 2:  # too narrow a range for round numbers
        ticks = [low, high]
    axis.set_major_locator(FixedLocator(ticks[:: math.ceil(len(ticks) / most)]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(lambda value, _: _tick_label(value, 4))


def time_axis(axes: Axes, end_s: float) -> str:
    """Mark an axis of seconds in the unit that suits its length. Return its label."""
    from matplotlib.ticker import MaxNLocator

    unit = time_unit(end_s)
    axes.set_xlim(0, end_s)
    ticks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(0, end_s / unit.size)
    shown = [tick for tick in ticks if 0 <= tick * unit.size <= end_s * (1 + 1e-9)]
    axes.set_xticks([tick * unit.size for tick in shown], [f"{tick:,g}" for tick in shown])
    return f"time ({unit.name})"


def thinned(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Downsample a line to the first, least, greatest and last value in each column of pixels (M4)."""
    if len(time_s) <= 4 * _PIXEL_COLUMNS:
        return time_s, values
    first = np.flatnonzero(np.diff(np.floor(time_s / time_s[-1] * _PIXEL_COLUMNS), prepend=-1))
    last = np.append(first[1:], len(time_s)) - 1
    heights = [
        values[first],
        np.minimum.reduceat(values, first),
        np.maximum.reduceat(values, first),
        values[last],
    ]
    return time_s[np.column_stack([first, first, last, last])].ravel(), np.column_stack(heights).ravel()


def _tick_label(value: float, digits: int) -> str:
    rounded = float(f"{value:.{digits}g}")
    if 1000 <= abs(rounded) < 1e6:
        return f"{rounded:,.{digits + 2}g}"
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{rounded:zg}")
