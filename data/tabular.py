"""The user's table of samples, in a CSV file or an Excel sheet."""

from collections.abc import Collection, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .dataset import Dataset
from .errors import DatasetError, check_choice
from .labelled import TEST_FRACTION, assemble, existing_path, label_and_split, label_bits, value_bits
from .progress import tell
from .tables.lookup import column_named, find_column, loosely
from .tables.numerals import floats_in
from .tables.reader import read_table
from .tables.table import NO_VALUE, Limits, Table, has_number
from .tables.wording import lines_named, quoted, some

Names = str | int | Sequence[str | int]

LIMITS = Limits(bytes=256 * 2**20, lines=5_000_000, line_length=2_000_000, columns=100_000)

_CODINGS = ("codes", "one_hot", "text")
_NO_NUMBER = NO_VALUE | {"?"}
_NO_TEXT = _NO_NUMBER - {"none", "-", "--"}  # a category may well be called so
_SIGNS = "%$€£¥ "
_MOSTLY_NUMBERS = 0.95  # with more than this share, the other cells are slips
_MOST_CATEGORIES = 255  # scikit-learn's boosted trees take no more
_FEW_CATEGORIES = 20  # text of so few kinds is a category, however short the table
_ROW_NUMBERS = ("", "unnamed0", "id", "index")


def table(
    path: str | Path,
    target: str | int | None = None,
    *,
    groups: str | int | None = None,
    features: Names | None = None,
    drop: Names = (),
    categories: Names = (),
    categories_as: str = "codes",
    missing: Names = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    test_fraction: float = TEST_FRACTION,
    bits_per_sample: float | None = None,
    regression: bool | None = None,
) -> Dataset:
    """A row for each sample. The samples come as a DataFrame of `features`, by default all other columns.

    A column goes by its name, or by its number from 1. `target` holds classes, or quantities if it has
    fractions or `regression` is true. The rows of one of `groups` all lie on one side of the split.
    An empty cell, `NA`, `?` and the marks in `missing` become NaN.

    Columns of text, and those named in `categories`, are categories. `categories_as` is `codes` for numbered
    ones, which trees take; `one_hot` for a column each; or `text`, for a model that codes them itself.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "trees.csv").write_text("girth;bark;kind\\n" + "1,5;rough;oak\\n;smooth;elm\\n" * 5)
    ...     data = table(f"{folder}/trees.csv", "kind")
    >>> data.test_x.to_numpy(float).tolist(), data.test_y.tolist()
    ([[1.5, 0.0], [nan, 1.0]], [1, 0])
    """
    import pandas as pd

    check_choice("categories_as", categories_as, _CODINGS)
    notes: list[str] = []
    found = _opened(existing_path(path, "the table"), target, sheet, encoding, notes)
    source, header = found.source, found.header

    def columns(names: Names, setting: str) -> list[int]:
        return list(dict.fromkeys(column_named(source, header, name, setting) for name in _listed(names)))

    if target is None or len(columns(target, "target")) != 1:
        raise DatasetError(f"{source}: name the one column to predict, as in target: {quoted(header[-1])}")
    keys = [*columns(target, "target"), *([] if groups is None else columns(groups, "groups")[:1])]
    chosen = (
        [at for at in range(len(header)) if at not in keys]
        if features is None
        else columns(features, "features")
    )
    if keys[0] in (*chosen, *keys[1:]):
        raise DatasetError(
            f"{source}: the target {quoted(header[keys[0]])} is also among the features or is the groups; remove it there"
        )
    dropped, as_category = columns(drop, "drop"), columns(categories, "categories")
    chosen = [at for at in chosen if at not in dropped]
    marks = {str(mark).strip().casefold() for mark in _listed(missing)}

    lines, cells = found.columns([*keys, *chosen])
    no_key = _NO_TEXT | marks
    is_whole = [
        not any(cell.casefold() in no_key for cell in row) for row in zip(*cells[: len(keys)], strict=True)
    ]
    if not any(is_whole):
        raise DatasetError(
            f"{source} has no row with a value under {' and '.join(quoted(header[at]) for at in keys)}; add the samples"
        )
    if not all(is_whole):
        skipped = [line for line, whole in zip(lines, is_whole, strict=True) if not whole]
        notes.append(
            f"{source}, {lines_named(skipped)}: skipped, with no target{' or no group' * (len(keys) > 1)}."
        )
        lines, cells = list(compress(lines, is_whole)), [list(compress(column, is_whole)) for column in cells]

    y = _values(found, keys[0], cells[0], lines, marks, slips_are_text=not regression)
    values: dict[str, NDArray[Any]] = {}
    unused = []
    for at, column in zip(chosen, cells[len(keys) :], strict=True):
        own = _texts(column, marks) if at in as_category else _values(found, at, column, lines, marks)
        if features is None and at not in as_category and _is_no_feature(header[at], own, categories_as):
            unused.append(quoted(header[at]) if header[at] else f"column {at + 1}")
        else:
            values[header[at] if header[at] and header[at] not in values else f"column {at + 1}"] = own
    if unused:
        notes.append(
            f"{source}: left out as empty, row numbers or free text: {some(unused)}. To keep them, list the "
            "features; for text also set categories_as: text."
        )
    if not values:
        raise DatasetError(
            f"{source} has no column to learn from; list the features, or for free text set categories_as: text"
        )

    group_of = np.array(cells[1]) if keys[1:] else None
    labels, in_test = label_and_split(
        source, y.astype(str) if y.dtype == object else y, None, test_fraction, group_of, regression
    )
    for line in (_account(found, keys[0], labels, values, categories_as), *notes, *found.notes()):
        tell(line)
    if bits_per_sample is None:  # of what a sensor would send, however the model wants it coded
        bits_per_sample = sum(map(value_bits, values.values())) + label_bits(labels)
    return assemble(
        _coded(
            pd.DataFrame(values), [name for name, own in values.items() if own.dtype == object], categories_as
        ),
        labels,
        in_test,
        bits_per_sample=bits_per_sample,
    )


