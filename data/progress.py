"""Progress of slow steps, as plain lines: they suit a log, and cannot fight a caller's live display."""

import sys
import time

_SECONDS_BETWEEN_LINES = 5.0


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class Progress:
    """Silent about a step that is over within a few seconds."""

    def __init__(self, activity: str, total: int = 0) -> None:
        self.activity, self.total, self.done = activity, total, 0
        self._started = self._last_told = time.monotonic()

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._started

    def update(self, amount: int) -> None:
        self.done += amount
        if time.monotonic() - self._last_told < _SECONDS_BETWEEN_LINES:
            return
        self._last_told = time.monotonic()
        if 0 < self.done <= self.total:
            left_s = self.elapsed_s * (self.total / self.done - 1)
            tell(f"{self.activity}: {self.done / self.total:.0%}, about {left_s:.0f} s left")
        else:
            tell(f"{self.activity}: {self.elapsed_s:.0f} s so far")
