"""What every loader returns."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import DatasetError

Labels = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Dataset:
    """A training set and a test set, with labels from 0 to `classes - 1` as int64.

    Images are uint8 of shape (N, channels, height, width). Point clouds are float32 of shape
    (N, points, 3), y up, in the unit sphere. `bits_per_sample` is what sending one sample
    and its label costs.

    >>> Dataset(np.eye(3), np.arange(3), np.eye(3)[:1], np.arange(1), bits_per_sample=5).classes
    3
    """

    train_x: NDArray[Any]
    train_y: Labels
    test_x: NDArray[Any]
    test_y: Labels
    bits_per_sample: float

    def __post_init__(self) -> None:
        bits = self.bits_per_sample
        if isinstance(bits, bool) or not isinstance(bits, Real) or not 0 < bits < math.inf:
            raise DatasetError(f"bits_per_sample must be a positive number, not {bits!r}")
        for split, x, y in (("train", self.train_x, self.train_y), ("test", self.test_x, self.test_y)):
            if not isinstance(x, np.ndarray) or not isinstance(y, np.ndarray):
                raise DatasetError(f"{split}_x and {split}_y must be numpy arrays; use numpy.asarray")
            if y.size == 0 or y.shape != x.shape[:1]:
                raise DatasetError(
                    f"{split}_x has the shape {x.shape} and {split}_y {y.shape}; "
                    "give at least one sample, and one label for each"
                )

    @property
    def classes(self) -> int:
        return int(max(self.train_y.max(), self.test_y.max())) + 1


def checked_labels(labels: Any, *, count: int, classes: int) -> Labels:
    """The labels of a built-in set, after checking that there are `count` of them, all in range."""
    array = np.asarray(labels).ravel()
    if len(array) != count or count == 0:
        raise ValueError(f"it has {len(array):,} labels for {count:,} samples")
    if array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= classes:
        raise ValueError(f"its labels are not all whole numbers from 0 to {classes - 1}")
    return array.astype(np.int64)
