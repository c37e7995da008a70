"""Finding the column that holds the size of the training set, and parsing its counts and fractions."""

import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from ...data.tables.numerals import doubtful_mark, meaning_of, parse_number, tidy
from ...data.tables.table import loosely
from ...errors import InputError
from ...series import SAMPLES
from ..files import quoted
from . import vocabulary as words
from .cells import MAX_SAMPLES, Cells, ReadingSettings, setting_text
from .vocabulary import Name, name_of

# How surely a name is that of the size: n_train, samples, n, fraction, n_birds, shots.
TRAINING_COUNT, COUNT, BARE_COUNT, SHARE, ANY_COUNT, PER_CLASS = range(6)

_SIZE_WORDS = (words.TRAIN, words.LABELLED, words.COUNT, words.SIZE, words.SAMPLES, words.THINGS)
_NOT_SIZES = (
    words.TEST,
    words.VALIDATION,
    words.TIME,
    words.SCORE,
    words.SETTINGS,
    words.REPEAT,
    words.PARTIAL,
)
_CELLS_SAMPLED = 2000
_PROPORTIONAL = (
    0.8  # how alike two rows' counts of the whole set must be, given that small counts are rounded
)

_Values = dict[str, Decimal]  # a column's numbers, by cell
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


def size_rank(text: str) -> int | None:
    """Rank how surely a name is that of the size, with 0 the surest. Return None if it is not."""
    name = name_of(text)
    if name.metric or name.has(*_NOT_SIZES, words.SPREAD - {"max"}):
        return None
    unknown = name.besides(*_SIZE_WORDS, words.SHARE, words.MEAN, frozenset(words.MULTIPLES))
    is_counted = name.has(words.COUNT, words.SIZE, words.SAMPLES)
    if name.has(words.PER_CLASS):
        return PER_CLASS
    if name.has(words.SHARE):
        return SHARE if not unknown or name.has(*_SIZE_WORDS, words.FRACTION) else None
    if name.has(words.LABELLED) or (name.has(words.TRAIN) and (is_counted or name.has(words.THINGS))):
        return TRAINING_COUNT
    if unknown:
        return ANY_COUNT if is_counted or (name.has(words.TRAIN) and unknown[-1].endswith("s")) else None
    if name.has(words.SIZE, words.SAMPLES, words.THINGS - {"data", "dataset", "label"}):
        return COUNT
    return (COUNT if name.has(words.THINGS) else BARE_COUNT) if is_counted else None


def size_column(cells: Cells, settings: ReadingSettings) -> int:
    """Return the column that the settings name, or else the one that is most surely the size."""
    if settings.samples:
        return cells.named(settings.samples, "columns.samples")
    if cells.is_trial_log and (ours := cells.exactly("samples")) is not None:
        return ours
    scores = [cells.named(name, "columns.score") for name in settings.score or ()]
    values = {
        at: found for at in range(len(cells.header)) if at not in scores and (found := _values(cells, at))
    }
    ranks = _ranks(cells, values)
    if not ranks:
        return _only_count(cells, values)

    def order(at: int) -> tuple[int, int, bool]:
        name = name_of(cells.header[at])
        return ranks[at], len(name.besides(*_SIZE_WORDS, words.SHARE)), name.has(words.THINGS)

    best = min(map(order, ranks))
    tied = [at for at in ranks if order(at) == best]
    first = max(tied, key=lambda at: max(values[at].values()))
    if ranks[first] == SHARE and not settings.full_size:
        # A count that is proportional to the share is the size, whatever it counts.
        counts = [at for at in values if at != first and _is_count_of(cells, values, at, first)]
        if len(counts) == 1:
            return counts[0]
    for at in tied:
        is_percent = max(values[at].values()) == 100 and _is_count_of(cells, values, first, at)
        if cells.columns[at] != cells.columns[first] and not is_percent:
            raise cells.ambiguity(tied, "samples", "columns.samples")
    return first


