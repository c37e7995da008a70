"""The files of `curveplan compare`: each figure, and beside it the numbers that it shows."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

from ..io.syntax.writing import write_csv
from ..studies.comparison_rows import Comparison
from ..studies.schemes import JOINT
from .plots import comparison as plots


def write_comparison(folder: Path, comparison: Comparison, figures: Sequence[str] = ("png",)) -> list[Path]:
    """Write NAME.csv and its figure for each experiment that has results, and return their paths."""
    experiments: dict[str, tuple[Sequence[Any], Callable[..., object]]] = {
        "budgets": (comparison.budgets, plots.plot_budgets),
        "cases": (tuple(row for row in comparison.budgets if row.scheme == JOINT), plots.plot_cases),
        "schemes": (comparison.schemes, plots.plot_schemes),
        "tasks": (comparison.tasks, plots.plot_tasks),
        "tunnels": (comparison.tunnels, plots.plot_tunnels),
        "pareto": (comparison.pareto, plots.plot_pareto),
    }
    written = []
    for name, (rows, plot) in experiments.items():
        if rows:
            written.append(folder / f"{name}.csv")
            write_csv(written[-1], [field.name for field in fields(rows[0])], map(astuple, rows))
            for kind in figures:
                written.append(folder / f"{name}.{kind}")
                plot(written[-1], comparison)
        for earlier in {folder / f"{name}.{kind}" for kind in ("csv", "png", "pdf", "svg")} - set(written):
            earlier.unlink(missing_ok=True)  # or it would pass for this comparison's
    return written
