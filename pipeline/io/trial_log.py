"""Reading and writing measurements.csv, the log of finished trials.

A row is appended as each trial finishes, so the cost of a campaign's log is linear in its trials. The file
is sorted and replaced atomically when a campaign starts and ends. Several runs may share it. While another
program has it locked, as Excel does on Windows, rows go to a file of pending rows that is merged later.
"""

from __future__ import annotations

import csv
import errno
import io
import logging
import math
import os
import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..metrics import METRICS
from ..series import RAW, Series
from .files import MAX_FILE_BYTES, clean_name, csv_line, unescape_cell, write_csv

if TYPE_CHECKING:  # `read_series` is on the planner's start-up path, and needs none of these
    from ..measuring.recipe import Recipe
    from ..measuring.trial import Trial, TrialResult

COLUMNS = (
    *("task", "samples", "error", "seed"),
    *("profile", "recipe", "train_size", "classes", "bits_per_sample"),
    *("device", "precision", "threads"),
    *("codec", "metric", "missing_trials"),
)
_FIRST_RELEASE_COLUMNS = 12
_JACKKNIFE = "jackknife"  # a further column, for the trials of a validation
_UNLOCK_WAIT_S = 30

Row = dict[str, str]

_logger = logging.getLogger(__name__)


class MemoryLog:
    """The results of a list of trials. Results are recorded inside a `with` block."""

    checkpoints: Path | None = None

    def __init__(self, trials: Sequence[Trial]) -> None:
        self._trials: dict[str, list[Trial]] = defaultdict(list)  # a lossless codec shares raw's key
        for trial in trials:
            self._trials[trial.key].append(trial)
        self._results: dict[str, TrialResult] = {}

    def __enter__(self) -> None:
        pass

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        pass

    def __contains__(self, trial: Trial) -> bool:
        return trial.key in self.results()

    def results(self) -> Mapping[str, TrialResult]:
        """The result of each finished trial, by its key."""
        return self._results

    def missing(self) -> list[Trial]:
        """One trial for each key that has no result."""
        results = self.results()
        return [same[0] for key, same in self._trials.items() if key not in results]

    def record(self, trial: Trial, result: TrialResult) -> None:
        self._results[trial.key] = result


