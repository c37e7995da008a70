"""Codecs for any array, and for the rows of a table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DatasetError
from .packing import pack, unpack
from .settings import check_whole

_Array = NDArray[Any]
_SINGLE = np.finfo(np.float32)


@dataclass(frozen=True)
class Lossless:
    """LZMA, for any array or table.

    >>> samples = np.zeros((100, 64))
    >>> packet = Lossless().encode(samples)
    >>> len(packet) < 100, np.array_equal(Lossless().decode(packet), samples)
    (True, True)
    """

    version = 1
    lossless = True

    def encode(self, samples: Any) -> bytes:
        return _pack_samples(samples, lambda numbers: [_narrowed(numbers)])

    def decode(self, packet: bytes) -> Any:
        return _unpack_samples(packet, lambda numbers: numbers)


@dataclass(frozen=True)
class CoarseValues:
    """Rounds each feature of a vector or table to one of `2**bits` levels, and compresses them.

    The levels span `low` to `high`, or by default the feature's range in its packet, which is then
    sent too. Text, missing values, and whole numbers that fit into the levels come back as they were.

    >>> codec = CoarseValues(bits=1)
    >>> codec.decode(codec.encode(np.array([[0.0], [0.1], [np.nan], [0.5]]))).ravel().tolist()
    [0.0, 0.0, nan, 0.5]
    """

    version = 1

    bits: int = 4
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        check_whole("bits", self.bits, 1, 24)
        ends = [end for end in (self.low, self.high) if isinstance(end, int | float) and np.isfinite(end)]
        if (self.low, self.high) != (None, None) and (len(ends) < 2 or ends[0] >= ends[1]):
            raise DatasetError(f"low must be a number below high, or leave both out; got {self}")

    def encode(self, samples: Any) -> bytes:
        return _pack_samples(samples, self._quantized)

    def decode(self, packet: bytes) -> Any:
        def values(codes: _Array, low: _Array, step: _Array) -> _Array:
            restored: _Array = np.where(codes == 0, np.nan, low + step * (codes - 1.0))
            return restored

        return _unpack_samples(packet, values)

    def _quantized(self, numbers: _Array) -> list[_Array]:
        """The codes, of which 0 is a missing value, and each feature's lowest level and step."""
        values, steps = numbers.astype(np.float64), 2 ** int(self.bits) - 1
        if self.low is None or self.high is None:
            finite = np.where(np.isfinite(values), values, np.nan)
            low, high = (np.nan_to_num(end.reduce(finite)) for end in (np.fmin, np.fmax))
        else:
            low, high = np.array([self.low, self.high], np.float64)
        whole = (np.nan_to_num(values) % 1 == 0).all(axis=0) & (low % 1 == 0) & (high - low <= steps)
        step = np.where(whole | (high == low), 1, (high - low) / steps)
        if ((_SINGLE.tiny < step) & (step < _SINGLE.max)).all():
            step = step.astype(np.float32)  # half the bytes, and precise enough
        codes = np.rint((np.clip(values, low, high) - low) / step).clip(0, steps) + 1
        return [np.nan_to_num(codes).astype(np.min_scalar_type(steps + 1)), _narrowed(np.asarray(low)), step]


def _narrowed(numbers: _Array) -> _Array:
    """The same numbers in the smallest type that gives them back exactly."""
    for dtype in map(np.dtype, ["u1", "i1", "u2", "i2", "i4", "f4"]):
        if dtype.itemsize < numbers.itemsize:
            with np.errstate(invalid="ignore", over="ignore"):
                narrow = numbers.astype(dtype)
                fits = np.array_equal(narrow, numbers, equal_nan=True)
                if fits and narrow.astype(numbers.dtype).tobytes() == numbers.tobytes():
                    return narrow
    return numbers


def _pack_samples(samples: Any, code_numbers: Callable[[_Array], list[_Array]]) -> bytes:
    """An array is one block, and a table has one for each column. Only numbers are coded."""
    is_table = hasattr(samples, "columns")
    blocks = [_column_values(column) for _, column in samples.items()] if is_table else [np.asarray(samples)]
    parts = [code_numbers(block) if block.dtype.kind in "iuf" else [block] for block in blocks]
    kinds = [
        [len(part), block.dtype.str * (block.dtype.kind in "iuf")]
        for part, block in zip(parts, blocks, strict=True)
    ]
    columns = [[name, str(column.dtype)] for name, column in samples.items()] if is_table else 0
    return pack([columns, kinds], *(array for part in parts for array in part))


def _unpack_samples(packet: bytes, decode_numbers: Callable[..., _Array]) -> Any:
    (columns, kinds), arrays = unpack(packet)
    blocks = []
    for count, number_type in kinds:
        part, arrays = arrays[:count], arrays[count:]
        block = decode_numbers(*part) if number_type else part[0]
        if block.dtype.kind == "f" and number_type[1:2] in ("i", "u"):
            block = np.rint(block)
        blocks.append(block.astype(number_type or block.dtype))
    if not columns:
        return blocks[0]
    import pandas as pd

    series = (
        pd.Series(np.rint(block) if "Int" in dtype else block, name=name).astype(dtype)
        for (name, dtype), block in zip(columns, blocks, strict=True)
    )
    return pd.concat(series, axis=1)


def _column_values(column: Any) -> _Array:
    if isinstance(column.dtype, np.dtype) and not column.dtype.hasobject:
        return np.asarray(column)
    if column.dtype.kind in "iuf":  # pandas' own numbers, which may be missing
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(column.astype(object).to_numpy(na_value=np.nan))