def _values(cells: Cells, at: int) -> _Values:
    """Parse a column's distinct cells. The result is empty unless most of them are numbers."""
    distinct = [cell for cell in dict.fromkeys(cells.columns[at]) if cell][:_CELLS_SAMPLED]
    values = {cell: value for cell in distinct if (value := size_in(cell, ",")) is not None}
    return values if 2 * len(values) >= len(distinct) else {}


def _ranks(cells: Cells, values: dict[int, _Values]) -> dict[int, int]:
    ranks = {at: rank for at in values if (rank := size_rank(cells.header[at])) is not None}
    ranks = {at: rank for at, rank in ranks.items() if len(set(values[at].values())) > 1} or ranks
    keys = {loosely(cells.header[at]): at for at in ranks}
    if {"samples", "trainsize"} <= keys.keys():
        del ranks[keys["trainsize"]]  # beside samples, that is the whole set
    return {at: max(rank, SHARE) if max(values[at].values()) <= 1 else rank for at, rank in ranks.items()}


def _is_count_of(cells: Cells, values: dict[int, _Values], count: int, share: int) -> bool:
    header, counts = cells.header[count], values[count].values()
    is_whole = size_rank(header) is not None or not any(value % 1 for value in counts)
    if name_of(header).has(*_NOT_SIZES, words.SHARE) or not is_whole or max(counts) == 100:
        return False
    rows = dict.fromkeys(zip(cells.columns[count], cells.columns[share], strict=True))
    pairs = [(n, part) for a, b in rows if (n := values[count].get(a)) and (part := values[share].get(b))]
    # Curves may differ in their whole set, so only a row and the next larger one are compared.
    ratios = [float(n / part * later / m) for (n, part), (m, later) in pairwise(pairs) if later > part]
    return len(ratios) > 1 and all(_PROPORTIONAL <= ratio <= 1 / _PROPORTIONAL for ratio in ratios)


def _only_count(cells: Cells, values: dict[int, _Values]) -> int:
    """With no name to go by, the size is the one column that could be."""
    varied = {at: set(own.values()) for at, own in values.items() if not name_of(cells.header[at]).metric}
    varied = {at: own for at, own in varied.items() if len(own) > 1}
    counts = [at for at, own in varied.items() if not any(value % 1 for value in own)]
    possible = [
        at
        for at, own in varied.items()
        # Epochs and rounds count up by one, and a header that is a number is a row.
        if (at in counts and max(own) - min(own) >= len(own)) or (at not in counts and max(own) == 1)
        if not name_of(cells.header[at]).has(*_NOT_SIZES, words.SPREAD, words.MEAN, words.SHARE)
        if size_in(cells.header[at]) is None
    ]
    if len(possible) > 1:
        raise cells.ambiguity(possible, "samples", "columns.samples")
    if possible and possible[0] in counts:
        return possible[0]
    if len(amounts := [at for at in varied if _is_amount_of_data(cells, at)]) == 1:
        return amounts[0]
    offers = [setting_text("columns.samples", cells.reference(at)) for at in (*possible, *counts, *varied)]
    remedy = f"name that column, as in {offers[0]}, or " if offers else ""
    raise InputError(
        f"{cells.source}: none of {cells.titles(range(len(cells.header)))} is named as the size of the "
        f"training set; {remedy}start with a header such as task,samples,error"
    )


def unit_of(name: Name) -> str | None:
    """`train_hours` is in hours, but `n_2_sec_clips` and `samples_per_hour` are counts."""
    if name.has(words.SAMPLES, words.PARTIAL) or any(map(str.isdigit, name.words)):
        return None
    return next((words.AMOUNTS[word] for word in name.words if word in words.AMOUNTS), None)


def _is_amount_of_data(cells: Cells, at: int) -> bool:
    """Whether a column such as `train_hours` is data, and not the time or memory that training took."""
    name = name_of(cells.header[at])
    if name.has(words.COMPUTE, words.TEST, words.VALIDATION, words.SPREAD):
        return False
    is_log = any(loosely(other) in ("epoch", "step", "iter", "iteration") for other in cells.header)
    return not is_log and unit_of(name) is not None


class Sizes(NamedTuple):
    samples: list[float]
    how: str  # what the column's name does not say
    unit: str


