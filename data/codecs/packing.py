"""Arrays, and the few facts that explain them, as one compressed string of bytes."""

import io
import json
import lzma
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A raw stream saves the 60 bytes of an .xz container. A small dictionary suits a sensor's memory.
_FILTERS = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 2**20, "pb": 0}]


def pack(facts: Any, *arrays: NDArray[Any]) -> bytes:
    """`facts` is anything that JSON holds. `unpack` gives back the same, bit for bit.

    >>> unpack(pack("metres", np.arange(3), np.array(["a", None])))
    ('metres', [array([0, 1, 2]), array(['a', None], dtype=object)])
    """
    # Wide numbers often compress better with their first bytes together, then their second, and so on.
    wide = any(array.itemsize > 1 and not array.dtype.hasobject for array in arrays)
    return min((_packed(facts, arrays, by_plane) for by_plane in range(1 + wide)), key=len)


def unpack(packet: bytes) -> tuple[Any, list[NDArray[Any]]]:
    stream = io.BytesIO(lzma.decompress(packet, lzma.FORMAT_RAW, filters=_FILTERS))
    facts, by_plane, *layouts = json.loads(stream.readline())
    arrays = []
    for description, *shape in layouts:
        dtype, count = np.lib.format.descr_to_dtype(description), math.prod(shape)
        if dtype.hasobject:
            values = np.fromiter(json.loads(stream.readline()), object, count)
        else:
            content = np.frombuffer(stream.read(count * dtype.itemsize), np.uint8)
            values = (content.reshape(dtype.itemsize, count).T if by_plane else content).flatten().view(dtype)
        arrays.append(values.reshape(shape))
    return facts, arrays


def _packed(facts: Any, arrays: tuple[NDArray[Any], ...], by_plane: int) -> bytes:
    layouts = ([np.lib.format.dtype_to_descr(array.dtype), *array.shape] for array in arrays)
    parts = [_line([facts, by_plane, *layouts])]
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
    if isinstance(value, np.number | np.bool):
        return value.item()
    raise TypeError(f"it takes numbers and text, not {type(value).__name__}")
