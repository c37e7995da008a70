"""Reports on training: the table of measurements, the time estimate, and progress while trials run."""

import sys
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from html import escape
from statistics import fmean, stdev
from typing import Any

from rich.console import Console, Group
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.text import Text

from ..measuring.campaign import TimeEstimate
from ..measuring.trial import Hardware, Trial, TrialResult
from ..measuring.workers import Failure
from ..metrics import METRICS
from ..series import RAW, Series
from .layout import sections, table, warnings
from .text import count, number, visible

_LINE_EVERY_S = 20.0
_REDRAW_EVERY_S = 0.25
# The measured pace outweighs the estimate once this much of the work is done.
_TRUSTED_SHARE = 0.02
_LEAST_ESTIMATE_S = 5.0  # a shorter one may be only nominal


def measurements_report(measured: Sequence[Series]) -> Group:
    """A table of one task's scores, with a row for each codec and size."""
    metric, coded = METRICS[measured[0].metric], any(series.codec != RAW for series in measured)
    rows = []
    for series in measured:
        scores = defaultdict(list)
        for size, error in zip(series.samples, series.errors, strict=True):
            scores[size].append(metric.to_score(error))
        codec = (visible(series.codec), count(series.bits_per_sample or 0)) if coded else ()
        for size, runs in sorted(scores.items()):
            spread = stdev(runs) if len(runs) > 1 else None
            rows.append((*codec, count(size), f"{len(runs):,}", number(fmean(runs)), number(spread, 2)))
    header = (*(("codec", "bits a sample") if coded else ()), "samples", "runs", metric.label, "spread")
    missing = sum(series.missing_trials for series in measured)
    return sections(
        [table(f"Measurements of {measured[0].task}", header, rows)],
        warnings([f"{missing:,} trial(s) failed, and are missing."] if missing else []),
    )


def estimate_report(seconds: Mapping[str, Sequence[float]]) -> Group:
    """`seconds` holds the duration of each trial, by task."""
    every = [each for times in seconds.values() for each in times]
    rows = [
        (visible(task), f"{len(times):,}", duration(sum(times)))
        for task, times in (*seconds.items(), ("all", every))
    ]
    return table("Estimated time to train, on one worker", ("task", "trials", "time"), rows)


def hardware_line(hardware: Hardware) -> str:
    note = f" {hardware.note}" if hardware.note else ""
    precision = hardware.precision or "the model's own"
    return f"Device: {hardware.device}, precision: {precision}.{note}"


def duration(seconds: float) -> str:
    """Round a duration as coarsely as an estimate deserves.

    >>> [duration(seconds) for seconds in (0.2, 75, 600, 9000, 400_000)]
    ['1 s', '75 s', '10 min', '2.5 h', '4.6 days']
    """
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 48 * 3600 else f"{seconds / 86400:.1f} days"


class TrainingProgress:
    """A campaign's progress and time left: a bar on a terminal or in a notebook, and lines in a log.

    Each trial counts by its expected duration.
    """

    def __init__(self, estimate: TimeEstimate, reused: int, *, shown: bool) -> None:
        self._display = _NotebookDisplay() if shown and _in_notebook() else _TerminalDisplay(quiet=not shown)
        self._seconds, self._workers = estimate.seconds, estimate.workers
        self._shares: dict[str, float] = {}
        self._said: set[str] = set()
        self._started = self._shown = time.monotonic()
        if not estimate.seconds:
            self._display.say(f"All {reused:,} trials are measured already.")
            return
        where = f" on {estimate.workers} workers" if estimate.workers > 1 else ""
        about = f", about {duration(estimate.total_s)}" if estimate.total_s >= _LEAST_ESTIMATE_S else ""
        stored = f"; {reused:,} more are measured already" if reused else ""
        self._display.say(f"Training {len(estimate.seconds):,} trials{where}{about}{stored}.")
        for hardware in estimate.hardware:
            self._say_once(hardware_line(hardware))
        self._display.open()

    def use_workers(self, workers: int) -> None:
        if workers != self._workers:
            self._workers = workers
            self._display.say(f"The rest go to {workers} workers.")

    def _say_once(self, line: str) -> None:
        if line not in self._said:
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

    def finish(self, trial: Trial, result: TrialResult | Failure) -> None:
        if isinstance(result, Failure):
            self._display.say(f"Warning: {trial} failed, and is not recorded: {result}", "yellow")
        else:
            self._say_once(hardware_line(result.hardware))
        self.advance(trial, 1.0)

    def close(self) -> None:
        self._display.close()


class _TerminalDisplay:
    def __init__(self, *, quiet: bool) -> None:
        self._console = Console(stderr=True, highlight=False, force_jupyter=False, quiet=quiet)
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
    """Uses IPython's own display, since rich's bar needs widgets in a notebook."""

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
