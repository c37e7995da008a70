"""The table of a sweep's runs, and the plot of their metrics against the swept number."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rich.console import Group

from .canvas import COLUMN_IN, canvas, fitting_scale, legend_below, line_style, plot_labels
from .layout import note, sections, table
from .text import Unit, count, number, time_unit, visible

_MOST_RUNS = 100
_MOST_PANELS = 3
_MOST_LINES = 12
_TRADE_OFF = ("weighted_error", "energy_j")  # what a sweep of plans shows
_UNITS = {"bits": "bit", "bps": "bit/s", "j": "J", "w": "W", "hz": "Hz", "s": "s", "db": "dB", "dbm": "dBm"}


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

    metrics = [name for name in metrics if name != "energy_mj"]  # it repeats energy_j, for MLflow's UI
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
    """Draw a panel for each metric, with a line for each combination of the other settings."""
    lines = defaultdict(list)
    for run in sorted(runs, key=lambda run: float(run.settings[across])):
        if run.metrics:
            lines[", ".join(value for key, value in run.settings.items() if key != across)].append(run)
    shown = list(lines)[:_MOST_LINES]
    metrics = _TRADE_OFF if set(_TRADE_OFF) <= set(metrics) else _varying(runs, metrics)[:_MOST_PANELS]
    with canvas(path, COLUMN_IN, 1.0 + 1.5 * len(metrics) + 0.1 * len(shown)) as figure:
        panels = figure.subplots(len(metrics), sharex=True, squeeze=False)[:, 0]
        x_label, x_unit = _axis(across, [float(run.settings[across]) for run in runs], 3.2)
        for axes, metric in zip(panels, metrics, strict=True):
            y_label, y_unit = _axis(metric, [run.metrics.get(metric, 0) for run in runs], 1.7)
            for slot, line in enumerate(shown):
                x = [float(run.settings[across]) / x_unit for run in lines[line]]
                y = [run.metrics.get(metric, math.nan) / y_unit for run in lines[line]]
                axes.plot(x, y, **line_style(slot))
            axes.set_ylabel(y_label)
            fitting_scale(axes, "y")
        panels[-1].set_xlabel(x_label)
        fitting_scale(panels[-1], "x", most_ticks=7)
        figure.align_ylabels()
        omitted = f" (first {len(shown)} of {len(lines):,} lines)" * (len(shown) < len(lines))
        panels[0].set_title(f"Effect of {_axis(across, [], 1.6)[0]}{omitted}")
        if len(shown) > 1:
            legend_below(figure, panels[0].lines, list(plot_labels(shown, 3.2).values()))


def _axis(key: str, values: Sequence[float], width_in: float) -> tuple[str, float]:
    """A label in words for a setting or metric, with a unit that suits its values, and that unit's size.

    >>> _axis("scenario.budget_bits", [2e6, 5e7], 3), _axis("samples/bird_calls", [30], 3)
    (('budget (Mbit)', 1000000.0), ('samples/bird_calls', 1.0))
    """
    name = key.removeprefix("scenario.")
    stem, _, suffix = name.rpartition("_")
    base = _UNITS.get(suffix) if stem and "/" not in name else None
    words = name if "/" in name else (stem if base else name).replace("_", " ").replace(".", " ")
    label = plot_labels([words], width_in)[words]
    if not base or not values:
        return label, 1.0
    largest = max(map(abs, values))
    unit = time_unit(largest) if base == "s" else Unit.suiting(0 if "dB" in base else largest, base)
    return f"{label} ({unit.name})", unit.size


def _varying(runs: Sequence[SweepRun], metrics: Sequence[str]) -> Sequence[str]:
    """Without those that never change, or that repeat an earlier one in another unit."""
    shapes: dict[tuple[str, ...], str] = {}
    for metric in metrics:
        values = [run.metrics[metric] for run in runs if metric in run.metrics]
        if len(set(values)) > 1:
            shapes.setdefault(tuple(f"{value / max(map(abs, values)):.6g}" for value in values), metric)
    return list(shapes.values()) or metrics
