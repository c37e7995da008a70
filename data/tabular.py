"""The loader for a table with one sample in each row."""

import logging
import os
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .dataset import Dataset
from .errors import DatasetError, check_choice
from .folders import find_files, given_test_files
from .progress import Progress
from .splitting import (
    TEST_FRACTION,
    Split,
    choose_split,
    existing_path,
    group_column,
    label_and_split,
    merge_spellings,
    value_bits,
)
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
from .tables.times import as_times, is_counter, is_time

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
    path: str | Path | Sequence[str | Path],
    target: str | int | None = None,
    *,
    pattern: str | None = None,
    time: str | int | None = None,
    split: str | None = None,
    test: str | None = None,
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
    legacy: bool = False,
) -> Dataset:
    """Load a table with one sample in each row. Columns are given by name, or by number from 1.

    Parameters
    ----------
    path : str, Path or list
        A CSV file in any encoding and with any separator, an Excel workbook or a Parquet file. Several
        files with the same columns are given as a list, as a folder, or with wildcards in the file name.
    target : str or int
        The column to predict.
    pattern : str, optional
        Which files of a folder to read, as in ``"{group}/*.csv"``.
    time : str or int, optional
        The column of timestamps. By default it is recognised. It is a feature only if `features` lists it.
    split : {"group", "time", "random"}, optional
        Hold out whole groups, the latest rows, or random rows. The default is the owners' test files,
        or else the first of these that the data allow.
    test : str, optional
        A pattern that matches the files of the test set.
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
    legacy : bool, default False
        Read the table as curveplan 0.2 did, to extend its measurements. Timestamps are then ordinary
        columns, class names keep their letter case, and floats cost 64 bits.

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
    source, files = _table_files(path, pattern)
    folder = Path(os.path.commonpath([file.parent for file in files]))
    given = given_test_files(folder, list(files), test) if test or not split else None
    tables = {file: _open_table(file, target, sheet, encoding, notes) for file in given or files}
    found = next(iter(tables.values()))
    header, source = found.header, source if len(files) > 1 else found.source
    if target is None:
        raise DatasetError(f"{source}: name the column to predict, as in target: {quoted(header[-1])}")
    keys = [column_named(source, header, target, "target")]
    keys += [] if groups is None else [column_named(source, header, groups, "groups")]
    timed = [] if time is None else [column_named(source, header, time, "time")]
    chosen = [at for at in range(len(header)) if at not in keys + timed]
    chosen = chosen if features is None else find_columns(source, header, features, "features")
    if keys[0] in (*chosen, *keys[1:]):
        raise DatasetError(f"{source}: the target is also among the features or groups; remove it there")
    dropped = find_columns(source, header, drop, "drop")
    as_category = find_columns(source, header, categories, "categories")
    marks = [str(mark).strip().casefold() for mark in _listed(missing)]
    parser, cells = _labelled_rows(list(tables.values()), keys, marks)

    x: dict[str, NDArray[Any]] = {}
    times, unused = None if legacy else _find_times(parser, cells, timed, keys), []
    for at in (at for at in chosen if at not in dropped):
        name = header[at] if header[at] and header[at] not in x else f"column {at + 1}"
        values = parser.texts(cells[at]) if at in as_category else parser.values(at, cells[at])
        is_asked_for = features is not None or at in as_category
        is_clock = not legacy and (is_counter(header[at], values) or is_time(header[at], values))
        if not is_asked_for and (is_clock or _is_uninformative(header[at], values, categories_as)):
            unused.append(quoted(name))
        else:
            x[name] = values
    remedy = "list the features, and for free text also set categories_as: text"
    if not x:
        raise DatasetError(f"{source} has no column to learn from; {remedy}")
    if unused:
        notes.append(
            f"{source}: left out as empty, row numbers, times or free text: {some(unused)}. "
            f"To keep them, {remedy}."
        )

    y = parser.values(keys[0], cells[keys[0]], are_classes=not regression)
    if y.dtype == object:
        y = y.astype(str) if legacy else merge_spellings(source, y.astype(str))
    group_of = np.array(cells[keys[1]]) if keys[1:] else None
    if group_of is None and "{group}" in (pattern or ""):
        group_of = np.array([files[file]["group"] for file in tables])[parser.files]
    if group_of is None and not split and (subjects := group_column(list(x))):
        notes.append(f"To test on values of {quoted(subjects)} that no training row has, name it as groups.")
    kind = choose_split(source, split, has_groups=group_of is not None, has_time=times is not None)
    held_out = label_and_split(
        source,
        y,
        test_fraction,
        regression,
        in_test=np.array(list(given.values()))[parser.files] if given else None,
        groups=group_of if kind == "group" else None,
        times=(np.arange(len(y)) if times is None else times) if kind == "time" else None,
    )
    remarks = (note for each in tables.values() for note in each.notes())
    for line in (
        _summary(source, header[keys[0]], held_out, x, categories_as),
        str(held_out),
        *notes,
        *remarks,
    ):
        _logger.info(line)
    if held_out.kind == "random" and (times is not None or _is_autocorrelated(x, held_out.labels)):
        warnings.warn(
            f"{source} looks like a time series, but is split at random. Neighbouring rows fall on both "
            "sides, so the measured error will be too low; set split: time, or name the groups.",
            stacklevel=2,
        )
    # The cost is that of what a sensor would send, however the model wants it coded.
    widths = (value_bits(v) if legacy or v.dtype == object else min(value_bits(v), 32) for v in x.values())
    held_out = held_out._replace(renumbered=held_out.labels.dtype.kind != "f")
    return held_out.dataset(_as_frame(x, categories_as), bits_per_sample, sum(widths))


def _table_files(path: Any, pattern: str | None) -> tuple[str, dict[Path, dict[str, str]]]:
    """Return a name for the data in messages, and the files with what the pattern captured."""
    files: dict[Path, dict[str, str]] = {}
    for each in map(Path, map(str, _listed(path))):
        if re.search(r"[*?]", each.name) and not each.exists():
            files |= find_files(existing_path(each.parent, "the tables"), each.name)
        else:
            files |= find_files(existing_path(each, "the table"), pattern)
    if not files:
        raise DatasetError("path is an empty list; name the table's files")
    return os.path.commonpath(list(files)), files


def _listed(names: Names) -> Sequence[str | int]:
    return names if isinstance(names, Sequence) and not isinstance(names, str) else [names]


def find_columns(source: str, header: Sequence[str], names: Names, setting: str) -> list[int]:
    return list(dict.fromkeys(column_named(source, header, name, setting) for name in _listed(names)))


def _open_table(file: Path, target: object, sheet: object, encoding: str | None, notes: list[str]) -> Table:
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
    tables: Sequence[Table], keys: Sequence[int], marks: Collection[str]
) -> tuple["_ColumnParser", list[list[str]]]:
    """Join the rows that have a target and a group. Return their cells in the first table's columns."""
    parser, header = _ColumnParser(tables, [], [], marks), tables[0].header
    joined: list[list[str]] = [[] for _ in header]
    needed, progress = " or no group" * (len(keys) > 1), Progress("Reading tables", len(tables))
    for number, found in enumerate(tables):
        if sorted(found.header) != sorted(header):
            odd = some([quoted(name) for name in sorted(set(found.header) ^ set(header))])
            raise DatasetError(
                f"{found.source} and {tables[0].source} differ in the columns {odd}; "
                "give them the same header, or choose the files with pattern"
            )
        wanted = range(len(header)) if found.header == header else [found.header.index(n) for n in header]
        lines, cells = found.columns(wanted, is_data=lambda row: len(row) == len(header))
        is_whole = [
            not any(map(parser.is_missing, row)) for row in zip(*(cells[at] for at in keys), strict=True)
        ]
        if not any(is_whole):
            raise DatasetError(f"{found.source} has only rows with no target{needed}; add the samples")
        if not all(is_whole):
            found.remarks[f"skipped, with no target{needed}"] += compress(lines, np.logical_not(is_whole))
        parser.lines.extend(compress(lines, is_whole))
        parser.files.extend([number] * sum(is_whole))
        for column, more in zip(joined, cells, strict=True):
            column.extend(compress(more, is_whole))
        progress.update()
    return parser, joined


