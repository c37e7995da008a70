"""Reading and writing curves.json: `{"format": 1, "curves": {TASK: {"a", "b", "floor", ...}}}`."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from ..errors import Fault, InputError, Wording
from ..fitting.curve import FORMS, Curve, Form, Source
from ..fitting.diagnosis import Backtest, Quality
from ..fitting.intervals import Band
from ..fitting.points import MOST_ERROR
from ..metrics import COMMON_METRICS, METRICS
from ..schema import Choice, Count, Number, Section, Text
from ..series import RAW, SAMPLES
from .documents import read_json
from .files import clean_name, quoted, write_json

_FORMATS = (1, 2, 3)


def write_curves(path: str | Path, curves: Mapping[str, Curve]) -> None:
    """Write the curves under their keys atomically, in the oldest format that can hold them."""
    entries = dict(zip(_task_names(path, curves), map(_to_entry, curves.values()), strict=True))
    write_json(Path(path), {"format": max(map(_format_of, curves.values())), "curves": entries})


def _format_of(curve: Curve) -> int:
    """Format 2 added codecs and the common metrics, and format 3 the other metrics and units of size."""
    if curve.metric not in COMMON_METRICS or curve.size_unit != SAMPLES:
        return 3
    return 1 if list(curve.codecs) == [RAW] and METRICS[curve.metric].is_error_rate else 2


def read_curves(path: str | Path) -> dict[str, Curve]:
    """The curves in a file, by task. Only `a` and `b` are required of each."""
    entries = _entries(path, read_json(path, remedy="correct it, or write it again with `curveplan fit`"))
    return {
        task: _from_entry(task, entry, f"{path}, task {quoted(task)}: ")
        for task, entry in zip(_task_names(path, entries), entries.values(), strict=True)
    }


def _task_names(path: str | Path, names: Iterable[str]) -> list[str]:
    """Checked on writing too, so that what is written can be read."""
    tasks: dict[str, None] = {}
    for name in map(str, names):
        try:
            task = clean_name(name)
        except ValueError as error:
            raise InputError(f"{path}: the task name {quoted(name)} {error}") from None
        if not task or task in tasks:
            problem = "repeats another" if task else "is empty"
            raise InputError(f"{path}: the task name {quoted(name)} {problem}; give each task its own name")
        tasks[task] = None
    if not tasks:
        raise InputError(f"{path}: curves is empty; add a task, or run `curveplan fit`")
    return list(tasks)


def _entries(path: str | Path, document: object) -> dict[str, object]:
    fields = document if isinstance(document, dict) else {}
    version, entries = fields.get("format", 1), fields.get("curves")
    if type(version) is int and version > max(_FORMATS):
        raise InputError(f"{path} is in format {version}, and this curveplan reads 1 to 3; upgrade curveplan")
    if isinstance(version, bool) or version not in _FORMATS:
        raise InputError(f"{path}: format is {repr(version)[:40]}; it must be the number 1, 2 or 3")
    if not isinstance(entries, dict):
        raise InputError(
            f"{path} is not a curves file; it should read "
            '{"format": 1, "curves": {"TASK": {"a": 8.58, "b": 0.86}}}'
        )
    return entries


def _ascending(sizes: tuple[float, ...]) -> tuple[float, ...]:
    if not sizes or list(sizes) != sorted(sizes):
        raise Fault("must be a list of sizes, the smallest first")
    return sizes


_NotNegative = Annotated[float, Number(least=0, wanted="a number, 0 or more")]
_Positive = Annotated[float, Number(above=0, wanted="a number above 0")]
_Width = Annotated[float, Number(least=0, most=MOST_ERROR**2, wanted="a half-width, 0 or more")]
_Count = Annotated[int, Count(least=1, wanted="a whole number above 0")]
_Text = Annotated[str, Text("text in quotes")]
_Sizes = Annotated[tuple[_Positive, ...], AfterValidator(_ascending)]
_FRACTION = Number(least=0, most=1, wanted="a number from 0 to 1")


class _Part(Section):
    others_pass = True


class _Quality(_Part):
    rmse: _NotNegative
    r_squared: Annotated[float, Number(wanted="a number")] | None = None
    worst_residual: _NotNegative
    seed_spread: _NotNegative | None = None


class _Misses(_Part):
    power: _NotNegative
    floor: _NotNegative
    forecast: _NotNegative


class _Backtest(_Part):
    held_out: _Sizes
    errors: _Misses


class _Band(_Part):
    sizes: _Sizes
    half_widths: tuple[_Width, ...]
    below: _Width
    above: _Width
    tail: Annotated[float, _FRACTION]


class _CodecEntry(_Part):
    """The fields are a `Curve`'s, in the file's order."""

    a: _NotNegative
    b: _NotNegative
    floor: _NotNegative = 0.0
    form: Annotated[Form, Choice(FORMS)] | None = None
    metric: Annotated[str, Choice(tuple(METRICS))] | None = None
    source: Annotated[Source, Choice(get_args(Source))] | None = None
    profile: _Text | None = None
    recipe: _Text | None = None
    train_size: _Count | None = None
    classes: _Count | None = None
    bits_per_sample: _Positive | None = None
    size_range: _Sizes | None = None
    size_unit: _Text | None = None
    warnings: tuple[_Text, ...] = ()
    quality: _Quality | None = None
    backtest: _Backtest | None = None
    samples: tuple[_Positive, ...] = ()
    errors: tuple[_NotNegative, ...] = ()
    band: _Band | None = None

    @model_validator(mode="after")
    def _has_lists_of_the_right_lengths(self) -> Self:
        if len(self.samples) != len(self.errors):
            raise Fault("and errors differ in length", "give one of each per training run", at=["samples"])
        if self.band and len(self.band.sizes) != len(self.band.half_widths):
            raise Fault(
                "and band.half_widths differ in length", "run `curveplan fit` again", at=["band", "sizes"]
            )
        if self.size_range and len(self.size_range) != 2:
            raise Fault("must be [smallest, largest]", at=["size_range"])
        return self

    def check_errors(self, metric: str, *at: str) -> None:
        most = min(METRICS[metric].most_error, MOST_ERROR)
        places: list[tuple[float, list[str | int]]] = [(self.floor, ["floor"])]
        places += [(error, ["errors", index]) for index, error in enumerate(self.errors)]
        for error, place in places:
            if error > most:
                remedy = "or name its metric, such as rmse" if most == 1 else None
                raise Fault(
                    f"a number from 0 to {most:g}", remedy, kind="wrong", value=error, at=[*at, *place]
                )

    def curve(self, task: str, codec: str, **inherited: Any) -> Curve:
        given: dict[str, Any] = {name: getattr(self, name) for name in _CodecEntry.model_fields}
        given |= {
            "form": self.form or ("floor" if self.floor else "power"),
            "size_range": self.size_range
            or ((min(self.samples), max(self.samples)) if self.samples else None),
            "quality": self.quality and Quality(**dict(self.quality)),
            "backtest": self.backtest
            and Backtest(
                self.backtest.held_out, {form: getattr(self.backtest.errors, form) for form in FORMS}
            ),
            "band": self.band and Band(**dict(self.band)),
        }
        fields = inherited | {name: value for name, value in given.items() if value is not None}
        return Curve(task=task, codec=codec, **fields)


class _Entry(_CodecEntry):
    wording = Wording(
        wrong="{field} is {value}; it must be {wanted}{remedy}",
        missing="{field} is missing; add it",
        unknown_choice="{field} {value} is unknown{remedy}",
        unknown_key="{key!r} is unknown{remedy}",
    )
    called = "the entry"

    codec: _Text = RAW
    codecs: dict[_Text, _CodecEntry] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_comparable_codecs(self) -> Self:
        metric = self.metric or "error"
        self.check_errors(metric)
        for name, other in self.codecs.items():
            if name == self.codec:
                raise Fault(
                    "repeats the entry's own codec", "leave it out, or rename it", at=["codecs", name]
                )
            for key, own in (("profile", self.profile), ("metric", metric)):
                if getattr(other, key) not in (None, own):
                    remedy = f"a plan cannot choose between them, so measure both with one {key}"
                    raise Fault(f"differs from the task's {key}", remedy, at=["codecs", name, key])
            other.check_errors(metric, "codecs", name)
        return self


def _from_entry(task: str, entry: object, prefix: str) -> Curve:
    """A fault's message starts with `prefix`."""
    fields = _Entry.read(entry, prefix=prefix)
    first = fields.curve(task, fields.codec)
    shared = {name: getattr(first, name) for name in ("metric", "source", "profile", "train_size", "classes")}
    others = tuple(other.curve(task, name, **shared) for name, other in fields.codecs.items())
    return replace(first, other_codecs=others)


def _to_entry(curve: Curve) -> dict[str, object]:
    others = {other.codec: _codec_entry(other) for other in curve.other_codecs}
    return {"codec": curve.codec, **_codec_entry(curve), **({"codecs": others} if others else {})}


def _codec_entry(curve: Curve) -> dict[str, object]:
    fields = asdict(replace(curve, other_codecs=()))
    fields["size_unit"] = None if curve.size_unit == SAMPLES else curve.size_unit
    return {name: fields[name] for name in _CodecEntry.model_fields if fields[name] not in (None, ())}
