"""The sensors that upload samples, and the data that arrives at them over time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from ..errors import InputError, shown, suggest
from ..schema import Choice, Column, Number, Text, require_rising
from .link import Link
from .link_keys import LinkKeys, fields_set_by, fields_to_keys, link_to_keys, overlaid, read_link
from .values import Floats, Keys, Mask, ReadOnlyArrays, none_if_infinite, overriding

ONLY_SENSOR = "sensor"  # the name of the sensor in a scenario that lists none
BITS_LIMIT = Number(above=0, unit="bit", is_limit=True)
ENERGY_LIMIT = Number(above=0, unit="J", is_limit=True)
_NAME = Text(or_digits=True)
_OWN_LIMITS = ("budget_bits", "max_energy_j", "arrivals")


@dataclass(frozen=True, eq=False)
class Arrivals(ReadOnlyArrays):
    """The cumulative bits that a sensor has collected: 0 at time 0, and constant after the last time."""

    times_s: Floats
    total_bits: Floats
    shape: str = "linear"

    def bits_by(self, end_s: Floats) -> Floats:
        """Return the bits that can have been sent by each time. A step at exactly that time is too late."""
        times_s, total_bits = np.append(0.0, self.times_s), np.append(0.0, self.total_bits)
        if self.shape == "linear":
            return np.asarray(np.interp(end_s, times_s, total_bits))
        return total_bits[np.searchsorted(times_s, end_s, "left") - 1]


@dataclass(frozen=True, eq=False)
class Sensor(ReadOnlyArrays):
    """A sensor with every default filled in. `tasks` is true for each task that it has samples for."""

    name: str
    link: Link
    tasks: Mask
    budget_bits: float = math.inf
    max_energy_j: float = math.inf
    arrivals: Arrivals | None = None

    def available_bits(self, end_s: Floats) -> Floats:
        """Return the most bits of samples that the sensor can have sent by each time."""
        arrived = self.arrivals.bits_by(end_s) if self.arrivals else np.full(len(end_s), math.inf)
        return np.minimum(arrived, self.budget_bits / self.link.overhead)


@dataclass(frozen=True, eq=False)
class ListedSensor(ReadOnlyArrays):
    """A sensor as a scenario lists it. It inherits from the scenario whatever it does not set.

    `link` holds the fields of `Link` that it sets, and `own` those of `Sensor`. `tasks` is None for all.
    """

    name: str
    link: Mapping[str, Any]
    tasks: tuple[str, ...] | None
    own: Mapping[str, Any]

    def completed(self, default: Sensor, task_index: Mapping[str, int], field: str) -> Sensor:
        """Return the sensor, with the values of `default` where it sets none."""
        served = default.tasks if self.tasks is None else np.zeros(len(task_index), bool)
        for name in self.tasks or ():
            if name not in task_index:
                remedy = suggest(name, task_index)
                raise InputError(f"{field}.tasks names {shown(name)}, which is no task; {remedy}")
            served[task_index[name]] = True
        link = replace(default.link, **self.link) if self.link else default.link
        return replace(default, name=self.name, link=link, tasks=served, **self.own)


class _ArrivalsKeys(Keys):
    times_s: Annotated[Floats, Column(Number(least=0, unit="s"))]
    total_bits: Annotated[Floats, Column(Number(least=0, unit="bit"))]
    shape: Annotated[str, Choice(("linear", "step"))] = "linear"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        self.require_paired("times_s", "total_bits")
        require_rising(self.times_s, "times_s", "times must increase", strictly=True)
        remedy = "these are totals so far, so they cannot fall"
        require_rising(self.total_bits, "total_bits", remedy, strictly=False)
        return self


class OuterKeys(Keys):
    """A section that holds a link, whose keys are easily written one level too high."""

    @classmethod
    def hint(cls, key: str) -> str:
        is_misplaced = key in LinkKeys.model_fields or key in LinkKeys.extra_keys
        return "it belongs under link" if is_misplaced else super().hint(key)


class _SensorKeys(OuterKeys):
    name: Annotated[str, _NAME]
    link: LinkKeys | None = None
    tasks: tuple[Annotated[str, _NAME], ...] | None = None
    budget_bits: Annotated[float, BITS_LIMIT] = math.inf
    max_energy_j: Annotated[float, ENERGY_LIMIT] = math.inf
    arrivals: Any = None


def read_limit(rule: Number, value: object, field: str) -> float:
    return math.inf if none_if_infinite(value) is None else rule.check(value, field)


def read_arrivals(value: object, field: str) -> Arrivals | None:
    if value is None or (isinstance(value, Arrivals) and value.is_valid):
        return value
    return Arrivals(**vars(_ArrivalsKeys.read(limit_to_key(value), field))).mark_valid()


def limit_to_key(value: object) -> object:
    """Convert a limit, which is a number or `Arrivals`, to its value in a scenario file."""
    return vars(value) if isinstance(value, Arrivals) else none_if_infinite(value)


def link_keys_of(link: object, field: str) -> dict[str, Any]:
    """Return the validated keys of a `Link`, or of a mapping that may be incomplete."""
    keys = link_to_keys(link) if isinstance(link, Link) else link
    return {} if keys is None else LinkKeys.read(keys, field).stated()


def check_sensor(sensor: Sensor, task_count: int, field: str) -> Sensor:
    """Validate a complete sensor that was built in Python."""
    if np.shape(sensor.tasks) != (task_count,):
        raise InputError(f"sensor {sensor.name!r} does not fit the tasks; give it a true or false for each")
    link = sensor.link
    if not (isinstance(link, Link) and link.is_valid):
        link = read_link(link_keys_of(link, f"{field}.link"), f"{field}.link")
    return Sensor(
        _NAME.check(sensor.name, f"{field}.name"),
        link,
        np.array(sensor.tasks, bool),
        read_limit(BITS_LIMIT, sensor.budget_bits, f"{field}.budget_bits"),
        read_limit(ENERGY_LIMIT, sensor.max_energy_j, f"{field}.max_energy_j"),
        read_arrivals(sensor.arrivals, f"{field}.arrivals"),
    )


def read_sensor(row: Any, shared_keys: Mapping[str, Any], shared_link: Link, field: str) -> ListedSensor:
    """Validate one sensor of a scenario file. A null removes the value that it would inherit."""
    keys = _SensorKeys.read(row, field)
    stated = dict.fromkeys(row.get("link") or ()) | (keys.link.stated() if keys.link else {})
    link = read_link(overlaid(shared_keys, stated), f"{field}.link")
    limits = vars(keys) | {"arrivals": read_arrivals(keys.arrivals, f"{field}.arrivals")}
    own = {key: limits[key] for key in _OWN_LIMITS if key in row}
    return ListedSensor(keys.name, fields_set_by(stated, link, shared_link), keys.tasks, own).mark_valid()


def sensor_to_keys(
    sensor: Sensor | ListedSensor, task_names: tuple[str, ...], inherited: Mapping[str, Any]
) -> dict[str, Any]:
    """Convert a sensor to its keys, given the keys that it would inherit from its scenario."""
    if isinstance(sensor, Sensor):
        served = None if sensor.tasks.all() else tuple(compress(task_names, sensor.tasks))
        own = {key: getattr(sensor, key) for key in _OWN_LIMITS}
        link = {key: getattr(sensor.link, key) for key in sensor.link.__dataclass_fields__}
        sensor = ListedSensor(sensor.name, link, served, own)
    link = overriding(fields_to_keys(dict(sorted(sensor.link.items()))), inherited["link"])
    limits = {key: limit_to_key(value) for key, value in sensor.own.items()}
    named = overriding({"name": sensor.name, "link": link or None, "tasks": sensor.tasks}, {})
    return named | overriding(limits, {**inherited, "budget_bits": None})
