"""Helpers for every file format: reading text, atomic writes, and CSV that is safe in a spreadsheet."""

import csv
import io
import json
import os
import unicodedata
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..data.tables.reader import split_rows
from ..data.tables.table import lines_named as lines_named
from ..data.tables.table import quoted as quoted
from ..data.tables.table import some as some
from ..data.tables.text import MAX_FILE_BYTES as MAX_FILE_BYTES
from ..data.tables.text import read_text as read_text

MAX_NAME_LENGTH = 1000
# A spreadsheet runs a cell that starts with one of these as a formula. The apostrophe is the
# escape itself, and is escaped too so that reading undoes writing exactly.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def clean_name(name: str) -> str:
    """Normalise a name so that it matches between files. Raises ValueError with the end of a sentence."""
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"is longer than the limit of {MAX_NAME_LENGTH:,} characters; shorten it")
    name = name.replace("\r\n", "\n").replace("\r", "\n")  # as a file's own line ends are read
    if name.isascii():
        return name.strip()
    if any("\ud800" <= char <= "\udfff" for char in name):
        raise ValueError("holds half of a character; type it again")
    # macOS stores accents apart from their letters, and web pages are full of no-break spaces.
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").strip().strip("\ufeff\u200b")


def read_own_csv(path: Path) -> list[list[str]]:
    """Read every row of a file that `write_csv` wrote, header first. Nothing is skipped or guessed."""
    lines = read_text(path, encoding="utf-8").split("\n")
    return [row for _, row in split_rows(str(path), lines, ",", trim=False) if row]


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` in one step, so that a crash or a full disk leaves the old file intact."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, document: object) -> None:
    write_atomically(path, json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table whose text cells stay text. `None` is an empty cell."""
    write_atomically(path, "".join(map(csv_line, (header, *rows))))


def write_columns(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    """Write named columns of equal length as a CSV file."""
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def csv_line(row: Sequence[object]) -> str:
    # The writer quotes only the line breaks that it ends rows with, so it is left to end this with both.
    text = io.StringIO()
    csv.writer(text).writerow([escape_cell(cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue().removesuffix("\r\n") + "\n"


def escape_cell(text: str) -> str:
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def unescape_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text
