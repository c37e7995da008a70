"""The small set of handwritten digits that comes with scikit-learn."""

from pathlib import Path

import numpy as np

from .dataset import Dataset

_TRAIN_SIZE = 1000
_BITS_PER_SAMPLE = 8 * 8 * 5 + 4


def digits(root: str | Path | None = None) -> Dataset:
    """Rows of 64 pixels from 0 to 16: the first 1,000 for training, the last 797 for testing.

    It needs no files, so `root`, which every built-in loader takes, has no effect.

    >>> data = digits()
    >>> data.train_x.shape, data.test_x.shape, data.classes, data.bits_per_sample
    ((1000, 64), (797, 64), 10, 324)
    """
    from sklearn.datasets import load_digits

    x, y = load_digits(return_X_y=True)
    y = y.astype(np.int64)
    return Dataset(x[:_TRAIN_SIZE], y[:_TRAIN_SIZE], x[_TRAIN_SIZE:], y[_TRAIN_SIZE:], _BITS_PER_SAMPLE)
