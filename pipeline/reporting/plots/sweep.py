"""A sweep's main metrics against the number that was swept."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..tables.sweep import SweepRun
from .canvas import COLUMN_IN, canvas, fitting_scale, legend_below, line_style, plot_labels

_MOST_PANELS = 3
_MOST_LINES = 12


def plot_sweep(path: Path, runs: Sequence[SweepRun], across: str, metrics: Sequence[str]) -> None:
    """A panel for each metric, and a line for each choice of the other settings."""
    lines = defaultdict(list)
    for run in sorted(runs, key=lambda run: float(run.settings[across])):
        if run.metrics:
            lines[", ".join(value for key, value in run.settings.items() if key != across)].append(run)
    shown, metrics = list(lines)[:_MOST_LINES], _telling(runs, metrics)[:_MOST_PANELS]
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


def _telling(runs: Sequence[SweepRun], metrics: Sequence[str]) -> Sequence[str]:
    """Without those that never change, or that repeat an earlier one in another unit."""
    shapes: dict[tuple[str, ...], str] = {}
    for metric in metrics:
        values = [run.metrics[metric] for run in runs if metric in run.metrics]
        if len(set(values)) > 1:
            shapes.setdefault(tuple(f"{value / max(map(abs, values)):.6g}" for value in values), metric)
    return list(shapes.values()) or metrics
