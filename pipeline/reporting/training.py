"""Reports on training: the table of measurements, the time estimate, and progress while trials run."""

import logging
import math
import re
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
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
from .layout import note, sections, table, warnings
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


def estimate_report(trials: Sequence[Trial], estimate: TimeEstimate) -> Group:
    """A table of the time that each task's missing trials will take, and what they will run on."""
    tasks, by_task = {trial.key: trial.recipe.task for trial in trials}, defaultdict(list)
    for key, seconds in estimate.seconds.items():
        by_task[tasks[key]].append(seconds)
    rows = [
        (visible(task), f"{len(times):,}", duration(sum(times)))
        for task, times in (*by_task.items(), ("all", estimate.seconds.values()))
    ]
    notes = []
    if estimate.workers > 1 and estimate.seconds:
        notes.append(f"On {estimate.workers} workers it takes about {duration(estimate.total_s)}.")
    if reused := len(tasks) - len(estimate.seconds):
        notes.append(f"{reused:,} more are measured already.")
    hardware = estimate.hardware.values()
    notes += dict.fromkeys(
        [*map(hardware_line, hardware), *(f"{each.note}." for each in hardware if each.note)]
    )
    title = "Estimated time to train, on one worker"
    return Group(table(title, ("task", "trials", "time"), rows), *map(note, notes))


def hardware_line(hardware: Hardware) -> str:
    precision = hardware.precision or "the model's own"
    return f"Device: {hardware.device}, precision: {precision}."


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
        self._display = (_NotebookDisplay if _in_notebook() else _TerminalDisplay)() if shown else _Display()
        self._seconds, self._workers = estimate.seconds, estimate.workers
        self._shares: dict[str, float] = {}
        self._said: set[str] = set()
        self._hardware = dict(estimate.hardware)
        self._failed: dict[str, list[Trial]] = defaultdict(list)
        self._done_s, self._total_s = 0.0, sum(self._seconds.values()) or 1.0
        self._started = self._shown = time.monotonic()
        if not estimate.seconds:
            self._display.say(f"All {reused:,} trials are measured already.")
            return
        where = f" on {estimate.workers} workers" if estimate.workers > 1 else ""
        is_known = estimate.is_timed or estimate.total_s >= _LEAST_ESTIMATE_S
        about = f", about {duration(estimate.total_s)}" if is_known else ""
        stored = f"; {reused:,} more are measured already" if reused else ""
        self._display.say(f"Training {len(estimate.seconds):,} trials{where}{about}{stored}.")
        for hardware in estimate.hardware.values():
            self._report_hardware(hardware)
        self._display.open()

    def use_workers(self, workers: int) -> None:
        if workers != self._workers:
            self._workers = workers
            self._display.say(f"The rest go to {workers} workers.")

    def _report_hardware(self, hardware: Hardware) -> None:
        if (line := hardware_line(hardware)) not in self._said:
            self._said.add(line)
            self._display.say(line)
        if hardware.note and hardware.note not in self._said:
            self._said.add(hardware.note)
            self._display.warn(f"{hardware.note}.")

    def advance(self, trial: Trial, share: float) -> None:
        self._done_s += (share - self._shares.get(trial.key, 0.0)) * self._seconds[trial.key]
        self._shares[trial.key], now = share, time.monotonic()
        if now - self._shown < self._display.every_s:
            return
        self._shown = now
        done_s, total_s = self._done_s, self._total_s
        prior_s = _TRUSTED_SHARE * total_s
        pace = (now - self._started + prior_s / self._workers) / (done_s + prior_s)
        self._display.show(done_s / total_s, f"{duration((total_s - done_s) * pace)} left: {trial}")

    def finish(self, trial: Trial, result: TrialResult | Failure) -> None:
        if isinstance(result, Failure):
            same = self._failed[re.sub(r"\d+", "", str(result))]  # errors that differ only in numbers are one
            same.append(trial)
            if len(same) == 1:
                self._display.warn(f"{trial} failed, and is not recorded: {result}")
        else:
            hardware = result.hardware
            earlier = self._hardware.setdefault(trial.recipe.model_id, hardware)
            if hardware.device == "cpu" != earlier.device and not hardware.note:
                moved = (
                    f"training moved from {earlier.device} to the CPU, since PyTorch no longer finds the GPU"
                )
                hardware = replace(hardware, note=moved)
            self._report_hardware(hardware)
        self.advance(trial, 1.0)

    def close(self) -> None:
        self._display.close()
        for same in self._failed.values():
            if len(same) > 1:
                self._display.warn(f"{len(same):,} trials failed with the error reported for {same[0]}.")


class _Display:
    """Shows only warnings."""

    every_s = math.inf

    def say(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        logging.getLogger(__name__).warning("Warning: %s", visible(text))

    def open(self) -> None:
        pass

    def show(self, share: float, text: str) -> None:
        pass

    def close(self) -> None:
        pass


class _TerminalDisplay(_Display):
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

    def warn(self, text: str) -> None:
        self.say(f"Warning: {text}", "yellow")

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


class _NotebookDisplay(_Display):
    """Uses IPython's own display, since rich's bar needs widgets in a notebook."""

    every_s = _REDRAW_EVERY_S

    def __init__(self) -> None:
        self._ipython: Any = sys.modules["IPython.display"]
        self._handle: Any = None

    def say(self, text: str) -> None:
        print(visible(text), flush=True)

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
