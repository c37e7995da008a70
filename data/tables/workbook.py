"""The sheets of an Excel workbook, as text. A formula counts as the value that Excel last gave it."""

import io
import re
import warnings
import zipfile
from decimal import Decimal
from typing import Any

from ..errors import DatasetError, blaming
from .numerals import doubtful_mark
from .table import MAX_LINES_ABOVE, HeaderTest, Limits, Row, Table, first_full_row, header_among, trimmed

_XML_PER_BYTE = 4  # a sheet's XML is about this much larger than the same table as CSV


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def workbook_tables(source: str, content: bytes, is_header: HeaderTest, limits: Limits) -> list[Table]:
    import openpyxl

    with blaming(source, "save it again as .xlsx, or save the sheet as CSV"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts that it would drop
        most = _XML_PER_BYTE * limits.bytes
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > most:
            raise DatasetError(
                f"{source} unpacks to more than the limit of {most / 2**20:g} MiB; save it as CSV"
            )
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


def _rows(source: str, sheet: Any, limits: Limits) -> list[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = []
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if texts := trimmed([_text(cell) for cell in cells]):
            if line > limits.lines or len(texts) > limits.columns:
                raise DatasetError(
                    f"{source}, sheet {sheet.title!r}: more than the limit of {limits.lines:,} rows "
                    f"or {limits.columns:,} columns; remove those not needed"
                )
            rows.append((line, texts))
    return rows


def _text(cell: Any) -> str:
    """A number that Excel shows as a percentage keeps its sign, since the column's name may have one too."""
    if type(cell.value) in (int, float) and re.search(r'(?<![\\"])%$', cell.number_format):
        return f"{Decimal(repr(cell.value)).scaleb(2):f}%"
    return cell_text(cell.value)


def cell_text(value: object) -> str:
    """A typed value as text that can be read only one way: 1.125 would pass for 1,125.

    >>> [cell_text(value) for value in (None, 100.0, 1.125, 0.125)]
    ['', '100', '1.1250', '0.125']
    """
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = repr(float(value)).removesuffix(".0")
    return text + "0" if doubtful_mark(text) else text
