"""The Dataset class, which every loader returns."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import DatasetError

Labels = NDArray[np.int64]
Samples = Any  # a numpy array or a pandas DataFrame, with a row for each sample

_REAL_TARGET_BITS = 32


@dataclass(frozen=True, eq=False)
class Dataset:
    """A training set and a test set.

    Parameters
    ----------
    train_x, test_x : ndarray or DataFrame
        The samples, along the first axis. Images are uint8 of shape (N, channels, height, width). Point
        clouds are float32 of shape (N, points, 3), y up, in the unit sphere. A DataFrame may hold text.
    train_y, test_y : ndarray
        Class labels from 0 to ``classes - 1`` as int64, or float targets.
    bits_per_sample : float
        The cost of sending one sample and its label, in bits.
    renumbered : bool, default False
        Whether the labels were numbered from other names, and so are not quantities.

    Raises
    ------
    DatasetError
        If a set is empty, or its samples and labels differ in number.

    Examples
    --------
    >>> Dataset(np.eye(3), np.arange(3), np.eye(3)[:1], np.arange(1), bits_per_sample=5).classes
    3
    """

    train_x: Samples
    train_y: NDArray[Any]
    test_x: Samples
    test_y: NDArray[Any]
    bits_per_sample: float
    renumbered: bool = False

    def __post_init__(self) -> None:
        bits = self.bits_per_sample
        if isinstance(bits, bool) or not isinstance(bits, Real) or not 0 < bits < math.inf:
            raise DatasetError(f"bits_per_sample must be a positive number, not {bits!r}")
        for split, x, y in (("train", self.train_x, self.train_y), ("test", self.test_x, self.test_y)):
            if not (isinstance(x, np.ndarray) or is_table(x)) or not isinstance(y, np.ndarray):
                raise DatasetError(f"{split}_x and {split}_y must be numpy arrays; use numpy.asarray")
            if y.size == 0 or y.shape != x.shape[:1]:
                raise DatasetError(
                    f"{split}_x has the shape {x.shape} and {split}_y {y.shape}; "
                    "give at least one sample, and one label for each"
                )

    @property
    def classes(self) -> int:
        """The number of classes."""
        return int(max(self.train_y.max(), self.test_y.max())) + 1

    @property
    def label_bits(self) -> int:
        """The cost of sending one label or target, in bits."""
        return label_bits(np.concatenate([self.train_y, self.test_y]))


def label_bits(labels: NDArray[Any]) -> int:
    """The fewest bits that tell the labels apart. A real number goes in single precision.

    >>> label_bits(np.arange(10)), label_bits(np.array([-3.0, 200.0])), label_bits(np.array([0.5]))
    (4, 8, 32)
    """
    if labels.dtype.kind != "f":
        return (len(np.unique(labels)) - 1).bit_length()
    whole = (int(labels.max()) - int(labels.min())).bit_length()
    return _REAL_TARGET_BITS if (labels % 1).any() else min(whole, _REAL_TARGET_BITS)


def is_table(samples: object) -> bool:
    """Whether it is a DataFrame, without importing pandas."""
    return hasattr(samples, "iloc") and hasattr(samples, "columns")


def rows_of(samples: Samples, index: Any) -> Samples:
    """Select samples of an array or a DataFrame by a slice, positions or a mask."""
    return samples.iloc[index] if is_table(samples) else samples[index]


def checked_labels(labels: Any, *, count: int, classes: int) -> Labels:
    """The labels of a built-in set, after checking that there are `count` of them, all in range."""
    array = np.asarray(labels).ravel()
    if len(array) != count or count == 0:
        raise ValueError(f"it has {len(array):,} labels for {count:,} samples")
    if array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= classes:
        raise ValueError(f"its labels are not all whole numbers from 0 to {classes - 1}")
    return array.astype(np.int64)
