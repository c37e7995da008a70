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


def derive(value: _Value, **changes: Any) -> _Value:
    """`dataclasses.replace` without its checks, for solvers, which answer for what they change."""
    kind: Any = type(value)
    known = kind.__dataclass_fields__
    if not changes.keys() <= known.keys():
        raise TypeError(f"{kind.__name__} has no {', '.join(changes.keys() - known.keys())}")
    derived: _Value = object.__new__(kind)
    # What was cached from the old fields is left behind.
    vars(derived).update({key: held for key, held in vars(value).items() if key in known}, **changes)
    return derived
