"""A table of training runs, ours or the user's, as one series for each task, codec and recipe."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ...data.tables.lookup import rows_with
from ...data.tables.table import NO_VALUE
from ...errors import InputError
from ...series import RAW, Series
from ..syntax.names import quoted, some
from ..syntax.text import as_input_errors
from .account import account, note_repeated_runs
from .cells import Cells, written
from .facts import FACTS, read_fact
from .grouping import JOINT, group_rows, labels, note_lookalikes
from .layouts import keep_held_out_scores, one_run_a_row
from .score_columns import ScoreColumn, score_columns
from .scores import Runs, Scores, metric_column, read_scores
from .settings import ReadingSettings
from .sizes import read_sizes, size_column
from .sources import cells_of

_ORIGINS = ("codec", "profile", "recipe")  # rows that differ in one are never in one series


class Reading(NamedTuple):
    """`series` has the tasks in order of first appearance, and each task's newest series last.

    `notes` is meant to be shown: how the table was read, and then what was skipped or inferred.
    """

    series: tuple[Series, ...]
    notes: tuple[str, ...]

    def current(self, profile: str | None = None) -> "Reading":
        """The newest series of each task and codec, of `profile` alone if given, and a note on the rest.

        >>> runs = Series("t", (10,), (0.5,), "quick"), Series("t", (10,), (0.4,), "cpu")
        >>> Reading(runs, ()).current().notes
        ("Left out 1 row(s) of another profile or an earlier recipe: 't' ('quick').",)
        """
        eligible = [series for series in self.series if profile in (None, series.profile)]
        bases = {series.task: _base(series) for series in eligible}
        newest = {(each.task, each.codec): each for each in eligible if _base(each) == bases[each.task]}
        left_out = [series for series in self.series if newest.get((series.task, series.codec)) is not series]
        if not left_out:
            return self
        note = (
            f"Left out {sum(len(series.samples) for series in left_out):,} row(s) of another profile "
            f"or an earlier recipe: {some([_describe(series) for series in left_out])}."
        )
        return Reading(tuple(newest.values()), (*self.notes, note))


Measurements = Reading


def _base(series: Series) -> tuple[str | None, str]:
    """What a task's codecs must share, to be compared: a lossy codec's recipe is raw's, and more after a +."""
    return series.profile, (series.recipe or "").partition("+")[0] if series.profile else ""


def _describe(series: Series) -> str:
    origins = [series.profile, series.recipe, series.codec != RAW and series.codec]
    return f"{quoted(series.task)} ({', '.join(quoted(each) for each in origins if each) or 'no profile'})"


@as_input_errors()
def read_measurements(
    source: Any,
    *,
    encoding: str | None = None,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    metric: str | None = None,
    full_size: float | None = None,
) -> Reading:
    """Read a file, a DataFrame or what `learning_curve` returned. Raises `InputError` where it is ambiguous.

    >>> import tempfile, pathlib
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "birds.csv").write_text("Samples;Accuracy\\n100;61,5%\\n1.000;88%\\n")
    ...     (series,), notes = read_measurements(pathlib.Path(folder, "birds.csv"))
    >>> series.task, series.samples, series.errors
    ('birds', (100.0, 1000.0), (0.385, 0.12))
    """
    settings = ReadingSettings.of(columns, where, metric, full_size)
    notes: list[str] = []
    cells = cells_of(source, encoding, settings, notes)
    _choose_rows(cells, settings)
    size_at = size_column(
        cells, settings, [cells.named(name, "columns.score") for name in settings.score or ()]
    )
    score_at = score_columns(
        cells, settings, {size_at, *(cells.named(n, "columns.task") for n in settings.task or ())}
    )
    _keep_scored_rows(cells, score_at)
    marks = {
        mark
        for at, *_ in score_at
        for cell in set(cells.columns[at])
        for mark in ".,"
        if mark in written(cell).digits
    }
    sizes = read_sizes(cells, size_at, marks, settings.full_size)
    cells.keep([size is not None for size in sizes.samples])
    samples = list(filter(None, sizes.samples))

    kinds_at = metric_column(cells, score_at)
    known = {name: at for name in (*_ORIGINS, *FACTS) if (at := cells.exactly(name)) not in (None, size_at)}
    apart = [at for at in (kinds_at, *map(known.get, _ORIGINS)) if at is not None]
    taken = {
        size_at,
        *(score.at for score in score_at),
        *(known[n] for n in FACTS if n in known and n != "classes"),
    }
    grouping = group_rows(cells, samples, settings.task, taken, apart)
    origins = list(zip(grouping.names, *(labels(cells, known.get(name)) for name in _ORIGINS), strict=True))
    runs = Runs(samples, origins)
    scores = [
        each for score in score_at for each in read_scores(cells, score, kinds_at, runs, settings.metric)
    ]

    series, rows = _series(cells, samples, origins, scores)
    for name in FACTS:
        if name in known:
            members = [(each.task, own) for each, own in zip(series, rows, strict=True)]
            facts = read_fact(cells, name, known[name], members, samples, marks, notes)
            series = [
                each if fact is None else replace(each, **{name: fact})
                for each, fact in zip(series, facts, strict=True)
            ]
    if settings.full_size:
        if max(samples) > settings.full_size:
            raise InputError(
                f"{cells.source} has runs of {max(samples):,.0f} samples, more than full_size={settings.full_size}; correct it, or leave it out"
            )
        series = [replace(each, train_size=settings.full_size) for each in series]
    note_lookalikes(cells.source, [each.task for each in series], notes)
    used = {*taken, *apart, *known.values(), *grouping.columns, *grouping.repeats}
    note_repeated_runs(cells, samples, rows, grouping, used, notes)
    return Reading(
        tuple(series), (account(cells, sizes, scores, grouping, series, used), *notes, *cells.notes())
    )


