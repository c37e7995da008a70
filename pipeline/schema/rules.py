"""Rules for single values. One annotates a field of a `Section`, or checks an argument by itself.

>>> Count(least=1).check(1e3, "repeats")
1000
>>> Number(above=0, unit="s").check("2 min", "deadline_s")
120.0
>>> Number(least=0, most=1).check(-1, "floor")
Traceback (most recent call last):
curveplan.errors.InputError: floor must be 0 or more, not -1
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Generic, TypeVar

from ..errors import InputError, suggest
from . import units
from .faults import Fault, Wording, wrong

_Value = TypeVar("_Value")
_NO_LIMIT = "for no limit, leave it out"
_HALF_A_CHARACTER = re.compile("[\ud800-\udfff]")


class Rule(ABC, Generic[_Value]):
    if_missing: ClassVar[str] = "add it"

    @abstractmethod
    def convert(self, value: Any) -> _Value:
        """The value as it is held in memory. Raises `Fault`."""

    def check(self, value: object, field: str, wording: Wording = Wording()) -> _Value:  # noqa: B008
        """`convert`, but it raises an `InputError` that names `field`."""
        try:
            return self.convert(value)
        except Fault as fault:
            raise InputError(fault.message(field, wording)) from None

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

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
        """Of a number, or of each in an array. The strict bounds also rule out infinity and NaN."""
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
    """A whole number. `1e3` serves wherever a count goes."""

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
