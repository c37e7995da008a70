"""The runs of a sweep, side by side."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rich.console import Group

from ..text import count, number, visible
from .layout import note, sections, table

_MOST_RUNS = 100


@dataclass(frozen=True)
class SweepRun:
    settings: Mapping[str, str]  # those that differ among the runs, as they were typed
    metrics: Mapping[str, float]
    failed: bool


def sweep_report(runs: Sequence[SweepRun], keys: Sequence[str], metrics: Sequence[str]) -> Group:
    def cell(run: SweepRun, metric: str) -> str:
        value = run.metrics.get(metric)
        if value is None:
            return "failed" if run.failed else ""
        return count(value) if isinstance(value, int) else number(value, 4)

    rows = [
        [*(visible(run.settings.get(key, "")) for key in keys), *(cell(run, metric) for metric in metrics)]
        for run in runs[:_MOST_RUNS]
    ]
    header = [visible(heading.removeprefix("scenario.")) for heading in (*keys, *metrics)]
    more = [note(f"The first {len(rows)} of {len(runs):,} runs; the CSV file has them all.")]
    return sections(
        [table("The sweep's runs", header, rows, keys=len(keys)), *more * (len(rows) < len(runs))]
    )


def swept_number(runs: Sequence[SweepRun]) -> str | None:
    """The setting to plot against: of those whose values are all numbers, the one that has most."""
    values = {key: {run.settings.get(key, "") for run in runs} for key in runs[0].settings}
    numbers = [key for key, typed in values.items() if len(typed) > 1 and all(map(_is_number, typed))]
    return max(numbers, key=lambda key: len(values[key]), default=None)


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False
