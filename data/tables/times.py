"""Recognising and parsing the columns that hold timestamps or row numbers."""

import logging
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .table import quoted

_logger = logging.getLogger(__name__)

_DATE_OR_CLOCK = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}|\d{1,2}:\d\d"
    r"|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9} \d{1,2},? \d{4}"
)
UNITS_S = {
    **dict.fromkeys(["s", "sec", "secs", "seconds"], 1.0),
    **dict.fromkeys(["ms", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "µs", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanos", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "minutes"], 60.0),
    **dict.fromkeys(["h", "hours"], 3600.0),
    **dict.fromkeys(["d", "days"], 86400.0),
}
_UNIX_TIMES_S = 6e8, 4e9  # 1989 to 2096
_SPREADSHEET_DAYS = 34_700, 55_000  # 1995 to 2050
_LOGGING_STEPS_S = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600])
_STAMP_WORDS = {"timestamp", "timestamps", "datetime", "stamp"}
_TIME_WORDS = {"time", "date", "t", "ts", "epoch", "elapsed", "millis", "micros", "seconds", "ms"}
_COUNTER_WORD = re.compile("id|index|idx|no|nr|number|row|sample|seq|sequence|counter|column|unnamed")


def as_times(name: str, values: NDArray[Any]) -> NDArray[np.float64] | None:
    """Return a column as numbers that grow with time, or None if it does not look like timestamps.

    Dates always do. Numbers do if they are called a timestamp, or are called a time and either nearly
    always rise or are as large as a Unix time.
    """
    if values.dtype.kind not in "iuf":
        return parse_dates(values)
    words = set(_words(name))
    is_unix_time = (values > _UNIX_TIMES_S[0]).mean() > 0.9
    is_clock = words & _STAMP_WORDS or (words & _TIME_WORDS and (is_unix_time or is_rising(values)))
    return values.astype(np.float64) if is_clock else None


def is_time(name: str, values: NDArray[Any]) -> bool:
    return as_times(name, values) is not None


def is_counter(name: str, values: NDArray[Any]) -> bool:
    """Whether a column with no name, or with one such as `index`, rises steadily from row to row."""
    words = _words(name)
    if values.dtype.kind not in "iuf" or len(values) < 8 or not all(map(_COUNTER_WORD.fullmatch, words)):
        return False
    steps = np.diff(values[values == values])
    # The limits allow for jitter, for restarts, and for a counter that was written with too few digits.
    return is_rising(values) and bool((steps <= 5 * np.median(steps[steps > 0])).mean() > 0.95)


def is_rising(values: NDArray[Any]) -> bool:
    steps = np.diff(values[values == values])
    return bool((steps > 0).sum() > max(0.3 * len(steps), 50 * (steps < 0).sum()))


def parse_dates(values: NDArray[Any]) -> NDArray[np.float64] | None:
    """Parse dates or clock times into seconds. Of day-first and month-first, the smoother reading wins."""
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    cells = pd.Series(values)
    if values.dtype.kind in "mM":
        return np.asarray((values - np.zeros(1, values.dtype)) / np.timedelta64(1, "s"))
    first = str(next(iter(cells.dropna()[:1]), ""))
    if not _DATE_OR_CLOCK.match(first):
        return None
    cells, epoch = cells.astype("string"), pd.Timestamp(0, tz="UTC")
    with warnings.catch_warnings(action="ignore"):  # pandas warns when a date rules out the order asked for
        formats = {guess_datetime_format(first, dayfirst=day_first) for day_first in (False, True)}
    layouts = ["ISO8601"] if re.match(r"\d{4}\D", first) else sorted(filter(None, formats))
    readings = [pd.to_datetime(cells, format=layout, errors="coerce", utc=True) - epoch for layout in layouts]
    readings = readings or [
        pd.to_timedelta(cells.str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True), errors="coerce")
    ]
    seconds = [reading.dt.total_seconds().to_numpy(np.float64, na_value=np.nan) for reading in readings]
    best = min(seconds, key=lambda times: (np.isnan(times).sum(), np.nansum(abs(np.diff(times)))))
    return np.asarray(best) if np.isfinite(best).sum() >= 0.9 * cells.notna().sum() else None


def time_unit_s(name: str, times: NDArray[np.float64], rate_hz: float | None) -> float:
    """Find the unit of numeric timestamps from their name, the stated rate, their epoch or their spacing.

    >>> time_unit_s("t (ms)", np.arange(9.0), None), time_unit_s("time", 5e7 * np.arange(9), None)
    (0.001, 1e-09)
    """
    if named := [UNITS_S[word] for word in _words(name) if word in UNITS_S]:
        return named[-1]
    steps, units = np.diff(times), (1.0, 1e-3, 1e-6, 1e-9)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
    start = np.nanmedian(times)
    if at_stated_rate := [unit for unit in UNITS_S.values() if 0.5 < step * unit * (rate_hz or 0) < 2]:
        return at_stated_rate[0]
    is_logged_in_days = "date" in _words(name) or np.isclose(step * 86400, _LOGGING_STEPS_S, 0.02).any()
    if _SPREADSHEET_DAYS[0] < start < _SPREADSHEET_DAYS[1] and is_logged_in_days:
        return UNITS_S["d"]
    for unit in units:
        if _UNIX_TIMES_S[0] < start * unit < _UNIX_TIMES_S[1] and step * unit <= 3600:
            return unit
    unit, symbol = next(((u, s) for s, u in UNITS_S.items() if step * u < 1), (1.0, "s"))
    _logger.info(f"The column {quoted(name)} states no unit, and is read in {symbol}. If not, set rate_hz.")
    return unit


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