def _choose_rows(cells: Cells, settings: ReadingSettings) -> None:
    one_run_a_row(cells)
    settled = [cells.named(name, "columns.task") for name in settings.task or ()]
    for name, wanted in settings.where.items():
        settled.append(at := cells.named(name, "where"))
        cells.keep(rows_with(cells.source, cells.header[at], labels(cells, at), wanted))
    if not cells.is_ours:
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
            raise cells.fault(
                0,
                at,
                "is all that any row has; put quotes around a decimal comma, or write a true zero as 0.0",
            )
        unread = {cell for cell in set(column) if written(cell).value() is None}
        empty = [row for row, cell in enumerate(column) if cell in unread and cell.casefold() in NO_VALUE]
        cells.remark(f"skipped, with no {cells.header[at][:40] or 'score'}", empty)
        if odd := [
            row for row, cell in enumerate(column) if cell in unread and cell.casefold() not in NO_VALUE
        ]:
            cells.remark(f"skipped, since {cells.title(at)} is not a number ({quoted(column[odd[0]])})", odd)
        is_scored = [so_far or cell not in unread for so_far, cell in zip(is_scored, column, strict=True)]
    if not any(is_scored):
        raise cells.fault(0, scores[0].at, "is not a number; write it like 0.25 or 25%")
    cells.keep(is_scored)


def _series(
    cells: Cells, samples: Sequence[float], origins: Sequence[tuple[str, ...]], scores: Sequence[Scores]
) -> tuple[list[Series], list[list[int]]]:
    """The series, and the rows of each."""
    kinds: defaultdict[tuple[str, ...], set[str]] = defaultdict(set)
    for score in scores:
        for origin in {origins[row] for row in score.errors}:
            kinds[origin].add(score.label)
    is_labelled = any(len(own) > 1 for own in kinds.values()) or len({score.column for score in scores}) > 1
    points: defaultdict[tuple[str, ...], list[tuple[int, float]]] = defaultdict(list)
    for score in scores:
        for row, error in score.errors.items():
            name, codec, profile, recipe = origins[row]
            task = JOINT.join(filter(None, [name, score.label * is_labelled])) or cells.name
            points[
                task, RAW if codec.casefold() in ("", RAW) else codec, profile, recipe, score.metric.name
            ].append((row, error))
    first: dict[str, int] = {}
    for (task, *_), own in points.items():
        own.sort()
        first[task] = min(first.get(task, own[0][0]), own[0][0])
    rank = {task: at for at, task in enumerate(sorted(first, key=first.__getitem__))}
    series, rows = [], []
    for (task, codec, profile, recipe, metric), own in sorted(
        points.items(), key=lambda item: (rank[item[0][0]], item[1][-1][0])
    ):
        rows.append([row for row, _ in own])
        sizes, errors = tuple(samples[row] for row, _ in own), tuple(error for _, error in own)
        series.append(
            Series(task, sizes, errors, profile or None, recipe or None, codec=codec, metric=metric)
        )
    return series, rows
