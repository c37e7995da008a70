"""The IDX files of MNIST and Fashion-MNIST, gzipped or not."""

import gzip
import math
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .errors import DatasetError

_GZIP_MAGIC = b"\x1f\x8b"
_UNSIGNED_BYTES = 0x08


def read_idx(path: Path, item_shape: tuple[int, ...]) -> NDArray[np.uint8]:
    """The array in `path`, which must have the shape (N, *item_shape)."""
    try:
        content = path.read_bytes()
        # Go by content: browsers unpack a download and keep its name.
        if content.startswith(_GZIP_MAGIC):
            content = gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise DatasetError(f"{path}: {error}") from error
    rank = len(item_shape) + 1
    start = 4 + 4 * rank
    if len(content) < start or content[:4] != bytes([0, 0, _UNSIGNED_BYTES, rank]):
        raise DatasetError(f"{path}: not an IDX file")
    shape = tuple(int(size) for size in np.frombuffer(content, ">u4", rank, offset=4))
    if shape[1:] != item_shape or len(content) - start != math.prod(shape):
        raise DatasetError(f"{path}: wrong size")
    return np.frombuffer(content, np.uint8, offset=start).reshape(shape).copy()