class TrialLog(MemoryLog):
    """The results of a list of trials, in a CSV file that may hold other trials too.

    Rows are never removed. Of the recipes of a task and codec, the one used last stands last, and is the
    one that is fitted. A lossless codec's rows are copies of raw's, with their own bits per sample.
    """

    checkpoints: Path

    def __init__(self, path: Path, trials: Sequence[Trial]) -> None:
        super().__init__(trials)
        self.path, self.checkpoints = path, path.parent.absolute() / "checkpoints"
        self._file, self._pending = _CsvFile(path), _CsvFile(path.with_suffix(".pending.csv"))
        self._ids = {recipe: self._stored_id(recipe) for recipe in dict.fromkeys(t.recipe for t in trials)}
        self._match_rows()

    def __enter__(self) -> None:
        from .recipe_json import write_recipe

        self.checkpoints.mkdir(parents=True, exist_ok=True)
        with self._locked():
            # Raw's is written last, since a lossless codec shares its file.
            for recipe in sorted(self._ids, key=lambda recipe: recipe.codec == RAW):
                write_recipe(self.recipe_file(recipe), recipe)
            with suppress(PermissionError):
                self._rewrite()

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        # The rows are stored already, so a failure to sort them must not hide an earlier error.
        with suppress(OSError if error_type else PermissionError), self._locked():
            self._rewrite()

    def recipe_id(self, recipe: Recipe) -> str:
        """The id that the recipe has in this file."""
        return self._ids[recipe]

    def recipe_file(self, recipe: Recipe) -> Path:
        return self.path.parent / "recipes" / f"{self._ids[recipe]}.json"

    def results(self) -> Mapping[str, TrialResult]:
        if any([self._file.refresh(), self._pending.refresh()]):  # another run has written
            self._match_rows()
        return self._results

    def record(self, trial: Trial, result: TrialResult) -> None:
        with self._locked():
            if trial not in self:  # otherwise another run was quicker, and its result stands
                same = self._trials[trial.key]
                self._missing.subtract(each.recipe for each in same)
                rows = [_row(t, result, self._ids[t.recipe], self._missing[t.recipe]) for t in same]
                try:
                    self._file.append(rows)
                except PermissionError:
                    if not self._pending.rows:
                        _logger.info(f"{self.path} is locked, so results go to {self._pending.path} for now.")
                    self._pending.append(rows)
                super().record(trial, result)
        for checkpoint in self.checkpoints.glob(f"{trial.key}.pt*"):
            checkpoint.unlink(missing_ok=True)

    def merge_pending(self) -> None:
        """Bring the file up to date, waiting a while for the program that has locked it."""
        for attempt in range(_UNLOCK_WAIT_S + 1):
            try:
                with self._locked():
                    return self._rewrite()
            except PermissionError:
                if not attempt:
                    _logger.info(f"Waiting for {self.path}: close it in any other program, such as Excel.")
                time.sleep(1)
        remedy = "it is locked. Every result is kept; close it in other programs, and run the command again"
        raise OSError(errno.EBUSY, remedy, str(self.path))

    @property
    def _rows(self) -> list[Row]:
        merged = {(*_run(row), row["codec"], row.get(_JACKKNIFE) or "") for row in self._file.rows}
        pending = (
            r for r in self._pending.rows if (*_run(r), r["codec"], r.get(_JACKKNIFE) or "") not in merged
        )
        return [*self._file.rows, *pending]

    def _locked(self) -> AbstractContextManager[Any]:
        from filelock import FileLock

        return FileLock(self.path.with_name(f".{self.path.name}.lock"))

    def _match_rows(self) -> None:
        """Find the result of each trial among the rows."""
        by_run = {_run(row): row for row in self._rows}
        self._results, self._missing = {}, Counter[Any]()
        for key, same in self._trials.items():
            row = by_run.get((self._ids[same[0].recipe], str(same[0].samples), str(same[0].seed)))
            # A validation repeats a trial whose jackknife was cut short, or not stored by an earlier release.
            if row and (not same[0].jackknife or row.get(_JACKKNIFE, "").endswith("]")):
                try:
                    self._results[key] = _result(row)
                except ValueError as error:
                    raise _not_a_log(self.path, error) from error
            else:
                self._missing.update(trial.recipe for trial in same)

    def _stored_id(self, recipe: Recipe) -> str:
        """The recipe's id, unless its rows are here under the one that curveplan 0.1.0 gave it."""
        from .recipe_json import read_recipe

        ids = {row["recipe"].partition("+")[0] for row in self._rows if row["task"] == recipe.task}
        found = [name for name in (recipe.raw_id, recipe.first_id) if name in ids]
        # `first_id` depends on the Python version. Once rows have been reused, their recipe's file says so.
        for file in sorted((self.path.parent / "recipes").glob("*.json")):
            with suppress(InputError):
                if not found and (name := file.stem.partition("+")[0]) in ids:
                    found += [name] if read_recipe(file).raw_id == recipe.raw_id else []
        return recipe.id.replace(recipe.raw_id, found[0]) if found else recipe.id

    def _rewrite(self) -> None:
        """Sort the rows, so that their order does not depend on which trial finished first."""
        trials = [trial for same in self._trials.values() for trial in same]
        current = {(*_run(row), row["codec"]): row for row in _rows_of(trials, self.results(), self._ids)}
        # These may change without retraining, so they are set in the rows of other sizes and seeds too.
        facts = {
            (row["recipe"], row["codec"]): {name: row[name] for name in ("bits_per_sample", "missing_trials")}
            for row in current.values()
        }
        stored = {(*_run(row), row["codec"]) for row in self._rows}
        every = [*self._rows, *(row for key, row in current.items() if key not in stored)]
        used = {(name, recipe.codec) for recipe, name in self._ids.items()}

        def place(row: Row) -> tuple[object, ...]:
            if (row["recipe"], row["codec"]) not in used:
                return (row["task"],)
            codec = row["codec"]
            return row["task"], codec == RAW, codec, row["samples"].zfill(20), row["seed"].zfill(20)

        rows = sorted((row | facts.get((row["recipe"], row["codec"]), {}) for row in every), key=place)
        if rows != self._file.rows:
            self._file.replace(rows)
        with suppress(PermissionError):  # its rows are merged, and will be recognised as such
            self._pending.path.unlink(missing_ok=True)


