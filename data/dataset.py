"""What every loader returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Dataset:
    """A training set and a test set, with labels from 0 to `classes - 1` as int64.

    Images are uint8 of shape (N, channels, height, width). Point clouds are float32 of shape
    (N, points, 3), y up, in the unit sphere. `bits_per_sample` is what sending one sample
    and its label costs.
    """

    train_x: NDArray[Any]
    train_y: NDArray[np.int64]
    test_x: NDArray[Any]
    test_y: NDArray[np.int64]
    bits_per_sample: float

    @property
    def classes(self) -> int:
        return int(max(self.train_y.max(), self.test_y.max())) + 1