def _find_times(
    parser: "_ColumnParser", cells: Sequence[Sequence[str]], timed: Sequence[int], keys: Sequence[int]
) -> NDArray[np.float64] | None:
    """Return each row's time: from the named column, or else from one by which the rows are sorted."""
    header, candidates = parser.tables[0].header, []
    for at in timed or (at for at in range(len(cells)) if at not in keys):
        first = floats_in(cells[at][:500], parser.tables[0].point)
        if (is_numeric := np.isfinite(first).any()) and not timed and not is_time(header[at], first):
            continue
        values: NDArray[Any] = (
            floats_in(cells[at], parser.tables[0].point) if is_numeric else parser.texts(cells[at])
        )
        times = values if timed and is_numeric else as_times(header[at], values)
        if timed and (times is None or np.isnan(times).any()):
            row = 0 if times is None else int(np.isnan(times).argmax())
            raise DatasetError(
                f"{parser.place(row)}: {quoted(cells[at][row])} is not a time; write a number or a date such "
                "as 2024-03-01 12:00"
            )
        if times is not None and (timed or _is_sorted(times)):
            candidates.append(np.fmax.accumulate(times) if np.isnan(times).any() else times)
    # Of a date and a clock time in two columns, the date spans more.
    return max(candidates, key=lambda times: np.nanmax(times) - np.nanmin(times), default=None)


