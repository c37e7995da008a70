"""The loader for a table with one sample in each row."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .dataset import Dataset, label_bits
from .errors import DatasetError, check_choice
from .splitting import TEST_FRACTION, build_dataset, existing_path, label_and_split, value_bits
from .tables.numerals import floats_in
from .tables.reader import read_table
from .tables.table import (
    NO_VALUE,
    Limits,
    Table,
    column_named,
    find_column,
    has_number,
    loosely,
    quoted,
    some,
)

_logger = logging.getLogger(__name__)

Names = str | int | Sequence[str | int]

LIMITS = Limits(bytes=256 * 2**20, lines=5_000_000, line_length=2_000_000, columns=100_000)

CODINGS = ("codes", "one_hot", "text")
_NO_NUMBER = NO_VALUE | {"?", "inf", "-inf", "#div/0!", "#value!", "#num!", "#ref!"}
_NO_TEXT = _NO_NUMBER - {"none", "-", "--", "inf", "-inf"}  # a category may well be called so
_SIGNS = "%$€£¥ "
_MAX_CATEGORIES = 255  # scikit-learn's boosted trees take no more
_FEW_CATEGORIES = 20  # a column of so few values may be a category, however short the table
_MAX_STRAY_WORDS = 5  # different words, in what is still a column of numbers
_NUMERIC_SHARE = 0.95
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
    """Load a table with one sample in each row. Columns are given by name, or by number from 1.

    Parameters
    ----------
    path : str or Path
        A CSV file, in any encoding and with any separator, or an Excel workbook.
    target : str or int
        The column to predict.
    groups : str or int, optional
        A column such as the patient. Rows with the same value stay on one side of the split.
    features, drop : column or list of columns, optional
        The columns to learn from, or those to leave out. The default is all other informative columns.
    categories : column or list of columns, optional
        Numeric columns to treat as categories. Columns of text always are.
    categories_as : {"codes", "one_hot", "text"}, default "codes"
        Number the categories (for trees), give each a column, or leave them for the model to encode.
    missing : str or list of str, optional
        Further marks for a missing value, besides an empty cell, `NA` and `?`.
    sheet, encoding : str, optional
        The sheet of a workbook and the encoding of a text file, if the detected ones are wrong.
    test_fraction : float, default 0.2
        The share of the samples that is held out, if the data have no test set of their own.
    bits_per_sample : float, optional
        The cost of sending one sample, in bits. The default counts its values and its label.
    regression : bool, optional
        Whether the targets are quantities. By default they are classes unless they have fractions.

    Returns
    -------
    Dataset
        The samples as a DataFrame, with NaN for missing values.

    Raises
    ------
    DatasetUnavailable
        If `path` does not exist.
    DatasetError
        If a file or a setting is unusable.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "t.csv").write_text("girth;bark;kind\\n" + "1,5;rough;oak\\n;smooth;elm\\n" * 5)
    ...     data = table(f"{folder}/t.csv", "kind")
    >>> data.test_x.to_numpy(float).tolist(), data.test_y.tolist()
    ([[1.5, 0.0], [nan, 1.0]], [1, 0])
    """
    check_choice("categories_as", categories_as, CODINGS)
    notes: list[str] = []
    found = open_table(existing_path(path, "the table"), target, sheet, encoding, notes)
    source, header = found.source, found.header
    if target is None:
        raise DatasetError(f"{source}: name the column to predict, as in target: {quoted(header[-1])}")
    keys = [column_named(source, header, target, "target")]
    keys += [] if groups is None else [column_named(source, header, groups, "groups")]
    chosen = _columns(found, features, "features") if features is not None else _others(found, keys)
    if keys[0] in (*chosen, *keys[1:]):
        raise DatasetError(f"{source}: the target is also among the features or groups; remove it there")
    dropped, as_category = _columns(found, drop, "drop"), _columns(found, categories, "categories")
    chosen = [at for at in chosen if at not in dropped]
    reader, cells = _labelled_rows(
        found, keys, chosen, [str(mark).strip().casefold() for mark in _listed(missing)]
    )

    x: dict[str, NDArray[Any]] = {}
    unused = []
    for at in chosen:
        name = header[at] if header[at] and header[at] not in x else f"column {at + 1}"
        values = reader.texts(cells[at]) if at in as_category else reader.values(at, cells[at])
        if (
            features is None
            and at not in as_category
            and _is_uninformative(header[at], values, categories_as)
        ):
            unused.append(quoted(name))
        else:
            x[name] = values
    remedy = "list the features, and for free text also set categories_as: text"
    if not x:
        raise DatasetError(f"{source} has no column to learn from; {remedy}")
    if unused:
        notes.append(
            f"{source}: left out as empty, row numbers or free text: {some(unused)}. To keep them, {remedy}."
        )

    y = reader.values(keys[0], cells[keys[0]], are_classes=not regression)
    group_of = np.array(cells[keys[1]]) if keys[1:] else None
    y = y.astype(str) if y.dtype == object else y
    labels, in_test = label_and_split(source, y, None, test_fraction, group_of, regression)
    for line in (_summary(found, keys[0], labels, x, categories_as), *notes, *found.notes()):
        _logger.info(line)
    if bits_per_sample is None:  # of what a sensor would send, however the model wants it coded
        bits_per_sample = sum(map(value_bits, x.values())) + label_bits(labels)
    return build_dataset(_as_frame(x, categories_as), labels, in_test, bits_per_sample=bits_per_sample)


def _listed(names: Names) -> Sequence[str | int]:
    return names if isinstance(names, Sequence) and not isinstance(names, str) else [names]


def _columns(found: Table, names: Names, setting: str) -> list[int]:
    return list(
        dict.fromkeys(column_named(found.source, found.header, name, setting) for name in _listed(names))
    )


def _others(found: Table, keys: Sequence[int]) -> list[int]:
    return [at for at in range(len(found.header)) if at not in keys]


def open_table(file: Path, target: object, sheet: object, encoding: str | None, notes: list[str]) -> Table:
    is_name = isinstance(target, str) and not target.isdigit()
    found = read_table(
        file,
        lambda row: is_name and len(row) > 1 and bool(find_column(row, target)),
        LIMITS,
        sheet=None if sheet is None else str(sheet),
        encoding=encoding,
        notes=notes,
    )
    is_numbering = found.header[:3] in (["0", "1", "2"], ["", "0", "1"])  # as pandas heads an array
    if not is_name and has_number(found.header) and not is_numbering:
        found.remarks["has numbers, so it is taken as a sample and not as a header"].append(found.line)
        found.take_header_as_row()
    return found


def _labelled_rows(
    found: Table, keys: Sequence[int], chosen: Sequence[int], marks: Collection[str]
) -> tuple["_ColumnParser", dict[int, list[str]]]:
    """The cells, by column, of the rows that have a target and a group."""
    wanted = [*keys, *chosen]
    lines, cells = found.columns(wanted, is_data=lambda row: len(row) == len(found.header))
    is_missing = _ColumnParser(found, lines, marks).is_missing
    is_whole = [not any(map(is_missing, row)) for row in zip(*cells[: len(keys)], strict=True)]
    needed = " or no group" * (len(keys) > 1)
    if not any(is_whole):
        raise DatasetError(f"{found.source} has only rows with no target{needed}; add the samples")
    if not all(is_whole):
        found.remarks[f"skipped, with no target{needed}"] += compress(
            lines, (not whole for whole in is_whole)
        )
        lines, cells = list(compress(lines, is_whole)), [list(compress(column, is_whole)) for column in cells]
    return _ColumnParser(found, lines, marks), dict(zip(wanted, cells, strict=True))


def _summary(found: Table, target: int, labels: NDArray[Any], x: dict[str, NDArray[Any]], coding: str) -> str:
    kind = "a quantity" if labels.dtype.kind == "f" else f"{labels.max() + 1:,} classes"
    texts = [quoted(name) for name, values in x.items() if values.dtype == object]
    gaps = sum(int(np.count_nonzero(values != values)) for values in x.values())
    line = (
        f"Read {len(labels):,} samples from {found.source}: {quoted(found.header[target])} as {kind}, "
        f"from {len(x):,} columns with {gaps:,} missing values."
    )
    if texts and coding == "codes":
        line += (
            f" The categories of {some(texts)} are numbered; "
            "for a model that is not made of trees, set categories_as: one_hot."
        )
    return line


@dataclass(frozen=True)
class _ColumnParser:
    table: Table
    lines: Sequence[int]
    marks: Collection[str]  # the user's own for no value, in lower case

    def is_missing(self, cell: str) -> bool:
        return cell.casefold() in _NO_TEXT or cell.casefold() in self.marks

    def texts(self, cells: Sequence[str]) -> NDArray[np.object_]:
        texts = {cell: np.nan if self.is_missing(cell) else cell for cell in set(cells)}
        return np.array([texts[cell] for cell in cells], object)

    def values(self, at: int, cells: Sequence[str], *, are_classes: bool = False) -> NDArray[Any]:
        numbers = floats_in(cells, self.table.point)
        if np.isnan(numbers).any() and any(cell != cell.strip(_SIGNS) for cell in cells):
            numbers = floats_in([cell.strip(_SIGNS) for cell in cells], self.table.point)
        unread, known = np.flatnonzero(np.isnan(numbers)).tolist(), numbers[~np.isnan(numbers)]
        if are_classes and unread and not (known % 1).any():
            return self.texts(cells)
        odd = [
            row
            for row in unread
            if cells[row].casefold() not in _NO_NUMBER and not self.is_missing(cells[row])
        ]
        if not odd:
            return np.where(np.isin(numbers, floats_in(list(self.marks))), np.nan, numbers)
        words = list(dict.fromkeys(cells[row] for row in odd))
        has_stray_words = len(words) <= _MAX_STRAY_WORDS and len(set(known)) > _FEW_CATEGORIES
        if not has_stray_words and len(known) < _NUMERIC_SHARE * (len(known) + len(odd)):
            return self.texts(cells)
        marks = ", ".join(map(quoted, [*self.marks, *words[:_FEW_CATEGORIES]]))
        raise DatasetError(
            f"{self.table.source}, line {self.lines[odd[0]]}: {quoted(words[0])} is not a number, "
            f"as the rest of {quoted(self.table.header[at])} is; correct it, or if it stands for no "
            f"value, give missing: [{marks}], or list the column under categories"
        )


def _is_uninformative(name: str, values: NDArray[Any], coding: str) -> bool:
    """An empty column, the rows' numbers, or text that is no category and would have to be coded as one."""
    known = [value for value in values.tolist() if value == value]
    kinds = len(set(known))
    if values.dtype != object:
        return not known or (loosely(name) in _ROW_NUMBERS and kinds == len(values))
    return coding != "text" and kinds > min(_MAX_CATEGORIES, max(_FEW_CATEGORIES, len(known) // 2))


def _as_frame(columns: Mapping[str, NDArray[Any]], coding: str) -> Any:
    import pandas as pd

    frame = pd.DataFrame(columns)
    texts = [name for name, values in columns.items() if values.dtype == object]
    if coding == "one_hot":
        return pd.get_dummies(frame, columns=texts, dtype=float)
    for name in texts if coding == "codes" else ():
        named = pd.Categorical(frame[name])
        frame[name] = named.rename_categories({text: float(at) for at, text in enumerate(named.categories)})
    return frame
