"""A training task, as a task file or a call of `measure` describes it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np

from ..data.codecs.coding import PACKET_SAMPLES
from ..errors import Fault, InputError, Wording, is_list, suggest
from ..schema import Count, Number, Rule, Section, Switch, Text
from ..series import RAW
from .components import Part
from .defaults import AUTO
from .scoring import Scorer

_DEFAULT_SIZES = 7
_SIZES_WANTED = "whole numbers from 2 up, or else all fractions of the training set, up to 1"


class _Sizes(Rule[tuple[float, ...]]):
    """A list of sizes that are all counts or all fractions, so that 1 and 1.0 need not differ."""

    def convert(self, value: Any) -> tuple[float, ...]:
        if not is_list(value):
            raise Fault("must be a list of sample counts, such as [100, 300, 1000]", "or of fractions")
        if all(isinstance(size, Real) and 0 < float(size) <= 1 for size in value):
            return tuple(map(Number().convert, value))
        return tuple(map(Count(least=2, wanted=_SIZES_WANTED).convert, value))


class _Config(Rule[Mapping[str, Any]]):
    if_missing = "it needs a _target_, the dotted name of what builds it"

    def convert(self, value: Any) -> Mapping[str, Any]:
        if not isinstance(value, Mapping) or not isinstance(value.get("_target_"), str):
            raise Fault("needs a _target_, the dotted name of what builds it")
        return value


class _Metric(Rule[Any]):
    def convert(self, value: Any) -> Any:
        return value if callable(value) else Text().convert(value)


class _CodecName(Rule[str]):
    def convert(self, value: Any) -> str:
        name = Text(or_digits=True).convert(value)
        if name in (RAW, "all") or name != name.strip():
            raise Fault("cannot name a codec", "raw always exists, and all means every one; rename it")
        return name


class _Entry(Section):
    """The settings that a task file and `measure` have in common."""

    wording = Wording(unknown_key="unknown key {value}{remedy}")

    sizes: Annotated[tuple[float, ...], _Sizes()] = ()
    repeats: Annotated[int, Count(least=1)] = 1
    metric: Annotated[Any, _Metric()] = None
    stratify: Annotated[bool, Switch()] = False
    coded_sizes: Annotated[tuple[float, ...], _Sizes()] = ()
    packet_samples: Annotated[int, Count(least=1)] = PACKET_SAMPLES


class _FileEntry(_Entry):
    data: Annotated[Mapping[str, Any], _Config()]
    model: Annotated[Mapping[str, Any] | None, _Config()] = None
    codecs: dict[Any, Annotated[Mapping[str, Any], _Config()]] = {}  # noqa: RUF012 (pydantic copies it)
    folder: Annotated[str | None, Text(or_digits=True)] = None


@dataclass(frozen=True)
class Task:
    name: str
    data: Part  # builds a data set
    model: Part  # a scikit-learn estimator, or None for the default of the data's kind
    sizes: tuple[float, ...] = ()  # counts, or fractions of the training set; none for the default sizes
    repeats: int = 1
    folder: str | None = None  # where the user's own modules are, and what `data.path` starts from
    metric: str | Scorer | None = None
    stratify: bool = False
    codecs: Mapping[str, Part] = field(default_factory=dict)
    coded_sizes: tuple[float, ...] = ()  # further sizes, once a codec other than raw is measured
    packet_samples: int = PACKET_SAMPLES
    auto_codecs: bool = False  # whether the codecs are chosen once the data are loaded

    @classmethod
    def from_config(cls, name: str, config: object) -> Self:
        where = f"task {name!r}: "
        if not isinstance(config, Mapping):
            raise InputError(f"{where}a task's file starts with its name, and under it data, model and sizes")
        stated = {
            key: value for key, value in config.items() if key not in ("model", "codecs") or value != AUTO
        }
        entry = _FileEntry.read(stated, prefix=where)
        # Absolute, so that workers and a later validation find them from any directory.
        data, folder = dict(entry.data), entry.folder and str(Path(entry.folder).expanduser().absolute())
        if "path" in data:
            data["path"] = _absolute(data["path"], folder)
        settings = {key: getattr(entry, key) for key in _Entry.model_fields}
        codecs = AUTO if config.get("codecs") == AUTO else entry.codecs
        return replace(cls.of(name, data, entry.model, codecs, {}), folder=folder, **settings)

    @classmethod
    def of(
        cls,
        name: str,
        data: Part,
        model: Part,
        codecs: Mapping[Any, Part] | str,
        settings: Mapping[str, object],
    ) -> Self:
        where = f"task {name!r}: "
        listed = {} if isinstance(codecs, str) else codecs
        named = {_CodecName().check(key, f"{where}{key!r}"): codec for key, codec in listed.items()}
        return cls(
            name,
            data,
            model,
            codecs=named,
            auto_codecs=codecs == AUTO,
            **dict(_Entry.read(settings, prefix=where)),
        )

    def chosen_codecs(self, asked: str | Collection[str]) -> list[str]:
        """Return the task's codecs that are in `asked`, which may be `all`, or raw if there are none."""
        return [name for name in (RAW, *self.codecs) if asked == "all" or name in asked] or [RAW]

    def counts(self, train_size: int, classes: int | None, *, coded: bool) -> list[int]:
        """The sizes to measure, as numbers of samples."""
        counts = _counts(self.sizes, train_size) or _default_sizes(train_size, classes or 1)
        return sorted({*counts, *(_counts(self.coded_sizes, train_size) if coded else ())})


def check_codecs(tasks: Sequence[Task], asked: str | Collection[str]) -> None:
    """Check that each codec name in `asked`, which may also be `all`, belongs to some task."""
    known = list(dict.fromkeys([RAW, *(name for task in tasks for name in task.codecs)]))
    for name in () if asked == "all" or any(task.auto_codecs for task in tasks) else asked:
        if name not in known:
            raise InputError(f"codecs: no task has a codec {name!r}; {suggest(name, known)}")


def _absolute(path: Any, folder: str | None) -> Any:
    if is_list(path):
        return [_absolute(each, folder) for each in path]
    return str(Path(folder or Path.cwd(), Path(path).expanduser())) if isinstance(path, str) else path


def _counts(sizes: Sequence[float], train_size: int) -> list[int]:
    return [max(2, round(size * train_size)) if size <= 1 else int(size) for size in sizes]


def _default_sizes(train_size: int, classes: int) -> list[int]:
    """Space the sizes geometrically, from a hundredth of the set or a few samples a class to all of it.

    >>> _default_sizes(1000, classes=10), _default_sizes(60_000, classes=10)
    ([30, 54, 97, 173, 311, 557, 1000], [600, 1293, 2785, 6000, 12927, 27850, 60000])
    """
    least = max(2, min(max(20, 3 * classes, train_size // 100), train_size // 4))
    return [round(size) for size in np.geomspace(least, train_size, _DEFAULT_SIZES)]