class _CsvFile:
    """A log's file, whose rows are read again only if another process has changed it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows: list[Row] = []
        self._header: list[str] = []
        self._version: tuple[int, ...] | None = None
        self.refresh()

    def refresh(self) -> bool:
        """Return whether the file had changed."""
        if (version := _version(self.path)) == self._version:
            return False
        try:
            self._header, self.rows = _read_rows(self.path) if version else ([], [])
        except (ValueError, csv.Error) as error:
            raise _not_a_log(self.path, error) from error
        self._version = version
        return True

    def replace(self, rows: list[Row]) -> None:
        self._header, self.rows = _write_rows(self.path, rows), rows
        self._version = _version(self.path)

    def append(self, rows: list[Row]) -> None:
        """Append the rows durably, or leave the file as it was."""
        if not set(self._header) >= set(rows[0]):
            return self.replace(self.rows + rows)
        lines = "".join(csv_line([row.get(name) for name in self._header]) for row in rows)
        size, file = self.path.stat().st_size, self.path.open("ab")
        try:
            with file:
                file.write(lines.encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            os.truncate(self.path, size)
            raise OSError(error.errno, error.strerror, str(self.path)) from error
        self.rows += rows
        self._version = _version(self.path)


def _not_a_log(path: Path, reason: Exception) -> InputError:
    return InputError(f"{path} cannot be added to: {reason}. Move it, or choose another out=DIR")


def write_trials(path: Path, trials: Sequence[Trial], results: Mapping[str, TrialResult]) -> None:
    """Write a new file, with a row for each trial that has a result."""
    _write_rows(path, _rows_of(trials, results, {trial.recipe: trial.recipe.id for trial in trials}))


def read_series(path: Path) -> list[Series] | None:
    """Read a file that curveplan wrote, as one series for each task, codec and recipe.

    Tasks are in order of first appearance, and each task's newest series is last. The result is None for any
    other file, including one that was edited so that it needs the checks of the general reader.
    """
    start = ",".join(COLUMNS[:_FIRST_RELEASE_COLUMNS]).encode()
    try:
        with path.open("rb") as file:
            rows = _read_rows(path)[1] if file.read(len(start)) == start else []
        groups: dict[tuple[str, ...], list[Row]] = {}
        for row in rows:
            key = tuple(row[name] for name in ("task", "codec", "profile", "recipe", "metric"))
            groups[key] = groups.pop(key, [])
            groups[key].append(row)
        if len({(task, recipe) for task, _, _, recipe, _ in groups}) > len({row["recipe"] for row in rows}):
            return None  # a recipe belongs to one task, so a name has been edited
        rank = {task: at for at, task in enumerate(dict.fromkeys(row["task"] for row in rows))}
        return [_series(groups[key]) for key in sorted(groups, key=lambda key: rank[key[0]])] or None
    except (OSError, ValueError, KeyError, csv.Error):
        return None


def _series(rows: Sequence[Row]) -> Series:
    """Raises ValueError or KeyError unless the rows are as a campaign writes them."""
    last = rows[-1]
    ((train_size, classes, bits),) = {(r["train_size"], r["classes"], r["bits_per_sample"]) for r in rows}
    samples, errors = [int(row["samples"]) for row in rows], [float(row["error"]) for row in rows]
    most_error = METRICS[last["metric"]].most_error
    if not (
        last["task"]
        and 0 < min(samples) <= max(samples) <= int(train_size)
        and 0 < float(bits) < math.inf
        and all(0 <= error <= most_error and math.isfinite(error) for error in errors)
    ):
        raise ValueError("a value is out of range")
    return Series(
        task=clean_name(last["task"]),
        samples=tuple(map(float, samples)),
        errors=tuple(errors),
        profile=last["profile"] or None,
        recipe=last["recipe"] or None,
        train_size=int(train_size),
        classes=int(classes) if classes and int(classes) > 1 else None,
        bits_per_sample=float(bits),
        codec=last["codec"],
        metric=last["metric"],
        missing_trials=int(last["missing_trials"] or 0),  # after a crash, only the last row's is current
    )


def _read_rows(path: Path) -> tuple[list[str], list[Row]]:
    """Return the header and the rows. The header is empty if rows cannot simply be appended."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    text = path.read_bytes().decode("utf-8-sig")
    header, *lines = [line for line in csv.reader(io.StringIO(text, newline="")) if line] or [list(COLUMNS)]
    if not {"task", "samples", "error"} <= set(header) or len(set(header)) < len(header):
        raise ValueError("its header is not task,samples,error,...")
    is_terminated = text.endswith("\n")
    if lines and not is_terminated and len(lines[-1]) < len(header):
        lines.pop()  # a power failure cut it short, so its trial is run again
    if any(len(line) != len(header) for line in lines):
        raise ValueError("its rows differ in length")
    header, empty = list(map(unescape_cell, header)), dict.fromkeys(COLUMNS, "")
    rows = (empty | dict(zip(header, map(unescape_cell, line), strict=True)) for line in lines)
    filled = [row | {"codec": row["codec"] or RAW, "metric": row["metric"] or "error"} for row in rows]
    return header if is_terminated else [], filled


