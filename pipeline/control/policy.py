"""The one interface of whatever decides: the controller, and each sender that it is set beside."""

from collections.abc import Iterator, Mapping
from typing import Protocol, TypedDict

import numpy as np

from ..planning.model.values import Floats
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

    def step(self, start_s: float, end_s: float, gain: Mapping[str, float]) -> list[Transmission]:
        """What to send in this interval, given each sensor's gain as it begins."""

    def lost(self, bits: float, sensor: str | None = None, task: str | None = None) -> None:
        """These did not arrive."""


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
            bits={names[task]: float(part * bits[task]) for task in np.flatnonzero(bits)},
        )


def pieces(start_s: float, end_s: float, turn_ends_s: Floats) -> Iterator[tuple[float, float]]:
    """A step up to the last deadline, cut wherever a task falls due or arrivals change."""
    first, last = np.searchsorted(turn_ends_s, start_s, "right"), np.searchsorted(turn_ends_s, end_s, "left")
    edges_s = [start_s, *turn_ends_s[first:last].tolist(), *([end_s] if last < len(turn_ends_s) else [])]
    return zip(edges_s, edges_s[1:], strict=False)
