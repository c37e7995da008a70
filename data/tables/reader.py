"""Readers for delimited text, Markdown, Excel workbooks and Parquet. The content decides the format."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

from ..errors import DatasetError, file_errors
from ..progress import Progress
from .numerals import doubtful_mark
from .table import (
    MAX_LINES_ABOVE,
    HeaderTest,
    Limits,
    Row,
    Table,
    first_full_row,
    has_number,
    header_among,
    quoted,
    some,
    trimmed,
)
from .text import as_text, read_bytes

# The first wins a tie, because commas and spaces also occur inside cells.
_SEPARATORS = "\t;|, "
_ROWS_COMPARED = 30
PARQUET_MARK = b"PAR1"
_RULE = re.compile(r"[ \t|:+]*+-[ \t|:+-]*+")
_BAR = re.compile(r"(?<!\\)\|")
_MARKUP = re.compile(r"\*\*|`|</?(?:b|strong|em|i|u)>")
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_XML_PER_BYTE = 4  # a sheet's XML is about this much larger than the same table as CSV


def read_table(
    path: str | Path,
    is_header: HeaderTest,
    limits: Limits,
    *,
    sheet: str | None,
    encoding: str | None,
    notes: list[str],
    content: bytes | None = None,
) -> Table:
    """Read the table in a file: that of `sheet`, or else the first whose header passes the test.

    Where no row passes, the first full row is taken as the header, which the caller must check. `content` is
    the bytes of the file, if the caller has read them.
    """
    content = read_bytes(path, limits.bytes) if content is None else content
    if is_workbook(content):
        tables = workbook_tables(str(path), content, is_header, limits)
    elif content.startswith(PARQUET_MARK):
        tables = [_parquet_table(str(path), content, limits)]
    else:
        tables = text_tables(str(path), as_text(path, content, encoding, notes), is_header, limits)
    if not tables:
        raise DatasetError(f"{path} is empty; is it the right file?")
    if sheet is not None:
        names = [table.part for table in tables]
        if sheet not in names:
            remedy = f"choose from {some(list(map(quoted, names)))}" if any(names) else "leave sheet out"
            raise DatasetError(f"{path} has no sheet {quoted(sheet)}; {remedy}")
        return tables[names.index(sheet)]
    first, *others = [table for table in tables if is_header(table.header)] or tables
    if others:
        notes.append(
            f"{path}: the sheet {quoted(first.part)} is read; "
            f"for another, add sheet: {quoted(others[0].part)}."
        )
    return first


def text_tables(source: str, text: str, is_header: HeaderTest, limits: Limits) -> list[Table]:
    """Parse text into tables: one for CSV, each table of a Markdown page, and none for an empty file."""
    if text.count("\n") > limits.lines:
        raise DatasetError(f"{source} has more than the limit of {limits.lines:,} lines; split it")
    lines = text.split("\n")
    if max(map(len, lines)) > limits.line_length:
        number = next(at for at, line in enumerate(lines, 1) if len(line) > limits.line_length)
        raise DatasetError(
            f"{source}, line {number}: longer than the limit of {limits.line_length:,} characters; "
            "is this a table with a row on each line?"
        )
    tables = markdown_tables(source, lines) if "|" in text else []
    if not tables and (only := delimited_table(source, lines, is_header)):
        tables = [only]
    for table in tables:
        if len(table.header) > limits.columns:
            raise DatasetError(
                f"{source}, line {table.line}: more than the limit of {limits.columns:,} columns; "
                "remove those not needed"
            )
        table.find_point()
    return tables


def delimited_table(source: str, lines: list[str], is_header: HeaderTest) -> Table | None:
    """Parse delimited text, with the separator that gives a header and the most rows of its width."""
    head = list(enumerate(lines[: MAX_LINES_ABOVE + _ROWS_COMPARED], 1))
    head = [(number, line) for number, line in head if not re.fullmatch(r'"?sep=."?', line, re.IGNORECASE)]
    layouts = []
    for separator in _SEPARATORS:
        rows = [(number, cells) for number, line in head if (cells := _split_line(line, separator))]
        if rows:
            found = header_among(rows, is_header)
            at = first_full_row(rows) if found is None else found
            layouts.append((_separator_score(rows[at:], separator, found is not None), separator, rows, at))
    if not layouts:
        return None
    _, separator, rows, at = max(layouts, key=lambda layout: layout[0])
    if at and _lacks_row_name_header(rows[at - 1 :], lines, separator):
        at -= 1
    line, header = rows[at]
    header = ["", *header] if _lacks_row_name_header(rows[at:], lines, separator) else header
    table = Table(source, header, line, (), separator=separator)
    if at:
        table.remarks["skipped, above the header"] += [number for number, _ in rows[:at]]
    table.rows = split_rows(source, lines, separator, after=line, remarks=table.remarks)
    return table


def _lacks_row_name_header(rows: Sequence[Row], lines: list[str], separator: str) -> bool:
    """Whether the first row is a header as R's write.table makes it, with no cell above the row names."""
    (_, header), *body = rows[:_ROWS_COMPARED]
    if not body or has_number(header) or any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    names = [cells[0] for _, cells in body]
    # Between commas, unquoted rows that are one cell too long are more likely to hold a decimal comma.
    are_counted = separator != "," and names == [str(row + 1) for row in range(len(body))]
    return are_counted or (len(set(names)) == len(names) and all(lines[n - 1][0] == '"' for n, _ in body))


