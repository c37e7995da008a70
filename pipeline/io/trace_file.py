"""Reading a measured channel, `gain: {file: ...}`, from a log of times and received levels."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress, islice, pairwise
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..data.tables.numerals import floats_in
from ..data.tables.table import NO_VALUE, rows_with, some
from ..errors import InputError, is_list
from ..schema import Choice, Number, Section, Text
from .files import lines_named, quoted
from .trace_formats import NAMES_A_DEVICE, Columns, Log, open_log
from .trace_times import UNITS_S, read_times

Floats = NDArray[np.float64]

_ROWS_SAMPLED = 2000
_MOST_LINKS = 100
_LINKS_DIFFER_DB = 3
_NAMES_A_LINK = re.compile(
    r"(?i:sender|receiver|node|device|beacon|anchor|gateway|link|sensor|mac|addr|ssid|(\b|_)id\b)|[a-z]I[dD]\b"
)
_THERMAL_NOISE_DBM = -174  # in one hertz; no receiver reports less
_USUAL_MARKS = (0, -200, -(2**15), 2**15 - 1, -(2**31), 2**31 - 1)  # what loggers write for no signal
# Each unit's dBm per step, its dBm at 0, its highest value and its mark for no reading (3GPP TS 27.007).
_LEVEL_UNITS = {
    "dBm": (1.0, 0.0, math.inf, math.nan),
    "0.1 dBm": (0.1, 0.0, math.inf, math.nan),
    "csq": (2.0, -113.0, 31, 99),
    "cesq": (1.0, -141.0, 97, 255),
}
_ISOLATED_DB = 25  # a level this far from all others is probably a mark for no signal
_FEWEST_LEVELS = 5  # with fewer distinct levels, none can be called isolated
_MOST_SNR_DB = 50  # a column that exceeds this either way is not an SNR in dB
_NOTABLE_NOISE_DB = 1.0  # an SNR that was not named is used only if it corrects some level by this much
_SAME_UPLINK_S = 0.5  # LoRaWAN uplinks are over a second apart, so closer rows are one uplink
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
    snr: Annotated[str, _COLUMN] | None = None
    level_unit: Annotated[str, Choice(tuple(_LEVEL_UNITS), list_all=True)] | None = None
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
        if given.get("snr") is False:
            given["snr"] = "none"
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
    snr = False if (given.snr or "").casefold() in ("none", "false") else given.snr
    names = Columns(given.time, given.level, snr, list(given.where))
    log = open_log(path, names, given.sheet, given.encoding, notes)
    rows, source = _read_rows(log, given), log.table.source
    levels = _without_noise(_levels(rows, given, notes), rows, given, notes)
    times, unit = read_times(rows.times, log.table.header[log.time], log.table.point, given.time_unit)
    if given.time_unit and not unit:
        raise InputError(f"{source} has dates or a clock, which need no time_unit; leave it out")
    order = _time_order(rows, times, levels, given.hold_s, notes)
    times, levels = times[order] - times[order[0]], levels[order]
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
    return Trace(until_s, gains, (account, *notes, *log.table.notes()))


class _Rows(NamedTuple):
    log: Log
    lines: list[int]
    times: list[str]
    levels: list[str]
    snrs: list[str]


def _read_rows(log: Log, given: TraceSettings) -> _Rows:
    """Read the time, level and SNR of the rows that `where` selects, as text."""
    table, head = log.table, log.table.first_rows(_ROWS_SAMPLED)
    lines, columns = table.columns([log.time, log.level, *log.where, *([] if log.snr is None else [log.snr])])
    for place, (at, value) in enumerate(zip(log.where, given.where.values(), strict=True), 2):
        kept = rows_with(table.source, table.header[at], columns[place], value)
        lines, columns = list(compress(lines, kept)), [list(compress(column, kept)) for column in columns]
    if not lines:
        raise InputError(f"{table.source} has no readings; add a row for each")
    # Several rows of JSON may share a line, so a row is known by its line and its values under `where`.
    chosen = set(islice(zip(lines, *columns[2 : 2 + len(log.where)], strict=True), _ROWS_SAMPLED))
    padded = ((line, [*map(str.strip, row), *[""] * len(table.header)]) for line, row in head)
    _refuse_mixed_links(
        log, [row for line, row in padded if (line, *(row[at] for at in log.where)) in chosen]
    )
    return _Rows(log, lines, columns[0], columns[1], [] if log.snr is None else columns[-1])


def _refuse_mixed_links(log: Log, rows: Sequence[list[str]]) -> None:
    """Refuse a log in which some column alternates among values that have their own times or levels."""
    table, times = log.table, [row[log.time] for row in rows]
    levels = floats_in([row[log.level] for row in rows], table.point)
    for at, name in enumerate(table.header):
        values = [row[at] for row in rows]
        links, changes = dict.fromkeys(values), sum(a != b for a, b in pairwise(values))
        if at in (log.time, log.level, log.snr, *log.where):
            continue
        if log.by_gateway:  # gateways, channels and data rates alternate within one link, but devices do not
            links.pop("", None)
            changes = sum(a != b for a, b in pairwise(filter(None, values)))
            is_mixed = bool(NAMES_A_DEVICE.search(name)) and changes >= len(links) > 1
        elif 3 * changes > len(values) >= 2 * len(links) and len(links) <= _MOST_LINKS:
            is_name = bool(_NAMES_A_LINK.search(name)) or np.isnan(floats_in(list(links), table.point)).all()
            shares_times = 1.2 * len(set(times)) < len(set(zip(times, values, strict=True))) > 0.9 * len(rows)
            by_link = defaultdict(list)
            for value, level in zip(values, levels, strict=True):
                if not np.isnan(level):
                    by_link[value].append(level)
            differs = np.ptp([np.median(own) for own in by_link.values()] or [0]) >= _LINKS_DIFFER_DB
            is_complete = len(rows) > 0.5 * len(links) * len(set(times))  # each link at most of the times
            is_mixed = (is_name and (shares_times or differs)) or (shares_times and is_complete and differs)
        else:
            continue
        if is_mixed:
            key = name if re.fullmatch(r"[^\W\d][\w.]*", name) else at + 1
            raise InputError(
                f"{table.source} seems to hold several links, told apart by {quoted(name)}: "
                f"{some(list(map(quoted, sorted(links))))}; "
                f"choose one, as in where: {{{key}: {quoted(min(links))}}}, "
                "or list them all there if they are one link"
            )


def _levels(rows: _Rows, given: TraceSettings, notes: list[str]) -> Floats:
    """Return the levels in dBm, with NaN for an outage. Each distinct cell is parsed and judged once."""
    table, cells = rows.log.table, list(dict.fromkeys(rows.levels))
    texts = [_UNIT.sub("", cell) for cell in cells] if any(map(_UNIT.search, cells[:99])) else cells
    values, marks = floats_in(texts, table.point), [str(mark).strip() for mark in given.missing]
    words = NO_VALUE | {"-inf", *map(str.casefold, marks)}
    is_read = ~np.isin(values, floats_in(marks)) & [text.casefold() not in words for text in texts]
    place = {cell: at for at, cell in enumerate(cells)}
    of_row = np.array([place[cell] for cell in rows.levels])

    usual = is_read & np.isin(values, _USUAL_MARKS)
    unit = given.level_unit or rows.log.level_unit or _level_unit(rows, values[is_read & ~usual])
    step_db, zero_dbm, highest, no_reading = _LEVEL_UNITS[unit]
    levels, is_read = values * step_db + zero_dbm, is_read & (values != no_reading)
    if unit != "dBm":
        notes.append(f"{table.source}: the levels are read as {unit}, and converted to dBm.")
    signal = levels[is_read & ~usual & ~np.isnan(levels)]
    is_weak = bool(signal.size) and np.median(signal) < _WEAK_DBM
    for mark in np.unique(values[usual]) if is_weak and highest == math.inf else ():
        marked = np.flatnonzero((values == mark)[of_row])
        notes.append(f"{table.source}, {_lines(rows, marked)}: a level of {mark:.0f} is taken as no signal.")
        is_read &= values != mark

    most = min(given.sent_dbm, 0 if is_weak else math.inf, highest * step_db + zero_dbm)
    is_wrong = is_read & ~((levels >= _THERMAL_NOISE_DBM) & (levels <= most))
    is_suspect = _is_isolated(np.where(is_read & ~is_wrong, levels, np.nan)) & (np.bincount(of_row) > 1)
    listed = ", ".join(
        text if re.fullmatch(r"-?[1-9]\d{0,20}(\.\d+)?|0", text) else quoted(text)
        for text in (*marks, *islice(compress(cells, is_wrong | is_suspect), _MOST_MARKS))
    )
    if is_wrong.any():
        first = int(is_wrong.argmax())
        problem = f"is impossible: it must be from {_THERMAL_NOISE_DBM} to {most:g} dBm"
        remedy = "level must name a column of received power in dBm, and sent_dbm the power sent"
        if is_wrong.sum() <= (_MOST_MARKS if is_weak else 1):
            remedy = f"correct it, or if it stands for no signal, give missing: [{listed}]"
            remedy += ", which includes levels that lie far from all others" * bool(is_suspect.any())
        raise InputError(
            f"{table.source}, line {rows.lines[int((of_row == first).argmax())]}: the level "
            f"{quoted(cells[first])} {'is not a number' if np.isnan(levels[first]) else problem}; {remedy}"
        )
    lowest, counts = np.unique(values[of_row][is_read[of_row]], return_counts=True)
    if is_suspect.any():
        notes.append(
            f"{table.source}: some repeated levels lie far from all others; "
            f"if they stand for no signal, give missing: [{listed}]."
        )
    elif (
        len(lowest) > 2
        and counts[0] > max(_PILE * len(of_row), 3 * counts[1])
        and (lowest[1] - lowest[0]) * step_db >= _PILE_GAP_DB
    ):
        notes.append(
            f"{table.source}: {counts[0]:,} readings are exactly {lowest[0]:g}, the lowest; "
            f"if that stands for no signal, add it, as in missing: [{lowest[0]:g}]."
        )
    return np.asarray(np.where(is_read, levels, np.nan)[of_row])


def _level_unit(rows: _Rows, values: Floats) -> str:
    """Take the unit from the column's name, or refuse values that look like another unit than dBm."""
    table, values = rows.log.table, values[~np.isnan(values)]
    name = table.header[rows.log.level]
    is_index = values.size > 0 and (values >= 0).all() and not (values % 1).any()
    if is_index and (named := re.search(r"(?<![a-z])ce?sq", name.casefold())):
        return named[0]
    if is_index and ((values <= 31) | (values == 99)).all():
        unit, meaning = "csq", "replies to AT+CSQ"
    elif is_index and ((values <= 97) | (values == 255)).all():
        unit, meaning = "cesq", "the RSRP in replies to AT+CESQ"
    elif values.size > 2 and np.mean((values >= 10 * _THERMAL_NOISE_DBM) & (values < 10 * _WEAK_DBM)) > 0.5:
        unit, meaning = "0.1 dBm", "tenths of a dBm"
    else:
        return "dBm"
    raise InputError(
        f"{table.source}, line {rows.lines[0]}: the levels under {quoted(name)} do not look like received "
        f"power in dBm; if they are {meaning}, give level_unit: {unit}. Otherwise name another column or unit"
    )


