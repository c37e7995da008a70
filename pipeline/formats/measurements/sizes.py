"""The size of the training set: which column holds it, and how many samples each cell means."""

import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

from ...data.tables.lookup import loosely
from ...data.tables.numerals import doubtful_mark, meaning_of, parse_number, tidy
from ...errors import InputError
from ..syntax.names import quoted
from . import vocabulary as words
from .cells import Cells
from .settings import MAX_SAMPLES, ReadingSettings, typed
from .vocabulary import name_of

# How surely a name is that of the size: n_train, samples, n, fraction, n_birds, shots.
TRAINING_COUNT, COUNT, BARE_COUNT, SHARE, ANY_COUNT, PER_CLASS = range(6)

_SIZE_WORDS = (words.TRAIN, words.LABELLED, words.COUNT, words.SIZE, words.SAMPLES, words.THINGS)
_CELL = re.compile(
    r"(?:[nN] ?= ?|~)?(?P<digits>[^a-zA-Z%/(]+(?:[eE][+-]?\d+)?)(?:/ ?(?P<of>[1-9]\d{0,15}))? ?"
    r"(?P<unit>[kKM%](?![a-z]))? ?(?P<noun>[a-z]*)"
)
_FACTORS = {"k": 10**3, "K": 10**3, "M": 10**6}
_WHOLE_SET = ("all", "full")
_ROUNDING = 0.1  # how far a count may lie from its share of the whole, as a part of itself


class Sizes(NamedTuple):
    column: int
    samples: list[float | None]
    how: str  # what the column's name does not say


def size_rank(text: str) -> int | None:
    """None if the name is not that of a size."""
    name = name_of(text)
    if name.metric or name.has(
        words.TEST, words.VALIDATION, words.TIME, words.SCORE, words.SETTINGS, words.REPEAT
    ):
        return None
    if (name.has(words.SPREAD) and not name.has(frozenset({"max"}))) or {"per", "id", "name"} & set(
        name.words
    ):
        return None
    is_plain = not name.besides(*_SIZE_WORDS, words.SHARE, words.MEAN)
    is_counted = name.has(words.COUNT, words.SIZE, words.SAMPLES)
    if name.has(words.PER_CLASS):
        return PER_CLASS
    if name.has(words.SHARE):
        return SHARE if is_plain or name.has(*_SIZE_WORDS) else ANY_COUNT
    if name.has(words.LABELLED) or (name.has(words.TRAIN) and (is_counted or name.has(words.THINGS))):
        return TRAINING_COUNT
    if not is_plain:
        return ANY_COUNT if is_counted else None
    if name.has(words.SIZE, words.SAMPLES) or name.has(words.THINGS - {"data", "dataset", "label"}):
        return COUNT
    return (COUNT if name.has(words.THINGS) else BARE_COUNT) if is_counted else None


def size_in(cell: str, thousands: Collection[str] = ".,") -> Decimal | None:
    """The number in a cell. A percentage comes back as a fraction.

    >>> [float(size_in(cell)) for cell in ("1.6k", "25%", "1/8", "10% (1,500)", "200 images")]
    [1600.0, 0.25, 0.125, 1500.0, 200.0]
    """
    parts = [_CELL.fullmatch(part.strip(" )")) for part in tidy(cell[:100]).split("(", 1)]
    found = min(filter(None, parts), key=lambda part: part["unit"] == "%", default=None)
    if not found or (
        found["noun"] and not name_of(found["noun"]).has(words.SAMPLES, words.THINGS, words.PER_CLASS)
    ):
        return None
    digits = found["digits"].strip()
    mark = None if found["unit"] else doubtful_mark(digits)
    value = parse_number(digits.replace(mark, "") if mark and mark in thousands else digits)
    if value is None:
        return None
    return (
        value / 100
        if found["unit"] == "%"
        else value * _FACTORS.get(found["unit"], 1) / int(found["of"] or 1)
    )


def size_column(cells: Cells, settings: ReadingSettings, scores: Collection[int]) -> int:
    if settings.samples:
        return cells.named(settings.samples, "columns.samples")
    if cells.is_ours and (ours := cells.exactly("samples")) is not None:
        return ours
    values = {
        at: found for at in range(len(cells.header)) if at not in scores and (found := _values(cells, at))
    }
    ranks = {at: rank for at in values if (rank := size_rank(cells.header[at])) is not None}
    ranks = {at: rank for at, rank in ranks.items() if len(set(values[at].values())) > 1} or ranks
    keys = {loosely(cells.header[at]): at for at in ranks}
    if {"samples", "trainsize"} <= keys.keys():
        del ranks[keys["trainsize"]]  # beside samples, that is the whole set
    for at in ranks:
        if max(values[at].values()) <= 1:
            ranks[at] = max(ranks[at], SHARE)
    if not ranks:
        counts = [at for at in values if len(values[at]) > 1 and not name_of(cells.header[at]).metric]
        counts.sort(key=lambda at: any(value % 1 for value in values[at].values()))
        raise InputError(
            f"{cells.source}: none of {cells.titles(range(len(cells.header)))} is named as the size of the "
            "training set; start with a header such as task,samples,error"
            + (
                f", or name that column, as in {typed('columns.samples', cells.handle(counts[0]))}"
                if counts
                else ""
            )
        )

    def order(at: int) -> tuple[int, int, bool]:
        name = name_of(cells.header[at])
        return ranks[at], len(name.besides(*_SIZE_WORDS, words.SHARE)), name.has(words.THINGS)

    best = min(map(order, ranks))
    first, *rivals = sorted(
        (at for at in ranks if order(at) == best), key=lambda at: -max(values[at].values())
    )
    if ranks[first] == SHARE:  # a count that keeps step with the share is the size, whatever it counts
        counts = [at for at in values if at != first and _is_count_of(cells, values, at, first)]
        if len(counts) == 1 and not settings.full_size:
            return counts[0]
    if rivals := [at for at in rivals if cells.columns[at] != cells.columns[first]]:
        if max(values[rivals[0]].values()) == 100 and _is_count_of(cells, values, first, rivals[0]):
            return first
        tied = sorted([first, *rivals])
        raise InputError(
            f"{cells.source}: the columns {cells.titles(tied)} could each hold the samples; add "
            + " or ".join(typed("columns.samples", cells.handle(at)) for at in tied[:5])
        )
    return first


