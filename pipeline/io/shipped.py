"""The measurements that ship with the package, and the recipe files that say how a curve was measured."""

from collections.abc import Collection, Iterable
from pathlib import Path

from ..fitting.curve import Curve, Curves
from ..fitting.fit import fit_tasks
from ..notes import notes_to
from ..resources import package_folder
from ..series import RAW
from .files import write_atomically
from .measurements import read_runs

_RAW_PROFILE, _CODED_PROFILE = "cpu", "quick"


def shipped_folder() -> Path:
    return package_folder("data") / "shipped"


def shipped_curves(names: Collection[str], form: str, *, coded: bool = False) -> Curves:
    """Raw curves alone, or if `coded` every codec's, which share a profile so that they can be compared."""
    profile = _CODED_PROFILE if coded else _RAW_PROFILE
    measured = read_runs(shipped_folder() / "measurements.csv", profile).series
    wanted = [series for series in measured if series.task in names and (coded or series.codec == RAW)]
    with notes_to(lambda _: None):
        return fit_tasks(wanted, form, "shipped")


def find_recipe(recipe_id: str | None, *folders: Path) -> Path | None:
    """The id may come from a user's file, so it is compared with names and never joined to a path."""
    files = (file for folder in folders for file in (folder / "recipes").glob("*.json"))
    return next((file for file in files if file.stem == recipe_id), None)


def carry_recipes(curves: Iterable[Curve], source: Path, destination: Path) -> None:
    """Keep each curve's recipe beside the results made from it, where `validate` looks."""
    for curve in (coded for task in curves for coded in task.codecs.values()):
        if curve.recipe and not find_recipe(curve.recipe, destination):
            file = find_recipe(curve.recipe, source)
            if file:
                write_atomically(destination / "recipes" / file.name, file.read_bytes())
