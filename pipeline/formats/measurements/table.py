"""The rows of a measurements file, still as text. Every line is a row, an error or a note."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from ...data.tables.numerals import tidy
from ...errors import InputError
from ..syntax.names import lines_named
from .header import Header, find_header

MAX_LINES = 1_000_000
MAX_LINE_LENGTH = 100_000

_NO_VALUE = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "none", "null"}
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
_COUNT_UNITS = {"", "-", "#", "n", "count", "samples", "images"}
_ERROR_UNITS = {"": False, "-": False, "fraction": False, "ratio": False, "%": True, "percent": True}


@dataclass(frozen=True)
class Table:
    header: Header
    lines: list[int]
    cells: dict[str, list[str]]  # by role, with one for each of `lines`


def read_table(path: object, text: str, notes: list[str]) -> Table:
    lines = _split_lines(path, text)
    header = find_header(path, lines, notes)
    remarks: defaultdict[str, list[int]] = defaultdict(list)
    for number, line in enumerate(lines[: header.line - 1], 1):
        if line.strip(' \t,;|"') and not re.fullmatch(r'"?sep=."?', line, re.IGNORECASE):
            remarks["skipped, above the header"].append(number)

    table = Table(header, [], {role: [] for role in header.columns})
    samples_at, error_at = header.columns["samples"], header.columns["error"]
    width, header_start = len(header.cells), header.cells[samples_at].casefold()
    shared: dict[str, str] = {}  # most cells repeat
    last_row: list[str] = []
    for number, row in _records(path, lines, header, remarks):
        if (row[0].startswith("# ") or row[0] == "#") and not _is_ours(row, header):
            remarks["skipped as a comment"].append(number)
            continue
        if len(row) > width and any(row[width:]):
            raise InputError(_too_many_cells(path, number, row, header))
        is_short = len(row) < width
        row += [""] * (width - len(row))
        samples, error = row[samples_at].casefold(), row[error_at].casefold()
        if samples == header_start and _repeats(row, header):
            remarks["skipped, the header again"].append(number)
        elif not table.lines and (in_percent := _units(samples, error)) is not None:
            table = replace(table, header=replace(header, in_percent=in_percent or header.in_percent))
            remarks["taken as units"].append(number)
        elif error in _NO_VALUE:
            remarks[f"skipped, with no {'accuracy' if header.is_accuracy else 'error'}"].append(number)
        else:
            if is_short:
                remarks["fewer cells than the header, so the last ones are taken as empty"].append(number)
            table.lines.append(number)
            for role, at in header.columns.items():
                table.cells[role].append(shared.setdefault(row[at], row[at]))
            last_row = row
    if _is_summary(last_row, table) and not _is_ours(last_row, header):
        remarks["skipped as a summary of the rows above"].append(table.lines.pop())
        for column in table.cells.values():
            column.pop()
    if not table.lines:
        raise InputError(
            f"{path} has no measurements below its header on line {header.line}; add a row per run"
        )
    notes += [f"{path}, {lines_named(numbers)}: {remark}." for remark, numbers in remarks.items()]
    return table


def _split_lines(path: object, text: str) -> list[str]:
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} has more than the limit of {MAX_LINES:,} lines; split it by task")
    lines = [line.rstrip(" ") for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}, line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters; "
                "is this a table with a row per run?"
            )
    return lines


def _records(
    path: object, lines: list[str], header: Header, remarks: defaultdict[str, list[int]]
) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header that are not empty, each with the line on which it starts."""
    body = (line + "\n" for line in islice(lines, header.line, None))
    reader = csv.reader(body, delimiter=header.separator, skipinitialspace=True, strict=True)
    start = header.line + 1
    try:
        for row in reader:
            end = header.line + reader.line_num
            if end > start:  # two stray quotes would swallow the rows between them
                remarks["a quoted cell runs on over the next line"].append(start)
            if any(cells := [cell.strip() for cell in row]):
                yield start, cells
            start = end + 1
    except csv.Error:
        raise InputError(
            f'{path}, line {start}: a quote (") is not closed where its cell ends; close or remove it'
        ) from None


def _too_many_cells(path: object, line: int, row: list[str], header: Header) -> str:
    filled = max(at for at, cell in enumerate(row, 1) if cell)
    remedy = "name every column, and put quotes around a cell that holds the separator"
    if header.separator == ",":
        remedy = "put quotes around a number or name that holds a comma, or name every column"
    return f"{path}, line {line}: {filled} cells, but the header has {len(header.cells)}; {remedy}"


def _is_ours(row: list[str], header: Header) -> bool:
    """A row with a recipe is a run, whatever its task is called."""
    at = header.columns.get("recipe", len(row))
    return at < len(row) and bool(row[at])


def _repeats(row: list[str], header: Header) -> bool:
    """Files joined end to end. The first cell may still carry a byte-order mark."""
    return all(
        cell.lstrip("\ufeff").casefold() == name.casefold()
        for cell, name in zip(row, header.cells, strict=False)
    )


def _units(samples: str, error: str) -> bool | None:
    """For a row of units, whether the errors are in percent."""
    samples, error = (tidy(cell).strip("()[]") for cell in (samples, error))
    return _ERROR_UNITS.get(error) if samples in _COUNT_UNITS and error else None


def _is_summary(last_row: list[str], table: Table) -> bool:
    label = next((cell for cell in last_row if cell), "")
    return label.casefold().rstrip(":") in _SUMMARIES and table.cells.get("task", []).count(label) <= 1
