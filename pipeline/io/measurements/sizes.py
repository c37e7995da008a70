"""How many samples each cell of a column of sizes means."""

import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

from ...data.tables.numerals import doubtful_mark, meaning_of, parse_number, tidy
from ...errors import InputError
from ..syntax.names import quoted
from .cells import Cells
from .columns.vocabulary import MULTIPLES, PER_CLASS, SAMPLES, SHARE, SIZE, THINGS, name_of
from .settings import MAX_SAMPLES

_CELL = re.compile(
    r"(?:[nN] ?= ?|~)?(?P<digits>[^a-zA-Z%/(]+(?:[eE][+-]?\d+)?)(?:/ ?(?P<of>[1-9]\d{0,15}))? ?"
    r"(?P<unit>[kKM%](?![a-z]))?[ -]?(?P<noun>[a-z]*)"
)
_FACTORS = {
    None: Decimal(1),
    "k": Decimal(10**3),
    "K": Decimal(10**3),
    "M": Decimal(10**6),
    "%": Decimal("0.01"),
}
_LONGEST_CELL = 100
_WHOLE_SET = ("all", "full")


class Sizes(NamedTuple):
    column: int
    samples: list[float]
    how: str  # what the column's name does not say


def size_in(cell: str, thousands: Collection[str] = ".,") -> Decimal | None:
    """The number in a cell. A percentage comes back as a fraction.

    >>> [float(size_in(cell)) for cell in ("1.6k", "25%", "1/8", "10% (1,500)", "200 images")]
    [1600.0, 0.25, 0.125, 1500.0, 200.0]
    """
    if len(cell) > _LONGEST_CELL:
        return None
    if cell.isascii() and cell.isdigit():
        return Decimal(cell)
    parts = [_CELL.fullmatch(part.strip(" )")) for part in tidy(cell).split("(", 1)]
    found = min(filter(None, parts), key=lambda part: part["unit"] == "%", default=None)
    if not found or (found["noun"] and not name_of(found["noun"]).has(SAMPLES, THINGS, PER_CLASS)):
        return None
    digits = found["digits"].strip(" -") if found["noun"] else found["digits"].strip()
    mark = None if found["unit"] else doubtful_mark(digits)
    value = parse_number(digits.replace(mark, "") if mark and mark in thousands else digits)
    return None if value is None else value * _FACTORS[found["unit"]] / int(found["of"] or 1)


def counts_in(cells: Sequence[str], decimal_marks: Collection[str]) -> dict[str, Decimal | str | None]:
    """For each different cell its number, None if it has none, or else the doubt about it."""
    texts = {cell: tidy(cell) for cell in dict.fromkeys(cells)}
    meanings = {mark: meaning_of(mark, texts.values(), decimal_marks) for mark in ".,"}
    thousands = [mark for mark, meaning in meanings.items() if meaning != "decimal"]
    counts: dict[str, Decimal | str | None] = {}
    for cell, text in texts.items():
        if (mark := doubtful_mark(text)) and meanings[mark] is None:
            either = f"{text.replace(mark, '')} or {float(text.replace(',', '.')):g}"
            counts[cell] = f"could be {either}; write it with digits only"
        else:
            counts[cell] = size_in(text, thousands)
    return counts


def read_sizes(cells: Cells, at: int, decimal_marks: Collection[str], full_size: int | None) -> Sizes:
    """Rows with no usable size are taken out of `cells`."""
    column, name = cells.columns[at], name_of(cells.header[at])
    values = _numbers(cells, at, decimal_marks)
    how = ["for each class, so the curve counts samples for each class"] * name.has(PER_CLASS)
    if whole := _whole(values.values(), name.has(SHARE), full_size):
        if full_size is None:
            raise InputError(
                f"{cells.source}: {cells.title(at)} is a share of the training set, as in "
                f"{quoted(next(iter(values)))}; add full_size=N, where N is the number of samples in all "
                "of it, or name a column of counts with columns.samples=NAME"
            )
        values = {
            cell: round(value * full_size / (1 if "%" in cell else whole), 0)
            for cell, value in values.items()
        }
        how = [f"{'fractions' if whole == 1 else 'percentages'} of {full_size:,}"]
    elif doubtful := next((cell for cell in values if doubtful_mark(tidy(cell))), None):
        how.append(f"samples such as {quoted(doubtful)} are read as {round(values[doubtful])}")
    elif max(values.values(), default=0) == 100 and name.has(SIZE):
        how.append("as counts; for percentages, add full_size=N")
    how += ["rounded"] * any(value > 1 and value % 1 for value in values.values())

    samples = {cell: float(round(value)) for cell, value in values.items() if value >= 1}
    if full_size:
        samples |= {cell: float(full_size) for cell in set(column) if cell.casefold() in _WHOLE_SET}
        if max(samples.values(), default=0) > full_size:
            row = column.index(max(samples, key=samples.__getitem__))
            raise cells.fault(row, at, f"is more than full_size={full_size}; correct that, or leave it out")
    if not samples:
        raise cells.fault(0, at, "is not a count; give the whole number of training samples, at least 1")
    example = next((cell for cell in column if cell not in samples), "")
    remedy = "; full_size=N says what it is" if example.casefold() in _WHOLE_SET else ""
    remark = f"skipped, since {cells.title(at)} is not a count from 1 up ({quoted(example)}{remedy})"
    cells.keep([cell in samples for cell in column], remark)
    return Sizes(at, [samples[cell] for cell in cells.columns[at]], "; ".join(how))


def _numbers(cells: Cells, at: int, decimal_marks: Collection[str]) -> dict[str, Decimal]:
    column, name = cells.columns[at], name_of(cells.header[at])
    factor = max(MULTIPLES.get(word, 1) for word in ("", *name.words))
    counts = counts_in(column, decimal_marks)
    if name.has(SHARE) or factor > 1:  # such numbers are too small to have thousands
        counts = {cell: size_in(cell, ()) for cell in counts}
    values = {}
    for cell, count in counts.items():
        if isinstance(count, str):
            raise cells.fault(column.index(cell), at, count)
        if count is not None and 0 < count * factor <= MAX_SAMPLES:
            values[cell] = count * factor
    return values


def _whole(values: Collection[Decimal], is_named_share: bool, full_size: int | None) -> int | None:
    """What stands for the whole set, 1 or 100, if the values are shares of it."""
    if not values or max(values) > 100:
        return None
    if max(values) <= 1:
        return 1 if is_named_share or full_size or min(values) < 1 else None
    broken = sum(bool(value % 1) for value in values)
    are_no_counts = 2 * broken >= len(values) or (broken and max(values) == 100)
    return 100 if is_named_share or are_no_counts or (full_size or 0) > 100 else None
