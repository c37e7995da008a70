"""CSV and its kin: finding the separator and the header, and splitting the rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from ..errors import DatasetError
from .table import MAX_LINES_ABOVE, HeaderTest, Row, Table, first_full_row, header_among, trimmed

# The first wins a tie: commas and spaces also stand inside cells.
_SEPARATORS = "\t;|, "
_ROWS_COMPARED = 30


def delimited_table(source: str, lines: list[str], is_header: HeaderTest) -> Table | None:
    """The separator is the one under which a header is found, and the rows below look most like it."""
    head = list(enumerate(lines[: MAX_LINES_ABOVE + _ROWS_COMPARED], 1))
    head = [(number, line) for number, line in head if not re.fullmatch(r'"?sep=."?', line, re.IGNORECASE)]
    layouts = []
    for separator in _SEPARATORS:
        rows = [(number, cells) for number, line in head if (cells := _split_line(line, separator))]
        if rows:
            found = header_among(rows, is_header)
            at = first_full_row(rows) if found is None else found
            layouts.append((_fit(rows[at:], separator, found is not None), separator, rows, at))
    if not layouts:
        return None
    _, separator, rows, at = max(layouts, key=lambda layout: layout[0])
    line, header = rows[at]
    table = Table(source, header, line, (), separator=separator)
    if at:
        table.remarks["skipped, above the header"] += [number for number, _ in rows[:at]]
    table.rows = split_rows(source, lines, separator, after=line, remarks=table.remarks)
    return table


def _fit(rows: Sequence[Row], separator: str, is_named: bool) -> tuple[bool, bool, bool, float]:
    width, *below = (len(cells) for _, cells in rows[:_ROWS_COMPARED])
    splits = width > 1 and 2 * sum(count > 1 for count in below) >= len(below)
    return splits, splits and separator != " ", is_named, below.count(width) / max(len(below), 1)


def _split_line(line: str, separator: str) -> list[str]:
    try:
        return trimmed(next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), []))
    except csv.Error:
        return []


def split_rows(
    source: str,
    lines: list[str],
    separator: str,
    *,
    after: int = 0,
    trim: bool = True,
    remarks: dict[str, list[int]] | None = None,
) -> Iterator[Row]:
    body = ((line.strip(" ") if trim else line) + "\n" for line in islice(lines, after, None))
    reader = csv.reader(body, delimiter=separator, skipinitialspace=trim, strict=True)
    start = after + 1
    try:
        for row in reader:
            end = after + reader.line_num
            if end > start and remarks is not None:  # two stray quotes would swallow the rows between them
                remarks.setdefault("a quoted cell runs on over the next line", []).append(start)
            yield start, row
            start = end + 1
    except csv.Error:
        raise DatasetError(
            f'{source}, line {start}: a quote (") is not closed where its cell ends; close or remove it'
        ) from None
