"""Codecs for arrays, tables and point clouds, and the LZMA container that they share."""

import io
import json
import lzma
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..dataset import is_table
from ..errors import DatasetError, whole_number

_Array = NDArray[Any]
_SINGLE = np.finfo(np.float32)

# A raw stream saves the 60 bytes of an .xz container. A small dictionary suits a sensor's memory.
_FILTERS = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 2**20, "pb": 0}]


@dataclass(frozen=True)
class Lossless:
    """Compress any array or table without loss, using LZMA.

    Notes
    -----
    The model sees the raw samples, so their trials are reused and only the bits per sample change.

    Examples
    --------
    >>> samples = np.zeros((100, 64))
    >>> packet = Lossless().encode(samples)
    >>> len(packet) < 100, np.array_equal(Lossless().decode(packet), samples)
    (True, True)
    """

    version = 1
    lossless = True

    def encode(self, samples: Any) -> bytes:
        """Encode one packet.

        Parameters
        ----------
        samples : ndarray or DataFrame
            The samples, along the first axis.

        Returns
        -------
        bytes
            What the device sends.
        """
        return _pack_samples(samples, lambda numbers: [_narrowed(numbers)])

    def decode(self, packet: bytes) -> Any:
        """Decode one packet.

        Parameters
        ----------
        packet : bytes
            The output of `encode`.

        Returns
        -------
        ndarray or DataFrame
            The samples as the model receives them.
        """
        return _unpack_samples(packet, lambda numbers: numbers)


@dataclass(frozen=True)
class CoarseValues:
    """Quantize each feature of a vector or table uniformly, and compress the result with LZMA.

    Text, missing values, and whole numbers that fit into the levels come back unchanged.

    Parameters
    ----------
    bits : int, default 4
        Bits for each value, from 1 to 24.
    low, high : float, optional
        The range that the levels span. The default is each feature's range in its packet, which is sent too.

    Raises
    ------
    DatasetError
        If a setting is out of range.

    Examples
    --------
    >>> codec = CoarseValues(bits=1)
    >>> codec.decode(codec.encode(np.array([[0.0], [0.1], [np.nan], [0.5]]))).ravel().tolist()
    [0.0, 0.0, nan, 0.5]
    """

    version = 1

    bits: int = 4
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        whole_number("bits", self.bits, 1, 24)
        ends = [end for end in (self.low, self.high) if isinstance(end, int | float) and np.isfinite(end)]
        if (self.low, self.high) != (None, None) and (len(ends) < 2 or ends[0] >= ends[1]):
            raise DatasetError(f"low must be a number below high, or leave both out; got {self}")

    def encode(self, samples: Any) -> bytes:
        """Encode one packet.

        Parameters
        ----------
        samples : ndarray or DataFrame
            The samples, along the first axis.

        Returns
        -------
        bytes
            What the device sends.
        """
        return _pack_samples(samples, self._quantized)

    def decode(self, packet: bytes) -> Any:
        """Decode one packet.

        Parameters
        ----------
        packet : bytes
            The output of `encode`.

        Returns
        -------
        ndarray or DataFrame
            The samples as the model receives them.
        """

        def values(codes: _Array, low: _Array, step: _Array) -> _Array:
            return np.where(codes == 0, np.nan, low + step * (codes - 1.0))

        return _unpack_samples(packet, values)

    def _quantized(self, numbers: _Array) -> list[_Array]:
        """Return the codes, of which 0 is a missing value, and each feature's lowest level and step."""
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
    """Convert numbers to the smallest type that holds them exactly."""
    for dtype in map(np.dtype, ["u1", "i1", "u2", "i2", "i4", "f4"]):
        if dtype.itemsize < numbers.itemsize:
            with np.errstate(invalid="ignore", over="ignore"):
                narrow = numbers.astype(dtype)
                fits = np.array_equal(narrow, numbers, equal_nan=True)
                if fits and narrow.astype(numbers.dtype).tobytes() == numbers.tobytes():
                    return narrow
    return numbers


def _pack_samples(samples: Any, code_numbers: Callable[[_Array], list[_Array]]) -> bytes:
    """Pack an array as one block, or a table as one block for each column. Only numbers are coded."""
    if is_table(samples):
        blocks = [_column_values(column) for _, column in samples.items()]
        columns: Any = [[name, str(column.dtype)] for name, column in samples.items()]
    else:
        blocks, columns = [np.asarray(samples)], 0
    types = [block.dtype.str if block.dtype.kind in "iuf" else "" for block in blocks]
    parts = [code_numbers(block) if dtype else [block] for block, dtype in zip(blocks, types, strict=True)]
    kinds = list(zip(map(len, parts), types, strict=True))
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


