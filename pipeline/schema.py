"""Validation of user input: rules for values and columns, and pydantic models that group them.

A rule annotates a field of a `Section`, or checks a function's argument by itself.

>>> Count(least=1).check(1e3, "repeats")
1000
>>> Number(above=0, unit="s").check("2 min", "deadline_s")
120.0
>>> Number(least=0, most=1).check(-1, "floor")  # doctest: +IGNORE_EXCEPTION_DETAIL
Traceback (most recent call last):
InputError: floor must be 0 or more, not -1
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import core_schema

from . import units
from .errors import Fault, InputError, Wording, is_list, listing, nearest, path, shown, suggest, wrong

_Value = TypeVar("_Value")
_NO_LIMIT = "for no limit, leave it out"
_HALF_A_CHARACTER = re.compile("[\ud800-\udfff]")
_SURELY_A_TYPO = 0.8  # how like a known key a word must be, to be refused where other words pass
# pydantic's names for the faults that it finds itself.
_WANTED = {"list_type": "a list", "tuple_type": "a list", "dict_type": "a mapping", "string_type": "text"}


class Rule(ABC, Generic[_Value]):
    if_missing: ClassVar[str] = "add it"

    @abstractmethod
    def convert(self, value: Any) -> _Value:
        """Return the validated value, or raise `Fault`."""

    def check(self, value: object, field: str, wording: Wording = Wording()) -> _Value:  # noqa: B008
        """Return the validated value, or raise an `InputError` that names `field`."""
        try:
            return self.convert(value)
        except Fault as fault:
            raise InputError(fault.message(field, wording)) from None

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return core_schema.no_info_plain_validator_function(self.convert)


@dataclass(frozen=True, kw_only=True)
class Number(Rule[float]):
    """A finite number within the bounds. Text that spells one counts, since YAML 1.1 reads 1e7 as text."""

    if_missing = "give a number"

    above: float = -math.inf
    least: float = -math.inf
    most: float = math.inf
    below: float = math.inf
    unit: str | None = None  # one of `units.KINDS`; the value may then carry any unit of that kind
    is_limit: bool = False  # it is left out to mean infinity
    hint: str | None = None  # the remedy for a number out of bounds
    wanted: str | None = None  # one description for every fault, in place of the bound that was broken

    def allows(self, number: Any) -> Any:
        """Test a number, or each number of an array. The strict bounds also rule out infinity and NaN."""
        return (number > self.above) & (number >= self.least) & (number <= self.most) & (number < self.below)

    def convert(self, value: Any) -> float:
        number = value if type(value) is float else self._as_float(value)
        if self.allows(number):
            return number + 0.0  # -0.0 becomes 0.0
        if self.wanted:
            raise wrong(self.wanted, value, self.hint)
        if not math.isfinite(number):
            raise wrong("a finite number", value, _NO_LIMIT if self.is_limit else None)
        if number <= self.above:
            wanted = f"above {self.above:g}"
        elif number < self.least:
            wanted = f"{self.least:g} or more"
        else:
            wanted = f"at most {self.most:g}" if number > self.most else f"below {self.below:g}"
        raise wrong(wanted, value, _NO_LIMIT if self.is_limit and number == 0 else self.hint)

    def _as_float(self, value: object) -> float:
        if isinstance(value, Real) and not isinstance(value, bool):
            try:
                return float(value)
            except OverflowError:
                return math.inf
        if (number := units.read_quantity(value, self.unit)) is not None:
            return number
        if self.wanted:
            raise wrong(self.wanted, value)
        if value is None:
            raise Fault(remedy=self.if_missing, kind="missing")
        ending = f"or with a unit, like {units.KINDS[self.unit].example}" if self.unit else "with no unit"
        raise wrong("a number", value, f"write it like 2500 or 2.5e3, {ending}")


@dataclass(frozen=True, kw_only=True)
class Count(Rule[int]):
    """A whole number. `1e3` is accepted too."""

    if_missing = "give a whole number"

    least: int = 0
    most: float = math.inf
    wanted: str | None = None

    def convert(self, value: Any) -> int:
        number: Any = value
        is_whole = isinstance(value, Real) and not isinstance(value, bool) and abs(number) < math.inf
        if not is_whole or number % 1 or number < self.least:
            raise wrong(self.wanted or f"a whole number from {self.least} up", value)
        if number > self.most:
            raise wrong(f"at most {self.most}", value)
        return int(number)


@dataclass(frozen=True)
class Text(Rule[str]):
    """Text that is not blank and can be written to a file."""

    wanted: str | None = None
    or_digits: bool = False  # a command line turns `out=2026` into a number

    def convert(self, value: Any) -> str:
        text = str(value) if self.or_digits and type(value) is int else value
        if isinstance(text, str) and text.strip() and not _HALF_A_CHARACTER.search(text):
            return str(text)
        raise wrong(self.wanted or "text", value, None if self.wanted else "put it in quotes")


@dataclass(frozen=True)
class Choice(Rule[str]):
    options: Collection[str]
    list_all: bool = False  # in place of the nearest

    def convert(self, value: Any) -> str:
        if isinstance(value, str) and value in self.options:
            return str(value)
        word = value if isinstance(value, str) and not self.list_all else ""
        raise Fault(remedy=suggest(word, self.options), kind="unknown_choice", value=value)


@dataclass(frozen=True)
class Switch(Rule[bool]):
    def convert(self, value: Any) -> bool:
        if not isinstance(value, bool):
            raise wrong("true or false", value)
        return value


def entries(value: Any) -> Any:
    """Return `value` if it is a non-empty list, and raise `Fault` otherwise."""
    if value is None:
        raise Fault(remedy="give a list", kind="missing")
    if not is_list(value):
        raise wrong("a list", value)
    if len(value) == 0:
        raise Fault("is empty", "give at least one entry")
    return value


@dataclass(frozen=True)
class Column(Rule[NDArray[np.float64]]):
    """A list of numbers, as a read-only array that shares no memory with one that can be written."""

    if_missing = "give a list"

    each: Number
    default: float | None = None  # what an entry of None stands for

    def convert(self, value: Any) -> NDArray[np.float64]:
        column = self._if_plain(entries(value))
        if column is None:
            column = np.array([self._entry(entry, index) for index, entry in enumerate(self._listed(value))])
        column.flags.writeable = False
        return column

    def _if_plain(self, value: Any) -> NDArray[np.float64] | None:
        """The vectorised fast path. Returns None unless every entry is a valid plain number."""
        if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "fiu":
            is_safe = value.dtype == float and value.flags.owndata and not value.flags.writeable
            column = cast(NDArray[np.float64], value if is_safe else np.array(value, float) + 0.0)
            good = self.each.allows(column)
            return column if good.all() or (good | (column == self.default)).all() else None
        if not isinstance(value, list | tuple) or not set(map(type, value)) <= {int, float, type(None)}:
            return None
        absent = value.count(None) if self.default is not None else 0
        if absent == len(value):
            return np.full(absent, self.default, float)
        try:
            numbers: NDArray[np.float64] = np.array(value, float) + 0.0
        except OverflowError:
            return None
        good = self.each.allows(numbers)
        if np.count_nonzero(good) + absent < len(value):
            return None
        if absent:
            numbers[~good] = self.default
        return numbers

    def _listed(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.ndim == 1:
            return [None if entry == self.default else entry for entry in value.tolist()]
        return value

    def _entry(self, entry: object, index: int) -> float:
        if entry is None and self.default is not None:
            return self.default
        try:
            return self.each.convert(entry)
        except Fault as fault:
            fault.at = (index,)
            raise


def require_rising(column: NDArray[np.float64], key: str, remedy: str, *, strictly: bool) -> None:
    falls = column[1:] <= column[:-1] if strictly else column[1:] < column[:-1]
    if falls.any():
        at = int(falls.argmax()) + 1
        raise Fault(f"is {column[at]:.12g}, after {column[at - 1]:.12g}", remedy, at=(key, at))


class Section(BaseModel):
    """A mapping with known keys, validated by pydantic.

    Annotate each field with a rule, another section, or a list, tuple, dict or optional of those.

    A key with no value counts as left out. A check across fields is pydantic's `model_validator`, and
    raises `Fault`.

    >>> from typing import Annotated
    >>> class Ladder(Section):
    ...     sizes: tuple[Annotated[int, Count(least=2)], ...]
    ...     repeats: Annotated[int, Count(least=1)] = 1
    >>> Ladder.read({"sizes": [10, 1e3], "repeats": None})
    Ladder(sizes=(10, 1000), repeats=1)
    >>> Ladder.read({"sizes": [10, 1]}, "ladder")  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    InputError: ladder.sizes[1] must be a whole number from 2 up, not 1
    """

    model_config = ConfigDict(frozen=True, defer_build=True, protected_namespaces=())

    wording: ClassVar[Wording] = Wording()  # the outermost section's holds for all within it
    called: ClassVar[str] = "it"  # the whole, in a message
    others_pass: ClassVar[bool] = False  # unknown keys may be a user's notes, or a later release's

    @classmethod
    def read(cls, value: object, field: str = "", *, prefix: str = "") -> Self:
        """Raises `InputError`. `field` is the value's own path, and `prefix` starts the message."""
        try:
            return cls.model_validate(value)
        except ValidationError as error:
            first = error.errors(include_url=False)[0]
        fault = first.get("ctx", {}).get("error")
        if not isinstance(fault, Fault):
            wanted = _WANTED.get(first["type"])
            fault = wrong(wanted, first["input"]) if wanted else Fault("is wrong", str(fault or first["msg"]))
        raise InputError(prefix + fault.message(path(field, first["loc"]), cls.wording, cls.called))

    @classmethod
    def hint(cls, key: str) -> str:
        """The remedy for an unknown key."""
        return suggest(key, cls.model_fields)

    @classmethod
    def given(cls, value: object) -> dict[str, Any]:
        """Return the keys that have a value, and raise `Fault` for an unknown key."""
        keys = _keys(cls)
        if not isinstance(value, Mapping):
            raise wrong(f"a mapping of {listing(keys)}", value)
        if not value.keys() <= keys.keys():
            cls._refuse_unknown(value, keys)
        return {key: held for key, held in value.items() if held is not None and key in keys}

    @classmethod
    def _refuse_unknown(cls, value: Mapping[Any, Any], keys: Collection[str]) -> None:
        absent = [key for key in keys if key not in value]
        for key in value:
            word = key if isinstance(key, str) else shown(key)
            if key not in keys and (not cls.others_pass or nearest(word, absent, _SURELY_A_TYPO)):
                raise Fault(remedy=cls.hint(word), kind="unknown_key", value=key)

    @model_validator(mode="before")
    @classmethod
    def _has_its_keys(cls, value: object) -> dict[str, Any]:
        given = cls.given(value)
        for key, remedy in _keys(cls).items():
            if remedy and key not in given:
                raise Fault(remedy=remedy, kind="missing", at=[key])
        return given


@cache
def _keys(section: type[Section]) -> dict[str, str | None]:
    """Each key, and the remedy for its absence if it is required."""
    return {
        field.alias or key: next(
            (rule.if_missing for rule in field.metadata if isinstance(rule, Rule)), "add it"
        )
        if field.is_required()
        else None
        for key, field in section.model_fields.items()
    }
