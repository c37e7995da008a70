"""Where a line goes that the caller should read: how a file was taken, or what was left out."""

import sys
from collections.abc import Callable

Note = Callable[[str], None]


def print_note(text: str) -> None:
    print(text, file=sys.stderr)
