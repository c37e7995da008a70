"""A measurements file, ours or the user's, as one series for each task and recipe."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from ...data.tables.numerals import doubtful_mark, meaning_of, parse_number, tidy
from ...errors import InputError
from ...series import Series
from ..syntax.names import clean_name, lines_named, quoted, some
from ..syntax.text import read_text
from ..syntax.writing import unescape_cell
from .header import FACTS
from .table import Table, read_table

_MAX_SAMPLES = 2**53


class Measurements(NamedTuple):
    """`series` has the tasks in order of first appearance, and each task's newest series last.

    `notes` says what was skipped or inferred, and is meant to be shown.
    """

    series: tuple[Series, ...]
    notes: tuple[str, ...]

    def current(self, profile: str | None = None) -> "Measurements":
        """Each task's newest series, of `profile` alone if one is given, and one more note on the rest.

        >>> runs = Series("t", (10,), (0.5,), "quick"), Series("t", (10,), (0.4,), "cpu")
        >>> Measurements(runs, ()).current().notes
        ("Left out 1 row(s) of another profile or an earlier recipe: 't' ('quick').",)
        """
        newest = {series.task: series for series in self.series if profile in (None, series.profile)}
        left_out = [series for series in self.series if newest.get(series.task) is not series]
        if not left_out:
            return self
        note = (
            f"Left out {sum(len(series.samples) for series in left_out):,} row(s) of another profile "
            f"or an earlier recipe: {some([_describe(series) for series in left_out])}."
        )
        return Measurements(tuple(newest.values()), (*self.notes, note))


def read_measurements(path: str | Path, *, encoding: str | None = None, **settings: object) -> Measurements:
    """Read a table of training runs as people save it. Raises `InputError` where it is ambiguous.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "birds.csv").write_text("Samples;Accuracy\\n100;61,5%\\n1.000;88%\\n")
    ...     (series,), notes = read_measurements(Path(folder, "birds.csv"))
    >>> series.task, series.samples, series.errors
    ('birds', (100.0, 1000.0), (0.385, 0.12))
    """
    notes: list[str] = []
    table = read_table(path, read_text(path, encoding=encoding, notes=notes), notes)
    errors = _errors(path, table, notes)
    decimal_marks = {mark for cell in set(table.cells["error"]) for mark in ".," if mark in tidy(cell)}
    samples = _samples(path, table, decimal_marks, notes)
    groups = _group_rows(path, table, notes)
    facts = {name: _facts(path, table, name, groups, samples, decimal_marks, notes) for name in FACTS}
    series = []
    for at, ((task, profile, recipe), rows) in enumerate(groups.items()):
        _refuse_mixed_percent_signs(path, table, rows)
        train_size, classes, bits_per_sample = (facts[name][at] for name in FACTS)
        series.append(
            Series(
                task,
                tuple(samples[row] for row in rows),
                tuple(errors[row] for row in rows),
                profile or None,
                recipe or None,
                None if train_size is None else int(train_size),
                None if classes is None else int(classes),
                bits_per_sample,
            )
        )
    _note_repeated_runs(path, table, groups, samples, notes)
    return Measurements(tuple(series), tuple(notes))


_Groups = dict[tuple[str, str, str], list[int]]  # the rows of each task, profile and recipe


def _describe(series: Series) -> str:
    labels = [quoted(label) for label in (series.profile, series.recipe) if label]
    return f"{quoted(series.task)} ({', '.join(labels) or 'no profile'})"


def _fault(path: object, table: Table, role: str, cell: str, problem: str) -> InputError:
    """For the first row that has `cell` in that column."""
    line = table.lines[table.cells[role].index(cell)]
    column = "accuracy" if role == "error" and table.header.is_accuracy else role
    return InputError(f"{path}, line {line}: {column} {quoted(cell)} {problem}")


def _errors(path: object, table: Table, notes: list[str]) -> list[float]:
    header, values = table.header, {}
    # Split at its comma, 0,25 would pass for an error of 0 and a seed of 25.
    splittable = header.separator == "," and header.columns["error"] < len(header.cells) - 1
    if splittable and set(table.cells["error"]) == {"0"}:
        problem = "is all that any row has; put quotes around a decimal comma, or write a true zero as 0.0"
        raise _fault(path, table, "error", "0", problem)
    largest_bare = Decimal(-1)
    for cell in dict.fromkeys(table.cells["error"]):
        text = tidy(cell)
        signed = "%" in text
        # Turkish puts the sign first.
        value = parse_number((text[1:] if text.startswith("%") else text.removesuffix("%")).strip())
        if value is None:
            raise _fault(path, table, "error", cell, "is not a number; write it like 0.25 or 25%")
        if re.fullmatch(r"0\d\d", text):
            problem = "looks like the end of a number with a thousands comma; put that number in quotes"
            raise _fault(path, table, "error", cell, problem)
        if not signed:
            largest_bare = max(largest_bare, value)
        if signed or header.in_percent:
            value /= 100
        elif 1 < value <= 100:
            problem = "is above 1 but has no percent sign; for percentages, add (%) to the column's name"
            raise _fault(path, table, "error", cell, problem)
        if not 0 <= value <= 1:
            raise _fault(
                path, table, "error", cell, "is out of range; give a share from 0 to 1, or 0% to 100%"
            )
        values[cell] = float(1 - value if header.is_accuracy else value) + 0.0
    if header.in_percent and 0 < largest_bare <= 1:
        notes.append(
            f"{path}: the header says percent, so {largest_bare} is read as {largest_bare}%. "
            "If these are fractions, remove the unit from the header."
        )
    return [values[cell] for cell in table.cells["error"]]


def _refuse_mixed_percent_signs(path: object, table: Table, rows: list[int]) -> None:
    """Among 3% and 1.2%, a bare 0.8 is as likely 0.8% as 80%."""
    cells = table.cells["error"]
    bare = [row for row in rows if "%" not in tidy(cells[row])]
    if len(bare) == len(rows) or table.header.in_percent:
        return
    for row in bare:
        if parse_number(tidy(cells[row])) != 0:
            raise InputError(
                f"{path}, line {table.lines[row]}: {quoted(cells[row])} has no percent sign, "
                "though other rows of this task do; write them all one way"
            )


def _counts(cells: Sequence[str], decimal_marks: set[str]) -> dict[str, Decimal | str]:
    """For each different cell, its number or else what is wrong with it."""
    texts = {cell: tidy(cell) for cell in dict.fromkeys(cells)}
    meanings = {mark: meaning_of(mark, texts.values(), decimal_marks) for mark in ".,"}
    values: dict[str, Decimal | str] = {}
    for cell, text in texts.items():
        mark = doubtful_mark(text)
        if mark and meanings[mark] is None:
            values[cell] = (
                f"could be {text.replace(mark, '')} or {float(text.replace(',', '.')):g}; "
                "write it with digits only"
            )
            continue
        value = parse_number(text.replace(mark, "") if mark and meanings[mark] == "thousands" else text)
        values[cell] = "is not a number; write it like 5000, with no unit" if value is None else value
    return values


def _samples(path: object, table: Table, decimal_marks: set[str], notes: list[str]) -> list[float]:
    values, examples = {}, []
    for cell, value in _counts(table.cells["samples"], decimal_marks).items():
        if isinstance(value, str):
            raise _fault(path, table, "samples", cell, value)
        if not 1 <= value <= _MAX_SAMPLES or value % 1:
            problem = "is not a count; give the whole number of training samples, at least 1"
            raise _fault(path, table, "samples", cell, problem)
        if doubtful_mark(tidy(cell)):
            examples.append(f"{path}: samples such as {quoted(cell)} are read as {int(value)}.")
        values[cell] = float(value)
    notes += examples[:1]
    return [values[cell] for cell in table.cells["samples"]]


def _labels(path: object, table: Table, role: str) -> list[str]:
    labels = {}
    cells = table.cells.get(role) or [""] * len(table.lines)
    for cell in dict.fromkeys(cells):
        try:
            labels[cell] = clean_name(unescape_cell(cell))
        except ValueError as problem:
            raise _fault(path, table, role, cell, str(problem)) from None
    return [labels[cell] for cell in cells]


def _group_rows(path: str | Path, table: Table, notes: list[str]) -> _Groups:
    tasks = _labels(path, table, "task")
    if not any(tasks):
        tasks = [clean_name(Path(path).stem.encode(errors="replace").decode()) or "task"] * len(tasks)
        notes.append(f"{path} names no task, so its rows are taken as one curve, {quoted(tasks[0])}.")
    elif "" in tasks:
        raise InputError(
            f"{path}, line {table.lines[tasks.index('')]}: the task is empty; name it in every row"
        )

    rank = {task: at for at, task in enumerate(dict.fromkeys(tasks))}
    spellings: dict[str, str] = {}
    twins = [(first, task) for task in rank if (first := spellings.setdefault(_loosely(task), task)) != task]
    if twins:
        pairs = some([f"{quoted(first)} and {quoted(second)}" for first, second in twins])
        notes.append(f"{path}: these look alike, but are kept as separate tasks: {pairs}.")

    groups: _Groups = defaultdict(list)
    keys = zip(tasks, _labels(path, table, "profile"), _labels(path, table, "recipe"), strict=True)
    for row, key in enumerate(keys):
        groups[key].append(row)
    return dict(sorted(groups.items(), key=lambda group: (rank[group[0][0]], group[1][-1])))


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())


def _facts(
    path: object,
    table: Table,
    name: str,
    groups: _Groups,
    samples: list[float],
    decimal_marks: set[str],
    notes: list[str],
) -> list[float | None]:
    """Each series' one value of an optional column. A user's column of that name may mean something else."""
    if name not in table.cells:
        return [None] * len(groups)
    cells = table.cells[name]
    values = _counts([cell for cell in cells if cell], decimal_marks)
    facts: list[float | None] = []
    unusable = []
    for (task, *_), rows in groups.items():
        stated = {values[cells[row]] for row in rows if cells[row]}
        only = next(iter(stated)) if len(stated) == 1 else None
        fact = float(only) if isinstance(only, Decimal) else math.nan
        least = {"train_size": max(samples[row] for row in rows), "classes": 2}.get(name)
        usable = 0 < fact < math.inf and (least is None or (fact.is_integer() and fact >= least))
        facts.append(fact if usable else None)
        if stated and not usable:
            unusable.append(quoted(task))
    if unusable:
        notes.append(f"{path}: {name} is not one possible value, and so is not used, for {some(unusable)}.")
    return facts


def _note_repeated_runs(
    path: object, table: Table, groups: _Groups, samples: list[float], notes: list[str]
) -> None:
    """The same size and seed twice is a row pasted twice, or two curves under one name."""
    if not (seeds := table.cells.get("seed")):
        return
    repeats = []
    for rows in groups.values():
        first: dict[tuple[float, str], int] = {}
        repeats += [
            row for row in rows if seeds[row] and first.setdefault((samples[row], seeds[row]), row) != row
        ]
    if repeats:
        lines = lines_named([table.lines[row] for row in sorted(repeats)])
        notes.append(f"{path}, {lines}: the task, size and seed of an earlier row again; all are used.")
