"""Progress reports for slow steps, written through `logging` as plain lines."""

import logging
import time

_SECONDS_BETWEEN_LINES = 5.0
_logger = logging.getLogger(__name__)


class Progress:
    """Log how far a step has come every few seconds. A step that ends sooner logs nothing.

    Parameters
    ----------
    activity : str
        What is being done, such as ``"Reading images"``.
    total : int, optional
        The amount of work. Without it, the lines give the elapsed time and no estimate.
    """

    def __init__(self, activity: str, total: int = 0) -> None:
        self.activity, self.total, self.done = activity, total, 0
        self._started = self._last_logged = time.monotonic()

    @property
    def elapsed_s(self) -> float:
        """The seconds since the step began."""
        return time.monotonic() - self._started

    def update(self, amount: int = 1) -> None:
        """Record that `amount` more of the work is done."""
        self.done += amount
        if time.monotonic() - self._last_logged < _SECONDS_BETWEEN_LINES:
            return
        self._last_logged = time.monotonic()
        if 0 < self.done <= self.total:
            left_s = self.elapsed_s * (self.total / self.done - 1)
            _logger.info(f"{self.activity}: {self.done / self.total:.0%}, about {left_s:.0f} s left")
        else:
            _logger.info(f"{self.activity}: {self.elapsed_s:.0f} s so far")
