"""How far training is, and the time left: a live bar on a terminal, and plain lines in a log."""

import time
from collections.abc import Mapping

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from ..measuring.trial import Outcome, Trial
from ..reporting.text import visible
from . import terminal

_LINE_EVERY_S = 20.0
_REDRAW_EVERY_S = 0.25
# The clock's own evidence outweighs the estimate once this much of the work is done.
_TRUSTED_SHARE = 0.02


def duration(seconds: float) -> str:
    """
    >>> [duration(seconds) for seconds in (0.2, 75, 600, 9000, 400_000)]
    ['1 s', '75 s', '10 min', '2.5 h', '4.6 days']
    """
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 48 * 3600 else f"{seconds / 86400:.1f} days"


class TrainingProgress:
    """Watches a campaign. Each trial counts by its expected duration."""

    def __init__(self) -> None:
        self._bar = Progress(
            BarColumn(bar_width=16),
            TaskProgressColumn(),
            TextColumn("{task.description}", markup=False),
            console=terminal.messages,
            transient=True,
            auto_refresh=False,
            disable=not terminal.messages.is_interactive,
        )
        self._row = self._bar.add_task("", total=1)
        self._seconds: Mapping[str, float] = {}
        self._done_s = 0.0
        self._started = self._shown = time.monotonic()

    def start(self, seconds: Mapping[str, float], reused: int) -> None:
        self._seconds = seconds
        self._started = self._shown = time.monotonic()
        if not seconds:
            terminal.note(f"All {reused:,} trials are measured already.")
            return
        stored = f"; {reused:,} more are measured already" if reused else ""
        terminal.note(f"Training {len(seconds):,} trials, about {duration(sum(seconds.values()))}{stored}.")
        if not self._bar.disable:
            self._bar.start()

    def advance(self, trial: Trial, share: float) -> None:
        now = time.monotonic()
        if now - self._shown < (_LINE_EVERY_S if self._bar.disable else _REDRAW_EVERY_S):
            return
        self._shown = now
        total_s = sum(self._seconds.values()) or 1.0
        done_s = self._done_s + share * self._seconds[trial.key]
        prior_s = _TRUSTED_SHARE * total_s
        left = duration((total_s - done_s) * (now - self._started + prior_s) / (done_s + prior_s))
        if self._bar.disable:
            terminal.note(f"{done_s / total_s:4.0%}, {left} left: {trial}")
        else:
            text = f"{left} left: {visible(str(trial))}"
            self._bar.update(self._row, completed=done_s / total_s, description=text, refresh=True)

    def finish(self, trial: Trial, result: Outcome | Exception) -> None:
        if isinstance(result, Exception):
            terminal.warn(f"{trial} failed, and is not recorded: {type(result).__name__}: {result}")
        self.advance(trial, 1.0)
        self._done_s += self._seconds[trial.key]

    def close(self) -> None:
        if not self._bar.disable:
            self._bar.stop()
