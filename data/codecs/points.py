"""The codec for point clouds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .packing import pack, unpack
from .settings import check_whole


@dataclass(frozen=True)
class CoarsePoints:
    """Keeps `points` points of each cloud, on a grid of `bits` bits for each coordinate.

    A cloud has no order, so its cells are sorted and only the steps between them are sent.
    Decoding repeats the points until the cloud has its old size.

    >>> codec = CoarsePoints(points=2, bits=1)
    >>> codec.decode(codec.encode(np.array([[[1.0, 0.9, 0.2], [0, 0, 1], [0.5, 0, 0.5]]]))).tolist()
    [[[0.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 0.0]]]
    """

    version = 1

    points: int | None = None
    bits: int = 8

    def __post_init__(self) -> None:
        check_whole("bits", self.bits, 1, 20)  # a cell's number must fit into 64 bits
        if self.points is not None:
            check_whole("points", self.points, 1, 10**9)

    def encode(self, samples: NDArray[Any]) -> bytes:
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
        (size, levels, low, step, dtype), (gaps,) = unpack(packet)
        cells = gaps.cumsum(axis=1, dtype=np.int64)[:, np.arange(size) % gaps.shape[1]]
        clouds: NDArray[Any] = low + step * np.stack(np.unravel_index(cells, (levels,) * 3), axis=2)
        return clouds.astype(dtype)
