"""Finding a measurements file's header, its separator, and what each column holds."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...data.tables.numerals import tidy
from ...errors import InputError, suggest
from ..syntax.names import quoted, some

MAX_LINES_ABOVE = 100
MAX_COLUMNS = 1000
FACTS = ("train_size", "classes", "bits_per_sample")  # the same in all rows of a series

_SEPARATORS = ",;\t|"
_STAGES = ("", "test", "val", "validation", "mean", "classification", "top1")
# Names are compared without letter case, spaces and punctuation.
_TASK_NAMES = {"tasks", "taskname", "dataset", "model", "curve", "name"}
_SAMPLES_NAMES = {
    *("samples", "n", "size", "samplesize", "samplecount"),
    *("trainsize", "trainsizes", "trainingsize", "trainingsetsize"),
    *(f"{word}samples" for word in ("n", "num", "numberof", "train", "training")),
}
_ERROR_NAMES = {stage + word for stage in _STAGES for word in ("error", "errors", "err", "errorrate")}
_ACCURACY_NAMES = {stage + word for stage in _STAGES for word in ("accuracy", "acc")}
# For each role, the names to look for in turn. Beside `accuracy`, `err` is likely its error bar.
_NAMES = {
    "task": [{"task"}, _TASK_NAMES],
    "samples": [{"samples"}, _SAMPLES_NAMES],
    "error": [{"error"}, {"accuracy"}, _ERROR_NAMES | _ACCURACY_NAMES],
    **{role: [{role.replace("_", "")}] for role in ("seed", "profile", "recipe", *FACTS)},
}
_RECORD_KEEPING = {"device", "precision", "threads"}  # written by `curveplan train`
_PERCENT = re.compile(r"(?:\bin )?(?:%|percentage|percent|pct)")


@dataclass(frozen=True)
class Header:
    line: int
    separator: str
    cells: tuple[str, ...]
    columns: dict[str, int]  # by role; `error` also when it holds accuracies
    is_accuracy: bool
    in_percent: bool


def find_header(path: object, lines: Sequence[str], notes: list[str]) -> Header:
    """The first line that, split at some separator, names both samples and error or accuracy."""
    nearest: tuple[tuple[int, int], int, list[str]] | None = None
    for number, line in enumerate(lines[: MAX_LINES_ABOVE + 1], 1):
        for separator in _SEPARATORS:
            cells = _split(line, separator)
            keys = set(map(_key, cells[:MAX_COLUMNS]))
            has_samples = bool(keys & _SAMPLES_NAMES)
            has_error = bool(keys & (_ERROR_NAMES | _ACCURACY_NAMES))
            if has_samples and has_error:
                return _interpret(f"{path}, line {number}", number, separator, cells, notes)
            likeness = (has_samples + has_error, min(len(cells), 2))
            if cells and (nearest is None or likeness > nearest[0]):
                nearest = likeness, number, cells
    if nearest is None and not any(line.strip() for line in lines):
        raise InputError(f"{path} is empty; it needs a header such as task,samples,error and a row per run")
    raise InputError(_no_header(path, *(nearest[1:] if nearest else (1, []))))


def _no_header(path: object, line: int, cells: list[str]) -> str:
    remedy = "start with a header such as task,samples,error"
    for cell in cells[:50]:
        advice = suggest(cell, ("samples", "error", "accuracy"))
        if advice.endswith("?") and _key(cell) not in ("samples", "error", "accuracy"):
            remedy = f"for {quoted(cell)}, {advice}"
            break
    found = some([quoted(cell) for cell in cells]) or "nothing"
    return f"{path}, line {line}: found {found}, not columns named samples and error (or accuracy); {remedy}"


def _split(line: str, separator: str) -> list[str]:
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", _PERCENT.sub("", tidy(cell).casefold()))


def _interpret(where: str, line: int, separator: str, cells: list[str], notes: list[str]) -> Header:
    if len(cells) > MAX_COLUMNS:
        raise InputError(f"{where}: more than the limit of {MAX_COLUMNS:,} columns; remove those not needed")
    keys = [_key(cell) for cell in cells]
    columns: dict[str, int] = {}
    for role, choices in _NAMES.items():
        for names in choices:
            found = [at for at, key in enumerate(keys) if key in names and at not in columns.values()]
            if len(found) > 1:
                wanted = "error or accuracy" if role == "error" else role
                raise InputError(
                    f"{where}: the columns {some([quoted(cells[at]) for at in found])} could each hold "
                    f"the {wanted}; name exactly one column {wanted}"
                )
            if found:
                columns[role] = found[0]
                break
    is_accuracy = keys[columns["error"]] in _ACCURACY_NAMES
    if _PERCENT.search(tidy(cells[columns["samples"]]).casefold()):
        raise InputError(f"{where}: {quoted(cells[columns['samples']])} is a share; give counts of samples")

    for role, at in columns.items():
        if role == "error" and is_accuracy:
            notes.append(f"{where}: the error is taken as 1 minus {quoted(cells[at])}.")
        elif keys[at] not in _NAMES[role][0]:
            notes.append(f"{where}: the column {quoted(cells[at])} is taken as {role}.")
    used = set(columns.values())
    unused = [c for at, c in enumerate(cells) if c and at not in used and keys[at] not in _RECORD_KEEPING]
    if unused:
        notes.append(f"{where}: columns not used: {some([quoted(cell) for cell in unused])}.")
    in_percent = bool(_PERCENT.search(tidy(cells[columns["error"]]).casefold()))
    return Header(line, separator, tuple(cells), columns, is_accuracy, in_percent)
