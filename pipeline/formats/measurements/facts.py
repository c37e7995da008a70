"""The optional columns that hold one value for a whole series."""

import math
from collections.abc import Collection, Sequence
from decimal import Decimal

from ...data.tables.numerals import read_number
from ..syntax.names import quoted, some
from .cells import Cells
from .sizes import counts_in

FACTS = ("train_size", "classes", "bits_per_sample", "missing_trials")


def read_fact(
    cells: Cells,
    name: str,
    at: int,
    series: Sequence[tuple[str, Sequence[int]]],
    samples: Sequence[float],
    decimal_marks: Collection[str],
    notes: list[str],
) -> list[float | None]:
    """The value for each task and its rows. A user's column of that name may mean something else."""
    column = cells.columns[at]
    values = counts_in([cell for cell in column if cell], decimal_marks)
    if cells.is_ours:  # a codec may well take 232.125 bits a sample
        values = {cell: read_number(cell, "," if "," in decimal_marks else ".") for cell in values}
    facts: list[float | None] = []
    unusable = []
    for task, rows in series:
        stated = {values[column[row]] for row in rows if column[row]}
        only = next(iter(stated)) if len(stated) == 1 else None
        fact = float(only) if isinstance(only, Decimal) else math.nan
        least = {"train_size": max(samples[row] for row in rows), "classes": 2, "missing_trials": 0}.get(name)
        usable = 0 < fact < math.inf if least is None else fact.is_integer() and fact >= least
        facts.append((fact if least is None else int(fact)) if usable else None)
        if stated and not usable:
            unusable.append(quoted(task))
    if unusable:
        notes.append(
            f"{cells.source}: {name} is not one possible value, and so is not used, for {some(unusable)}."
        )
    return facts
