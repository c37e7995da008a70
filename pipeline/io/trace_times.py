"""The times of a trace, as loggers write them: seconds, Unix times in any unit, clocks and dates."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np
from numpy.typing import NDArray

from ..data.progress import Progress
from ..data.tables.numerals import floats_in

UNITS_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "days": 86400.0}

_DAY_S = UNITS_S["days"]
_UNIT_NAMES = {
    "ns": "ns|nanos(econds)?",
    "us": "[uµμ]s|usec|micros(econds)?",
    "ms": "ms|msec|millis(econds)?",
    "min": "mins?|minutes",
    "h": "h|hours",
    "days": "days",
}
# A Unix time beyond these would lie after the year 5000 in the next larger unit.
_UNIX_FROM = {"ns": 1e17, "us": 1e14, "ms": 1e11}
_SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2099, as Excel counts days
_LONGEST_STEP_DAYS = 0.0009  # over a minute; as seconds, it would be over a thousand readings in each
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = (
    r"\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./](?:\d{4}|\d\d)|(?:19|20)\d{6}"
    r"|(?:[a-z]{3,9},? )?(?:\d\d?[ -][a-z]{3,9}|[a-z]{3,9} {1,2}\d\d?)(?:,?[ -](?:\d{4}|\d\d))?"
)
_MOMENT = re.compile(
    rf"(?:({_DATE})(?:[T_-]|,? +|(?=\d{{6}}))(\d\d?)[-:._]?|(\d{{1,3}}):)"
    r"(\d\d)(?:[-:._]?(\d\d(?:[.,:]\d+)?)|([.,]\d+))?"
    r" ?([ap]m)? ?(?:z|utc|gmt|[a-z]{1,3}t)? ?([+-]\d\d(?::?\d\d)?)?(?: \d{4})?",
    re.IGNORECASE | re.ASCII,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?Z?")
_GLUED_DATE = re.compile(r"(?:19|20)\d{6}_?\d{6}(?:\.\d+)?")
_CELLS_SAMPLED = 99


def _moment(cell: str) -> re.Match[str] | None:
    """Match a date and time. A date alone stands for its midnight."""
    return _MOMENT.fullmatch(cell) or _MOMENT.fullmatch(f"{cell} 00:00")


def is_time(cell: str) -> bool:
    """Return whether a cell is a date, a clock time or a number."""
    return bool(_moment(cell)) or not math.isnan(floats_in([cell])[0])


def read_times(
    cells: Sequence[str], name: str, point: str, unit: str | None
) -> tuple[NDArray[np.float64], str | None]:
    """Return seconds from any origin, with NaN for a bad cell, and the unit if the cells are plain numbers.

    >>> read_times(["31/01/2024 23:59:59", "01/02/2024 00:00:01,5"], "when", ",", None)[0].tolist()
    [0.0, 2.5]
    """
    sample = cells[:_CELLS_SAMPLED]
    numbers = floats_in(sample, point)
    if 2 * np.isnan(numbers).sum() >= len(sample) or all(map(_GLUED_DATE.fullmatch, sample)):
        return _from_calendar(cells), None
    if unit is None:
        words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
        named = (unit for unit, names in _UNIT_NAMES.items() if any(re.fullmatch(names, w) for w in words))
        unix = (unit for unit, least in _UNIX_FROM.items() if np.nanmedian(numbers) >= least)
        unit = next(named, None) or next(unix, "days" if _are_spreadsheet_days(numbers) else "s")
    numbers = floats_in(cells, point)
    seconds = (numbers - np.nanmin(numbers)) * UNITS_S[unit]
    return (seconds.round(3) if unit == "days" else seconds), unit  # a spreadsheet keeps milliseconds


def _are_spreadsheet_days(numbers: NDArray[np.float64]) -> bool:
    steps = np.diff(np.unique(numbers[~np.isnan(numbers)]))
    first, last = _SPREADSHEET_DAYS
    return bool(
        first <= np.nanmedian(numbers) < last and steps.size and np.median(steps) < _LONGEST_STEP_DAYS
    )


def _from_calendar(cells: Sequence[str]) -> NDArray[np.float64]:
    if _ISO.fullmatch(cells[0]) and set(map(len, cells)) == {len(cells[0])}:
        with suppress(ValueError):  # numpy reads the commonest form ten times as fast
            moments = np.array([cell.removesuffix("Z") for cell in cells], "datetime64[us]")
            return np.asarray((moments - moments[0]) / np.timedelta64(1, "s"))
    dates: dict[str | None, int] = {}
    date_of, clock_s, progress = [], [], Progress("Reading the times", len(cells))
    for cell in cells:
        found = _moment(cell)
        progress.update()
        date_of.append(dates.setdefault(found and found[1], len(dates)))
        clock_s.append(_clock_s(*found.groups()[1:]) if found else math.nan)
    clock = np.array(clock_s)
    known = ~np.isnan(clock)
    if not any(dates):  # a clock alone starts again at midnight
        clock[known] = (
            np.unwrap(clock[known], period=_DAY_S) if np.nanmax(clock, initial=0) < _DAY_S else clock[known]
        )
        return clock
    # 01/02/2024 is read the way that makes more dates valid, and then the trace shorter.
    readings = (np.array([_day(text, day_first) for text in dates]) for day_first in (True, False))
    days = min(
        readings,
        key=lambda days: (
            np.isnan(days).sum(),
            np.nanmax(days, initial=0) - np.nanmin(days, initial=math.inf),
        ),
    )
    seconds = (days[date_of] - np.nanmin(days, initial=math.inf)) * _DAY_S + clock
    return np.asarray(seconds - np.nanmin(seconds, initial=math.inf))


def _clock_s(
    dated_hour: str | None,
    hour: str | None,
    minute: str,
    second: str | None,
    part: str | None,
    half: str | None,
    zone: str | None,
) -> float:
    hours = int(dated_hour or hour or 0)
    if part:  # Excel shows a time with tenths as minutes and seconds
        return 60 * hours + int(minute) + float(part.replace(",", "."))
    if half:
        hours = hours % 12 + 12 * (half.lower() == "pm")
    minutes = 60 * hours + int(minute)
    if zone:
        minutes -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0))
    return 60 * minutes + (float(second.replace(",", ".").replace(":", ".")) if second else 0)


def _day(text: str | None, day_first: bool) -> float:
    if not text:
        return math.nan
    numbers = re.findall(r"\d+", text)
    if named := [at for at, month in enumerate(_MONTHS, 1) if month in text.lower()]:
        numbers = [[*numbers, "2000"][1], str(named[0]), numbers[0]]
    elif len(numbers) == 1:
        numbers = [text[:4], text[4:6], text[6:]]
    elif len(numbers[0]) < 4:
        numbers = numbers[::-1] if day_first else [numbers[2], *numbers[:2]]
    try:
        year, month, day = map(int, numbers)
        return float(date(year + 2000 * (year < 100), month, day).toordinal())
    except ValueError:
        return math.nan
