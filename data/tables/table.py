"""A table of text cells, and the look-up of its columns. Every line becomes a row, an error or a note."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple

from ..errors import DatasetError
from .numerals import decimal_mark, parse_number, tidy
from .text import MAX_FILE_BYTES

MAX_LINES_ABOVE = 100
NO_VALUE = frozenset({"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "<na>", "nan", "none", "null"})
_ROWS_SAMPLED = 100  # and as many columns, for the decimal mark
_ROWS_MEASURED = 2000  # for the width of a table with no header

Row = tuple[int, list[str]]  # the line on which it starts, and its cells
HeaderTest = Callable[[list[str]], bool]

_MAX_LISTED = 30


class Limits(NamedTuple):
    bytes: int = MAX_FILE_BYTES
    lines: int = 1_000_000
    line_length: int = 100_000
    columns: int = 1000


@dataclass
class Table:
    source: str  # the file, and the sheet if it has several, as messages name them
    header: list[str]
    line: int  # the header's
    rows: Iterable[Row]  # below the header. They are parsed as they are read, so only once
    part: str = ""  # the name of the sheet, or the heading above a Markdown table
    separator: str = ""
    point: str = "."  # the decimal mark, where a column's own numbers show none
    remarks: defaultdict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def columns(
        self, wanted: Sequence[int], is_data: Callable[[list[str]], bool] = lambda row: False
    ) -> tuple[list[int], list[list[str]]]:
        """Return each row's line number, and the wanted columns. A `#` row is kept only if `is_data`."""
        lines: list[int] = []
        columns: list[list[str]] = [[] for _ in wanted]
        appenders = [(at, column.append) for at, column in zip(wanted, columns, strict=True)]
        width, last_name = len(self.header), self.header[-1].casefold()
        for line, row in self.rows:
            first = row[0].strip() if row else ""
            if not first and not "".join(row).strip():
                continue
            if first[:2] in ("# ", "#") and not is_data(row):
                self.remarks["skipped as a comment"].append(line)
                continue
            if len(row) != width:
                row = self._at_width(line, row)
            if row[-1].strip().casefold() == last_name and self._is_header_again(row):
                self.remarks["skipped, the header again"].append(line)
                continue
            lines.append(line)
            for at, append in appenders:
                append(row[at].strip())
        return lines, columns

    def find_point(self) -> None:
        """Detect the decimal mark in the first rows. If they are ambiguous, semicolons imply a comma."""
        texts = [tidy(cell) for _, row in self.first_rows(_ROWS_SAMPLED) for cell in row[:_ROWS_SAMPLED]]
        self.point = decimal_mark(texts, "," if self.separator == ";" and "," in "".join(texts) else ".")

    def first_rows(self, count: int) -> list[Row]:
        """Return the first rows without consuming them."""
        rest = iter(self.rows)
        head = list(islice(rest, count))
        self.rows = chain(head, rest)
        return head

    def take_header_as_row(self) -> None:
        self.rows = chain([(self.line, self.header)], self.rows)
        width = max(len(trimmed(row)) for _, row in self.first_rows(_ROWS_MEASURED))
        self.header = [f"column {at + 1}" for at in range(width)]

    def notes(self) -> list[str]:
        return [f"{self.source}, {lines_named(lines)}: {remark}." for remark, lines in self.remarks.items()]

    def _at_width(self, line: int, row: list[str]) -> list[str]:
        width = len(self.header)
        if len(row) < width:
            self.remarks["fewer cells than the header, so the last ones are taken as empty"].append(line)
            return row + [""] * (width - len(row))
        if "".join(row[width:]).strip():
            remedy = "name every column, and put quotes around a cell that holds the separator"
            if self.separator == ",":
                remedy = "put quotes around a number or name that holds a comma, or name every column"
            raise DatasetError(
                f"{self.source}, line {line}: {len(trimmed(row))} cells, but the header has {width}; {remedy}"
            )
        return row[:width]

    def _is_header_again(self, row: list[str]) -> bool:
        """Whether the row repeats the header, perhaps after a byte-order mark, as in concatenated files."""
        cells = (cell.strip().lstrip("\ufeff").strip('"').casefold() for cell in row)
        return list(cells) == [name.casefold() for name in self.header] and not has_number(row)


