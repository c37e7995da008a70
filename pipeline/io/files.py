"""Helpers for every file format: reading text, atomic writes, and CSV that is safe in a spreadsheet."""

import csv
import errno
import io
import json
import os
import shutil
import signal
import sys
import threading
import unicodedata
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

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


@dataclass
class Draft:
    """A set of result files that is being written. See `publishing`."""

    folder: Path  # where the files are to be written
    keep_replaced_in: Path | None = None  # where the files that they replace go; by default they are deleted
    files: list[Path] = field(default_factory=list)  # their final paths, once they are published


@contextmanager
def publishing(
    folder: Path, replaces: Sequence[str] = (), then: Callable[[Draft], object] | None = None
) -> Iterator[Draft]:
    """Publish the files that the block writes into `Draft.folder` as one set in `folder`.

    `replaces` holds glob patterns for files of an earlier set that must go even if the new set lacks them.
    Runs in one folder take turns. After an error or an interruption the earlier set is intact. All earlier
    files leave before any new one arrives, so not even a killed process leaves a mixture of two sets.
    `then` is called once the files are in place, before another run can replace them.
    """
    folder.mkdir(parents=True, exist_ok=True)
    staging = folder / ".publishing"
    with _locked(folder), _handling_signals(lambda number: sys.exit(128 + number), signal.SIGTERM):
        shutil.rmtree(staging, ignore_errors=True)  # left by a process that was killed
        try:
            draft = Draft(staging / "new")
            draft.folder.mkdir(parents=True)
            yield draft
            new = sorted(draft.folder.iterdir())
            draft.files = [folder / file.name for file in new]
            old = {*draft.files, *(file for pattern in replaces for file in folder.glob(pattern))}
            kept = draft.keep_replaced_in or staging / "old"
            if blocking := [file for file in draft.files if file.is_dir()]:
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(blocking[0]))
            moves = [(kept, staging / "older")] * kept.exists()
            moves += [(file, kept / file.name) for file in sorted(old) if file.is_file()]
            _move_all([*moves, *zip(new, draft.files, strict=True)])
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        if then:
            then(draft)


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Make every move or none. An interruption takes effect afterwards."""
    received: list[int] = []
    with _handling_signals(received.append, signal.SIGINT, signal.SIGTERM), ExitStack() as undo:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()
    for number in received:
        signal.raise_signal(number)


@contextmanager
def _handling_signals(handler: Callable[[int], object], *numbers: int) -> Iterator[None]:
    with ExitStack() as restore:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            previous = signal.signal(number, lambda received, _: handler(received))
            restore.callback(signal.signal, number, previous or signal.SIG_DFL)
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Lock the folder itself, which leaves no file behind. Windows and some network drives need a file."""
    with ExitStack() as held:
        try:
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            held.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except (ImportError, OSError):
            from filelock import FileLock

            held.enter_context(FileLock(folder / ".publishing.lock"))
        yield
