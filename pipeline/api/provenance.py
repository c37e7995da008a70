"""Finding the recipe behind a curve, and the measurements that ship with the package."""

from collections.abc import Collection, Iterable
from pathlib import Path

from ..fitting.task_curve import TaskCurve, fit_series
from ..formats.measurements.reader import read_measurements
from ..formats.syntax.writing import write_atomically
from ..resources import package_folder


def shipped_folder() -> Path:
    return package_folder("data") / "shipped"


def shipped_curves(names: Collection[str], form: str) -> dict[str, TaskCurve]:
    measured = read_measurements(shipped_folder() / "measurements.csv").current().series
    return {series.task: fit_series(series, form, "shipped") for series in measured if series.task in names}


def find_recipe(recipe_id: str | None, *folders: Path) -> Path | None:
    """The id may come from a user's file, so it is compared with names and never joined to a path."""
    files = (file for folder in folders for file in (folder / "recipes").glob("*.json"))
    return next((file for file in files if file.stem == recipe_id), None)


def carry_recipes(curves: Iterable[TaskCurve], source: Path, destination: Path) -> None:
    """Keep each curve's recipe beside the results made from it, where `validate` looks."""
    for curve in curves:
        if curve.recipe and not find_recipe(curve.recipe, destination):
            file = find_recipe(curve.recipe, source)
            if file:
                write_atomically(destination / "recipes" / file.name, file.read_bytes())
