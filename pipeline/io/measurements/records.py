"""The table in a JSON document: records, columns, or either of them under the names of curves or sizes."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from ...data.tables.workbook import cell_text

Record = dict[str, Any]
FILED_UNDER = "key"
_NUMBER_KEY = re.compile(r"(?:[nN] ?[=_]? ?)?([0-9.]+[kK%]?)")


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
