"""Reading one field of a scenario, with a message that names it when it is wrong."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, suggest

Floats = NDArray[np.float64]

# YAML 1.1 reads 1e7 as text, so text that spells a number counts as one.
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DECIBELS = re.compile(r"db[mwi]?\s*$", re.IGNORECASE)
_LINEAR_UNITS = {
    "link.gain": "give a power ratio, not dB (-30 dB is 1e-3)",
    "link.noise_w": "give watts, not dBm (-30 dBm is 1e-6)",
    "link.max_power_w": "give watts, not dBm (20 dBm is 0.1)",
}


def shown(value: object) -> str:
    """A value as a message quotes it: short, whatever its size."""
    if isinstance(value, str):
        return repr(value[:40] + ("..." if len(value) > 40 else ""))
    if isinstance(value, Mapping):
        return "a mapping"
    if is_list(value):
        return "a list"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge integer"
    return "nothing" if value is None else str(value)[:40]


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def section(value: object, field: str, keys: Collection[str]) -> Mapping[str, Any]:
    """A mapping that has no key outside `keys`."""
    if value is None:
        raise InputError(f"{field} is missing; it holds {', '.join(keys)}")
    if not isinstance(value, Mapping):
        raise InputError(f"{field} must be a mapping of {', '.join(keys)}, not {shown(value)}")
    for key in value:
        if key not in keys:
            word = key if isinstance(key, str) else shown(key)
            raise InputError(f"{field} has an unknown key {shown(key)}; {suggest(word, keys)}")
    return value


def entries(value: object, field: str) -> Any:
    """A list that is not empty."""
    if value is None:
        raise InputError(f"{field} is missing; give a list")
    if not is_list(value):
        raise InputError(f"{field} must be a list, not {shown(value)}")
    listed: Any = value
    if len(listed) == 0:
        raise InputError(f"{field} is empty; give at least one entry")
    return listed


def choice(value: object, field: str, options: Sequence[str]) -> str:
    """One of `options`; by default the first."""
    if value is None:
        return options[0]
    if not isinstance(value, str) or value not in options:
        word = value if isinstance(value, str) else ""
        raise InputError(f"{field} cannot be {shown(value)}; {suggest(word, options)}")
    return value


def number(value: object, field: str, *, positive: bool, default: float | None = None) -> float:
    """A finite number, above 0 if `positive` and else at least 0. Required unless it has a default."""
    if value is None:
        if default is None:
            raise InputError(f"{field} is missing; give a number")
        return default
    units = _LINEAR_UNITS.get(field.partition(".values[")[0])
    if isinstance(value, str) and len(value) < 400 and _NUMBER.fullmatch(value.strip()):
        result = float(value)
    elif isinstance(value, Real) and not isinstance(value, bool):
        try:
            result = float(value)
        except OverflowError:
            result = math.inf
    else:
        in_decibels = units and isinstance(value, str) and _DECIBELS.search(value[-40:])
        remedy = units if in_decibels else "write it like 2500 or 2.5e3, with no unit"
        raise InputError(f"{field} must be a number, not {shown(value)}; {remedy}")
    if not math.isfinite(result):
        remedy = "; for no limit, leave it out" if default == math.inf else ""
        raise InputError(f"{field} must be a finite number, not {shown(value)}{remedy}")
    if result < 0 or (positive and result == 0):
        hint = "for no limit, leave it out" if default == math.inf and result >= 0 else units
        rule = "above 0" if positive else "0 or more"
        raise InputError(f"{field} must be {rule}, not {result:g}" + (f"; {hint}" if hint else ""))
    return result + 0.0  # -0.0 becomes 0.0


def column(
    values: Sequence[Any], field: Callable[[int], str], *, positive: bool, default: float | None = None
) -> Floats:
    """`number` for each of `values`, at numpy's speed when all are plain and in range."""
    kinds = set(map(type, values))
    if kinds <= {int, float} or (default is not None and kinds <= {int, float, type(None)}):
        try:
            result: Floats = np.array(values, dtype=float) + 0.0
        except OverflowError:
            result = np.full(len(values), math.inf)
        good = np.isfinite(result) & (result > 0 if positive else result >= 0)
        absent = values.count(None) if type(None) in kinds else 0
        if np.count_nonzero(good) + absent == len(values):
            result[~good] = default or 0.0
            return result
    return np.array([number(v, field(i), positive=positive, default=default) for i, v in enumerate(values)])


def number_list(value: object, field: str, *, positive: bool) -> Floats:
    return column(entries(value, field), lambda index: f"{field}[{index}]", positive=positive)


def require_rising(values: Floats, field: str, remedy: str, *, strictly: bool) -> None:
    steps = np.diff(values)
    wrong = np.flatnonzero(steps <= 0 if strictly else steps < 0)
    if wrong.size:
        at = int(wrong[0]) + 1
        raise InputError(f"{field}[{at}] is {values[at]:.12g}, after {values[at - 1]:.12g}; {remedy}")


def require_paired(field: str, **lists: Floats) -> None:
    (first, left), (second, right) = lists.items()
    if len(left) != len(right):
        raise InputError(
            f"{field}.{first} has {len(left)} entries and {field}.{second} has {len(right)}; "
            "give one value for each time"
        )
