"""Reading a table of training runs as one `Series` for each task, codec and recipe.

The steps are: load the cells (`sources`), reshape them to one run per row (`layouts`), infer the columns
of sizes (`sizes`), scores (`scores`) and curve names (`grouping`), and tell the user what was inferred.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

from ...data.tables.numerals import read_number
from ...data.tables.table import NO_VALUE, rows_with
from ...errors import InputError
from ...series import RAW, SAMPLES, Series
from ..files import quoted, some
from . import Reading, folded
from .cells import Cells, ReadingSettings, numeral_in, setting_text
from .grouping import NAME_SEPARATOR, group_rows, is_outcome
from .layouts import keep_held_out_scores, reshape_to_long
from .scores import Runs, ScoreColumn, metric_column, read_scores, score_columns
from .sizes import counts_in, read_sizes, size_column
from .sources import cells_of

_ROWS_SAMPLED = 10_000  # for the decimal mark
_PROVENANCE = ("codec", "profile", "recipe")  # rows that differ in one are never in one series
_METADATA = ("train_size", "classes", "bits_per_sample", "missing_trials")


def read_measurements(source: Any, **settings: Any) -> Reading:
    """Read a file, a DataFrame or what `learning_curve` returned. Raises `InputError` where it is ambiguous.

    The keywords are those of `ReadingSettings`.

    >>> import tempfile, pathlib
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "birds.csv").write_text("Samples;Accuracy\\n100;61,5%\\n1.000;88%\\n")
    ...     (series,), notes = read_measurements(pathlib.Path(folder, "birds.csv"))
    >>> series.task, series.samples, series.errors
    ('birds', (100.0, 1000.0), (0.385, 0.12))
    """
    checked = ReadingSettings(**settings)
    return _Reader(cells_of(source, checked), checked).read()


def _choose_rows(cells: Cells, settings: ReadingSettings) -> None:
    reshape_to_long(cells)
    settled = [cells.named(name, "columns.task") for name in settings.task or ()]
    for name, wanted in settings.where.items():
        settled.append(at := cells.named(name, "where"))
        cells.keep(rows_with(cells.source, cells.header[at], cells.labels(at), wanted))
    if not cells.is_trial_log:
        keep_held_out_scores(cells, settled)
    task = cells.exactly("task")
    if task is not None and settings.task is None and any(cells.columns[task]):
        cells.keep(list(map(bool, cells.columns[task])), "skipped, since the task is empty")
    if not cells.lines:
        raise InputError(f"{cells.source} has no measurements; add a row per run")


def _keep_scored_rows(cells: Cells, scores: Sequence[ScoreColumn]) -> None:
    is_scored = [False] * len(cells.lines)
    for at, *_ in scores:
        column = cells.columns[at]
        # Split at its comma, 0,25 would pass for an error of 0 and a seed of 25.
        if cells.separator == "," and at < len(cells.header) - 1 and set(column) == {"0"}:
            remedy = "put quotes around a decimal comma, or write a true zero as 0.0"
            raise cells.fault(0, at, f"is all that any row has; {remedy}")
        unread = {cell for cell in set(column) if numeral_in(cell).value() is None}
        rows = [row for row, cell in enumerate(column) if cell in unread]
        empty = (row for row in rows if column[row].casefold() in NO_VALUE)
        cells.remark(f"skipped, with no {cells.header[at][:40] or 'score'}", empty)
        if odd := [row for row in rows if column[row].casefold() not in NO_VALUE]:
            cells.remark(f"skipped, since {cells.title(at)} is not a number ({quoted(column[odd[0]])})", odd)
        is_scored = [so_far or cell not in unread for so_far, cell in zip(is_scored, column, strict=True)]
    if not any(is_scored):
        raise cells.fault(0, scores[0].at, "is not a number; write it like 0.25 or 25%")
    cells.keep(is_scored)


class _Reader:
    """A table, with the role that was inferred for each of its columns."""

    def __init__(self, cells: Cells, settings: ReadingSettings) -> None:
        self.cells, self.full_size = cells, settings.full_size
        _choose_rows(cells, settings)
        self.size_at = size_at = size_column(cells, settings)
        score_at = score_columns(cells, settings, size_at)
        _keep_scored_rows(cells, score_at)
        leading = (cell for score in score_at for cell in cells.columns[score.at][:_ROWS_SAMPLED])
        self.decimal_marks = {mark for cell in leading for mark in ".," if mark in numeral_in(cell).digits}
        self.sizes = read_sizes(cells, size_at, self.decimal_marks, settings.full_size)

        metric_at = metric_column(cells, score_at)
        provenance = [cells.exactly(name) for name in _PROVENANCE]
        self.metadata = {name: at for name in _METADATA if (at := cells.exactly(name)) is not None}
        if size_at != cells.exactly("samples"):
            self.metadata.pop("train_size", None)
        apart = [at for at in (metric_at, *provenance) if at is not None]
        used = {size_at, *(score.at for score in score_at), *self.metadata.values()}
        # The number of classes may also have been varied on purpose.
        taken = used - {self.metadata.get("classes", -1)}
        self.grouping = group_rows(cells, self.sizes.samples, settings.task, taken, apart)
        used |= {*apart, *self.grouping.columns, *self.grouping.repeats}
        self.unused = [at for at in range(len(cells.header)) if at not in used and not cells.is_trial_log]

        self.curves = list(zip(self.grouping.names, *map(cells.labels, provenance), strict=True))
        runs = Runs(self.sizes.samples, self.curves)
        self.scores = [
            each for score in score_at for each in read_scores(cells, score, metric_at, runs, settings.metric)
        ]

    def read(self) -> Reading:
        """Collect the series, and write the notes on how they were read."""
        found = self._collect()
        series, rows = [each for each, _ in found], [own for _, own in found]
        for name in self.metadata:
            self._add_metadata(name, series, rows)
        if self.full_size:
            series = [replace(each, train_size=self.full_size) for each in series]
        tasks = list(dict.fromkeys(each.task for each in series))
        self._note_similar_names(tasks)
        self._note_repeated_runs(rows)
        return Reading(tuple(series), (self._summary(tasks, sum(map(len, rows))), *self.cells.all_notes()))

    def _collect(self) -> list[tuple[Series, Sequence[int]]]:
        """Return each series with its rows, in the order of `Reading.series`."""
        labelled = {(self.curves[row], score.label) for score in self.scores for row in score.errors}
        needs_labels = len(labelled) > len(dict(labelled)) or len({score.column for score in self.scores}) > 1
        points: defaultdict[tuple[str, ...], list[tuple[int, float]]] = defaultdict(list)
        for score in self.scores:
            for row, error in score.errors.items():
                name, codec, profile, recipe = self.curves[row]
                task = (
                    NAME_SEPARATOR.join(filter(None, [name, score.label * needs_labels])) or self.cells.name
                )
                codec = RAW if codec.casefold() in ("", RAW) else codec
                points[task, codec, profile, recipe, score.metric.name].append((row, error))
        found: list[tuple[Series, Sequence[int]]] = []
        for (task, codec, profile, recipe, metric), own in points.items():
            rows, errors = zip(*sorted(own, key=lambda point: point[0]), strict=True)
            sizes = tuple(self.sizes.samples[row] for row in rows)
            series = Series(task, sizes, errors, profile or None, recipe or None, codec=codec, metric=metric)
            found.append((replace(series, size_unit=self.sizes.unit), rows))
        found.sort(key=lambda each: each[1][0])
        rank = {task: at for at, task in enumerate(dict.fromkeys(series.task for series, _ in found))}
        return sorted(found, key=lambda each: (rank[each[0].task], each[1][-1]))

    def _add_metadata(self, name: str, series: list[Series], rows: Sequence[Sequence[int]]) -> None:
        """A user's column of that name may mean something else, so it counts only where it could be true."""
        column = self.cells.columns[self.metadata[name]]
        values = counts_in([cell for cell in column if cell], self.decimal_marks)
        if self.cells.is_trial_log:  # a codec may well take 232.125 bits a sample
            values = {cell: read_number(cell, "," if "," in self.decimal_marks else ".") for cell in values}
        unusable = []
        for index, each in enumerate(series):
            stated = {values[column[row]] for row in rows[index] if column[row]}
            only = next(iter(stated)) if len(stated) == 1 else None
            value = float(only) if isinstance(only, Decimal) else math.nan
            least = {"train_size": max(each.samples), "classes": 2, "missing_trials": 0}.get(name)
            if (0 < value < math.inf) if least is None else (value.is_integer() and value >= least):
                field: dict[str, Any] = {name: value if least is None else int(value)}
                series[index] = replace(each, **field)
            elif stated:
                unusable.append(quoted(each.task))
        if unusable:
            self.cells.note(f"{name} is not one possible value, and so is not used, for {some(unusable)}")

    def _summary(self, tasks: Sequence[str], runs: int) -> str:
        """Return the line that tells the user which column was taken for what."""
        cells, sizes, grouping = self.cells, self.sizes, self.grouping
        roles = {("samples" if sizes.unit == SAMPLES else "sizes", sizes.how): {self.size_at: None}}
        for score in self.scores:
            roles.setdefault((score.metric.label, score.how), {})[score.column] = None
        parts = [
            f"{label} from {cells.titles(columns)}" + (f" ({how})" if how else "")
            for (label, how), columns in roles.items()
        ]
        if not tasks[1:]:
            parts.append(f"one curve, {quoted(tasks[0])}")
        elif grouping.columns:
            parts.append(f"{len(tasks):,} curves, by {cells.titles(grouping.columns)}")
        else:
            parts.append(f"{len(tasks):,} curves, {some(list(map(quoted, tasks)))}")
        if grouping.repeats:
            parts.append(f"repeats by {cells.titles(grouping.repeats)}")
        unused = [cells.title(at) for at in self.unused if cells.header[at]]
        summary = f"Read {runs:,} runs from {cells.source}: {'; '.join(parts)}."
        return f"{summary} Not used: {some(unused)}." if unused else summary

    def _note_repeated_runs(self, series_rows: Sequence[Sequence[int]]) -> None:
        """Rows that no seed tells apart are averaged, so say where they may be different things."""
        cells, seeds = self.cells, [self.cells.columns[at] for at in self.grouping.repeats]
        runs = list(zip(self.sizes.samples, *seeds, strict=True))
        pairs = set()
        for rows in series_rows:
            first: dict[object, int] = {}
            pairs |= {(row, earlier) for row in rows if (earlier := first.setdefault(runs[row], row)) != row}
        differing = [
            at
            for at in self.unused
            if any(cells.columns[at][row] != cells.columns[at][earlier] for row, earlier in pairs)
            if not is_outcome(cells, at)
        ]
        if differing:
            setting = setting_text(
                "columns.task", [cells.reference(at) for at in (*self.grouping.columns, differing[0])]
            )
            cells.note(
                f"rows of one size are taken as repeats, though they differ in {cells.titles(differing)}; "
                f"to keep them apart, add a setting such as {setting}"
            )
        elif any(map(any, seeds)):
            repeated = sorted({row for row, _ in pairs})
            cells.remark("the task, size and seed of an earlier row again; all are used", repeated)

    def _note_similar_names(self, tasks: Sequence[str]) -> None:
        spellings: dict[str, str] = {}
        pairs = [
            f"{quoted(first)} and {quoted(name)}"
            for name in tasks
            if (first := spellings.setdefault(folded(name), name)) != name
        ]
        if pairs:
            self.cells.note(f"these look alike, but are kept as separate tasks: {some(pairs)}")
