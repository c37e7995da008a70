"""Results go to standard output. Notes, warnings and errors go to standard error."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console, RenderableType
from rich.text import Text

from ..notes import notes_to

results = Console(highlight=False)
messages = Console(stderr=True, highlight=False)


def tolerate_any_encoding() -> None:
    """A name that the terminal cannot show must not stop a run."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def showing_messages() -> Iterator[None]:
    """Print the notes that are logged and the warnings that are issued inside the block."""
    with notes_to(note), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        yield


def show(report: RenderableType) -> None:
    results.print(report)


def show_files(*paths: Path) -> None:
    results.print(_plain(f"\nWrote {', '.join(map(str, paths))}\n", "dim"), soft_wrap=True)


def note(text: str) -> None:
    messages.print(_plain(text, "dim"), soft_wrap=True)


def warn(text: str) -> None:
    messages.print(_plain(f"Warning: {text}", "yellow"), soft_wrap=True)


def fail(text: str) -> None:
    messages.print(_plain(f"curveplan: {text}", "red"), soft_wrap=True)


def _plain(text: str, style: str) -> Text:
    """Messages quote users' text, which must not be read as markup or steer the terminal."""
    shown = (char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)
    return Text("".join(shown), style)
