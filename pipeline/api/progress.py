"""How far training is, and the time left: a bar on a terminal or in a notebook, and plain lines in a log."""

import sys
import time
from collections.abc import Mapping
from html import escape
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.text import Text

from ..measuring.campaign import Timing, Watcher
from ..measuring.runners.runner import Failure
from ..measuring.trial import Hardware, Outcome, Trial
from ..reporting.tables.measurements import duration, hardware_line
from ..reporting.text import visible

_LINE_EVERY_S = 20.0
_REDRAW_EVERY_S = 0.25
# The clock's own evidence outweighs the estimate once this much of the work is done.
_TRUSTED_SHARE = 0.02
_LEAST_ESTIMATE_S = 5.0  # a shorter one may be only nominal


class TrainingProgress(Watcher):
    """Each trial counts by its expected duration."""

    def __init__(self) -> None:
        self._display = _NotebookDisplay() if _in_notebook() else _TerminalDisplay()
        self._seconds: Mapping[str, float] = {}
        self._shares: dict[str, float] = {}
        self._said: set[str] = set()
        self._workers = 1
        self._started = self._shown = time.monotonic()

    def start(self, timing: Timing, reused: int) -> None:
        self._seconds, self._workers = timing.seconds, timing.workers
        self._started = self._shown = time.monotonic()
        if not timing.seconds:
            self._display.say(f"All {reused:,} trials are measured already.")
            return
        where = f" on {timing.workers} workers" if timing.workers > 1 else ""
        about = f", about {duration(timing.total_s)}" if timing.total_s >= _LEAST_ESTIMATE_S else ""
        stored = f"; {reused:,} more are measured already" if reused else ""
        self._display.say(f"Training {len(timing.seconds):,} trials{where}{about}{stored}.")
        for hardware in timing.hardware:
            self.trains_on(hardware)
        self._display.open()

    def spread(self, workers: int) -> None:
        if workers != self._workers:
            self._workers = workers
            self._display.say(f"The rest go to {workers} workers.")

    def trains_on(self, hardware: Hardware) -> None:
        if (line := hardware_line(hardware)) not in self._said:
            self._said.add(line)
            self._display.say(line)

    def advance(self, trial: Trial, share: float) -> None:
        self._shares[trial.key], now = share, time.monotonic()
        if now - self._shown < self._display.every_s:
            return
        self._shown = now
        total_s = sum(self._seconds.values()) or 1.0
        done_s = sum(self._seconds[key] * done for key, done in self._shares.items())
        prior_s = _TRUSTED_SHARE * total_s
        pace = (now - self._started + prior_s / self._workers) / (done_s + prior_s)
        self._display.show(done_s / total_s, f"{duration((total_s - done_s) * pace)} left: {trial}")

    def finish(self, trial: Trial, result: Outcome | Failure) -> None:
        if isinstance(result, Failure):
            self._display.say(f"Warning: {trial} failed, and is not recorded: {result}", "yellow")
        self.advance(trial, 1.0)

    def close(self) -> None:
        self._display.close()


class _TerminalDisplay:
    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False, force_jupyter=False)
        columns = (
            BarColumn(bar_width=16),
            TaskProgressColumn(),
            TextColumn("{task.description}", markup=False),
        )
        self._bar = Progress(*columns, console=self._console, transient=True, auto_refresh=False)
        self._row = self._bar.add_task("", total=1)
        self.every_s = _REDRAW_EVERY_S if self._console.is_interactive else _LINE_EVERY_S

    def say(self, text: str, style: str = "dim") -> None:
        self._console.print(Text("\n".join(map(visible, text.split("\n"))), style), soft_wrap=True)

    def open(self) -> None:
        if self._console.is_interactive:
            self._bar.start()

    def show(self, share: float, text: str) -> None:
        if self._console.is_interactive:
            self._bar.update(self._row, completed=share, description=visible(text), refresh=True)
        else:
            self.say(f"{share:4.0%}, {text}")

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


class _NotebookDisplay:
    """By IPython's own display, since rich's bar needs widgets there."""

    every_s = _REDRAW_EVERY_S

    def __init__(self) -> None:
        self._ipython: Any = sys.modules["IPython.display"]
        self._handle: Any = None

    def say(self, text: str, style: str = "") -> None:
        print(visible(text), file=sys.stderr if style else sys.stdout, flush=True)

    def open(self) -> None:
        self._handle = self._ipython.display(self._bar(0, ""), raw=True, display_id=True)

    def show(self, share: float, text: str) -> None:
        self._handle.update(self._bar(share, visible(text)), raw=True)

    def close(self) -> None:
        if self._handle:
            self._handle.update({"text/plain": ""}, raw=True)

    @staticmethod
    def _bar(share: float, text: str) -> dict[str, str]:
        html = f'<progress value="{share:.3f}"></progress> <code>{escape(text)}</code>'
        return {"text/html": html, "text/plain": f"{share:.0%} {text}"}


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return hasattr(shell, "kernel")
