"""Which column holds the size of the training set."""

from decimal import Decimal
from itertools import pairwise

from ....data.tables.lookup import loosely
from ....errors import InputError
from ..cells import Cells
from ..settings import ReadingSettings, typed
from ..sizes import size_in
from . import vocabulary as words
from .vocabulary import name_of

# How surely a name is that of the size: n_train, samples, n, fraction, n_birds, shots.
TRAINING_COUNT, COUNT, BARE_COUNT, SHARE, ANY_COUNT, PER_CLASS = range(6)

_SIZE_WORDS = (words.TRAIN, words.LABELLED, words.COUNT, words.SIZE, words.SAMPLES, words.THINGS)
_OTHER_NUMBERS = (
    words.TEST,
    words.VALIDATION,
    words.TIME,
    words.SCORE,
    words.SETTINGS,
    words.REPEAT,
    words.PARTIAL,
)
_CELLS_SAMPLED = 2000
_IN_STEP = 0.8  # how alike two rows' counts of the whole set must be, given that small counts are rounded

_Values = dict[str, Decimal]  # a column's numbers, by cell


def size_rank(text: str) -> int | None:
    """None if the name is not that of a size."""
    name = name_of(text)
    if name.metric or name.has(*_OTHER_NUMBERS, words.SPREAD - {"max"}):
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
    if settings.samples:
        return cells.named(settings.samples, "columns.samples")
    if cells.is_ours and (ours := cells.exactly("samples")) is not None:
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
        # A count that keeps step with the share is the size, whatever it counts.
        counts = [at for at in values if at != first and _is_count_of(cells, values, at, first)]
        if len(counts) == 1:
            return counts[0]
    for at in tied:
        is_percent = max(values[at].values()) == 100 and _is_count_of(cells, values, first, at)
        if cells.columns[at] != cells.columns[first] and not is_percent:
            raise cells.ambiguity(tied, "samples", "columns.samples")
    return first


def _values(cells: Cells, at: int) -> _Values:
    """Empty unless most cells are numbers."""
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
    if name_of(header).has(*_OTHER_NUMBERS, words.SHARE) or not is_whole or max(counts) == 100:
        return False
    rows = dict.fromkeys(zip(cells.columns[count], cells.columns[share], strict=True))
    pairs = [(n, part) for a, b in rows if (n := values[count].get(a)) and (part := values[share].get(b))]
    # Curves may differ in their whole set, so only a row and the next larger one are compared.
    ratios = [float(n / part * later / m) for (n, part), (m, later) in pairwise(pairs) if later > part]
    return len(ratios) > 1 and all(_IN_STEP <= ratio <= 1 / _IN_STEP for ratio in ratios)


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
        if not name_of(cells.header[at]).has(*_OTHER_NUMBERS, words.SPREAD, words.MEAN, words.SHARE)
        if size_in(cells.header[at]) is None
    ]
    if len(possible) > 1:
        raise cells.ambiguity(possible, "samples", "columns.samples")
    if possible and possible[0] in counts:
        return possible[0]
    offers = [typed("columns.samples", cells.handle(at)) for at in (*possible, *counts, *varied)]
    remedy = f"name that column, as in {offers[0]}, or " if offers else ""
    raise InputError(
        f"{cells.source}: none of {cells.titles(range(len(cells.header)))} is named as the size of the "
        f"training set; {remedy}start with a header such as task,samples,error"
    )