def trimmed(row: Sequence[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def has_number(cells: Iterable[str]) -> bool:
    return any(parse_number(tidy(cell).strip("%")) is not None for cell in cells)


def header_among(rows: Sequence[Row], is_header: HeaderTest) -> int | None:
    """Find the header among the first rows. A title may pass the test too, but has fewer cells."""
    found = None
    for at, (line, cells) in enumerate(rows):
        if line > MAX_LINES_ABOVE + 1 or (found is not None and has_number(cells)):
            break
        if (found is None or len(cells) > len(rows[found][1])) and is_header(cells):
            found = at
    return found


def first_full_row(rows: Sequence[Row]) -> int:
    """Find where a table with unknown column names starts: the first row of at least the median width."""
    widths = sorted(len(cells) for _, cells in rows)
    return next(at for at, (_, cells) in enumerate(rows) if len(cells) >= widths[len(widths) // 2])


def loosely(text: str) -> str:
    """Normalize a name for comparison, by removing letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", tidy(text).casefold())


def find_column(header: Sequence[str], wanted: object) -> list[int]:
    """Find columns by their exact name, or else by their normalized name, or else by number from 1."""
    name = str(wanted).strip()
    if type(wanted) is not int:
        for spell in (str, str.casefold, loosely):
            if spell(name) and (found := [at for at, own in enumerate(header) if spell(own) == spell(name)]):
                return found
    if re.fullmatch("[0-9]{1,9}", name) and 1 <= int(name) <= len(header):
        return [int(name) - 1]
    return [at for at, own in enumerate(header) if own == name]


def column_named(source: str, header: Sequence[str], wanted: object, setting: str) -> int:
    found = find_column(header, wanted)
    if len(found) == 1:
        return found[0]
    if found:
        raise DatasetError(
            f"{source}: {setting} names {quoted(str(wanted))}, and so are the columns "
            f"{some([at + 1 for at in found])} called; give one of those numbers"
        )
    names = some([quoted(name) for name in header if name], _MAX_LISTED)
    raise DatasetError(
        f"{source} has no column {quoted(str(wanted))}, which {setting} names; "
        f"choose from {names}, or give a number from 1 to {len(header)}"
    )


def rows_with(source: str, column: str, cells: Sequence[str], wanted: object) -> list[bool]:
    """Mark the cells that equal the value, or one in a list. `0.10` equals 0.1, and `SVM` equals svm."""
    distinct = dict.fromkeys(cells)
    kept: set[str] = set()
    for value in wanted if isinstance(wanted, list | tuple | set) else [wanted]:
        text = "" if value is None else str(value).strip()
        same = [text] if text in distinct else [cell for cell in distinct if _is_equal(cell, text)]
        if not same:
            raise DatasetError(
                f"{source}: no row has {quoted(text)} under {quoted(column)}; "
                f"choose from {some([quoted(cell) for cell in distinct], _MAX_LISTED)}"
            )
        kept.update(same)
    return [cell in kept for cell in cells]


def _is_equal(cell: str, text: str) -> bool:
    number = parse_number(tidy(text))
    if number is None:
        return tidy(cell).casefold() == tidy(text).casefold()
    return parse_number(tidy(cell)) == number


def quoted(text: str) -> str:
    """Quote text for a message, shortened and with its control characters escaped."""
    return repr(text[:40] + ("..." if len(text) > 40 else ""))


def some(items: Sequence[object], most: int = 5) -> str:
    """List the first few items, and count the rest.

    >>> some(range(1, 9))
    '1, 2, 3, 4, 5 and 3 more'
    """
    listed = ", ".join(map(str, items[:most]))
    return f"{listed} and {len(items) - most:,} more" if len(items) > most else listed


def lines_named(lines: Sequence[int], unit: str = "line") -> str:
    return f"{unit}{'s' if len(lines) > 1 else ''} {some(lines)}"
