"""Who sends: a sensor, and the data that it collects."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .link import Link
from .values import Floats, Mask, ReadOnlyArrays

ONLY_SENSOR = "sensor"  # its name, in a scenario that lists none


@dataclass(frozen=True, eq=False)
class Arrivals(ReadOnlyArrays):
    """The bits that the sensor has collected by each time: from (0, 0), and flat after the last."""

    times_s: Floats
    total_bits: Floats
    shape: str = "linear"

    def bits_by(self, end_s: Floats) -> Floats:
        """What can have left by each instant above 0. A step at that very instant is too late."""
        times_s, total_bits = np.append(0.0, self.times_s), np.append(0.0, self.total_bits)
        if self.shape == "linear":
            return np.asarray(np.interp(end_s, times_s, total_bits))
        return total_bits[np.searchsorted(times_s, end_s, "left") - 1]


@dataclass(frozen=True, eq=False)
class Sensor(ReadOnlyArrays):
    """A sensor with nothing left to default. `tasks` is true for each task that it has samples for."""

    name: str
    link: Link
    tasks: Mask
    budget_bits: float = math.inf
    max_energy_j: float = math.inf
    arrivals: Arrivals | None = None

    def available_bits(self, end_s: Floats) -> Floats:
        """The most that it can have sent by each instant."""
        arrived = self.arrivals.bits_by(end_s) if self.arrivals else np.full(len(end_s), math.inf)
        return np.minimum(arrived, self.budget_bits)


@dataclass(frozen=True, eq=False)
class ListedSensor:
    """A sensor as a scenario lists it, which follows the scenario in all that it does not set itself.

    `link` holds the fields of `Link` that it sets, and `own` those of `Sensor`. `tasks` is None for all.
    """

    name: str
    link: Mapping[str, Any]
    tasks: tuple[str, ...] | None
    own: Mapping[str, Any]
