"""A scenario's training tasks and their codecs, held as columns because there may be a million."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import create_model

from ..errors import Fault, InputError, Wording, shown
from ..metrics import ERROR_RATE, METRICS, Metric
from ..schema import Choice, Column, Number, Text, entries
from ..series import RAW
from .values import Floats, Indices, Keys, ReadOnlyArrays, as_rows

SET_BY_CODEC = ("bits_per_sample", "a", "b", "floor", "sample_j")
UNLIMITED = "unlimited"  # a max_samples that also lifts the limit of the measured data set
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
    "sample_j": Column(Number(least=0, unit="J"), default=0.0),
}


@dataclass(frozen=True, eq=False)
class _Table(ReadOnlyArrays):
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.names)

    def take(self, rows: ArrayLike) -> Self:
        """Return the table of the given rows, in that order."""
        rows = np.asarray(rows, np.intp)
        columns: dict[str, Any] = {
            key: column[rows] if isinstance(column, np.ndarray) else tuple(column[at] for at in rows.tolist())
            for key, column in vars(self).items()
            if len(column)
        }
        return replace(self, **columns)


@dataclass(frozen=True, eq=False)
class Tasks(_Table):
    """The tasks as columns, in the order given. An absent limit is infinite.

    A task's error is ``a * (sent + stored_samples) ** -b + floor``. In the paper's symbols, `deadline_s` is
    t_n, `bits_per_sample` is d_n, `weight` is beta_n and `stored_samples` is c_n.
    """

    deadline_s: Floats
    bits_per_sample: Floats
    weight: Floats
    stored_samples: Floats
    max_samples: Floats
    max_error: Floats
    a: Floats
    b: Floats
    floor: Floats
    sample_j: Floats  # the energy to sense and encode each sample that is sent
    metrics: tuple[str, ...] = ()  # the name of each task's metric; empty when all are error rates

    def metric(self, index: int) -> Metric:
        return METRICS[self.metrics[index]] if self.metrics else ERROR_RATE


@dataclass(frozen=True, eq=False)
class Codecs(_Table):
    """A row for each task and codec. `task` is the task's index; it ascends and leaves no task out."""

    task: Indices
    bits_per_sample: Floats
    a: Floats
    b: Floats
    floor: Floats
    sample_j: Floats

    @property
    def first_rows(self) -> Indices:
        return np.flatnonzero(np.diff(self.task, prepend=-1))

    def take(self, rows: ArrayLike) -> Self:
        """Return the table of the given rows, with the tasks that remain numbered from 0."""
        taken = super().take(rows)
        return replace(taken, task=np.unique(taken.task, return_inverse=True)[1])


def _row_keys(*keys: str) -> type[Keys]:
    """Make a section that checks only its keys. The values are checked a column at a time."""
    fields: dict[str, Any] = dict.fromkeys(keys, (Any, None))
    return create_model("RowKeys", __base__=Keys, **fields)


_TASK_KEYS = _row_keys("name", *TASK_NUMBERS, "codecs", "metric", "min_score")
_CODEC_KEYS = _row_keys("name", *SET_BY_CODEC)
_NAME, _METRIC, _SCORE = Text(), Choice(METRICS), Number(unit="share")


def read_tasks(value: object, codecs: Codecs | None = None) -> tuple[Tasks, Codecs | None]:
    """Validate the rows of a scenario file, or else `Tasks` together with their `codecs`."""
    if isinstance(value, Tasks):
        tasks = value if value.is_valid else _check_tasks(value)
        return tasks, None if codecs is None else _check_codecs(codecs, tasks)
    rows, names, used = _named_rows(value, "tasks", _TASK_KEYS, "task")
    has_codecs = "codecs" in used and any(row.get("codecs") is not None for row in rows)
    codecs = _read_codecs(rows, names) if has_codecs else None
    columns: dict[str, Any] = (
        {key: getattr(codecs, key)[codecs.first_rows] for key in SET_BY_CODEC} if codecs else {}
    )
    for key in TASK_NUMBERS.keys() - columns.keys():
        columns[key] = [row.get(key) for row in rows] if key in used else [None] * len(rows)
    if not codecs and None in columns["a"]:
        for index, row in enumerate(rows):
            _require_curve(row, f"tasks[{index}] ({shown(names[index])})")
    if "max_samples" in used:
        columns["max_samples"] = [None if str(most) == UNLIMITED else most for most in columns["max_samples"]]
    metrics = [row.get("metric") for row in rows] if used & {"metric", "min_score"} else []
    for index, row in enumerate(rows if "min_score" in used else ()):
        if row.get("min_score") is not None:
            columns["max_error"][index], metrics[index] = _read_min_score(row, index, names[index])
    return _tasks(names, columns, metrics), codecs


