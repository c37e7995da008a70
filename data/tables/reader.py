"""Opening a file of tables, whatever its name says that it is."""

from pathlib import Path

from ..errors import DatasetError
from .delimited import delimited_table
from .markdown import markdown_tables
from .table import HeaderTest, Limits, Table
from .text import as_text, read_bytes
from .workbook import is_workbook, workbook_tables


def read_tables(
    path: str | Path, is_header: HeaderTest, limits: Limits, *, encoding: str | None, notes: list[str]
) -> list[Table]:
    """One table for a CSV file, and one for each sheet or Markdown table; none for an empty file.

    Where no row passes `is_header`, the first full row stands as the header, for the caller to judge.
    """
    content = read_bytes(path, limits.bytes)
    if is_workbook(content):
        return workbook_tables(str(path), content, is_header, limits)
    return text_tables(str(path), as_text(path, content, encoding, notes), is_header, limits)


def text_tables(source: str, text: str, is_header: HeaderTest, limits: Limits) -> list[Table]:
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
    return tables
