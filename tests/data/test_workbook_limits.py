import io
import struct
import zipfile

import openpyxl
import pytest
from curveplan.data import DatasetError
from curveplan.data.tables.reader import workbook_tables
from curveplan.data.tables.table import Limits


def workbook(rows, formatted_rows=0):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in range(rows):
        book.active.append([row, "text"])
    for row in range(formatted_rows):
        book.active.cell(rows + row + 1, 1).number_format = "0.00"
    book.save(content)
    return content.getvalue()


def understated(content):
    """Make the archive's directory claim that the sheet has 100 bytes."""
    entry = content.rindex(b"xl/worksheets/sheet1.xml") - 46
    changed = content[: entry + 24] + struct.pack("<I", 100) + content[entry + 28 :]
    assert zipfile.ZipFile(io.BytesIO(changed)).getinfo("xl/worksheets/sheet1.xml").file_size == 100
    return changed


@pytest.mark.parametrize(
    ("change", "limits", "message"),
    [
        (bytes, Limits(bytes=10_000), "unpacks to more than"),
        (bytes, Limits(lines=999), "limit of 999 rows"),
        (understated, Limits(bytes=10_000), "save it again"),
    ],
)
def test_an_oversized_workbook_is_refused_before_it_is_parsed(change, limits, message, monkeypatch):
    content = change(workbook(1000))
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *_, **__: pytest.fail("it was parsed"))
    with pytest.raises(DatasetError, match=message):
        workbook_tables("big.xlsx", content, lambda row: True, limits)


def test_formatted_empty_rows_do_not_count_against_the_limit():
    (table,) = workbook_tables("a.xlsx", workbook(10, formatted_rows=50), lambda row: True, Limits(lines=10))
    assert len(table.rows) == 9
