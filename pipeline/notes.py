"""Delivery of notes to the user, such as how a file was read or how far a long step is.

Every module writes its notes to ``logging.getLogger(__name__)``. They are printed on standard error, unless
the caller passes ``note=`` to a public function or configures the ``curveplan`` logger.
"""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Note = Callable[[str], None]

_receiver: ContextVar[Note | None] = ContextVar("receiver", default=None)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if note := _receiver.get():
            note(record.getMessage())
        else:
            print(record.getMessage(), file=sys.stderr, flush=True)


@contextmanager
def notes_to(note: Note | None) -> Iterator[None]:
    """Pass the notes that are logged inside the block to `note`. `None` keeps the current receiver."""
    token = _receiver.set(note or _receiver.get())
    try:
        yield
    finally:
        _receiver.reset(token)


_logger = logging.getLogger("curveplan")
_logger.addHandler(_Handler())
_logger.setLevel(_logger.level or logging.INFO)
_logger.propagate = False  # a handler on the root logger would print each note a second time
