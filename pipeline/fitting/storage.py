"""curves.json: `{"format": 1, "curves": {TASK: {"a", "b", "floor", ...}}}`."""

import json
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ..errors import InputError
from ..files import write_json
from ..reading.text import read_text
from .band import Band
from .curve import Curve, Form
from .diagnosis import Backtest, Quality
from .task_curve import Source, TaskCurve

FORMAT = 1

_Positive = Annotated[float, Field(gt=0)]
_Fraction = Annotated[float, Field(ge=0, le=1)]
_Parameter = Annotated[float, Field(ge=0, strict=True)]  # strict, or `true` would pass for 1


class _Entry(BaseModel):
    """One task's fields, in the file's order."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    a: _Parameter
    b: _Parameter
    floor: Annotated[_Parameter, Field(le=1)] = 0.0
    form: Form | None = None
    source: Source = "measured"
    profile: str | None = None
    recipe: str | None = None
    train_size: Annotated[int, Field(gt=0)] | None = None
    classes: Annotated[int, Field(gt=0)] | None = None
    bits_per_sample: _Positive | None = None
    size_range: tuple[_Positive, _Positive] | None = None
    warnings: tuple[str, ...] = ()
    quality: Quality | None = None
    backtest: Backtest | None = None
    band: Band | None = None
    samples: tuple[_Positive, ...] = ()
    errors: tuple[_Fraction, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _refuse_misspelt_keys(cls, fields: object) -> object:
        """Other keys are let through: a user's notes, or what a later release adds to this format."""
        if not isinstance(fields, dict):
            raise ValueError('it must be an object such as {"a": 8.58, "b": 0.86}')
        absent = [name for name in cls.model_fields if name not in fields]
        for key in fields:
            if key not in cls.model_fields and (meant := get_close_matches(key[:40].lower(), absent, 1, 0.8)):
                raise ValueError(f"{key[:40]!r} is unknown; did you mean {meant[0]!r}?")
        return fields

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if len(self.samples) != len(self.errors):
            raise ValueError("samples and errors differ in length; give one of each per training run")
        if self.size_range and self.size_range[0] > self.size_range[1]:
            raise ValueError("size_range must be [smallest, largest]")
        if self.samples and not self.size_range:
            self.size_range = (min(self.samples), max(self.samples))
        return self


# What an entry and a TaskCurve hold under the same name.
_SHARED = tuple(name for name in _Entry.model_fields if name not in ("a", "b", "floor", "form", "band"))


def write_curves(path: str | Path, curves: Mapping[str, TaskCurve] | Iterable[TaskCurve]) -> None:
    """Write the curves under their tasks' names, whole or not at all."""
    entries = {}
    for task in curves.values() if isinstance(curves, Mapping) else curves:
        if task.task in entries:
            raise InputError(f"two curves are named {task.task!r}; give each task its own name")
        curve, shared = task.curve, {name: getattr(task, name) for name in _SHARED}
        entry = _Entry(a=curve.a, b=curve.b, floor=curve.floor, form=curve.form, band=curve._band, **shared)
        fields = entry.model_dump(mode="json")
        entries[task.task] = {name: value for name, value in fields.items() if value not in (None, [])}
    write_json(Path(path), {"format": FORMAT, "curves": entries})


def read_curves(path: str | Path) -> dict[str, TaskCurve]:
    """The curves in a file, by task. Only `a` and `b` are required of each."""
    document = _parse(path)
    if not isinstance(document, dict) or not isinstance(document.get("curves"), dict):
        _check_format(path, document.get("format", FORMAT) if isinstance(document, dict) else FORMAT)
        raise InputError(
            f"{path} is not a curves file; it should read "
            '{"format": 1, "curves": {"TASK": {"a": 8.58, "b": 0.86}}}'
        )
    _check_format(path, document.get("format", FORMAT))
    if not document["curves"]:
        raise InputError(f"{path}: curves is empty; add a task, or run `curveplan fit`")
    return {task: _task_curve(path, task, fields) for task, fields in document["curves"].items()}


def _parse(path: str | Path) -> object:
    def without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in pairs:
            if key in fields:
                raise InputError(f"{path}: {key[:80]!r} appears twice; keep one")
            fields[key] = value
        return fields

    try:
        return json.loads(read_text(path), object_pairs_hook=without_duplicates)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        problem = f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})"
    except RecursionError:
        problem = "nested too deeply to be a curves file"
    except ValueError:
        problem = "a number has thousands of digits"
    raise InputError(f"{path}, {problem}; correct it, or write it again with `curveplan fit`")


def _check_format(path: str | Path, version: object) -> None:
    if type(version) is int and version > FORMAT:
        raise InputError(
            f"{path} is in format {version}, and this curveplan reads {FORMAT}; upgrade curveplan"
        )
    if isinstance(version, bool) or version != FORMAT:
        raise InputError(f"{path}: format is {str(version)[:40]!r}; it must be the number {FORMAT}")


def _task_curve(path: str | Path, task: str, fields: object) -> TaskCurve:
    try:
        entry = _Entry.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(str(part)[:40] for part in first["loc"])
        problem = first["msg"].removeprefix("Value error, ")
        if first["type"] == "missing":
            problem = "missing; add it"
        raise InputError(
            f"{path}, task {task[:80]!r}{', ' + field if field else ''}: {problem[0].lower()}{problem[1:]}"
        ) from None
    form = entry.form or ("floor" if entry.floor else "power")
    curve = Curve(entry.a, entry.b, entry.floor, form, entry.band)
    return TaskCurve(task, curve, **{name: getattr(entry, name) for name in _SHARED})
