"""The files of `curveplan compare`: each figure, and beside it the numbers that it shows."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

from ..formats.syntax.writing import write_csv
from ..studies.comparison_rows import Comparison
from .plots import comparison as plots


def write_comparison(folder: Path, comparison: Comparison) -> list[Path]:
    """Write NAME.csv and NAME.png for each experiment that has results, and return their paths."""
    experiments: dict[str, tuple[Sequence[Any], Callable[[Path, Any], None]]] = {
        "budgets": (comparison.budgets, plots.plot_budgets),
        "cases": ([row for row in comparison.budgets if row.scheme == "JDPRC"], plots.plot_cases),
        "schemes": (comparison.schemes, plots.plot_schemes),
        "tasks": (comparison.tasks, plots.plot_tasks),
        "tunnels": (comparison.tunnels, plots.plot_tunnels),
        "pareto": (comparison.pareto, plots.plot_pareto),
    }
    written = []
    for name, (rows, plot) in experiments.items():
        numbers, figure = folder / f"{name}.csv", folder / f"{name}.png"
        if rows:
            write_csv(numbers, [field.name for field in fields(rows[0])], map(astuple, rows))
            plot(figure, rows)
            written += [numbers, figure]
        else:  # or an earlier comparison's files would pass for this one's
            numbers.unlink(missing_ok=True)
            figure.unlink(missing_ok=True)
    return written
