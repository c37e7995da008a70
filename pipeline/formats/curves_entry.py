"""One task's entry in curves.json, to and from plain values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from difflib import get_close_matches
from typing import Any, get_args

from ..errors import suggest
from ..fitting.band import Band
from ..fitting.curve import FORMS
from ..fitting.diagnosis import Backtest, Quality
from ..fitting.task_curve import Source, TaskCurve

# Takes a field's name and its value, and returns the value as it is held in memory.
_Reader = Callable[[str, Any], Any]


class BadField(Exception):
    """The message starts with the field's name. The caller adds the file and the task."""


def _wrong(name: str, value: object, wanted: str) -> BadField:
    shown = repr(value)
    return BadField(f"{name} is {shown[:40]}{'...' if len(shown) > 40 else ''}; it must be {wanted}")


def _number(wanted: str, allowed: Callable[[float], bool], kind: type = float) -> _Reader:
    def read(name: str, value: Any) -> Any:
        if type(value) not in (int, float) or not math.isfinite(value) or not allowed(value):
            raise _wrong(name, value, wanted)
        return kind(value)

    return read


_ANY = _number("a number", lambda _: True)
_NOT_NEGATIVE = _number("a number, 0 or more", lambda value: value >= 0)
_POSITIVE = _number("a number above 0", lambda value: value > 0)
_FRACTION = _number("a number from 0 to 1", lambda value: 0 <= value <= 1)
_COUNT = _number("a whole number above 0", lambda value: value > 0 and value % 1 == 0, int)
_WIDTH = _NOT_NEGATIVE


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str) or any("\ud800" <= char <= "\udfff" for char in value):
        raise _wrong(name, value, "text in quotes")
    return value


def _choice(known: tuple[str, ...]) -> _Reader:
    def read(name: str, value: Any) -> str:
        if _text(name, value) not in known:
            raise BadField(f"{name} {value[:40]!r} is unknown; {suggest(value, known)}")
        return str(value)

    return read


def _list(item: _Reader) -> _Reader:
    def read(name: str, value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list):
            raise _wrong(name, value, "a list in square brackets")
        return tuple(item(f"{name}[{index}]", element) for index, element in enumerate(value))

    return read


def _sizes(name: str, value: Any) -> tuple[float, ...]:
    sizes: tuple[float, ...] = _list(_POSITIVE)(name, value)
    if not sizes or list(sizes) != sorted(sizes):
        raise _wrong(name, value, "a list of sizes, the smallest first")
    return sizes


def _object(build: Callable[..., Any], required: Mapping[str, _Reader], **optional: _Reader) -> _Reader:
    """An optional field may be absent or null. Unknown keys pass: a user's notes, or a later release's."""
    readers = {**required, **optional}

    def read(name: str, value: Any) -> Any:
        if not isinstance(value, dict):
            raise _wrong(name or "the entry", value, f"an object with {', '.join(required)}")
        prefix = name and f"{name}."
        absent = [key for key in readers if key not in value]
        for key in value:
            if key not in readers and (meant := get_close_matches(key[:40].lower(), absent, 1, 0.8)):
                raise BadField(f"{prefix + key[:40]!r} is unknown; did you mean {meant[0]!r}?")
        fields = dict.fromkeys(optional)
        for key, reader in readers.items():
            if value.get(key) is not None:
                fields[key] = reader(prefix + key, value[key])
            elif key in required:
                raise BadField(f"{prefix}{key} is missing; add it")
        return build(**fields)

    return read


# What an entry and a TaskCurve hold under the same name, in the file's order.
_DETAILS: dict[str, _Reader] = {
    "source": _choice(get_args(Source)),
    "profile": _text,
    "recipe": _text,
    "train_size": _COUNT,
    "classes": _COUNT,
    "bits_per_sample": _POSITIVE,
    "size_range": _sizes,
    "warnings": _list(_text),
    "quality": _object(
        Quality,
        {"rmse": _NOT_NEGATIVE, "worst_residual": _NOT_NEGATIVE},
        r_squared=_ANY,
        seed_spread=_NOT_NEGATIVE,
    ),
    "backtest": _object(
        Backtest, {"held_out": _sizes, "errors": _object(dict, dict.fromkeys(FORMS, _NOT_NEGATIVE))}
    ),
    "samples": _list(_POSITIVE),
    "errors": _list(_NOT_NEGATIVE),
}
_BAND = _object(
    Band,
    {
        "sizes": _sizes,
        "half_widths": _list(_WIDTH),
        "below": _WIDTH,
        "above": _WIDTH,
        "tail": _FRACTION,
    },
)
_ENTRY = _object(
    dict,
    {"a": _NOT_NEGATIVE, "b": _NOT_NEGATIVE},
    floor=_NOT_NEGATIVE,
    metric=_text,
    codec=_text,
    codecs=lambda name, value: value,
    form=_choice(FORMS),
    band=_BAND,
    **_DETAILS,
)


def from_entry(task: str, entry: object) -> TaskCurve:
    fields = _ENTRY("", entry)
    floor, band, samples = fields["floor"] or 0.0, fields["band"], fields["samples"] or ()
    if len(samples) != len(fields["errors"] or ()):
        raise BadField("samples and errors differ in length; give one of each per training run")
    if band and len(band.sizes) != len(band.half_widths):
        raise BadField("band.sizes and band.half_widths differ in length; run `curveplan fit` again")
    if fields["size_range"] and len(fields["size_range"]) != 2:
        raise _wrong("size_range", list(fields["size_range"]), "[smallest, largest]")
    if samples and not fields["size_range"]:
        fields["size_range"] = (min(samples), max(samples))
    details = {name: fields[name] for name in (*_DETAILS, "metric", "codec") if fields[name] is not None}
    others = tuple(
        from_entry(task, {**entry, "codec": name}) for name, entry in (fields["codecs"] or {}).items()
    )
    form = fields["form"] or ("floor" if floor else "power")
    return TaskCurve(fields["a"], fields["b"], floor, form, band, task=task, other_codecs=others, **details)


def to_entry(task: TaskCurve) -> dict[str, object]:
    fields = asdict(task)
    entry = {name: fields[name] for name in ("a", "b", "floor", "form", "metric", "codec", *_DETAILS)}
    entry |= {"band": fields["_band"], "codecs": {c.codec: to_entry(c) for c in task.other_codecs} or None}
    return {name: value for name, value in entry.items() if value not in (None, ())}
