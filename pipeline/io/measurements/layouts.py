"""Reshaping wide tables, multi-row headers and long formats to one run per row."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from ...data.tables.numerals import tidy
from ...data.tables.table import NO_VALUE, loosely
from ..files import quoted
from . import vocabulary as words
from .cells import Cells, filter_setting, numeral_in
from .sizes import SHARE, size_in, size_rank
from .vocabulary import TRAINING, UNSTAGED, name_of

_SIZE_IN_NAME = re.compile(r"(\D*?)(\d[\d.,]*\s?[kKM%]?)(\D*)")
_FEWEST_SIZES_ACROSS = 3  # two numbers in a row are as likely a run with no header above it
_COUNT_UNITS = {"", "-", "#", "n", "count", "samples", "images"}
_SCORE_UNITS = {"", "-", "fraction", "ratio", "%", "percent"}
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
_UNFINISHED = {"crashed", "failed", "killed", "running"}
_MOST_KINDS = 50  # of rows, in a column that says what a row is


def sizes_across(header: Sequence[str]) -> dict[int, tuple[str, str]]:
    """Find sizes in a header such as `model,100,400,1600`. Return each one's size and remaining text."""
    found = {
        at: (match[2].strip(), f"{match[1]} {match[3]}".strip(" _=@"))
        for at, name in enumerate(header)
        if len(name) < 100 and (match := _SIZE_IN_NAME.fullmatch(tidy(name))) and size_in(match[2])
    }
    for wording in dict.fromkeys(text for _, text in found.values()):
        name = name_of(wording)
        same = {at: size for at, size in found.items() if size[1] == wording}
        sizes = [float(size_in(size) or 0) for size, _ in same.values()]
        is_about_size = not wording or size_rank(wording) is not None or name.metric
        # Folds and epochs count up from 1 too.
        is_size_grid = sizes == sorted(set(sizes)) and sizes != list(range(1, len(sizes) + 1))
        is_size_grid &= max(sizes) <= 1 or not any(size % 1 for size in sizes)
        if (
            len(sizes) >= _FEWEST_SIZES_ACROSS
            and is_about_size
            and is_size_grid
            and not name.has(words.REPEAT)
        ):
            return same
    return {}


def reshape_to_long(cells: Cells) -> None:
    _join_header_rows(cells)
    across = sizes_across(cells.header)
    ranks = [
        size_rank(name) for at, name in enumerate(cells.header) if at not in across and cells.is_numeric(at)
    ]
    if across and all(rank is None or rank > SHARE for rank in ranks):
        _melt_sizes(cells, across)
    if not cells.is_trial_log:
        _fill_merged_cells(cells)
    _drop_summary(cells)


def _join_header_rows(cells: Cells) -> None:
    """Merge into the header a row of units, or the further rows of a pandas multi-level header."""
    while len(cells.lines) > 1:
        row = [tidy(column[0]).strip("()[]") for column in cells.columns]
        is_units = any(row) and all(cell.casefold() in _COUNT_UNITS | _SCORE_UNITS for cell in row)
        is_units |= "%" in row
        is_grouped = "" in cells.header or len(set(cells.header)) < len(cells.header)
        is_names = is_grouped and not all(cell.casefold() in NO_VALUE for cell in row[1:] or row)
        is_names |= is_grouped and size_rank(row[0]) is not None
        if not (is_units or is_names) or any(numeral_in(cell).value() is not None for cell in row):
            return
        above = ""
        for at, cell in enumerate(row):
            above = cells.header[at] or (above if is_names else "")
            if cell == "%" or (cell and not is_units):
                cells.header[at] = f"{above} {cell}".strip()
        cells.keep([False] + [True] * (len(cells.lines) - 1), f"taken as {'units' if is_units else 'names'}")


def _melt_sizes(cells: Cells, across: dict[int, tuple[str, str]]) -> None:
    wording = next(iter(across.values()))[1]
    others = [at for at in range(len(cells.header)) if at not in across]
    sizes = [size for size, _ in across.values() for _ in cells.lines]
    scores = [cell for at in across for cell in cells.columns[at]]
    cells.header = [
        *(cells.header[at] for at in others),
        "size",
        wording if name_of(wording).metric else "value",
    ]
    cells.columns = [*(cells.columns[at] * len(across) for at in others), sizes, scores]
    cells.lines *= len(across)


def _fill_merged_cells(cells: Cells) -> None:
    """Fill down a name that stands only beside the first of its rows."""
    for at, column in enumerate(cells.columns):
        is_name = (at == 0 or name_of(cells.header[at]).has(words.CURVE)) and not cells.is_numeric(at)
        if is_name and column[:1] != [""] and column[-1:] == [""] and not any(map(all, pairwise(column))):
            empty = [row for row, cell in enumerate(column) if not cell]
            cells.remark(f"{cells.title(at)} is empty, and is taken from the row above", empty)
            for row in empty:
                column[row] = column[row - 1]


def _drop_summary(cells: Cells) -> None:
    column = next((column for column in cells.columns if any(column[-1:])), [""])
    recipe = cells.exactly("recipe")
    is_run = recipe is not None and any(cells.columns[recipe][-1:])
    if column[-1].casefold().rstrip(":") in _SUMMARIES and column.count(column[-1]) == 1 and not is_run:
        cells.keep([True] * (len(column) - 1) + [False], "skipped as a summary of the rows above")


def keep_held_out_scores(cells: Cells, settled: Collection[int]) -> None:
    """Where a column says what each row is, skip training scores, spreads and runs that did not finish."""
    for at, header in enumerate(cells.header):
        kinds = dict.fromkeys(cells.columns[at])
        if at in settled or not 1 < len(kinds) <= _MOST_KINDS or loosely(header) == "task":
            continue
        names = {kind: name_of(kind) for kind in kinds if any(map(str.isalpha, kind))}
        stages = {
            kind: name.stage
            for kind, name in names.items()
            if name.has(*words.STAGES) and not name.besides(*words.STAGES, words.SCORE, words.MEAN)
        }
        best = min((name.stage for name in names.values()), default=TRAINING)
        skipped = [kind for kind, stage in stages.items() if stage > min(stages.values())]
        if best < UNSTAGED:
            skipped += [kind for kind, stage in stages.items() if stage == TRAINING]
        means = [
            kind for kind, name in names.items() if name.has(words.MEAN) and not name.besides(words.MEAN)
        ]
        if means:
            is_repeats = name_of(header).has(words.REPEAT) and any(map(str.isdigit, kinds))
            spreads = [
                kind
                for kind, name in names.items()
                if name.words and not name.besides(words.SPREAD - {"max", "min"})
            ]
            skipped += spreads + means * is_repeats
        if loosely(header) in ("state", "status"):
            skipped += [kind for kind in kinds if kind.casefold() in _UNFINISHED]
        for kind in dict.fromkeys(skipped):
            remark = f"skipped, since {cells.title(at)} is {quoted(kind)}"
            remark += f" ({filter_setting(header, kind)} reads those)"
            cells.keep([cell != kind for cell in cells.columns[at]], remark)
