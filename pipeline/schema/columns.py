"""Rules for long lists of numbers, which stay in arrays and are checked at numpy's speed."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from .faults import Fault, is_list, wrong
from .rules import Number, Rule


def entries(value: Any) -> Any:
    """A list that is not empty."""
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
        """None unless all are allowed, and plain numbers."""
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
