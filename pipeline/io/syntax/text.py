# SHIM
# ruff: noqa
from contextlib import contextmanager
from collections.abc import Iterator
from ..files import MAX_FILE_BYTES as MAX_FILE_BYTES, read_own_csv as read_own_csv, read_text as read_text


@contextmanager
def as_input_errors() -> Iterator[None]:
    yield