def _has_literal_quotes(lines: list[str]) -> bool:
    """Whether quotes are ordinary characters in tab-separated lines: one is unpaired, yet no row is cut."""
    with_quotes = [line for line in lines if '"' in line]
    if any(line.count("\t") != lines[0].count("\t") for line in with_quotes):
        return False
    cells = (cell.strip() for line in with_quotes for cell in line.split("\t"))
    return any(cell.startswith('"') and not re.fullmatch(r'"(?:[^"]|"")*+"', cell) for cell in cells)


def _separator_score(rows: Sequence[Row], separator: str, is_named: bool) -> tuple[bool, bool, bool, float]:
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
    remarks: dict[str, list[int]] | None = None,
) -> Iterator[Row]:
    body = (line.strip(" ") + "\n" for line in islice(lines, after, None))
    is_literal = separator == "\t" and _has_literal_quotes(lines[max(after - 1, 0) :])
    quoting: Any = csv.QUOTE_NONE if is_literal else csv.QUOTE_MINIMAL
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=True, quoting=quoting)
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


def markdown_tables(source: str, lines: list[str]) -> list[Table]:
    tables = []
    heading = ""
    for at, line in enumerate(lines):
        if "|" not in line:
            if line.startswith("#") or (line.startswith("**") and line.rstrip(": ").endswith("**")):
                heading = line.strip("#*: ")
        elif at and "|" in lines[at - 1] and _RULE.fullmatch(line):
            body = takewhile(
                lambda k: "|" in lines[k] and not _RULE.fullmatch(lines[k]), range(at + 1, len(lines))
            )
            rows = [(k + 1, _cells(lines[k])) for k in body]
            tables.append(Table(source, _cells(lines[at - 1]), at, rows, part=heading, separator="|"))
    return tables


def _cells(line: str) -> list[str]:
    cells = _BAR.split(_MARKUP.sub("", line).strip().removeprefix("|").removesuffix("|"))
    return [_unemphasised(cell.strip()).replace("\\|", "|").replace("\\_", "_") for cell in cells]


def _unemphasised(cell: str) -> str:
    return cell.strip(cell[0]) if len(cell) > 2 and cell[0] == cell[-1] and cell[0] in "*_" else cell


def parquet_frame(source: str, content: bytes, max_values: int) -> Any:
    """Read a Parquet file as a DataFrame. An index that is named or holds times becomes a column."""
    from pyarrow import parquet

    with file_errors(source, "save it again as Parquet, or as CSV"):
        file = parquet.ParquetFile(io.BytesIO(content))
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        values = sum(group.column(at).num_values for group in groups for at in range(group.num_columns))
        if values > max_values:
            raise DatasetError(f"{source} holds more than the limit of {max_values:,} values; split it")
        frame = file.read().to_pandas()
        return frame.reset_index(drop=not any(frame.index.names) and frame.index.dtype.kind not in "mM")


