"""A scenario's tasks and their codecs, from rows to checked columns. There may be a million."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pydantic import create_model

from ..errors import InputError
from ..metrics import ERROR_RATE, METRICS
from ..schema.columns import Column, entries
from ..schema.faults import Fault, Wording, shown
from ..schema.rules import Choice, Number, Text
from ..series import RAW
from .keys import Keys
from .tasks import SET_BY_CODEC, Codecs, Tasks
from .values import Floats

TASK_NUMBERS = {
    "deadline_s": Column(Number(above=0, unit="s")),
    "bits_per_sample": Column(Number(above=0, unit="bit")),
    "weight": Column(Number(least=0, unit="share")),
    "stored_samples": Column(Number(least=0), default=0.0),
    "max_samples": Column(Number(least=0, is_limit=True), default=math.inf),
    "max_error": Column(Number(least=0, unit="share", is_limit=True), default=math.inf),
    "a": Column(Number(least=0)),
    "b": Column(Number(least=0)),
    "floor": Column(Number(least=0, unit="share"), default=0.0),
}


def _keys(*keys: str) -> type[Keys]:
    """A section that only knows its keys: the values are checked a column at a time."""
    fields: dict[str, Any] = dict.fromkeys(keys, (Any, None))
    return create_model("RowKeys", __base__=Keys, **fields)


_TASK_KEYS, _CODEC_KEYS = _keys("name", *TASK_NUMBERS, "codecs", "metric"), _keys("name", *SET_BY_CODEC)
_NAME, _METRIC = Text(), Choice(METRICS)


def read_tasks(value: object) -> tuple[Tasks, Codecs | None]:
    rows, names, used = _named_rows(value, "tasks", _TASK_KEYS, "task")
    codecs = _read_codecs(rows, names) if "codecs" in used and any(map(_has_codecs, rows)) else None
    columns: dict[str, Any] = (
        {key: getattr(codecs, key)[codecs.first_rows] for key in SET_BY_CODEC} if codecs else {}
    )
    for key in TASK_NUMBERS.keys() - columns.keys():
        columns[key] = [row.get(key) for row in rows] if key in used else [None] * len(rows)
    if not codecs and None in columns["a"]:
        for index, row in enumerate(rows):
            _require_curve(row, f"tasks[{index}] ({shown(names[index])})")
    metrics = [row.get("metric") for row in rows] if "metric" in used else ()
    return _tasks(names, columns, metrics), codecs


def _has_codecs(row: Mapping[str, Any]) -> bool:
    return row.get("codecs") is not None


def _tasks(names: Sequence[str], columns: Mapping[str, Any], metrics: Sequence[Any]) -> Tasks:
    def field(index: int, key: str) -> str:
        return f"tasks[{index}].{key} ({shown(names[index])})"

    known = tuple(
        ERROR_RATE.name if metric is None else _METRIC.check(metric, field(index, "metric"))
        for index, metric in enumerate(metrics)
    )
    checked = {key: _column(key, columns[key], field) for key in TASK_NUMBERS}
    return Tasks(tuple(names), **checked, metrics=known if set(known) - {ERROR_RATE.name} else ())


def _column(key: str, values: Any, field: Callable[[int, str], str]) -> Floats:
    try:
        return TASK_NUMBERS[key].convert(values)
    except Fault as fault:
        (index,), fault.at = fault.at, ()
        raise InputError(fault.message(field(int(index), key), Wording())) from None


@contextmanager
def _blaming(field: str) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise InputError(fault.message(field, Wording())) from None


def _named_rows(value: object, field: str, keys: type[Keys], noun: str) -> tuple[Any, list[str], set[str]]:
    """The rows, their names, and the keys that any of them uses."""
    with _blaming(field):
        rows = entries(value)
    if set(map(type, rows)) != {dict} or not (used := set().union(*rows)) <= keys.model_fields.keys():
        for index, row in enumerate(rows):
            with _blaming(f"{field}[{index}]"):
                keys.given(row)
        used = set().union(*rows)
    return rows, unique_names([row.get("name") for row in rows], field, noun), used


def unique_names(names: Sequence[Any], field: str, noun: str) -> list[str]:
    if set(map(type, names)) == {str} and all(map(str.strip, names)) and len(set(names)) == len(names):
        return list(names)
    first_use: dict[str, int] = {}
    for index, name in enumerate(names):
        if name is None:
            raise InputError(f"{field}[{index}].name is missing; give each {noun} a name")
        if first_use.setdefault(_NAME.check(name, f"{field}[{index}].name"), index) != index:
            raise InputError(
                f"{field}[{index}].name {shown(name)} is a duplicate of {field}[{first_use[name]}].name; "
                f"give each {noun} its own name"
            )
    return list(first_use)


def _require_curve(row: Mapping[str, Any], field: str) -> None:
    if row.get("a") is None and row.get("b") is None:
        raise InputError(f"{field} has no curve; give its a and b, or fit a curve under that name")


def _read_codecs(rows: Sequence[Mapping[str, Any]], task_names: Sequence[str]) -> Codecs:
    """A codec takes from its task what it does not give. A task with none listed is `raw`."""
    options: list[tuple[int, str, str, Mapping[str, Any]]] = []
    for task, row in enumerate(rows):
        own, field = {key: row.get(key) for key in SET_BY_CODEC}, f"tasks[{task}]"
        if not _has_codecs(row):
            options.append((task, RAW, field, own))
            continue
        listed, names, _ = _named_rows(row["codecs"], f"{field}.codecs", _CODEC_KEYS, "codec")
        for index, (codec, name) in enumerate(zip(listed, names, strict=True)):
            stated = {key: value for key, value in codec.items() if value is not None}
            options.append((task, name, f"{field}.codecs[{index}]", own | stated))
    tasks, codec_names, fields, values = zip(*options, strict=True)
    for task, field, option in zip(tasks, fields, values, strict=True):
        _require_curve(option, f"{field} ({shown(task_names[task])})")

    def named(index: int, key: str) -> str:
        return f"{fields[index]}.{key} ({shown(task_names[tasks[index]])})"

    columns = (_column(key, [option[key] for option in values], named) for key in SET_BY_CODEC)
    return Codecs(np.array(tasks, np.intp), codec_names, *columns)


def recheck_tasks(tasks: Tasks, codecs: Codecs | None) -> tuple[Tasks, Codecs | None]:
    """The same rules, for columns that were put together by hand."""
    with _blaming("tasks"):
        names = unique_names(entries(tasks.names), "tasks", "task")
    _require_length("tasks", tasks, [*TASK_NUMBERS, *(["metrics"] if tasks.metrics else [])])
    tasks = _tasks(names, vars(tasks), tasks.metrics)
    if codecs is None:
        return tasks, None
    _require_length("codecs", codecs, ["task", *SET_BY_CODEC])
    task = np.array(codecs.task)
    if (np.diff(task) < 0).any() or not np.array_equal(np.unique(task), np.arange(len(tasks))):
        raise InputError("codecs.task must ascend and leave no task out; give every task a row")
    if len(set(zip(task.tolist(), codecs.names, strict=True))) < len(codecs):
        raise InputError("codecs.names repeats a name within a task; give each codec its own name")
    columns = (_column(key, getattr(codecs, key), "codecs.{1}[{0}]".format) for key in SET_BY_CODEC)
    codecs = Codecs(
        task.astype(np.intp), tuple(_NAME.check(name, "codecs.names") for name in codecs.names), *columns
    )
    for key in SET_BY_CODEC:
        if not np.array_equal(getattr(tasks, key), getattr(codecs, key)[codecs.first_rows]):
            raise InputError(f"tasks.{key} is not that of each task's first codec; change both, or neither")
    return tasks, codecs


def _require_length(field: str, columns: Tasks | Codecs, keys: Sequence[str]) -> None:
    for key in keys:
        if np.shape(getattr(columns, key)) != (len(columns),):
            raise InputError(f"{field}.{key} does not have {len(columns)} entries; give one for each name")
