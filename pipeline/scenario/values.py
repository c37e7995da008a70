"""What the model's values share."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_Value = TypeVar("_Value")


class ReadOnlyArrays:
    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


def assemble(kind: type[_Value], /, **fields: Any) -> _Value:
    """A value from fields that are known to be right: no checks, and quicker than its constructor."""
    value: _Value = object.__new__(kind)
    vars(value).update(fields)
    return value


def fields_of(value: Any) -> dict[str, Any]:
    """Its fields as they were given, without what has been cached from them."""
    known = value.__dataclass_fields__
    return {key: held for key, held in vars(value).items() if key in known}


def derive(value: _Value, /, **changes: Any) -> _Value:
    """`dataclasses.replace` without its checks, for solvers, which answer for what they change."""
    kind: Any = type(value)
    if not changes.keys() <= kind.__dataclass_fields__.keys():
        raise TypeError(
            f"{kind.__name__} has no {', '.join(changes.keys() - kind.__dataclass_fields__.keys())}"
        )
    return assemble(type(value), **fields_of(value) | changes)
