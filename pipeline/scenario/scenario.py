"""What is to be planned: the tasks, the link, the sensors and the limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .link import Link
from .reading import read_fields
from .sensor import ONLY_SENSOR, Arrivals, ListedSensor, Sensor
from .task_rows import TASK_NUMBERS
from .tasks import SET_BY_CODEC, Codecs, Tasks
from .values import Floats, assemble, derive
from .writing import as_keys, as_plain_values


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

    def __post_init__(self) -> None:
        """The constructor and `dataclasses.replace` meet the rules that a file meets."""
        vars(self).update(read_fields(as_keys(vars(self)), self.codecs))
        self._require_a_bound()

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """Check a scenario as YAML or JSON gives it. `None` stands for an absent key.

        Raises `InputError`, which names the field at fault.
        """
        return cls._of(**read_fields(document))

    @classmethod
    def _of(cls, **fields: Any) -> Self:
        scenario = assemble(cls, **fields)
        scenario._require_a_bound()
        return scenario

    def to_dict(self) -> dict[str, Any]:
        """The scenario as plain values that `from_dict` reads back, without the absent limits."""
        return as_plain_values(vars(self))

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

    @cached_property
    def is_ideal(self) -> bool:
        """Whether the paper's model holds it: no sensors listed, and the paper's radio with no outage."""
        return not self.sensors and self.link.is_ideal

    @cached_property
    def epoch_ends_s(self) -> Floats:
        """Every instant at which anything changes, up to the last deadline."""
        changes = [self.tasks.deadline_s, *(sender.link.gain_until_s for sender in self.senders)]
        changes += [sender.arrivals.times_s for sender in self.senders if sender.arrivals]
        ends_s: Floats = np.unique(np.concatenate(changes))
        return ends_s[(ends_s > 0) & (ends_s <= float(self.tasks.deadline_s.max()))]

    def with_codecs(self, rows: ArrayLike, shares: Floats | None = None) -> Self:
        """The scenario with no choice left: a task for each of these rows of `codecs`, unchecked.

        With `shares` it is a blend, in which a task may appear under several codecs, each with that
        share of its weight and of its bits.
        """
        if self.codecs is None:
            return self
        rows = np.asarray(rows)
        of_task = self.codecs.task[rows]
        columns = {key: getattr(self.tasks, key)[of_task] for key in TASK_NUMBERS if key not in SET_BY_CODEC}
        columns |= {key: getattr(self.codecs, key)[rows] for key in SET_BY_CODEC}
        if shares is not None:
            columns["weight"] *= shares
            columns["bits_per_sample"] *= shares
        indices, metrics = of_task.tolist(), self.tasks.metrics
        names = tuple(map(self.tasks.names.__getitem__, indices))
        tasks = Tasks(names, **columns, metrics=metrics and tuple(map(metrics.__getitem__, indices)))
        sensors = (
            derive(each, tasks=each.tasks[of_task]) if isinstance(each, Sensor) else each
            for each in self.sensors
        )
        return derive(self, tasks=tasks, sensors=tuple(sensors), codecs=None)

    def _require_a_bound(self) -> None:
        """More data always lowers the error, so something must say when to stop."""
        if self.energy_weight or min(self.budget_bits, self.buffer_bits) < math.inf:
            return
        endless = np.zeros(len(self.tasks), bool)
        for sender in self.senders:
            link = sender.link
            limits = sender.budget_bits, sender.max_energy_j, link.max_power_w, link.max_rate_bps
            if min(limits) == math.inf and not (sender.arrivals or link.rates):
                endless |= sender.tasks
        if (endless & (self.tasks.weight > 0) & (self.tasks.max_samples == math.inf)).any():
            raise InputError(
                "budget_bits is missing, and nothing else bounds the data; give it, max_energy_j or "
                "energy_weight. To send just enough for each task's max_error, set the weights to 0"
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.budget_bits, self.energy_weight, self.tasks.names))
