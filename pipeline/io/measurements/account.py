"""Telling the user how their table was read."""

import unicodedata
from collections.abc import Collection, Sequence

from ...series import Series
from ..syntax.names import quoted, some
from .cells import Cells
from .columns.grouping import Grouping, is_outcome
from .scores import Scores
from .settings import typed
from .sizes import Sizes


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
    parts = [f"samples from {cells.title(sizes.column)}" + (f" ({sizes.how})" if sizes.how else "")]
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
        if (first := spellings.setdefault(_skeleton(name), name)) != name
    ]
    if twins:
        notes.append(f"{source}: these look alike, but are kept as separate tasks: {some(twins)}.")


def _skeleton(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
