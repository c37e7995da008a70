"""Formatting of names and numbers for tables and plots."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate

from rich.cells import cell_len

# A micro sign would come out as \xb5 in a terminal that lacks it.
_PREFIXES = {-4: "p", -3: "n", -2: "u", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}


def visible(text: str, can_show: Callable[[str], bool] = str.isprintable) -> str:
    r"""`text` with each character that would not show, or would steer a terminal, as its escape.

    >>> print(visible("a\x1b[2J\n数"))
    a\x1b[2J\n数
    """
    return "".join(char if can_show(char) else char.encode("unicode_escape").decode() for char in text)


def short_names(
    names: Iterable[str],
    width: float,
    can_show: Callable[[str], bool] = str.isprintable,
    measure: Callable[[str], float] = cell_len,
) -> dict[str, str]:
    """A visible label for each name. One wider than `width` loses its middle, and twins are numbered.

    >>> list(short_names(["svm", "camera_north_left_v1", "camera_south_left_v1"], 13).values())
    ['svm', 'camer...ft_v1', 'cam..._v1 #2']
    """
    labels: dict[str, str] = {}
    taken: set[str] = set()
    for name in dict.fromkeys(names):
        ends = name if len(name) <= 200 else name[:100] + name[-100:]
        pieces = [visible(char, can_show) for char in ends]
        label, twins = _shortened(pieces, width, measure), 1
        while label in taken:
            twins += 1
            label = f"{_shortened(pieces, width - measure(f' #{twins}'), measure)} #{twins}"
        labels[name] = label
        taken.add(label)
    return labels


def _shortened(pieces: list[str], width: float, measure: Callable[[str], float]) -> str:
    widths = [measure(piece) for piece in pieces]
    if sum(widths) <= width:
        return "".join(pieces)
    half = (width - measure("...")) / 2
    head, tail = (bisect_right(list(accumulate(side)), half) for side in (widths, widths[::-1]))
    return "".join([*pieces[:head], "...", *pieces[len(pieces) - tail :]])


def number(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant digits, with an exponent only where it saves room.

    >>> [number(value) for value in (0, 0.5, 0.012345, 1793.8, 2.5e-9, None)]
    ['0', '0.500', '0.0123', '1,794', '2.50e-09', '-']
    """
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    scientific = f"{value:.{digits - 1}e}"
    exponent = int(scientific.partition("e")[2])
    return f"{value:,.{max(0, digits - 1 - exponent)}f}" if -4 <= exponent < 9 else scientific


def count(samples: float) -> str:
    """A number of samples, which shows a fraction only if it has one."""
    return f"{samples:,.0f}" if samples == round(samples) and samples < 1e9 else number(samples, 4)


def span(low: float, high: float) -> str:
    """A range of positive numbers, to the decimals that suit its upper end.

    >>> span(0.0312, 0.1256), span(0.00012, 0.00046), span(0.346, 175), span(0, 0.0214)
    ('0.031-0.126', '0.000120-0.000460', '0.35-175', '0.0000-0.0214')
    """
    upper = number(high)
    # A lower end that those decimals would round to one digit, or none, gets two of its own.
    lower = number(low, 2) if 0 < low < high / 10 else f"{low:,.{len(upper.partition('.')[2])}f}"
    return f"{low:.2g} to {high:.2g}" if "e" in lower + upper else f"{lower}-{upper}"


@dataclass(frozen=True)
class Unit:
    """One SI prefix for a whole column or axis.

    >>> Unit.suiting(2.6e6, "bit"), Unit.suiting(0.002, "J").show(0.002)
    (Unit(size=1000000.0, name='Mbit'), '2.00 mJ')
    """

    size: float
    name: str

    @classmethod
    def suiting(cls, largest: float, base: str) -> "Unit":
        step = math.floor(math.log10(largest) / 3 + 1e-9) if 0 < largest < math.inf else 0
        if step < 0 and base.startswith("bit"):
            step = 0  # nobody counts millibits
        if step in _PREFIXES:
            return cls(1000.0**step, _PREFIXES[step] + base)
        return cls(1000.0 ** max(step, -100), f"1e{3 * max(step, -100)} {base}")

    def show(self, value: float, digits: int = 3) -> str:
        return f"{number(value / self.size, digits)} {self.name}"


def quantity(value: float, base: str, digits: int = 3) -> str:
    unit = Unit.suiting(value, base)
    return (Unit(1.0, base) if " " in unit.name else unit).show(value, digits)  # not "20.0 1e39 J"


def time_unit(longest_s: float) -> Unit:
    """
    >>> [time_unit(seconds).show(seconds) for seconds in (0.004, 600, 1200, 1e5, 2.6e6, 3e8)]
    ['4.00 ms', '600 s', '20.0 min', '27.8 h', '30.1 days', '9.51 years']
    """
    for least_s, unit in _LONG_TIMES:
        if longest_s >= least_s:
            return unit
    return Unit.suiting(longest_s, "s")


def duration(seconds: float) -> str:
    return time_unit(seconds).show(seconds)


# Each unit serves from this many seconds up.
_LONG_TIMES = (
    (2 * 31_557_600, Unit(31_557_600, "years")),
    (3 * 86_400, Unit(86_400, "days")),
    (2 * 3600, Unit(3600, "h")),
    (1000, Unit(60, "min")),
)
