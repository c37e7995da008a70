"""Writing results: whole or not at all, and safe in a spreadsheet."""

import csv
import io
import json
import os
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path

# A spreadsheet runs a cell that starts with one of these as a formula. The apostrophe is the
# escape itself, and is escaped too so that reading undoes writing exactly.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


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
    write_atomically(path, "".join(map(_csv_line, (header, *rows))))


def _csv_line(row: Sequence[object]) -> str:
    # The writer quotes only the line breaks that it ends rows with, so it is left to end this with both.
    text = io.StringIO()
    csv.writer(text).writerow([escape_cell(cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue().removesuffix("\r\n") + "\n"


def escape_cell(text: str) -> str:
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def unescape_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text
