"""Reading a table of training runs as one `Series` for each task, codec and recipe.

The steps are: load the cells (`sources`), reshape them to one run per row (`layouts`), infer the columns
of sizes (`sizes`), scores (`scores`) and curve names (`grouping`), and tell the user what was inferred.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

from ...data.tables.numerals import read_number
from ...data.tables.table import NO_VALUE, rows_with
from ...errors import InputError
from ...series import RAW, SAMPLES, Series
from ..files import quoted, some
from . import Reading, folded
from .cells import Cells, ReadingSettings, typed, written
from .grouping import JOINT, Grouping, group_rows, is_outcome
from .layouts import keep_held_out_scores, one_run_a_row
from .scores import Runs, ScoreColumn, Scores, metric_column, read_scores, score_columns
from .sizes import Sizes, counts_in, read_sizes, size_column
from .sources import cells_of

_ROWS_SAMPLED = 10_000  # for the decimal mark
ORIGINS = ("codec", "profile", "recipe")  # rows that differ in one are never in one series
FACTS = ("train_size", "classes", "bits_per_sample", "missing_trials")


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
    series = tuple(
        replace(each, train_size=settings.full_size or each.train_size, size_unit=sizes.unit)
        for each, _ in gathered
    )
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


class SeriesRows(NamedTuple):
    series: Series
    rows: list[int]


def gather(
    cells: Cells, samples: Sequence[float], curves: Sequence[tuple[str, ...]], scores: Sequence[Scores]
) -> list[SeriesRows]:
    """`curves` has each row's name and `ORIGINS`. The order is that of `Reading.series`."""
    labels: defaultdict[tuple[str, ...], set[str]] = defaultdict(set)
    for score in scores:
        for curve in {curves[row] for row in score.errors}:
            labels[curve].add(score.label)
    needs_labels = any(len(own) > 1 for own in labels.values()) or len({score.column for score in scores}) > 1
    points: defaultdict[tuple[str, ...], list[tuple[int, float]]] = defaultdict(list)
    for score in scores:
        keys = {}
        for name, codec, *rest in labels:
            task = JOINT.join(filter(None, [name, score.label * needs_labels])) or cells.name
            keys[name, codec, *rest] = (
                task,
                RAW if codec.casefold() in ("", RAW) else codec,
                *rest,
                score.metric.name,
            )
        for row, error in score.errors.items():
            points[keys[curves[row]]].append((row, error))
    gathered = []
    for (task, codec, profile, recipe, metric), own in points.items():
        rows, errors = zip(*sorted(own, key=lambda point: point[0]), strict=True)
        sizes = tuple(samples[row] for row in rows)
        series = Series(task, sizes, errors, profile or None, recipe or None, codec=codec, metric=metric)
        gathered.append(SeriesRows(series, list(rows)))
    gathered.sort(key=lambda each: each.rows[0])
    rank = {task: at for at, task in enumerate(dict.fromkeys(each.series.task for each in gathered))}
    return sorted(gathered, key=lambda each: (rank[each.series.task], each.rows[-1]))


def with_fact(
    cells: Cells,
    name: str,
    at: int,
    gathered: Sequence[SeriesRows],
    decimal_marks: Collection[str],
    notes: list[str],
) -> list[SeriesRows]:
    """A user's column of that name may mean something else, so it counts only where it could be true."""
    column = cells.columns[at]
    values = counts_in([cell for cell in column if cell], decimal_marks)
    if cells.is_ours:  # a codec may well take 232.125 bits a sample
        values = {cell: read_number(cell, "," if "," in decimal_marks else ".") for cell in values}
    filled, unusable = [], []
    for series, rows in gathered:
        stated = {values[column[row]] for row in rows if column[row]}
        only = next(iter(stated)) if len(stated) == 1 else None
        value = float(only) if isinstance(only, Decimal) else math.nan
        least = {"train_size": max(series.samples), "classes": 2, "missing_trials": 0}.get(name)
        fact: dict[str, Any] = {}
        if least is None and 0 < value < math.inf:
            fact[name] = value
        elif least is not None and value.is_integer() and value >= least:
            fact[name] = int(value)
        elif stated:
            unusable.append(quoted(series.task))
        filled.append(SeriesRows(replace(series, **fact), rows))
    if unusable:
        notes.append(
            f"{cells.source}: {name} is not one possible value, and so is not used, for {some(unusable)}."
        )
    return filled


def account(
    cells: Cells,
    sizes: Sizes,
    scores: Sequence[Scores],
    grouping: Grouping,
    series: Sequence[Series],
    used: Collection[int],
) -> str:
    readings: dict[tuple[str, str], dict[int, None]] = {}
    for score in scores:
        readings.setdefault((score.metric.label, score.how), {})[score.column] = None
    parts = [
        f"{'samples' if sizes.unit == SAMPLES else 'sizes'} from {cells.title(sizes.column)}"
        + (f" ({sizes.how})" if sizes.how else "")
    ]
    parts += [
        f"{label} from {cells.titles(columns)}" + (f" ({how})" if how else "")
        for (label, how), columns in readings.items()
    ]
    tasks = list(dict.fromkeys(each.task for each in series))
    if not tasks[1:]:
        parts.append(f"one curve, {quoted(tasks[0])}")
    elif grouping.columns:
        parts.append(f"{len(tasks):,} curves, by {cells.titles(grouping.columns)}")
    else:
        parts.append(f"{len(tasks):,} curves, {some(list(map(quoted, tasks)))}")
    if grouping.repeats:
        parts.append(f"repeats by {cells.titles(grouping.repeats)}")
    unused = [at for at, name in enumerate(cells.header) if name and at not in used and not cells.is_ours]
    runs = sum(len(each.samples) for each in series)
    return f"Read {runs:,} runs from {cells.source}: {'; '.join(parts)}." + (
        f" Not used: {some(list(map(cells.title, unused)))}." if unused else ""
    )


def note_repeated_runs(
    cells: Cells,
    samples: Sequence[float],
    series_rows: Sequence[Sequence[int]],
    grouping: Grouping,
    used: Collection[int],
    notes: list[str],
) -> None:
    """Rows that no seed tells apart are averaged, so say where they may be different things."""
    runs = list(zip(samples, *(cells.columns[at] for at in grouping.repeats), strict=True))
    twins = set()
    for rows in series_rows:
        first: dict[object, int] = {}
        twins |= {(row, earlier) for row in rows if (earlier := first.setdefault(runs[row], row)) != row}
    differing = [
        at
        for at, column in enumerate(cells.columns)
        if at not in used and any(column[row] != column[earlier] for row, earlier in twins)
        if not cells.is_ours and not is_outcome(cells, at)
    ]
    if differing:
        setting = typed("columns.task", [cells.handle(at) for at in (*grouping.columns, differing[0])])
        notes.append(
            f"{cells.source}: rows of one size are taken as repeats, though they differ in "
            f"{cells.titles(differing)}; to keep them apart, add a setting such as {setting}."
        )
    elif any(any(cells.columns[at]) for at in grouping.repeats):
        cells.remark(
            "the task, size and seed of an earlier row again; all are used", sorted({row for row, _ in twins})
        )


def note_lookalikes(source: str, names: Sequence[str], notes: list[str]) -> None:
    spellings: dict[str, str] = {}
    twins = [
        f"{quoted(first)} and {quoted(name)}"
        for name in dict.fromkeys(names)
        if (first := spellings.setdefault(folded(name), name)) != name
    ]
    if twins:
        notes.append(f"{source}: these look alike, but are kept as separate tasks: {some(twins)}.")
