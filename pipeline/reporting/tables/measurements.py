"""What was measured, what on, and how long the rest would take."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev
from typing import TYPE_CHECKING

from rich.console import Group

from ...metrics import METRICS
from ...series import RAW, Series
from ..text import count, number, visible
from .layout import sections, table, warnings

if TYPE_CHECKING:
    from ...measuring.trial import Hardware


def measurements_report(measured: Sequence[Series]) -> Group:
    """Of one task: a row for each codec and size, in the task's own score."""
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
    """
    >>> [duration(seconds) for seconds in (0.2, 75, 600, 9000, 400_000)]
    ['1 s', '75 s', '10 min', '2.5 h', '4.6 days']
    """
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 48 * 3600 else f"{seconds / 86400:.1f} days"
