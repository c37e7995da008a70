"""Loading a text file, a workbook, JSON, a DataFrame or scikit-learn's `learning_curve` as one table."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

from ...data.tables.reader import cell_text, is_workbook, text_tables, workbook_tables
from ...data.tables.table import Limits, Table, find_column, loosely, rows_with
from ...data.tables.text import as_text, read_bytes
from ...errors import InputError
from ..documents import parse_json, refuse_too_many_values
from ..files import clean_name, quoted, some
from .cells import Cells, ReadingSettings, filter_setting
from .layouts import sizes_across
from .scores import score_name
from .sizes import TRAINING_COUNT, size_rank, unit_of
from .vocabulary import name_of

LIMITS = Limits()
_UNNAMED = "task"
Record = dict[str, Any]
PARENT_KEY = "key"
_NUMBER_KEY = re.compile(r"(?:[nN] ?[=_]? ?)?([0-9.]+[kK%]?)")


def cells_of(source: Any, settings: ReadingSettings) -> Cells:
    """Load `source`, whatever its type, as columns of text."""
    if isinstance(source, str | os.PathLike):
        return _File(os.fspath(source), settings).load()
    if settings.encoding is not None:
        raise InputError("encoding says how to read a file, and these measurements are not one; leave it out")
    if hasattr(source, "columns") and hasattr(source, "reset_index"):
        return _from_frame(source)
    if isinstance(source, tuple | list) and len(source) in (3, 5) and not isinstance(source[0], dict):
        return _from_learning_curve(*source[:3])
    raise InputError(
        f"measurements cannot be of type {type(source).__name__}; give a file's path, a DataFrame, or what "
        "curveplan.measure or scikit-learn's learning_curve returned"
    )


def _from_frame(frame: Any) -> Cells:
    if any(frame.index.names) or frame.index.dtype.kind != "i":
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    values = frame.astype(object).where(frame.notna(), None)
    columns = [[cell_text(value).strip() for value in values.iloc[:, at]] for at in range(len(header))]
    return Cells("the DataFrame", _UNNAMED, header, columns, list(range(len(frame))), "row")


def _from_learning_curve(sizes: Any, train_scores: Any, test_scores: Any) -> Cells:
    try:
        records = [
            {"train_size": size, "fold": fold, "train_score": float(train), "test_score": float(test)}
            for size, *scores in zip(sizes, train_scores, test_scores, strict=True)
            for fold, (train, test) in enumerate(zip(*scores, strict=True))
        ]
    except (TypeError, ValueError):
        raise InputError(
            "measurements are not what learning_curve returns; give its sizes, training scores and test "
            "scores, with a row of scores for each size"
        ) from None
    texts = [{key: cell_text(value) for key, value in record.items()} for record in records]
    return _from_records("learning_curve", _UNNAMED, texts)


def _from_records(source: str, name: str, records: Sequence[dict[str, str]]) -> Cells:
    header = list(dict.fromkeys(key for record in records for key in record))
    if len(header) > LIMITS.columns or len(header) * len(records) > LIMITS.bytes:
        raise InputError(f"{source}: more than the limit of {LIMITS.columns:,} keys; remove those not needed")
    columns = [[record.get(key, "") for record in records] for key in header]
    return Cells(source, name, header, columns, list(range(1, len(records) + 1)), "record")


class _File:
    """A file of measurements, in which the table of runs has to be found."""

    def __init__(self, path: str, settings: ReadingSettings) -> None:
        self.path, self.settings = path, settings
        self.notes: list[str] = []

    def load(self) -> Cells:
        path, content = self.path, read_bytes(self.path, LIMITS.bytes)
        name = clean_name(Path(path).stem.encode(errors="replace").decode()) or _UNNAMED
        if is_workbook(content):
            tables, part = workbook_tables(path, content, self._is_header, LIMITS), "sheet"
        else:
            text = as_text(path, content, self.settings.encoding, self.notes)
            if (document := _json(path, text)) is not None:
                return replace(_from_records(path, name, self._run_records(document)), notes=self.notes)
            tables, part = text_tables(path, text, self._is_header, LIMITS), "table"
        if not tables:
            raise InputError(
                f"{path} is empty; it needs a header such as task,samples,error and a row per run"
            )
        return self._concatenate(name, self._choose_tables(tables, part), part)

    def _is_size(self, name: str) -> bool:
        if (named := self.settings.samples) and not named.isdigit():
            return loosely(name) == loosely(named) or size_rank(name) == TRAINING_COUNT
        return size_rank(name) is not None

    def _is_score(self, name: str) -> bool:
        named = [loosely(score) for score in self.settings.score or () if not score.isdigit()]
        return loosely(name) in named if named else bool(score_name(name))

    def _is_header(self, row: list[str]) -> bool:
        row = row[: LIMITS.columns]
        sizes = (self._is_size(cell) or unit_of(name_of(cell)) for cell in row)
        return len(row) > 1 and any(map(self._is_score, row)) and any(sizes)

    def _run_records(self, document: Any) -> list[dict[str, str]]:
        """A document may also list a summary or its settings. Keep the lists like the first with a score."""
        if not (records := records_in(document, self._is_size)):
            raise InputError(
                f'{self.path} has no records such as {{"samples": 100, "error": 0.4}}; list them, '
                "or name the key of the sizes with columns.samples=NAME"
            )
        places = [tuple(each[key] for key in each if key.startswith(PARENT_KEY)) for each in records]
        keys: dict[tuple[str, ...], set[str]] = {}
        for place, record in zip(places, records, strict=True):
            keys.setdefault(place, set()).update(key for key in record if not key.startswith(PARENT_KEY))
        wanted = max(keys.values(), key=lambda own: any(map(self._is_score, own)))
        others = {place for place, own in keys.items() if 2 * len(own & wanted) < len(own | wanted)}
        if scored := [place for place in others if any(map(self._is_score, keys[place]))]:
            names = some(sorted(quoted(".".join(place)) for place in scored))
            self.notes.append(f"{self.path}: the records under {names} have other keys, and are not read.")
        return [record for place, record in zip(places, records, strict=True) if place not in others]

    def _choose_tables(self, tables: list[Table], part: str) -> list[Table]:
        """Return the sheets or tables asked for, or else all that have the first header of measurements."""

        def likelihood(table: Table) -> tuple[bool, bool]:
            has_size = any(size_rank(name) is not None for name in table.header)
            return self._is_header(table.header) or bool(sizes_across(table.header)), has_size

        names = [table.part for table in tables]
        for at, table in enumerate(tables):
            if not table.part or names.count(table.part) > 1:
                table.part = f"{table.part} {at + 1}".strip()
        if part in self.settings.where and not any(find_column(table.header, part) for table in tables):
            asked = rows_with(
                self.path, part, [table.part for table in tables], self.settings.where.pop(part)
            )
            tables = list(compress(tables, asked))
        first = max(tables, key=likelihood)
        if others := [table.part for table in tables if table.header != first.header]:
            self.notes.append(
                f"{self.path}: the {part} {quoted(first.part)} is read, and not "
                f"{some(list(map(quoted, others)))}; for another, add {filter_setting(part, others[0])}."
            )
        return [table for table in tables if table.header == first.header]

    def _concatenate(self, name: str, tables: list[Table], part: str) -> Cells:
        first, header = tables[0], tables[0].header
        recipe = next(iter(find_column(header, "recipe")), len(header))
        source = self.path if tables[1:] else first.source
        cells = Cells(source, name, header, [[] for _ in header], [], "line", first.separator, first.point)
        parts = []
        for table in tables:
            # A row with a recipe is a run, whatever its task is called.
            lines, columns = table.columns(range(len(header)), lambda row: any(row[recipe : recipe + 1]))
            cells.lines += lines
            parts += [table.part] * len(lines)
            for column, more in zip(cells.columns, columns, strict=True):
                copies: dict[str, str] = {}  # most cells repeat, and one copy of each saves memory
                column += map(copies.setdefault, more, more)
            self.notes += table.notes()
        if tables[1:]:
            cells.header.append(part)
            cells.columns.append(parts)
        if not cells.lines:
            raise InputError(
                f"{source} has no measurements below its header on line {first.line}; add a row per run"
            )
        return replace(cells, notes=self.notes)


def _json(path: str, text: str) -> Any:
    """Parse JSON, or JSON Lines as a list. Return None if the text is neither."""
    if not re.match(r'\s*(\{\s*"|\[\s*[\[{\]])', text) and not (
        Path(path).suffix.lower() == ".json" and text.strip()
    ):
        return None
    refuse_too_many_values(path, text)
    if re.match(r"\s*\{.*\}[ \t]*\n\s*\{", text):
        text = "[" + re.sub(r"\}(?=[ \t]*\n\s*\{)", "},", text) + "]"
    return parse_json(path, text)


def records_in(document: Any, is_size: Callable[[str], bool]) -> list[dict[str, str]]:
    """Flatten a document to records. Their parent keys become the columns `key`, `key 2` and so on.

    >>> records_in({"svm": {"n": [10, 20], "f1": [0.5, 0.7]}}, lambda key: key == "n")
    [{'key': 'svm', 'n': '10', 'f1': '0.5'}, {'key': 'svm', 'n': '20', 'f1': '0.7'}]
    """
    runs = list(_runs(_from_pandas(document), {}, is_size, is_listed=False))
    # A record that stands alone beside a list of them is a baseline or a configuration.
    chosen = [run for run, is_listed in runs if is_listed] or [run for run, _ in runs]
    return [dict(_flat(run)) for run in chosen]


def _from_pandas(document: Any) -> Any:
    if isinstance(document, dict) and document:
        header, rows = document.get("columns"), document.get("data")
        if isinstance(header, list) and isinstance(rows, list) and all(isinstance(r, list) for r in rows):
            return [dict(zip(map(str, header), row, strict=False)) for row in rows]
        if all(isinstance(column, dict) and _is_index(column) for column in document.values()):
            return {name: list(column.values()) for name, column in document.items()}
    return document


def _is_index(keys: Record) -> bool:
    return list(keys) == [str(at) for at in range(len(keys))]


def _runs(
    node: Any, above: Record, is_size: Callable[[str], bool], is_listed: bool
) -> Iterator[tuple[Record, bool]]:
    """Yield each record below `node`, merged with the values `above`, and whether it is in a list."""
    if isinstance(node, list):
        for item in node:
            yield from _runs(item, above, is_size, is_listed=True)
    if not isinstance(node, dict) or not node:
        return
    plain = above | {key: value for key, value in node.items() if not isinstance(value, dict | list)}
    sizes = [_NUMBER_KEY.fullmatch(key) for key in node]
    holds_size = any(_holds(value, is_size) for value in node.values())
    if len(node) > 1 and all(sizes) and not holds_size and not any(map(is_size, above)):
        for size, value in zip(filter(None, sizes), node.values(), strict=True):
            listed = value if isinstance(value, list) and value and isinstance(value[0], dict) else [value]
            for run in listed:
                yield above | {"size": size[1]} | (run if isinstance(run, dict) else {"value": run}), True
        return
    is_run = any(is_size(key) and not isinstance(value, dict | list) for key, value in node.items())
    children = node if holds_size or not is_run else {}
    depth = sum(name.startswith(PARENT_KEY) for name in plain)
    column = f"{PARENT_KEY} {depth + 1}" if depth else PARENT_KEY
    nested = [run for key in children for run in _runs(node[key], plain | {column: key}, is_size, False)]
    count = next((len(value) for key, value in node.items() if is_size(key) and _is_column(value)), 0)
    has_lists = any(listed for _, listed in nested)
    if not (has_lists and holds_size):  # or else the sizes only sum up the records beside them
        yield from ((plain | _row(node, at, count), True) for at in range(count))
    if has_lists or (nested and not is_listed and not is_run):
        yield from nested
    elif not count and (is_listed or is_run):
        yield above | node, is_listed


def _holds(node: Any, is_size: Callable[[str], bool]) -> bool:
    """Whether a size is named anywhere inside."""
    if isinstance(node, list):
        return any(_holds(item, is_size) for item in node)
    return isinstance(node, dict) and any(
        is_size(key) or _holds(value, is_size) for key, value in node.items()
    )


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(item, dict | list) for item in value)


def _row(columns: Record, at: int, count: int) -> Record:
    return {
        key: _row(value, at, count) if isinstance(value, dict) else value[at]
        for key, value in columns.items()
        if isinstance(value, dict) or (isinstance(value, list) and len(value) == count)
    }


def _flat(record: Record, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Flatten a nested record. A list of numbers in it holds its repeats."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and all(isinstance(item, int | float) for item in value):
            yield from ((f"{prefix}{key} run {at}", cell_text(item)) for at, item in enumerate(value, 1))
        elif not isinstance(value, list) or _is_column(value):
            yield prefix + key, cell_text(value).strip()
