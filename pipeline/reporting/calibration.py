"""The table and the figure of a radio's calibration."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from rich.console import Group

from ..studies.calibration import Calibration
from .canvas import COLUMN_IN, GREY, INK, PALE, canvas, drawing, fitting_scale
from .layout import note, sections, table, warnings
from .text import Unit, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEIGHT_IN = 4.0
_BAND = 0.2  # the shaded relative error


def calibration_report(calibration: Calibration) -> Group:
    """State the cross-validated error, and list the fitted keys and the measured ranges."""
    keys, groups = dict(calibration.radio), calibration.groups
    preset, ranges = keys.pop("radio"), keys.pop("calibrated")
    errors = np.abs(groups["held_out_j"] / groups["measured_j"] - 1)
    summary = (
        f"Calibrated {preset} on {groups['messages'].sum():,.0f} messages. The cross-validated error of a "
        f"{calibration.grouping}'s mean energy is {calibration.error:.1%} (median of {len(errors):,}; "
        f"the worst is {errors.max():.0%}). The preset's error is {calibration.preset_error:.0%}."
    )
    spans = " and ".join(f"{key} from {low:g} to {high:g}" for key, (low, high) in ranges.items())
    return sections(
        [note(summary)],
        [table("Fitted keys", ("key", "value"), [(key, number(value, 4)) for key, value in keys.items()])],
        [note(f"Measured: {spans}. A plan that goes beyond this gets a warning.")],
        warnings(calibration.notes),
    )


def plot_calibration(path: Path, calibration: Calibration) -> None:
    with canvas(path, COLUMN_IN, _HEIGHT_IN) as figure:
        draw_calibration(calibration, figure.subplots())


def draw_calibration(calibration: Calibration, ax: Axes | None = None) -> Axes:
    """Draw each group's held-out prediction against its measured mean energy."""
    unit = Unit.suiting(float(np.median(calibration.groups["measured_j"])), "J")
    measured, predicted = (calibration.groups[key] / unit.size for key in ("measured_j", "held_out_j"))
    ends = np.array([0.9 * min(*measured, *predicted), 1.1 * max(*measured, *predicted)])
    with drawing(ax, COLUMN_IN, _HEIGHT_IN) as axes:
        axes.fill_between(
            ends, (1 - _BAND) * ends, (1 + _BAND) * ends, color=PALE, label=f"within {_BAND:.0%}"
        )
        axes.plot(ends, ends, color=GREY, linewidth=0.8)
        axes.plot(
            measured, predicted, "o", color=INK, markersize=3.5, label=f"a held-out {calibration.grouping}"
        )
        axes.set(
            title=f"Median cross-validated error: {calibration.error:.1%}",
            xlabel=f"measured energy of a message ({unit.name})",
            ylabel=f"predicted energy ({unit.name})",
            xlim=ends,
            ylim=ends,
        )
        for which in "xy":
            fitting_scale(axes, which)
        axes.legend(loc="upper left")
        return axes
