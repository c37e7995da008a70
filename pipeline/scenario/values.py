"""Array types and validation helpers that the parts of a scenario share."""

import math
import re
from collections.abc import Mapping
from typing import Any, ClassVar, Self
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from ..errors import Fault, nearest, suggest
from ..schema import Section

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_UNIT_IN_KEY = re.compile(
    r"_(?:db[mw]?|[mu]w|[km]hz|m?wh|mah|[mk]j|ms|min|h|hours|days?|bytes|[kmg]b|[km]bps)$"
)
_SYNONYMS = {"battery": "max_energy_j", "tx_power": "max_power_w", "preset": "radio"}


class ReadOnlyArrays:
    """Base class of the immutable parts of a scenario, which `Scenario` validates once each."""

    _validated: ClassVar[WeakSet["ReadOnlyArrays"]] = WeakSet()

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def mark_valid(self) -> Self:
        """Record that this object passed validation. A copy or a replacement is validated again."""
        self._validated.add(self)
        return self

    @property
    def is_valid(self) -> bool:
        return self in self._validated


class Keys(Section):
    """A section of a scenario file. It recognises a unit or a synonym in an unknown key."""

    extra_keys: ClassVar[tuple[str, ...]] = ()  # valid in a file, but expanded before validation

    @classmethod
    def hint(cls, key: str) -> str:
        known = [*cls.model_fields, *cls.extra_keys]
        stem = _UNIT_IN_KEY.sub("", key[:100].lower())
        meant = _SYNONYMS.get(stem.removesuffix("_j").removesuffix("_w"))
        if meant not in known:
            meant = nearest(key, known)
        if meant and stem != key.lower() and not meant.endswith("_db"):
            # If only the key were renamed, 23 dBm would become 23 W.
            return f"did you mean {meant!r}? Write the unit after its value"
        return f"did you mean {meant!r}?" if meant else suggest(key, known)

    def stated(self) -> dict[str, Any]:
        """Return the keys that were given a value."""
        return {key: getattr(self, key) for key in self.model_fields_set}

    def require_paired(self, first: str, second: str) -> None:
        left, right = len(getattr(self, first)), len(getattr(self, second))
        if left != right:
            raise Fault(
                f"has {left} entries and {{section}}.{second} has {right}",
                "give one value for each time",
                at=[first],
            )


def none_if_infinite(value: object) -> object:
    """An absent limit is infinite in memory, and null or left out in a file."""
    return None if isinstance(value, float) and value == math.inf else value


def as_rows(**columns: Any) -> list[dict[str, Any]]:
    """Turn columns into rows of plain values, leaving out absent limits."""
    lists = (column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values())
    return [
        {key: value for key, value in zip(columns, row, strict=True) if value != math.inf}
        for row in zip(*lists, strict=True)
    ]


def overriding(own: Mapping[str, Any], inherited: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the nulls of `own`, except those that remove an inherited value."""
    return {key: value for key, value in own.items() if value is not None or inherited.get(key) is not None}