def _write_rows(path: Path, rows: Sequence[Row]) -> list[str]:
    """Replace the file, and return its header."""
    header = list(dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)]))
    write_csv(path, header, ([row.get(name) for name in header] for row in rows))
    return header


def _version(path: Path) -> tuple[int, ...] | None:
    """A value that changes whenever the file does."""
    with suppress(FileNotFoundError, NotADirectoryError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
    return None


def _rows_of(
    trials: Sequence[Trial], results: Mapping[str, TrialResult], ids: Mapping[Recipe, str]
) -> list[Row]:
    missing = Counter(trial.recipe for trial in trials if trial.key not in results)
    return [_row(t, results[t.key], ids[t.recipe], missing[t.recipe]) for t in trials if t.key in results]


def _row(trial: Trial, result: TrialResult, recipe_id: str, missing: int) -> Row:
    recipe, hardware = trial.recipe, result.hardware
    values = (
        *(recipe.task, trial.samples, result.error, trial.seed),
        *(recipe.profile, recipe_id, recipe.train_size, recipe.classes, recipe.bits_per_sample),
        *(hardware.device, hardware.precision, hardware.threads),
        *(recipe.codec, recipe.metric, missing),
    )
    row = {name: "" if value is None else str(value) for name, value in zip(COLUMNS, values, strict=True)}
    return row | {_JACKKNIFE: f"[{' '.join(map(str, result.jackknife))}]"} if trial.jackknife else row


def _run(row: Row) -> tuple[str, str, str]:
    return row["recipe"], row["samples"], row["seed"]


def _result(row: Row) -> TrialResult:
    from ..measuring.trial import Hardware, TrialResult

    threads = int(float(row["threads"])) if row["threads"] else None
    hardware = Hardware(row["device"], row["precision"] or None, threads)
    jackknife = tuple(map(float, row.get(_JACKKNIFE, "").strip("[]").split()))
    return TrialResult(float(row["error"]), hardware, jackknife)
