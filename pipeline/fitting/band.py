"""The interval around a curve."""

from dataclasses import dataclass

import numpy as np

from .points import Floats


@dataclass(frozen=True)
class Band:
    """Not yet calibrated: the residuals' spread, growing with the distance from the measured sizes."""

    smallest: float
    largest: float
    spread: float

    def around(self, predicted: Floats, sizes: Floats, level: float) -> tuple[Floats, Floats]:
        logs = np.log(np.clip(sizes, 1e-9, 1e30))
        distance = np.maximum(0, np.maximum(np.log(self.smallest) - logs, logs - np.log(self.largest)))
        half = -np.log1p(-level) * (self.spread + 0.02 * distance)
        centre = np.clip(predicted, 0, 1)
        return np.clip(centre - half, 0, 1), np.clip(centre + half, 0, 1)
