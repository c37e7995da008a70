"""Opening a file of tables, whatever its name says that it is."""

from pathlib import Path

from ..errors import DatasetError
from .delimited import delimited_table
from .markdown import markdown_tables
from .table import HeaderTest, Limits, Table
from .text import as_text, read_bytes
from .wording import quoted, some
from .workbook import is_workbook, workbook_tables


def read_table(
    path: str | Path,
    is_header: HeaderTest,
    limits: Limits,
    *,
    sheet: str | None,
    encoding: str | None,
    notes: list[str],
) -> Table:
    """The table in a file: that of `sheet`, or else the first whose header passes the test.

    Where no row passes, the first full row stands as the header, for the caller to judge.
    """
    content = read_bytes(path, limits.bytes)
    if is_workbook(content):
        tables = workbook_tables(str(path), content, is_header, limits)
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
    """One table for CSV, one for each in a Markdown page, and none for an empty file."""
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