@dataclass(frozen=True)
class CoarsePoints:
    """Subsample each point cloud, quantize it to a grid, and compress the result with LZMA.

    A cloud has no order, so its grid cells are sorted and only the differences between them are sent.

    Parameters
    ----------
    points : int, optional
        The number of points to keep. Decoding repeats them until the cloud has its original size.
    bits : int, default 8
        Bits for each coordinate, from 1 to 20.

    Raises
    ------
    DatasetError
        If a setting is out of range.

    Examples
    --------
    >>> codec = CoarsePoints(points=2, bits=1)
    >>> codec.decode(codec.encode(np.array([[[1.0, 0.9, 0.2], [0, 0, 1], [0.5, 0, 0.5]]]))).tolist()
    [[[0.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 0.0]]]
    """

    version = 1

    points: int | None = None
    bits: int = 8

    def __post_init__(self) -> None:
        whole_number("bits", self.bits, 1, 20)  # a cell's number must fit into 64 bits
        if self.points is not None:
            whole_number("points", self.points, 1, 10**9)

    def encode(self, samples: NDArray[Any]) -> bytes:
        """Encode one packet.

        Parameters
        ----------
        samples : ndarray of shape (N, points, 3)
            The clouds, along the first axis.

        Returns
        -------
        bytes
            What the device sends.
        """
        if samples.shape[2:] != (3,) or samples.dtype.kind != "f" or not np.isfinite(samples).all():
            raise ValueError(f"it takes finite floats of shape (N, points, 3), not {samples.shape}")
        size, levels = samples.shape[1], 2 ** int(self.bits)
        # Evenly through the list, since a scanner lists its points in the order of its sweep.
        kept = np.linspace(0, size - 1, min(size, int(self.points or size))).round().astype(int)
        low, high = float(samples.min()), float(samples.max())
        step = (high - low) / (levels - 1) or 1.0
        corners = np.rint((samples[:, kept].astype(np.float64) - low) / step).astype(np.int64)
        cells = np.sort(np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), (levels,) * 3))
        gaps = np.diff(cells, prepend=0).astype(np.min_scalar_type(levels**3 - 1))
        return pack([size, levels, low, step, samples.dtype.str], gaps)

    def decode(self, packet: bytes) -> NDArray[Any]:
        """Decode one packet.

        Parameters
        ----------
        packet : bytes
            The output of `encode`.

        Returns
        -------
        ndarray of shape (N, points, 3)
            The clouds as the model receives them.
        """
        (size, levels, low, step, dtype), (gaps,) = unpack(packet)
        cells = gaps.cumsum(axis=1, dtype=np.int64)[:, np.arange(size) % gaps.shape[1]]
        clouds: NDArray[Any] = low + step * np.stack(np.unravel_index(cells, (levels,) * 3), axis=2)
        return clouds.astype(dtype)


def pack(metadata: Any, *arrays: NDArray[Any]) -> bytes:
    """Compress arrays together with JSON metadata. `unpack` restores them exactly.

    >>> unpack(pack("metres", np.arange(3), np.array(["a", None])))
    ('metres', [array([0, 1, 2]), array(['a', None], dtype=object)])
    """
    # Wide numbers often compress better with their first bytes together, then their second, and so on.
    wide = any(array.itemsize > 1 and not array.dtype.hasobject for array in arrays)
    return min((_packed(metadata, arrays, by_plane) for by_plane in range(1 + wide)), key=len)


def unpack(packet: bytes) -> tuple[Any, list[NDArray[Any]]]:
    stream = io.BytesIO(lzma.decompress(packet, lzma.FORMAT_RAW, filters=_FILTERS))
    metadata, by_plane, *layouts = json.loads(stream.readline())
    arrays = []
    for description, *shape in layouts:
        dtype, count = np.lib.format.descr_to_dtype(description), math.prod(shape)
        if dtype.hasobject:
            values = np.fromiter(json.loads(stream.readline()), object, count)
        else:
            content = np.frombuffer(stream.read(count * dtype.itemsize), np.uint8)
            values = (content.reshape(dtype.itemsize, count).T if by_plane else content).flatten().view(dtype)
        arrays.append(values.reshape(shape))
    return metadata, arrays


def _packed(metadata: Any, arrays: tuple[NDArray[Any], ...], by_plane: int) -> bytes:
    layouts = ([np.lib.format.dtype_to_descr(array.dtype), *array.shape] for array in arrays)
    parts = [_line([metadata, by_plane, *layouts])]
    for array in arrays:
        if array.dtype.hasobject:
            parts.append(_line(array.ravel().tolist()))
        else:
            content = array.flatten().view(np.uint8).reshape(-1, array.itemsize)
            parts.append((content.T if by_plane else content).tobytes())
    return lzma.compress(b"".join(parts), lzma.FORMAT_RAW, filters=_FILTERS)


def _line(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":"), default=_plain).encode() + b"\n"


def _plain(value: object) -> object:
    if isinstance(value, np.number | np.bool_):
        return value.item()
    raise TypeError(f"it takes numbers and text, not {type(value).__name__}")
