"""Gathering the rows into series, with the facts that optional columns hold for each."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

from ...data.tables.numerals import read_number
from ...series import RAW, Series
from ..syntax.names import quoted, some
from .cells import Cells
from .columns.grouping import JOINT
from .scores import Scores
from .sizes import counts_in

ORIGINS = ("codec", "profile", "recipe")  # rows that differ in one are never in one series
FACTS = ("train_size", "classes", "bits_per_sample", "missing_trials")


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
