"""Recognising and parsing the columns that hold timestamps or row numbers."""

import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

_DATE_OR_CLOCK = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}|\d{1,2}:\d\d"
    r"|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9} \d{1,2},? \d{4}"
)
_UNITS_S = {
    **dict.fromkeys(["s", "sec", "secs", "seconds"], 1.0),
    **dict.fromkeys(["ms", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "µs", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanos", "nanoseconds"], 1e-9),
}
_STAMP_WORDS = {"timestamp", "timestamps", "datetime", "stamp"}
_TIME_WORDS = {"time", "date", "t", "ts", "epoch", "elapsed", "millis", "micros", "seconds", "ms"}
_COUNTER_WORD = re.compile("id|index|idx|no|nr|number|row|sample|seq|sequence|counter|column|unnamed")


def as_times(name: str, values: NDArray[Any]) -> NDArray[np.float64] | None:
    """Return a column as numbers that grow with time, or None if it does not look like timestamps.

    Dates always do. Numbers do if they are called a timestamp, or are called a time and nearly always rise.
    """
    if values.dtype.kind not in "iuf":
        return parse_dates(values)
    words = set(_words(name))
    is_time = words & _STAMP_WORDS or (words & _TIME_WORDS and is_rising(values))
    return values.astype(np.float64) if is_time else None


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
    if named := [_UNITS_S[word] for word in _words(name) if word in _UNITS_S]:
        return named[-1]
    steps, units = np.diff(times), (1.0, 1e-3, 1e-6, 1e-9)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
    start = np.nanmedian(times)
    as_unix_time = [unit for unit in units if 6e8 < start * unit < 4e9 and step * unit <= 3600]
    at_stated_rate = [unit for unit in units if 0.5 < step * unit * (rate_hz or 0) < 2]
    return (at_stated_rate or as_unix_time or [unit for unit in units if step * unit < 1] or units)[0]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