def _values(cells: Cells, at: int) -> dict[str, Decimal]:
    """Each different cell's number, among the first few thousand. Empty unless most are numbers."""
    distinct = [cell for cell in dict.fromkeys(cells.columns[at]) if cell][:2000]
    values = {cell: value for cell in distinct if (value := size_in(cell, ",")) is not None}
    return values if 2 * len(values) >= len(distinct) else {}


def _is_count_of(cells: Cells, values: dict[int, dict[str, Decimal]], count: int, share: int) -> bool:
    name = name_of(cells.header[count])
    if name.has(words.TEST, words.VALIDATION, words.TIME, words.SETTINGS, words.REPEAT, words.SHARE):
        return False
    cell_pairs = set(zip(cells.columns[count], cells.columns[share], strict=True))
    pairs = [(values[count].get(n), values[share].get(part)) for n, part in cell_pairs]
    wholes = [float(n / part) for n, part in pairs if n and part]
    is_whole = not any(value % 1 for value in values[count].values()) and max(values[count].values()) != 100
    return is_whole and len(wholes) > 2 and min(wholes) >= (1 - 2 * _ROUNDING) * max(wholes)


def counts_in(cells: Sequence[str], decimal_marks: Collection[str]) -> dict[str, Decimal | str | None]:
    """For each different cell its number, None if it has none, or else the doubt about it."""
    texts = {cell: tidy(cell) for cell in dict.fromkeys(cells)}
    meanings = {mark: meaning_of(mark, texts.values(), decimal_marks) for mark in ".,"}
    thousands = [mark for mark, meaning in meanings.items() if meaning != "decimal"]
    return {
        cell: f"could be {text.replace(mark, '')} or {float(text.replace(',', '.')):g}; write it with digits only"
        if (mark := doubtful_mark(text)) and meanings[mark] is None
        else size_in(text, thousands)
        for cell, text in texts.items()
    }


def read_sizes(cells: Cells, at: int, decimal_marks: Collection[str], full_size: int | None) -> Sizes:
    column, name = cells.columns[at], name_of(cells.header[at])
    counts = counts_in(column, () if name.has(words.SHARE) else decimal_marks)
    values = {}
    for cell, count in counts.items():
        if name.has(words.SHARE):
            count = size_in(cell, ())
        if isinstance(count, str):
            raise cells.fault(column.index(cell), at, count)
        if count is not None and 0 < count <= MAX_SAMPLES:
            values[cell] = count
    how = " (for each class, so the curve counts samples for each class)" if name.has(words.PER_CLASS) else ""
    if whole := _whole(values, name.has(words.SHARE), full_size):
        if full_size is None:
            raise InputError(
                f"{cells.source}: {cells.title(at)} is a share of the training set, as in "
                f"{quoted(next(iter(values)))}; add full_size=N, where N is the number of samples in all of it"
            )
        values = {cell: value * full_size / (1 if "%" in cell else whole) for cell, value in values.items()}
        how = f" ({'fractions' if whole == 1 else 'percentages'} of {full_size:,})"
    elif doubtful := next((cell for cell in values if doubtful_mark(tidy(cell))), None):
        how += f" (samples such as {quoted(doubtful)} are read as {round(values[doubtful])})"
    if not whole and any(value > 1 and value % 1 for value in values.values()):
        how += " (rounded)"
    samples = {
        cell: float(round(value)) for cell, value in values.items() if value >= 1 or (whole and value > 0.5)
    }
    samples |= {cell: float(full_size) for cell in counts if full_size and cell.casefold() in _WHOLE_SET}
    if not samples:
        raise cells.fault(0, at, "is not a count; give the whole number of training samples, at least 1")
    if unusable := [row for row, cell in enumerate(column) if cell not in samples]:
        example = column[unusable[0]]
        remedy = "; full_size=N says what it is" if example.casefold() in _WHOLE_SET else ""
        cells.remark(
            f"skipped, since {cells.title(at)} is not a count from 1 up ({quoted(example)}{remedy})", unusable
        )
    return Sizes(at, [samples.get(cell) for cell in column], how)


def _whole(values: dict[str, Decimal], is_named_share: bool, full_size: int | None) -> int | None:
    """What stands for the whole set, 1 or 100, if the values are shares of it."""
    largest = max(values.values(), default=Decimal(0))
    if not values or largest > 100:
        return None
    if largest <= 1:
        return 1 if is_named_share or full_size or min(values.values()) < 1 else None
    is_broken = 2 * sum(bool(value % 1) for value in values.values()) >= len(values) or largest == 100
    is_broken &= any(value % 1 for value in values.values())
    return 100 if is_named_share or is_broken or (full_size and full_size > 100) else None
