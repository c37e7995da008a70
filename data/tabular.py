"""The user's table of samples, in a CSV file or an Excel sheet."""

from collections.abc import Collection, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .dataset import Dataset, label_bits
from .errors import DatasetError, check_choice
from .labelled import TEST_FRACTION, assemble, existing_path, label_and_split, value_bits
from .progress import tell
from .tables.features import CODINGS, Features, as_frame, says_nothing
from .tables.lookup import column_named, find_column
from .tables.reader import read_table
from .tables.table import Limits, Table, has_number
from .tables.wording import quoted, some

Names = str | int | Sequence[str | int]

LIMITS = Limits(bytes=256 * 2**20, lines=5_000_000, line_length=2_000_000, columns=100_000)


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
    ...     _ = Path(folder, "t.csv").write_text("girth;bark;kind\\n" + "1,5;rough;oak\\n;smooth;elm\\n" * 5)
    ...     data = table(f"{folder}/t.csv", "kind")
    >>> data.test_x.to_numpy(float).tolist(), data.test_y.tolist()
    ([[1.5, 0.0], [nan, 1.0]], [1, 0])
    """
    check_choice("categories_as", categories_as, CODINGS)
    notes: list[str] = []
    found = _opened(existing_path(path, "the table"), target, sheet, encoding, notes)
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
    reader, cells = _whole_rows(
        found, keys, chosen, [str(mark).strip().casefold() for mark in _listed(missing)]
    )

    x: dict[str, NDArray[Any]] = {}
    unused = []
    for at in chosen:
        name = header[at] if header[at] and header[at] not in x else f"column {at + 1}"
        values = reader.texts(cells[at]) if at in as_category else reader.values(at, cells[at])
        if features is None and at not in as_category and says_nothing(header[at], values, categories_as):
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
    for line in (_account(found, keys[0], labels, x, categories_as), *notes, *found.notes()):
        tell(line)
    if bits_per_sample is None:  # of what a sensor would send, however the model wants it coded
        bits_per_sample = sum(map(value_bits, x.values())) + label_bits(labels)
    return assemble(as_frame(x, categories_as), labels, in_test, bits_per_sample=bits_per_sample)


def _listed(names: Names) -> Sequence[str | int]:
    return names if isinstance(names, Sequence) and not isinstance(names, str) else [names]


def _columns(found: Table, names: Names, setting: str) -> list[int]:
    return list(
        dict.fromkeys(column_named(found.source, found.header, name, setting) for name in _listed(names))
    )


def _others(found: Table, keys: Sequence[int]) -> list[int]:
    return [at for at in range(len(found.header)) if at not in keys]


def _opened(file: Path, target: object, sheet: object, encoding: str | None, notes: list[str]) -> Table:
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


def _whole_rows(
    found: Table, keys: Sequence[int], chosen: Sequence[int], marks: Collection[str]
) -> tuple[Features, dict[int, list[str]]]:
    """The cells, by column, of the rows that have a target and a group."""
    wanted = [*keys, *chosen]
    lines, cells = found.columns(wanted, is_data=lambda row: len(row) == len(found.header))
    is_missing = Features(found, lines, marks).is_missing
    is_whole = [not any(map(is_missing, row)) for row in zip(*cells[: len(keys)], strict=True)]
    needed = " or no group" * (len(keys) > 1)
    if not any(is_whole):
        raise DatasetError(f"{found.source} has only rows with no target{needed}; add the samples")
    if not all(is_whole):
        found.remarks[f"skipped, with no target{needed}"] += compress(
            lines, (not whole for whole in is_whole)
        )
        lines, cells = list(compress(lines, is_whole)), [list(compress(column, is_whole)) for column in cells]
    return Features(found, lines, marks), dict(zip(wanted, cells, strict=True))


def _account(found: Table, target: int, labels: NDArray[Any], x: dict[str, NDArray[Any]], coding: str) -> str:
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