def _read_min_score(row: Mapping[str, Any], index: int, name: str) -> tuple[float, str]:
    """Return the `max_error` that a task's `min_score` stands for, and the metric of that score."""
    field = f"tasks[{index}].min_score ({shown(name)})"
    if row.get("max_error") is not None:
        raise InputError(f"{field} is given beside max_error, which it stands for; give only one")
    metric = METRICS[_METRIC.check(row.get("metric") or ERROR_RATE.name, f"tasks[{index}].metric")]
    if metric.is_error_rate:
        metric = METRICS["accuracy"]
    score = _SCORE.check(row["min_score"], field)
    error = round(metric.to_error(score), 15)  # 1 - 0.95 is not exactly 0.05
    if not 0 <= error <= metric.most_error:
        remedy = f"; for {score:g}%, write {score / 100:g}" * (metric.best_at_one and 1 < score <= 100)
        raise InputError(f"{field} is {score:g}, but {metric.label} must be {metric.score_range}{remedy}")
    return error, metric.name


def task_rows(tasks: Tasks, codecs: Codecs | None) -> list[dict[str, Any]]:
    """Convert the columns to the rows of a scenario file."""
    unused = None if (codecs or tasks).sample_j.any() else "sample_j"  # earlier releases refuse the key
    metrics = {"metric": tasks.metrics} if tasks.metrics else {}
    rows = as_rows(
        name=tasks.names, **{key: getattr(tasks, key) for key in TASK_NUMBERS if key != unused}, **metrics
    )
    if codecs is not None:
        options = as_rows(
            name=codecs.names, **{key: getattr(codecs, key) for key in SET_BY_CODEC if key != unused}
        )
        firsts = codecs.first_rows.tolist()
        for row, first, end in zip(rows, firsts, [*firsts[1:], len(codecs)], strict=True):
            if codecs.names[first:end] != (RAW,):
                for key in SET_BY_CODEC:
                    row.pop(key, None)
                row["codecs"] = options[first:end]
    return rows


def _tasks(names: Sequence[str], columns: Mapping[str, Any], metrics: Sequence[Any]) -> Tasks:
    def field(index: int, key: str) -> str:
        return f"tasks[{index}].{key} ({shown(names[index])})"

    known = tuple(
        ERROR_RATE.name if metric is None else _METRIC.check(metric, field(index, "metric"))
        for index, metric in enumerate(metrics)
    )
    checked = {key: _column(key, columns[key], field) for key in TASK_NUMBERS}
    return Tasks(
        tuple(names), **checked, metrics=known if set(known) - {ERROR_RATE.name} else ()
    ).mark_valid()


def _column(key: str, values: Any, field: Callable[[int, str], str]) -> Floats:
    try:
        return TASK_NUMBERS[key].convert(values)
    except Fault as fault:
        (index,), fault.at = fault.at, ()
        raise InputError(fault.message(field(int(index), key), Wording())) from None


@contextmanager
def _naming(field: str) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise InputError(fault.message(field, Wording())) from None


def _named_rows(value: object, field: str, keys: type[Keys], noun: str) -> tuple[Any, list[str], set[str]]:
    """Return the rows, their names, and the keys that any of them uses."""
    with _naming(field):
        rows = entries(value)
    if set(map(type, rows)) != {dict} or not (used := set().union(*rows)) <= keys.model_fields.keys():
        for index, row in enumerate(rows):
            with _naming(f"{field}[{index}]"):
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
    """A codec inherits the values that it omits from its task. A task that lists no codec has `raw`."""
    options: list[tuple[int, str, str, Mapping[str, Any]]] = []
    for task, row in enumerate(rows):
        own, field = {key: row.get(key) for key in SET_BY_CODEC}, f"tasks[{task}]"
        if row.get("codecs") is None:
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
    return Codecs(codec_names, np.array(tasks, np.intp), *columns).mark_valid()


def _check_tasks(tasks: Tasks) -> Tasks:
    with _naming("tasks"):
        names = unique_names(entries(tasks.names), "tasks", "task")
    _require_length("tasks", tasks, [*TASK_NUMBERS, *(["metrics"] if tasks.metrics else [])])
    return _tasks(names, vars(tasks), tasks.metrics)


def _check_codecs(codecs: Codecs, tasks: Tasks) -> Codecs:
    if not codecs.is_valid:
        _require_length("codecs", codecs, ["task", *SET_BY_CODEC])
        names = tuple(_NAME.check(name, "codecs.names") for name in codecs.names)
        if len(set(zip(codecs.task, names, strict=True))) < len(names):
            raise InputError("codecs.names repeats a name within a task; give each codec its own name")
        columns = (_column(key, getattr(codecs, key), "codecs.{1}[{0}]".format) for key in SET_BY_CODEC)
        codecs = Codecs(names, np.array(codecs.task, np.intp), *columns).mark_valid()
    first_rows = codecs.first_rows
    if not np.array_equal(codecs.task[first_rows], np.arange(len(tasks))) or first_rows[0]:
        raise InputError("codecs.task must ascend and leave no task out; give every task a row")
    for key in SET_BY_CODEC:
        if not np.array_equal(getattr(tasks, key), getattr(codecs, key)[first_rows]):
            raise InputError(f"tasks.{key} is not that of each task's first codec; change both, or neither")
    return codecs


def _require_length(field: str, columns: _Table, keys: Sequence[str]) -> None:
    for key in keys:
        if np.shape(getattr(columns, key)) != (len(columns),):
            raise InputError(f"{field}.{key} does not have {len(columns)} entries; give one for each name")
