"""Text and tables through the one reader, which lives in data/ and so knows no `InputError`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...data.errors import DatasetError
from ...data.tables import text
from ...data.tables.delimited import split_rows
from ...errors import InputError

MAX_FILE_BYTES = text.MAX_FILE_BYTES


@contextmanager
def as_input_errors() -> Iterator[None]:
    try:
        yield
    except DatasetError as error:
        raise InputError(str(error)) from None


read_text = as_input_errors()(text.read_text)


@as_input_errors()
def read_own_csv(path: Path) -> list[list[str]]:
    """Every row of a file that `write_csv` wrote, its header first. Nothing is skipped or guessed."""
    lines = text.read_text(path, encoding="utf-8").split("\n")
    return [row for _, row in split_rows(str(path), lines, ",", trim=False) if row]
