"""The table of a sweep's runs, and the plot of their metrics against the swept number."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rich.console import Group

from .canvas import COLUMN_IN, canvas, fitting_scale, legend_below, line_style, plot_labels
from .layout import note, sections, table
from .text import count, number, visible

_MOST_RUNS = 100
_MOST_PANELS = 3
_MOST_LINES = 12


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


def plot_sweep(path: Path, runs: Sequence[SweepRun], across: str, metrics: Sequence[str]) -> None:
    """A panel for each metric, and a line for each choice of the other settings."""
    lines = defaultdict(list)
    for run in sorted(runs, key=lambda run: float(run.settings[across])):
        if run.metrics:
            lines[", ".join(value for key, value in run.settings.items() if key != across)].append(run)
    shown, metrics = list(lines)[:_MOST_LINES], _varying(runs, metrics)[:_MOST_PANELS]
    with canvas(path, COLUMN_IN, 0.8 + 1.3 * len(metrics) + 0.15 * len(shown)) as figure:
        labels = plot_labels([*shown, *metrics, across], 3.2)
        panels = figure.subplots(len(metrics), sharex=True, squeeze=False)[:, 0]
        for axes, metric in zip(panels, metrics, strict=True):
            for slot, line in enumerate(shown):
                points = [
                    (float(run.settings[across]), run.metrics.get(metric, math.nan)) for run in lines[line]
                ]
                axes.plot(*zip(*points, strict=True), **line_style(slot))
            axes.set_title(labels[metric])
            fitting_scale(axes, "y")
        panels[-1].set_xlabel(labels[across])
        fitting_scale(panels[-1], "x")
        if len(shown) > 1:
            legend_below(figure, panels[0].lines, [labels[line] for line in shown])
        if len(shown) < len(lines):
            figure.suptitle(f"The first {len(shown)} of {len(lines):,} lines", x=0.01, ha="left")


def _varying(runs: Sequence[SweepRun], metrics: Sequence[str]) -> Sequence[str]:
    """Without those that never change, or that repeat an earlier one in another unit."""
    shapes: dict[tuple[str, ...], str] = {}
    for metric in metrics:
        values = [run.metrics[metric] for run in runs if metric in run.metrics]
        if len(set(values)) > 1:
            shapes.setdefault(tuple(f"{value / max(map(abs, values)):.6g}" for value in values), metric)
    return list(shapes.values()) or metrics
