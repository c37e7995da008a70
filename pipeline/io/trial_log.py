"""The file of finished trials. It is whole after any crash, and several runs may share it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from ..errors import InputError
from ..measuring.recipe import Recipe
from ..measuring.trial import Hardware, Outcome, Trial
from ..series import RAW
from .recipe_json import read_recipe, write_recipe
from .syntax.text import read_own_csv
from .syntax.writing import unescape_cell, write_csv

COLUMNS = (
    *("task", "samples", "error", "seed"),
    *("profile", "recipe", "train_size", "classes", "bits_per_sample"),
    *("device", "precision", "threads"),
    *("codec", "metric", "missing_trials"),
)

Row = dict[str, str]


class TrialLog:
    """One list of trials' part of the file.

    Rows are only ever added. Of the recipes of a task and codec, the one used last stands last, and is
    the one fitted. A lossless codec's rows are copies of raw's, with their own bits per sample.
    """

    def __init__(self, path: Path, trials: Sequence[Trial]) -> None:
        self.path, self.checkpoints = path, path.parent / "checkpoints"
        self._trials = trials
        rows = self._read()
        self._ids = {recipe: self._id_in(rows, recipe) for recipe in dict.fromkeys(t.recipe for t in trials)}
        self._recipes_written = False

    def recipe_id(self, recipe: Recipe) -> str:
        return self._ids[recipe]

    def recipe_file(self, recipe: Recipe) -> Path:
        return self.path.parent / "recipes" / f"{self._ids[recipe]}.json"

    def outcomes(self) -> dict[str, Outcome]:
        return self._outcomes(self._read())

    def record(self, finished: Mapping[Trial, Outcome]) -> None:
        self.checkpoints.mkdir(parents=True, exist_ok=True)
        with FileLock(self.path.with_name(f".{self.path.name}.lock")):
            self._write_recipes()
            before = self._read()
            # What is stored stands: another run may have been quicker.
            outcomes = {trial.key: outcome for trial, outcome in finished.items()} | self._outcomes(before)
            rows = self._updated(before, outcomes)
            if rows != before:
                _write_rows(self.path, rows)
        for trial in finished:
            for checkpoint in self.checkpoints.glob(f"{trial.key}.pt*"):
                checkpoint.unlink(missing_ok=True)

    def _id_in(self, rows: Sequence[Row], recipe: Recipe) -> str:
        """The recipe's id, unless its rows are here under the one that curveplan 0.1.0 gave it."""
        ids = {row["recipe"].partition("+")[0] for row in rows if row["task"] == recipe.task}
        found = [name for name in (recipe.raw_id, recipe.first_id) if name in ids]
        # `first_id` depends on the Python. Once rows have been taken over, their recipe's file says so.
        for file in sorted((self.path.parent / "recipes").glob("*.json")):
            with suppress(InputError):
                if not found and (name := file.stem.partition("+")[0]) in ids:
                    found += [name] if read_recipe(file).raw_id == recipe.raw_id else []
        return recipe.id.replace(recipe.raw_id, found[0]) if found else recipe.id

    def _write_recipes(self) -> None:
        if not self._recipes_written:
            # Raw's last, where a lossless codec shares its file.
            for recipe in sorted(self._ids, key=lambda recipe: recipe.codec == RAW):
                write_recipe(self.recipe_file(recipe), recipe)
            self._recipes_written = True

    def _outcomes(self, rows: Sequence[Row]) -> dict[str, Outcome]:
        by_run = {_run(row): row for row in rows}
        found = {t.key: by_run.get((self._ids[t.recipe], str(t.samples), str(t.seed))) for t in self._trials}
        try:
            return {key: _outcome(row) for key, row in found.items() if row}
        except ValueError as error:
            raise self._not_ours(str(error)) from error

    def _updated(self, rows: Sequence[Row], outcomes: Mapping[str, Outcome]) -> list[Row]:
        """In the same order, whichever trial finished first."""
        current = {(*_run(row), row["codec"]): row for row in _rows_of(self._trials, outcomes, self._ids)}
        # These may change without retraining, so they are set in the rows of other sizes and seeds too.
        facts = {
            (row["recipe"], row["codec"]): {name: row[name] for name in ("bits_per_sample", "missing_trials")}
            for row in current.values()
        }
        stored = {(*_run(row), row["codec"]) for row in rows}
        every = [*rows, *(row for key, row in current.items() if key not in stored)]
        used = {(name, recipe.codec) for recipe, name in self._ids.items()}

        def place(row: Row) -> tuple[object, ...]:
            if (row["recipe"], row["codec"]) not in used:
                return (row["task"],)
            codec = row["codec"]
            return row["task"], codec == RAW, codec, row["samples"].zfill(20), row["seed"].zfill(20)

        return sorted((row | facts.get((row["recipe"], row["codec"]), {}) for row in every), key=place)

    def _read(self) -> list[Row]:
        if not self.path.exists() or not self.path.stat().st_size:
            return []
        try:
            table = [[unescape_cell(cell) for cell in line] for line in read_own_csv(self.path)]
        except InputError as error:
            raise self._not_ours(str(error).removeprefix(str(self.path)).strip(":,. ")) from error
        header, *lines = table or [list(COLUMNS)]
        if not {"task", "samples", "error"} <= set(header) or len(set(header)) < len(header):
            raise self._not_ours("its header is not task,samples,error,...")
        if any(len(line) != len(header) for line in lines):
            raise self._not_ours("its rows differ in length")
        rows = [dict.fromkeys(COLUMNS, "") | dict(zip(header, line, strict=True)) for line in lines]
        return [row | {"codec": row["codec"] or RAW, "metric": row["metric"] or "error"} for row in rows]

    def _not_ours(self, reason: str) -> InputError:
        return InputError(f"{self.path} cannot be added to: {reason}. Move it, or choose another out=DIR")


def write_trials(path: Path, trials: Sequence[Trial], outcomes: Mapping[str, Outcome]) -> None:
    """A new file, of those trials that have an outcome."""
    _write_rows(path, _rows_of(trials, outcomes, {trial.recipe: trial.recipe.id for trial in trials}))


def _rows_of(
    trials: Sequence[Trial], outcomes: Mapping[str, Outcome], ids: Mapping[Recipe, str]
) -> list[Row]:
    missing = Counter(trial.recipe for trial in trials if trial.key not in outcomes)

    def row(trial: Trial, outcome: Outcome) -> Row:
        recipe, hardware = trial.recipe, outcome.hardware
        values = (
            *(recipe.task, trial.samples, outcome.error, trial.seed),
            *(recipe.profile, ids[recipe], recipe.train_size, recipe.classes, recipe.bits_per_sample),
            *(hardware.device, hardware.precision, hardware.threads),
            *(recipe.codec, recipe.metric, missing[recipe]),
        )
        return {
            name: "" if value is None else str(value) for name, value in zip(COLUMNS, values, strict=True)
        }

    return [row(trial, outcomes[trial.key]) for trial in trials if trial.key in outcomes]


def _write_rows(path: Path, rows: Sequence[Row]) -> None:
    header = list(dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)]))
    write_csv(path, header, ([row.get(name) for name in header] for row in rows))


def _run(row: Row) -> tuple[str, str, str]:
    return row["recipe"], row["samples"], row["seed"]


def _outcome(row: Row) -> Outcome:
    threads = int(float(row["threads"])) if row["threads"] else None
    return Outcome(float(row["error"]), Hardware(row["device"], row["precision"] or None, threads))