def _is_isolated(levels: Floats) -> NDArray[np.bool_]:
    """Find the levels that a wide gap separates from all others, if many others lie together."""
    distinct = np.unique(levels[~np.isnan(levels)])
    cluster = np.cumsum(np.diff(distinct, prepend=distinct[:1]) >= _ISOLATED_DB)
    sizes = np.bincount(cluster, minlength=1)
    return np.isin(levels, distinct[(sizes[cluster] == 1) & (sizes.max() >= _FEWEST_LEVELS)])


def _without_noise(levels: Floats, rows: _Rows, given: TraceSettings, notes: list[str]) -> Floats:
    """Remove the noise from an RSSI: the signal is RSSI + SNR - 10 log10(1 + 10^(SNR / 10))."""
    if rows.log.snr is None:
        return levels
    table, name = rows.log.table, quoted(rows.log.table.header[rows.log.snr])
    snr_db = np.where(np.isnan(levels), np.nan, floats_in(rows.snrs, table.point))
    is_known = np.abs(snr_db) <= _MOST_SNR_DB
    if 2 * is_known.sum() < (~np.isnan(levels)).sum():
        if given.snr:
            raise InputError(f"{table.source}: {name} does not hold SNRs in dB; name another column as snr")
        return levels
    noise_db = 10 * np.log10(1 + 10 ** (-np.where(is_known, snr_db, math.inf) / 10))
    if not given.snr and noise_db.max() < _NOTABLE_NOISE_DB:
        return levels
    notes.append(
        f"{table.source}: the RSSI includes noise, so the SNR under {name} lowers it by a median of "
        f"{np.median(noise_db[is_known]):.1f} dB; to keep the levels as they are, give snr: none."
    )
    if (unknown := np.flatnonzero(~is_known & ~np.isnan(levels))).size:
        notes.append(f"{table.source}, {_lines(rows, unknown)}: no SNR, so the level is kept.")
    return np.asarray(levels - noise_db)


def _time_order(
    rows: _Rows, times: Floats, levels: Floats, hold_s: float, notes: list[str]
) -> NDArray[np.intp]:
    """Return the rows in order of time. Of several gateways that received one uplink, keep the strongest."""
    source = rows.log.table.source
    order, unread = np.flatnonzero(~np.isnan(times)), np.flatnonzero(np.isnan(times))
    if len(unread) >= len(order):
        raise InputError(
            f"{source}, line {rows.lines[unread[0]]}: {quoted(rows.times[unread[0]])} is not a time; "
            "time must name a column of seconds, Unix times, or dates such as 2024-05-31 13:21:26"
        )
    if unread.size:
        notes.append(f"{source}, {_lines(rows, unread)}: skipped, with no time.")
    if rows.log.by_gateway:
        order = order[np.argsort(times[order], kind="stable")]
        uplink = np.cumsum(np.diff(times[order], prepend=-math.inf) > _SAME_UPLINK_S)
        if uplink[-1] < len(order):
            notes.append(f"{source}: where several gateways received an uplink, the strongest is taken.")
        order = order[np.lexsort((-levels[order], uplink))[np.diff(uplink, prepend=0) > 0]]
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
    if steps.max() > long_s and hold_s == math.inf:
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
    return order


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
