"""Reading a measured channel, `gain: {file: ...}`, from a log of times and received levels."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress, pairwise
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..data.tables.numerals import floats_in
from ..data.tables.reader import read_table
from ..data.tables.table import NO_VALUE, Limits, Table, column_named, find_column, rows_with, some
from ..errors import InputError, is_list
from ..schema import Choice, Number, Section, Text
from .files import lines_named, quoted
from .trace_times import UNITS_S, is_time, read_times

Floats = NDArray[np.float64]

LIMITS = Limits(bytes=256 * 2**20, lines=5_000_000)

_ROWS_SAMPLED = 2000
_MOST_LINKS = 100
_LINKS_DIFFER_DB = 3
_NAMES_A_LINK = re.compile(
    r"(?i:sender|receiver|node|device|beacon|anchor|gateway|link|sensor|mac|addr|ssid|(\b|_)id\b)|[a-z]I[dD]\b"
)
_THERMAL_NOISE_DBM = -174  # in one hertz; no receiver reports less
_USUAL_MARKS = (0, -200)  # what loggers write for no signal
_MOST_MARKS = 30
_WEAK_DBM = -30  # a link whose median is below this never reaches 0 dBm
_PILE = 0.05  # the share of readings at the very lowest level that suggests a mark
_PILE_GAP_DB = 2  # if nothing else lies this near it
_LONG_STEPS = 10  # a jump of this many usual steps is not jitter
_LONGEST_JITTER_S = 5
_LONGEST_GAP_S = 30 * UNITS_S["days"]
_DECIMALS = 6  # of a second; a float holds a Unix time no better
_UNIT = re.compile(r"\s*dBm?$", re.IGNORECASE)
_COLUMN = Text("a column's name or number", or_digits=True)


class TraceSettings(Section):
    file: Annotated[str, Text("a file's path", or_digits=True)]
    time: Annotated[str, _COLUMN]
    level: Annotated[str, _COLUMN]
    sent_dbm: Annotated[float, Number(least=-100, most=100)]
    where: dict[Any, Any] = Field(default_factory=dict)
    missing: tuple[Any, ...] = ()
    time_unit: Annotated[str, Choice(tuple(UNITS_S), list_all=True)] | None = None
    hold_s: Annotated[float, Number(above=0, unit="s", is_limit=True)] = math.inf
    sheet: Annotated[str, Text(or_digits=True)] | None = None
    encoding: Annotated[str, Text()] | None = None

    @classmethod
    def given(cls, value: object) -> dict[str, Any]:
        """A path may be a `Path`, the power may carry its unit, and one mark needs no list."""
        given = super().given(value)
        if isinstance(given.get("file"), Path):
            given["file"] = str(given["file"])
        if isinstance(given.get("sent_dbm"), str):
            given["sent_dbm"] = _UNIT.sub("", given["sent_dbm"])
        if "missing" in given and not is_list(given["missing"]):
            given["missing"] = [given["missing"]]
        return given


class Trace(NamedTuple):
    """`gains[k]` holds until `until_s[k]`, counted from the first reading. 0 is an outage."""

    until_s: Floats
    gains: Floats
    notes: tuple[str, ...]


def read_trace(settings: Mapping[str, Any], folder: Path, last_deadline_s: float = 0.0) -> Trace:
    """Read the trace that `settings`, the mapping under `gain`, describes. Its path starts from `folder`."""
    given = TraceSettings.read(settings, "gain")
    notes: list[str] = []
    path = folder / Path(given.file).expanduser()
    rows = _read_rows(path, given, notes)
    source = rows.table.source
    levels = _levels(rows, given, notes)
    times, order, unit = _times(rows, given, notes)
    levels = levels[order]
    outages = np.isnan(levels)
    if outages.all():
        raise InputError(f"{source} has no signal in any row; check level, and the marks in missing")

    until_s, gains = _schedule(
        times, np.where(outages, 0, 10 ** ((levels - given.sent_dbm) / 10)), given.hold_s
    )
    span = f"{times[-1]:,.{0 if times[-1] >= 100 else 1}f} s"
    if until_s[-1] < last_deadline_s:
        latest_s = math.floor(until_s[-1]) or until_s[-1]
        raise InputError(
            f"{source} spans {span}, and the last deadline is at {last_deadline_s:,.12g} s; "
            f"give a longer trace, or deadlines of at most {latest_s:.12g} s"
        )
    median = np.nanmedian(levels)
    in_unit = "" if unit in (None, "s") else f" (times in {unit})"
    account = (
        f"Read {len(times):,} rows over {span} from {source}{in_unit}: "
        f"{outages.sum():,} outage{'' if outages.sum() == 1 else 's'}; "
        f"median level {median:.1f} dBm, a gain of {median - given.sent_dbm:.1f} dB."
    )
    return Trace(until_s, gains, (account, *notes, *rows.table.notes()))


class _Rows(NamedTuple):
    table: Table
    lines: list[int]
    time_name: str
    times: list[str]
    levels: list[str]


def _read_rows(path: Path, given: TraceSettings, notes: list[str]) -> _Rows:
    """Read the time and level of the rows that `where` selects, as text."""
    time, level, where = given.time, given.level, given.where
    named = [name for name in (time, level, *where) if not str(name).isdigit()]
    table = read_table(
        path,
        lambda row: bool(named) and all(find_column(row, name) for name in named),
        LIMITS,
        sheet=given.sheet,
        encoding=given.encoding,
        notes=notes,
    )
    if any(is_time(table.header[at]) for at in find_column(table.header, time)):
        table.take_header_as_row()
    head = table.first_rows(_ROWS_SAMPLED)
    wanted = [("time", time), ("level", level), *(("where", name) for name in where)]
    time_at, level_at, *filters = (
        column_named(table.source, table.header, name, key) for key, name in wanted
    )
    lines, columns = table.columns([time_at, level_at, *filters])
    for place, (at, value) in enumerate(zip(filters, where.values(), strict=True), 2):
        kept = rows_with(table.source, table.header[at], columns[place], value)
        lines, columns = list(compress(lines, kept)), [list(compress(column, kept)) for column in columns]
    if not lines:
        raise InputError(f"{table.source} has no readings; add a row for each")
    chosen = set(lines[:_ROWS_SAMPLED])
    sample = [row + [""] * len(table.header) for line, row in head if line in chosen]
    _refuse_mixed_links(table, sample, time_at, level_at, filters)
    return _Rows(table, lines, table.header[time_at], columns[0], columns[1])


def _refuse_mixed_links(
    table: Table, rows: Sequence[list[str]], time_at: int, level_at: int, filters: Sequence[int]
) -> None:
    """Refuse a log in which some column alternates among values that have their own times or levels."""
    times = [row[time_at] for row in rows]
    levels = floats_in([row[level_at].strip() for row in rows], table.point)
    for at, name in enumerate(table.header):
        values = [row[at].strip() for row in rows]
        links = dict.fromkeys(values)
        takes_turns = 3 * sum(a != b for a, b in pairwise(values)) > len(values) >= 2 * len(links)
        if at in (time_at, level_at, *filters) or not takes_turns or len(links) > _MOST_LINKS:
            continue
        is_name = bool(_NAMES_A_LINK.search(name)) or np.isnan(floats_in(list(links), table.point)).all()
        shares_times = 1.2 * len(set(times)) < len(set(zip(times, values, strict=True))) > 0.9 * len(rows)
        by_link = defaultdict(list)
        for value, level in zip(values, levels, strict=True):
            if not np.isnan(level):
                by_link[value].append(level)
        differs = bool(by_link) and np.ptp([np.median(own) for own in by_link.values()]) >= _LINKS_DIFFER_DB
        is_complete = len(rows) > 0.5 * len(links) * len(set(times))  # each link at most of the times
        if (is_name and (shares_times or differs)) or (shares_times and is_complete and differs):
            key = name if re.fullmatch(r"[^\W\d]\w*", name) else at + 1
            raise InputError(
                f"{table.source} seems to hold several links, told apart by {quoted(name)}: "
                f"{some(list(map(quoted, sorted(links))))}; "
                f"choose one, as in where: {{{key}: {quoted(min(links))}}}, "
                "or list them all there if they are one link"
            )


def _levels(rows: _Rows, given: TraceSettings, notes: list[str]) -> Floats:
    """Return the levels in dBm, with NaN for an outage."""
    source, distinct = rows.table.source, list(dict.fromkeys(rows.levels))
    texts = [_UNIT.sub("", cell) for cell in distinct] if any(map(_UNIT.search, distinct[:99])) else distinct
    values = floats_in(texts, rows.table.point)
    marks = [str(mark).strip() for mark in given.missing]
    words = NO_VALUE | {"-inf", *map(str.casefold, marks)}
    is_mark = np.isin(values, floats_in(marks)) | [text.casefold() in words for text in texts]
    place = {cell: at for at, cell in enumerate(distinct)}
    of_row = np.array([place[cell] for cell in rows.levels])
    levels: Floats = np.where(is_mark, np.nan, values)[of_row]
    is_read = ~is_mark[of_row]

    signal = levels[~np.isnan(levels) & ~np.isin(levels, _USUAL_MARKS)]
    is_weak = bool(signal.size) and np.median(signal) < _WEAK_DBM
    for mark in _USUAL_MARKS if is_weak else ():
        if (marked := np.flatnonzero(levels == mark)).size:
            notes.append(f"{source}, {_lines(rows, marked)}: a level of {mark} is taken as no signal.")
            levels[marked], is_read[marked] = np.nan, False
    most = min(given.sent_dbm, 0) if is_weak else given.sent_dbm
    if (wrong := np.flatnonzero(is_read & ~((levels >= _THERMAL_NOISE_DBM) & (levels <= most)))).size:
        cells = list(dict.fromkeys(rows.levels[row] for row in wrong[:1000]))
        problem = (
            "is not a number"
            if np.isnan(levels[wrong[0]])
            else f"is impossible: it must be from {_THERMAL_NOISE_DBM} to {most:g} dBm"
        )
        remedy = "level must name a column of received power in dBm, and sent_dbm the power sent"
        if len(cells) <= (_MOST_MARKS if is_weak else 1):
            listed = ", ".join(
                text if re.fullmatch(r"-?[1-9]\d{0,20}(\.\d+)?|0", text) else quoted(text)
                for text in (*marks, *cells)
            )
            remedy = f"correct it, or if it stands for no signal, give missing: [{listed}]"
        raise InputError(
            f"{source}, line {rows.lines[wrong[0]]}: the level {quoted(cells[0])} {problem}; {remedy}"
        )

    lowest, counts = np.unique(levels[is_read], return_counts=True)
    if (
        len(lowest) > 2
        and counts[0] > max(_PILE * len(levels), 3 * counts[1])
        and lowest[1] - lowest[0] >= _PILE_GAP_DB
    ):
        notes.append(
            f"{source}: {counts[0]:,} readings are exactly {lowest[0]:g}, the lowest; "
            f"if that stands for no signal, add it, as in missing: [{lowest[0]:g}]."
        )
    return levels


def _times(
    rows: _Rows, given: TraceSettings, notes: list[str]
) -> tuple[Floats, NDArray[np.intp], str | None]:
    """Return the sorted times from 0, the row of each, and the unit in which they were read."""
    source = rows.table.source
    times, unit = read_times(rows.times, rows.time_name, rows.table.point, given.time_unit)
    order, unread = np.flatnonzero(~np.isnan(times)), np.flatnonzero(np.isnan(times))
    if len(unread) >= len(order):
        raise InputError(
            f"{source}, line {rows.lines[unread[0]]}: {quoted(rows.times[unread[0]])} is not a time; "
            "time must name a column of seconds, Unix times, or dates such as 2024-05-31 13:21:26"
        )
    if given.time_unit and not unit:
        raise InputError(f"{source} has dates or a clock, which need no time_unit; leave it out")
    if unread.size:
        notes.append(f"{source}, {_lines(rows, unread)}: skipped, with no time.")
    if times[order[0]] > times[order[-1]] and (np.diff(times[order]) <= 0).all():
        order = order[::-1]  # the newest first
    steps = np.diff(times[order])
    if not (steps > 0).any():
        raise InputError(
            f"{source} has readings at only one time; check time, or give the gain as one number"
        )
    long_s = max(_LONG_STEPS * float(np.median(steps[steps > 0])), _LONGEST_JITTER_S)
    back, ahead = order[steps.argmin() + 1], order[steps.argmax() + 1]
    if -steps.min() > min(long_s, np.ptp(times[order]) / 2):
        raise InputError(
            f"{source}, line {rows.lines[back]}: the time goes back by {-steps.min():,.6g} s, to "
            f"{quoted(rows.times[back])}; choose one run or link with where: {{COLUMN: VALUE}}, "
            "or sort the rows"
        )
    if steps.max() > long_s and given.hold_s == math.inf:
        gap = f"{source}, line {rows.lines[ahead]}: no reading for {steps.max():,.0f} s before this one"
        remedy = f"to count gaps as outages, add hold_s: {long_s:.3g}"
        if steps.max() > _LONGEST_GAP_S:
            raise InputError(f"{gap}; correct the time, or {remedy}")
        notes.append(f"{gap}, so the last level is held; {remedy}.")
    if steps.min() < 0:
        notes.append(
            f"{source}, {_lines(rows, order[1:][steps < 0])}: earlier than the row above, so sorted."
        )
        order = order[np.argsort(times[order], kind="stable")]
    if repeats := np.count_nonzero(np.diff(times[order]) == 0):
        notes.append(f"{source}: {repeats:,} times are repeated, and their readings share the step evenly.")
    return times[order] - times[order[0]], order, unit


def _schedule(times: Floats, gains: Floats, hold_s: float) -> tuple[Floats, Floats]:
    """Hold each reading until the next or for `hold_s`, and the last one for the median step."""
    starts, first, counts = np.unique(times, return_index=True, return_counts=True)
    steps = np.diff(starts)
    steps = np.append(steps, np.median(steps))
    held = np.minimum(steps, hold_s)
    turn = np.arange(len(times)) - np.repeat(first, counts) + 1
    until_s = times + np.repeat(held / counts, counts) * turn
    gaps = np.flatnonzero(held[:-1] < steps[:-1])
    until_s = np.insert(until_s, first[gaps + 1], starts[gaps + 1])
    gains = np.insert(gains, first[gaps + 1], 0)
    until_s = until_s.round(_DECIMALS)
    lasts = np.diff(until_s, prepend=0) > 0
    until_s, gains = until_s[lasts], gains[lasts]
    changes = np.append(gains[1:] != gains[:-1], True)
    return until_s[changes], gains[changes]


def _lines(rows: _Rows, chosen: Sequence[int] | NDArray[np.intp]) -> str:
    return lines_named([rows.lines[row] for row in chosen])
