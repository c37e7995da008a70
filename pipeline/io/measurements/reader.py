"""A table of training runs, ours or the user's, as one series for each task, codec and recipe."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ...data.tables.lookup import rows_with
from ...data.tables.table import NO_VALUE
from ...errors import InputError
from ...series import RAW, Series
from ..syntax.names import quoted, some
from ..syntax.text import as_input_errors
from .account import account, note_lookalikes, note_repeated_runs
from .cells import Cells, written
from .columns.behaviour import Runs
from .columns.grouping import group_rows
from .columns.score import ScoreColumn, score_columns
from .columns.size import size_column
from .layouts import keep_held_out_scores, one_run_a_row
from .scores import metric_column, read_scores
from .series_rows import FACTS, ORIGINS, gather, with_fact
from .settings import ReadingSettings
from .sizes import read_sizes
from .sources import cells_of

_ROWS_SAMPLED = 10_000  # for the decimal mark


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


def _base(series: Series) -> tuple[str | None, str]:
    """What a task's codecs must share. A lossy codec's recipe is raw's, and more after a +."""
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
    size_at = size_column(cells, settings)
    score_at = score_columns(cells, settings, size_at)
    _keep_scored_rows(cells, score_at)
    digits = (written(cell).digits for score in score_at for cell in cells.columns[score.at][:_ROWS_SAMPLED])
    decimal_marks = {mark for text in digits for mark in ".," if mark in text}
    sizes = read_sizes(cells, size_at, decimal_marks, settings.full_size)

    kinds_at = metric_column(cells, score_at)
    origins = [cells.exactly(name) for name in ORIGINS]
    facts = {name: at for name in FACTS if (at := cells.exactly(name)) is not None}
    if size_at != cells.exactly("samples"):
        facts.pop("train_size", None)
    apart = [at for at in (kinds_at, *origins) if at is not None]
    # The number of classes may also have been varied on purpose.
    taken = {size_at, *(score.at for score in score_at), *facts.values()} - {facts.get("classes", -1)}
    grouping = group_rows(cells, sizes.samples, settings.task, taken, apart)
    curves = list(zip(grouping.names, *map(cells.labels, origins), strict=True))
    runs = Runs(sizes.samples, curves)
    scores = [
        each for score in score_at for each in read_scores(cells, score, kinds_at, runs, settings.metric)
    ]

    gathered = gather(cells, sizes.samples, curves, scores)
    for name, at in facts.items():
        gathered = with_fact(cells, name, at, gathered, decimal_marks, notes)
    series = tuple(replace(each, train_size=settings.full_size or each.train_size) for each, _ in gathered)
    used = {*taken, *apart, *facts.values(), *grouping.columns, *grouping.repeats}
    note_lookalikes(cells.source, [each.task for each in series], notes)
    note_repeated_runs(cells, sizes.samples, [rows for _, rows in gathered], grouping, used, notes)
    return Reading(series, (account(cells, sizes, scores, grouping, series, used), *notes, *cells.notes()))


def _choose_rows(cells: Cells, settings: ReadingSettings) -> None:
    one_run_a_row(cells)
    settled = [cells.named(name, "columns.task") for name in settings.task or ()]
    for name, wanted in settings.where.items():
        settled.append(at := cells.named(name, "where"))
        cells.keep(rows_with(cells.source, cells.header[at], cells.labels(at), wanted))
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
