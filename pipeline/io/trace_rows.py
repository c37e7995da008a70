"""The rows of one link in a trace, as text."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..data.tables.lookup import column_named, find_column, rows_with
from ..data.tables.numerals import floats_in
from ..data.tables.reader import read_table
from ..data.tables.table import Limits, Table
from ..errors import InputError
from .syntax.names import quoted, some
from .trace_times import is_time

LIMITS = Limits(bytes=256 * 2**20, lines=5_000_000)

_ROWS_SAMPLED = 2000
_MOST_LINKS = 100
_LINKS_DIFFER_DB = 3
_NAMES_A_LINK = re.compile(
    r"(?i:sender|receiver|node|device|beacon|anchor|gateway|link|sensor|mac|addr|ssid|(\b|_)id\b)|[a-z]I[dD]\b"
)


class TraceRows(NamedTuple):
    table: Table
    lines: list[int]
    time_name: str
    times: list[str]
    levels: list[str]


def trace_rows(
    path: Path,
    time: object,
    level: object,
    where: Mapping[Any, Any],
    *,
    sheet: str | None,
    encoding: str | None,
    notes: list[str],
) -> TraceRows:
    named = [name for name in (time, level, *where) if not str(name).isdigit()]
    table = read_table(
        path,
        lambda row: bool(named) and all(find_column(row, name) for name in named),
        LIMITS,
        sheet=sheet,
        encoding=encoding,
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
    return TraceRows(table, lines, table.header[time_at], columns[0], columns[1])


def _refuse_mixed_links(
    table: Table, rows: Sequence[list[str]], time_at: int, level_at: int, filters: Sequence[int]
) -> None:
    """A column that takes turns among a few values, each with its own times or its own level, names links."""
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
