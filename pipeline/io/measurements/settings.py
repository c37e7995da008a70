"""What a user may say about their table, and how a message tells them to say it."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from ...errors import InputError
from ...metrics import Metric, metric_named
from ...schema.faults import is_list, shown
from ...schema.rules import Choice, Count, Text

MAX_SAMPLES = 2**53  # a float counts no further
_COLUMN = Text("a column's name or number", or_digits=True)


@dataclass(frozen=True)
class ReadingSettings:
    samples: str | None
    score: tuple[str, ...] | None
    task: tuple[str, ...] | None
    where: dict[str, Any]
    metric: Metric | None
    full_size: int | None

    @classmethod
    def of(cls, columns: object, where: object, metric: object, full_size: object) -> Self:
        named = {
            Choice(("samples", "score", "task")).check(key, "a key of columns"): value
            for key, value in _mapping(columns, "columns", "columns.score=NAME").items()
        }
        samples, score = named.get("samples"), _names(named.get("score"), "columns.score")
        if score == ():
            raise InputError("columns.score is empty; name a column, or leave it out")
        return cls(
            None if samples is None else _COLUMN.check(samples, "columns.samples"),
            score,
            _names(named.get("task"), "columns.task"),
            {
                str(name): list(value) if is_list(value) else value
                for name, value in _mapping(where, "where", "+where.NAME=VALUE").items()
            },
            None if metric is None else metric_named(metric),
            None if full_size is None else Count(least=1, most=MAX_SAMPLES).check(full_size, "full_size"),
        )


def _mapping(value: object, field: str, example: str) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{field} must be a mapping, not {shown(value)}; write it like {example}")
    return value or {}


def _names(value: Any, field: str) -> tuple[str, ...] | None:
    if value is None:
        return None
    return tuple(_COLUMN.check(name, field) for name in (value if is_list(value) else [value]))


def typed(key: str, value: str | Sequence[str]) -> str:
    """A setting as it is typed in a shell.

    >>> print(typed("columns.score", "val_f1"), typed("columns.task", ["model", "Feature set"]))
    columns.score=val_f1 'columns.task=[model,Feature set]'
    """
    return shlex.quote(f"{key}={value if isinstance(value, str) else '[' + ','.join(value) + ']'}")


def typed_filter(column: str, value: str) -> str:
    return typed("+where." + re.sub(r"\W+", "_", column).strip("_"), value)
