"""Loading a text file, a workbook, JSON, a DataFrame or scikit-learn's `learning_curve` as one table."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ...data.tables.reader import cell_text, is_workbook, text_tables, workbook_tables
from ...data.tables.table import Limits, Table, find_column, loosely, rows_with
from ...data.tables.text import as_text, read_bytes
from ...errors import InputError
from ..documents import parse_json, refuse_too_many_values
from ..files import clean_name, quoted, some
from .cells import Cells, ReadingSettings, typed_filter
from .layouts import sizes_across
from .scores import score_name
from .sizes import TRAINING_COUNT, size_rank, unit_of
from .vocabulary import name_of

LIMITS = Limits()
_UNNAMED = "task"
Record = dict[str, Any]
FILED_UNDER = "key"
_NUMBER_KEY = re.compile(r"(?:[nN] ?[=_]? ?)?([0-9.]+[kK%]?)")


def cells_of(source: Any, encoding: str | None, settings: ReadingSettings, notes: list[str]) -> Cells:
    if isinstance(source, str | os.PathLike):
        return _from_file(os.fspath(source), encoding, settings, notes)
    if encoding is not None:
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


def _from_file(path: str, encoding: str | None, settings: ReadingSettings, notes: list[str]) -> Cells:
    def is_size(name: str) -> bool:
        if settings.samples and not settings.samples.isdigit():
            return loosely(name) == loosely(settings.samples) or size_rank(name) == TRAINING_COUNT
        return size_rank(name) is not None

    def is_score(name: str) -> bool:
        named = [loosely(score) for score in settings.score or () if not score.isdigit()]
        return loosely(name) in named if named else bool(score_name(name))

    def is_header(row: list[str]) -> bool:
        row = row[: LIMITS.columns]
        return (
            len(row) > 1
            and any(map(is_score, row))
            and any(is_size(cell) or unit_of(name_of(cell)) for cell in row)
        )

    content = read_bytes(path, LIMITS.bytes)
    name = clean_name(Path(path).stem.encode(errors="replace").decode()) or _UNNAMED
    if is_workbook(content):
        tables, part = workbook_tables(path, content, is_header, LIMITS), "sheet"
    else:
        text = as_text(path, content, encoding, notes)
        if (document := _json(path, text)) is not None:
            if not (records := records_in(document, is_size)):
                raise InputError(
                    f'{path} has no records such as {{"samples": 100, "error": 0.4}}; list them, '
                    "or name the key of the sizes with columns.samples=NAME"
                )
            return _from_records(path, name, _alike(path, records, is_score, notes))
        tables, part = text_tables(path, text, is_header, LIMITS), "table"
    if not tables:
        raise InputError(f"{path} is empty; it needs a header such as task,samples,error and a row per run")
    return _joined(path, name, _chosen(path, tables, part, is_header, settings, notes), part, notes)


def _alike(
    path: str, records: list[dict[str, str]], is_score: Callable[[str], bool], notes: list[str]
) -> list[dict[str, str]]:
    """A document may also list a summary or its settings. The first list with a score sets the form."""
    places = [
        tuple(value for key, value in record.items() if key.startswith(FILED_UNDER)) for record in records
    ]
    keys: dict[tuple[str, ...], set[str]] = {}
    for place, record in zip(places, records, strict=True):
        keys.setdefault(place, set()).update(key for key in record if not key.startswith(FILED_UNDER))
    form = max(keys.values(), key=lambda own: any(map(is_score, own)))
    others = {place for place, own in keys.items() if 2 * len(own & form) < len(own | form)}
    if scored := [place for place in others if any(map(is_score, keys[place]))]:
        names = some(sorted(quoted(".".join(place)) for place in scored))
        notes.append(f"{path}: the records under {names} have other keys, and are not read.")
    return [record for place, record in zip(places, records, strict=True) if place not in others]


def _json(path: str, text: str) -> Any:
    """The document, or the list of them if each line has one. None if the text is not JSON."""
    if not re.match(r'\s*(\{\s*"|\[\s*[\[{\]])', text) and not (
        Path(path).suffix.lower() == ".json" and text.strip()
    ):
        return None
    refuse_too_many_values(path, text)
    if re.match(r"\s*\{.*\}[ \t]*\n\s*\{", text):
        text = "[" + re.sub(r"\}(?=[ \t]*\n\s*\{)", "},", text) + "]"
    return parse_json(path, text)


def _chosen(
    path: str,
    tables: list[Table],
    part: str,
    is_header: Callable[[list[str]], bool],
    settings: ReadingSettings,
    notes: list[str],
) -> list[Table]:
    """The sheets or tables asked for, or else the first with measurements and all that have its header."""
    names = [table.part for table in tables]
    for at, table in enumerate(tables):
        if not table.part or names.count(table.part) > 1:
            table.part = f"{table.part} {at + 1}".strip()
    if part in settings.where and not any(find_column(table.header, part) for table in tables):
        asked = rows_with(path, part, [table.part for table in tables], settings.where.pop(part))
        tables = [table for table, is_asked in zip(tables, asked, strict=True) if is_asked]
    first = max(
        tables,
        key=lambda t: (
            is_header(t.header) or bool(sizes_across(t.header)),
            any(size_rank(n) is not None for n in t.header),
        ),
    )
    if others := [table.part for table in tables if table.header != first.header]:
        notes.append(
            f"{path}: the {part} {quoted(first.part)} is read, and not {some(list(map(quoted, others)))}; "
            f"for another, add {typed_filter(part, others[0])}."
        )
    return [table for table in tables if table.header == first.header]


def _joined(path: str, name: str, tables: list[Table], part: str, notes: list[str]) -> Cells:
    header = tables[0].header
    recipe = next(iter(find_column(header, "recipe")), len(header))
    source = path if tables[1:] else tables[0].source
    cells = Cells(
        source, name, header, [[] for _ in header], [], separator=tables[0].separator, point=tables[0].point
    )
    parts = []
    for table in tables:
        # A row with a recipe is a run, whatever its task is called.
        lines, columns = table.columns(range(len(header)), lambda row: any(row[recipe : recipe + 1]))
        cells.lines += lines
        parts += [table.part] * len(lines)
        for column, more in zip(cells.columns, columns, strict=True):
            column += _shared(more)
        notes += table.notes()
    if tables[1:]:
        cells.header.append(part)
        cells.columns.append(parts)
    if not cells.lines:
        raise InputError(
            f"{source} has no measurements below its header on line {tables[0].line}; add a row per run"
        )
    return cells


def _shared(cells: Iterable[str]) -> list[str]:
    """Most cells repeat, and one copy of each will do."""
    copies: dict[str, str] = {}
    return [copies.setdefault(cell, cell) for cell in cells]


def records_in(document: Any, is_size: Callable[[str], bool]) -> list[dict[str, str]]:
    """Flat records. A key that they were filed under becomes the column `key`, `key 2` and so on.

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
    nested = [
        run
        for key, value in node.items()
        if holds_size or not is_run
        for run in _runs(value, _filed(plain, key), is_size, is_listed=False)
    ]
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


def _filed(above: Record, key: str) -> Record:
    depth = sum(name.startswith(FILED_UNDER) for name in above)
    return above | {f"{FILED_UNDER} {depth + 1}" if depth else FILED_UNDER: key}


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(item, dict | list) for item in value)


def _row(columns: Record, at: int, count: int) -> Record:
    return {
        key: _row(value, at, count) if isinstance(value, dict) else value[at]
        for key, value in columns.items()
        if isinstance(value, dict) or (isinstance(value, list) and len(value) == count)
    }


def _flat(record: Record, prefix: str = "") -> Iterator[tuple[str, str]]:
    """A list of numbers in a record is its repeats."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and all(isinstance(item, int | float) for item in value):
            yield from ((f"{prefix}{key} run {at}", cell_text(item)) for at, item in enumerate(value, 1))
        elif not isinstance(value, list) or _is_column(value):
            yield prefix + key, cell_text(value).strip()