def size_in(cell: str, thousands: Collection[str] = ".,") -> Decimal | None:
    """Parse the size in a cell. A percentage comes back as a fraction.

    >>> [float(size_in(cell)) for cell in ("1.6k", "25%", "1/8", "10% (1,500)", "200 images")]
    [1600.0, 0.25, 0.125, 1500.0, 200.0]
    """
    if len(cell) > _LONGEST_CELL:
        return None
    if cell.isascii() and cell.isdigit():
        return Decimal(cell)
    parts = [_CELL.fullmatch(part.strip(" )")) for part in tidy(cell).split("(", 1)]
    found = min(filter(None, parts), key=lambda part: part["unit"] == "%", default=None)
    if not found or (
        found["noun"] and not name_of(found["noun"]).has(words.SAMPLES, words.THINGS, words.PER_CLASS)
    ):
        return None
    digits = found["digits"].strip(" -") if found["noun"] else found["digits"].strip()
    mark = None if found["unit"] else doubtful_mark(digits)
    value = parse_number(digits.replace(mark, "") if mark and mark in thousands else digits)
    return None if value is None else value * _FACTORS[found["unit"]] / int(found["of"] or 1)


def counts_in(cells: Sequence[str], decimal_marks: Collection[str]) -> dict[str, Decimal | str | None]:
    """Map each distinct cell to its number, to None if it has none, or to a message if it is ambiguous."""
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
    """Parse the column of sizes, and remove from `cells` the rows that have no usable size."""
    column, name = cells.columns[at], name_of(cells.header[at])
    values = _numbers(cells, at, decimal_marks)
    how = ["for each class, so the curve counts samples for each class"] * name.has(words.PER_CLASS)
    unit = None if name.has(words.SHARE) else unit_of(name)
    # Rounding would distort small fractional sizes, which can only be amounts of something.
    if size_rank(cells.header[at]) is None and any(value < 10 and value % 1 for value in values.values()):
        unit = unit or ("units" if 1 < max(values.values()) != 100 and not full_size else None)
    if unit:
        how.append(f"in {unit}")
    elif whole := _whole(values.values(), name, full_size):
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
    elif full_size and max(values.values(), default=0) <= 100:
        how.append("as counts; for percentages, add (%) to the column's name")
    elif max(values.values(), default=0) == 100 and name.has(words.SIZE):
        how.append("as counts; for percentages, add full_size=N")

    if unit:
        samples = {cell: float(value) for cell, value in values.items()}
    else:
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
    return Sizes([samples[cell] for cell in cells.columns[at]], "; ".join(how), unit or SAMPLES)


def _numbers(cells: Cells, at: int, decimal_marks: Collection[str]) -> dict[str, Decimal]:
    column, name = cells.columns[at], name_of(cells.header[at])
    factor = max(words.MULTIPLES.get(word, 1) for word in ("", *name.words))
    counts = counts_in(column, decimal_marks)
    if name.has(words.SHARE) or factor > 1:  # such numbers are too small to have thousands
        counts = {cell: size_in(cell, ()) for cell in counts}
    values = {}
    for cell, count in counts.items():
        if isinstance(count, str):
            raise cells.fault(column.index(cell), at, count)
        if count is not None and 0 < count * factor <= MAX_SAMPLES:
            values[cell] = count * factor
    return values


def _whole(values: Collection[Decimal], name: Name, full_size: int | None) -> int | None:
    """Return the value that stands for the whole set, 1 or 100, if the values are shares of it."""
    is_named_share = name.has(words.SHARE)
    if not values or max(values) > 100:
        return None
    if max(values) <= 1:
        return 1 if is_named_share or full_size or min(values) < 1 else None
    broken = sum(bool(value % 1) for value in values)
    are_no_counts = 2 * broken >= len(values) or (broken and max(values) == 100)
    ends_at_whole = max(values) == 100 and (full_size or 0) > 100 and not name.has(words.COUNT, words.SAMPLES)
    return 100 if is_named_share or are_no_counts or ends_at_whole else None
