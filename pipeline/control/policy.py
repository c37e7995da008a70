"""The one interface of whatever decides: the controller, and each sender that it is set beside."""

from collections.abc import Iterator, Mapping
from typing import Protocol, TypedDict

import numpy as np

from ..scenario.values import Floats
from .costs import Burst, mean_rate_bps


class Transmission(TypedDict):
    """A sensor is on air for `share` of the interval, at that rate and radiated power. `bits` is by task."""

    sensor: str
    start_s: float
    end_s: float
    share: float
    rate_bps: float
    power_w: float
    bits: dict[str, float]


class Policy(Protocol):
    @property
    def codecs(self) -> Mapping[str, str]:
        """Each task's codec, which stays the same once any of its bits are sent."""

    @property
    def promised_samples(self) -> Floats:
        """By task. To deliver fewer is to miss that deadline."""

    def step(self, start_s: float, end_s: float, gain: Mapping[str, float]) -> list[Transmission]:
        """What to send in this interval, given each sensor's gain as it begins."""


def transmissions(
    sensor: str, start_s: float, end_s: float, bursts: list[Burst], names: tuple[str, ...], bits: Floats
) -> Iterator[Transmission]:
    """Each burst carries its part of every task's bits."""
    for burst in bursts:
        part = burst.share * burst.rate_bps / mean_rate_bps(bursts)
        yield Transmission(
            sensor=sensor,
            start_s=start_s,
            end_s=end_s,
            share=burst.share,
            rate_bps=burst.rate_bps,
            power_w=burst.power_w,
            bits={names[task]: float(part * bits[task]) for task in np.flatnonzero(part * bits)},
        )
