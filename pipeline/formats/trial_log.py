"""The file of finished trials. It is whole after any crash, and several runs may share it."""

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock

from ..errors import InputError
from ..measuring.recipe import Recipe
from ..measuring.trial import Outcome, Trial, trial_key
from .syntax.writing import unescape_cell, write_csv

COLUMNS = (
    *("task", "samples", "error", "seed"),
    *("profile", "recipe", "train_size", "classes", "bits_per_sample"),
    *("device", "precision", "threads"),
)

Row = dict[str, str]


class MeasurementStore:
    """Rows are only ever added. Of a task's recipes, the one used last stands last, and is the one fitted."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.recipes = path.parent / "recipes"
        self.checkpoints = path.parent / "checkpoints"

    def errors(self) -> dict[str, float]:
        """Each stored error by its trial's key."""
        try:
            return {_key(row): float(row["error"]) for row in self._read() if row["recipe"]}
        except ValueError as error:
            raise self._not_ours(str(error)) from error

    def begin(self, recipes: Iterable[Recipe]) -> None:
        """Record the recipes, and make each its task's current one."""
        self.checkpoints.mkdir(parents=True, exist_ok=True)
        with self._editing() as rows:
            for recipe in recipes:
                recipe.write(self.recipes)
                _make_current(rows, recipe)

    def add(self, trial: Trial, outcome: Outcome) -> None:
        recipe = trial.recipe
        values = asdict(recipe) | asdict(outcome) | {"samples": trial.samples, "seed": trial.seed}
        values["recipe"] = recipe.id
        with self._editing() as rows:
            if trial.key not in map(_key, rows):  # another run may have been quicker
                rows.append({name: "" if values[name] is None else str(values[name]) for name in COLUMNS})
            _make_current(rows, recipe)
        for checkpoint in self.checkpoints.glob(f"{trial.key}.pt*"):
            checkpoint.unlink(missing_ok=True)

    @contextmanager
    def _editing(self) -> Iterator[list[Row]]:
        with FileLock(self.path.with_name(f".{self.path.name}.lock")):
            rows = self._read()
            before = [dict(row) for row in rows]
            yield rows
            if rows != before:
                header = list(dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)]))
                write_csv(self.path, header, ([row.get(name) for name in header] for row in rows))

    def _read(self) -> list[Row]:
        try:
            table = csv.reader(io.StringIO(self.path.read_bytes().decode("utf-8-sig"), newline=""))
            header, *lines = [[unescape_cell(cell) for cell in line] for line in table if line] or [
                list(COLUMNS)
            ]
        except FileNotFoundError:
            return []
        except (UnicodeDecodeError, csv.Error) as error:
            raise self._not_ours(str(error)) from error
        if not {"task", "samples", "error"} <= set(header) or len(set(header)) < len(header):
            raise self._not_ours("its header is not task,samples,error,...")
        if any(len(line) != len(header) for line in lines):
            raise self._not_ours("its rows differ in length")
        return [dict.fromkeys(COLUMNS, "") | dict(zip(header, line, strict=True)) for line in lines]

    def _not_ours(self, reason: str) -> InputError:
        return InputError(f"{self.path} cannot be added to: {reason}. Move it, or choose another out=DIR")


def _key(row: Row) -> str:
    return trial_key(row["recipe"], row["samples"], row["seed"])


def _make_current(rows: list[Row], recipe: Recipe) -> None:
    """Order the rows the same way whichever trial finished first."""
    recipe_id = recipe.id
    for row in rows:
        if row["recipe"] == recipe_id:
            row["bits_per_sample"] = str(recipe.bits_per_sample)  # may change without retraining

    def place(row: Row) -> tuple[str, ...]:
        if row["recipe"] != recipe_id:
            return (row["task"],)
        return row["task"], row["samples"].zfill(20), row["seed"].zfill(20)

    rows.sort(key=place)
