"""What is to be planned: the tasks, the link, the sensors and the limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .document import read_document, write_document
from .link import Link
from .sensor import ONLY_SENSOR, Arrivals, ListedSensor, Sensor
from .tasks import SET_BY_CODEC, Codecs, Tasks
from .values import Floats, derive


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked, immutable planning problem. Build it with `from_dict`. An absent limit is infinite.

    >>> scenario = Scenario.from_dict({
    ...     "budget_bits": "1e6",
    ...     "energy_weight": 1,
    ...     "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1},
    ...     "tasks": [{"name": "digits", "deadline_s": 100, "bits_per_sample": 324,
    ...                "weight": 1, "a": 8.58, "b": 0.86}],
    ... })
    >>> scenario.budget_bits, scenario.tasks.names
    (1000000.0, ('digits',))
    >>> Scenario.from_dict(scenario.to_dict()) == scenario
    True
    """

    budget_bits: float
    energy_weight: float
    link: Link
    tasks: Tasks
    buffer_bits: float = math.inf
    max_energy_j: float = math.inf  # of each sensor that has none of its own
    arrivals: Arrivals | None = None  # likewise
    sensors: tuple[ListedSensor | Sensor, ...] = ()
    codecs: Codecs | None = None  # `tasks` holds each task's first

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """Check a scenario as YAML or JSON gives it. `None` stands for an absent key.

        Raises `InputError`, which names the field at fault.
        """
        return cls(**read_document(document))

    def to_dict(self) -> dict[str, Any]:
        """The scenario as plain values that `from_dict` reads back, without the absent limits."""
        return write_document(vars(self), self.senders if self.sensors else ())

    @cached_property
    def senders(self) -> tuple[Sensor, ...]:
        """The sensors with their defaults filled in. A scenario that lists none has one."""
        listed = self.sensors or (ListedSensor(ONLY_SENSOR, {}, None, {}),)
        return tuple(sensor if isinstance(sensor, Sensor) else self._filled_in(sensor) for sensor in listed)

    def _filled_in(self, sensor: ListedSensor) -> Sensor:
        served = np.ones(len(self.tasks), bool)
        if sensor.tasks is not None:
            served = np.fromiter(map(set(sensor.tasks).__contains__, self.tasks.names), bool)
        link = derive(self.link, **sensor.link) if sensor.link else self.link
        shared = {"max_energy_j": self.max_energy_j, "arrivals": self.arrivals}
        return Sensor(sensor.name, link, served, **{**shared, **sensor.own})

    @property
    def is_ideal(self) -> bool:
        """Whether the paper's model holds it: no sensors listed, and the paper's radio with no outage."""
        return not self.sensors and self.link.is_ideal

    @cached_property
    def epoch_ends_s(self) -> Floats:
        """Every instant at which anything changes, up to the last deadline."""
        changes = [self.tasks.deadline_s, *(sender.link.gain_until_s for sender in self.senders)]
        changes += [sender.arrivals.times_s for sender in self.senders if sender.arrivals]
        ends_s = np.unique(np.concatenate(changes))
        return ends_s[(ends_s > 0) & (ends_s <= self.tasks.deadline_s.max())]

    def with_codecs(self, rows: ArrayLike) -> Self:
        """The scenario with no choice left: `rows` holds one row of `codecs` for each task."""
        if self.codecs is None:
            return self
        chosen = {key: getattr(self.codecs, key)[np.asarray(rows)] for key in SET_BY_CODEC}
        for column in chosen.values():
            column.flags.writeable = False  # numba compiles afresh for an array that can be written
        return derive(self, tasks=derive(self.tasks, **chosen), codecs=None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.budget_bits, self.energy_weight, self.tasks.names))