def _parquet_table(source: str, content: bytes, limits: Limits) -> Table:
    frame = parquet_frame(source, content, limits.bytes // 4)
    rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    cells = ((line, list(map(cell_text, row))) for line, row in enumerate(rows, 1))
    return Table(source, list(map(str, frame.columns)), 0, cells)


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def workbook_tables(source: str, content: bytes, is_header: HeaderTest, limits: Limits) -> list[Table]:
    import openpyxl

    with file_errors(source, "save it again as .xlsx, or save the sheet as CSV"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts that it would drop
        _check_unpacked_size(source, content, limits)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {s.title: _rows(source, s, limits) for s in book.worksheets if s.sheet_state == "visible"}
    sheets = {title: rows for title, rows in sheets.items() if rows}
    tables = []
    for title, rows in sheets.items():
        head = [(line, trimmed(cells)) for line, cells in rows[: 2 * MAX_LINES_ABOVE]]
        at = header_among(head, is_header)
        at = first_full_row(head) if at is None else at
        width = max(len(cells) for _, cells in rows[at:])
        (line, header), *body = ((line, cells + [""] * (width - len(cells))) for line, cells in rows[at:])
        table = Table(f"{source}, sheet {title!r}" if len(sheets) > 1 else source, header, line, body, title)
        if at:
            table.remarks["skipped, above the header"] += [line for line, _ in rows[:at]]
        tables.append(table)
    return tables


def _check_unpacked_size(source: str, content: bytes, limits: Limits) -> None:
    """Refuse an oversized workbook without parsing it, which takes a hundred times as long as this scan."""
    archive, max_bytes = zipfile.ZipFile(io.BytesIO(content)), _XML_PER_BYTE * limits.bytes
    if sum(part.file_size for part in archive.infolist()) > max_bytes:
        raise DatasetError(
            f"{source} unpacks to more than the limit of {max_bytes / 2**20:g} MiB; save it as CSV"
        )
    for part in archive.infolist():
        rows, rest = 0, b""
        # Read in blocks, a part that understates its size fails its checksum at the stated size.
        with archive.open(part) as file:
            while block := file.read(2**20):
                *complete, rest = _ROW_END.split(rest[-(2**20) :] + block)
                rows += sum(b"v>" in row or b"is>" in row for row in complete)  # empty rows do not count
                if rows > limits.lines:
                    raise DatasetError(
                        f"{source}: more than the limit of {limits.lines:,} rows; remove those not needed"
                    )


def _rows(source: str, sheet: Any, limits: Limits) -> list[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, progress = [], Progress(f"Reading {source}")
    for line, cells in enumerate(sheet.iter_rows(), 1):
        progress.update()
        if texts := trimmed([_text(cell) for cell in cells]):
            if line > limits.lines or len(texts) > limits.columns:
                raise DatasetError(
                    f"{source}, sheet {sheet.title!r}: more than the limit of {limits.lines:,} rows "
                    f"or {limits.columns:,} columns; remove those not needed"
                )
            rows.append((line, texts))
    return rows


def _text(cell: Any) -> str:
    """Convert a cell to text. A percentage keeps its % sign, since the column's name may have one too."""
    if type(cell.value) in (int, float) and re.search(r'(?<![\\"])%$', cell.number_format):
        return f"{Decimal(repr(cell.value)).scaleb(2):f}%"
    return cell_text(cell.value)


def cell_text(value: object) -> str:
    """Write a value as unambiguous text. For example, 1.125 could be mistaken for 1,125.

    >>> [cell_text(value) for value in (None, 100.0, 1.125, 0.125)]
    ['', '100', '1.1250', '0.125']
    """
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = repr(float(value)).removesuffix(".0")
    return text + "0" if doubtful_mark(text) else text