def _listed(names: Names) -> Sequence[str | int]:
    return names if isinstance(names, Sequence) and not isinstance(names, str) else [names]


def _opened(
    file: Path, target: str | int | None, sheet: str | int | None, encoding: str | None, notes: list[str]
) -> Table:
    def is_header(row: list[str]) -> bool:
        return (
            isinstance(target, str)
            and not target.isdigit()
            and len(row) > 1
            and bool(find_column(row, target))
        )

    found = read_table(
        file, is_header, LIMITS, sheet=None if sheet is None else str(sheet), encoding=encoding, notes=notes
    )
    is_numbering = found.header[:3] in (["0", "1", "2"], ["", "0", "1"])  # as pandas heads an array
    if str(target).isdigit() and has_number(found.header) and not is_numbering:
        notes.append(
            f"{found.source}, line {found.line}: has numbers, so it is taken as a sample, not a header."
        )
        found.take_header_as_row()
    return found


def _texts(cells: Sequence[str], marks: Collection[str]) -> NDArray[np.object_]:
    texts = {
        cell: np.nan if cell.casefold() in _NO_TEXT or cell.casefold() in marks else cell
        for cell in set(cells)
    }
    return np.array([texts[cell] for cell in cells], object)


def _values(
    found: Table,
    at: int,
    cells: Sequence[str],
    lines: Sequence[int],
    marks: Collection[str],
    slips_are_text: bool = False,
) -> NDArray[Any]:
    """Floats if the cells are numbers, and otherwise text."""
    numbers = floats_in(cells, found.separator)
    if np.isnan(numbers).any() and any(cell != cell.strip(_SIGNS) for cell in cells):
        numbers = floats_in([cell.strip(_SIGNS) for cell in cells], found.separator)
    unread = np.flatnonzero(np.isnan(numbers))
    words = [
        row
        for row in unread
        if cells[row].casefold() not in _NO_NUMBER and cells[row].casefold() not in marks
    ]
    is_number = ~np.isnan(numbers)
    if (slips_are_text and unread.size) or (
        words and is_number.sum() < _MOSTLY_NUMBERS * (is_number.sum() + len(words))
    ):
        return _texts(cells, marks)
    if words:
        raise DatasetError(
            f"{found.source}, line {lines[words[0]]}: {quoted(cells[words[0]])} is not a number, as the rest of "
            f"{quoted(found.header[at])} is; correct it, or add it to the marks for no value, as in "
            f"missing: [{quoted(cells[words[0]])}], or list the column under categories"
        )
    return np.where(np.isin(numbers, floats_in(list(marks), "")), np.nan, numbers)


def _is_no_feature(name: str, values: NDArray[Any], categories_as: str) -> bool:
    known = [value for value in values.tolist() if value == value]
    kinds = len(set(known))
    if values.dtype != object:
        return not known or (loosely(name) in _ROW_NUMBERS and kinds == len(values))
    is_free_text = kinds > min(_MOST_CATEGORIES, max(_FEW_CATEGORIES, len(known) // 2))
    return is_free_text and categories_as != "text"


def _coded(x: Any, texts: Sequence[str], categories_as: str) -> Any:
    import pandas as pd

    if categories_as == "one_hot":
        return pd.get_dummies(x, columns=list(texts), dtype=float)
    for name in texts if categories_as == "codes" else ():
        named = pd.Categorical(x[name])
        x[name] = named.rename_categories(np.arange(len(named.categories), dtype=float))
    return x


def _account(
    found: Table, target: int, labels: NDArray[Any], values: dict[str, NDArray[Any]], categories_as: str
) -> str:
    kind = "a quantity" if labels.dtype.kind == "f" else f"{labels.max() + 1:,} classes"
    texts = [quoted(name) for name, own in values.items() if own.dtype == object]
    gaps = sum(int(np.count_nonzero(own != own)) for own in values.values())
    line = f"Read {len(labels):,} samples from {found.source}: {quoted(found.header[target])} as {kind}, from {len(values):,} columns with {gaps:,} missing values."
    if texts and categories_as == "codes":
        line += f" The categories of {some(texts)} are numbered; for a model that is not made of trees, set categories_as: one_hot."
    return line