def _is_sorted(times: NDArray[np.float64]) -> bool:
    steps = np.diff(times[np.isfinite(times)])
    fewer, more = sorted([(steps > 0).sum(), (steps < 0).sum()])
    return bool(more >= 4 and more > 10 * fewer)


def _is_autocorrelated(x: Mapping[str, NDArray[Any]], labels: NDArray[Any]) -> bool:
    """Whether most numeric columns change little from row to row, beyond what sorting by class explains."""
    if len(labels) < 50:
        return False
    classes = np.zeros(len(labels), np.intp) if labels.dtype.kind == "f" else labels
    smooth = []
    for values in (np.nan_to_num(values) for values in x.values() if values.dtype != object):
        if (np.diff(values) >= 0).all():  # the rows are sorted by it
            continue
        residuals = values - (np.bincount(classes, values) / np.bincount(classes))[classes]
        smooth.append(residuals[1:] @ residuals[:-1] > 0.7 * (residuals @ residuals) + 1e-12)
    return 2 * sum(smooth) > len(smooth)


def _summary(source: str, target: str, split: Split, x: dict[str, NDArray[Any]], coding: str) -> str:
    texts = [quoted(name) for name, values in x.items() if values.dtype == object]
    gaps = sum(int(np.count_nonzero(values != values)) for values in x.values())
    line = (
        f"Read {len(split.labels):,} samples from {source}: {quoted(target)} as {split.target}, "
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
    tables: Sequence[Table]
    files: list[int]  # for each row, which of the tables it is from
    lines: list[int]
    marks: Collection[str]  # the user's own markers of a missing value, in lower case

    def place(self, row: int) -> str:
        return f"{self.tables[self.files[row]].source}, line {self.lines[row]}"

    def is_missing(self, cell: str) -> bool:
        return cell.casefold() in _NO_TEXT or cell.casefold() in self.marks

    def texts(self, cells: Sequence[str]) -> NDArray[np.object_]:
        texts = {cell: np.nan if self.is_missing(cell) else cell for cell in set(cells)}
        return np.array([texts[cell] for cell in cells], object)

    def values(self, at: int, cells: Sequence[str], *, are_classes: bool = False) -> NDArray[Any]:
        numbers = floats_in(cells, self.tables[0].point)
        if np.isnan(numbers).any() and any(cell != cell.strip(_SIGNS) for cell in cells):
            numbers = floats_in([cell.strip(_SIGNS) for cell in cells], self.tables[0].point)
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
            f"{self.place(odd[0])}: {quoted(words[0])} is not a number, "
            f"as the rest of {quoted(self.tables[0].header[at])} is; correct it, or if it stands for no "
            f"value, give missing: [{marks}], or list the column under categories"
        )


def _is_uninformative(name: str, values: NDArray[Any], coding: str) -> bool:
    """Whether a column is empty, holds identifiers, or is free text that is not a category."""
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
