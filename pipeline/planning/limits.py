"""Listing a scenario's resource limits, and copying the solver's input with some of them relaxed."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from ..scenario.scenario import Scenario
from ..scenario.sensor import Sensor
from .problem import Network

# A diagnosis blames the later of two limits that conflict, so those that are easiest to change come last.
_SENSOR_KEYS = (
    "link.max_rate_bps",
    "link.max_power_w",
    "link.duty_cycle",
    "link.airtime_per_day_s",
    "arrivals.total_bits",
    "budget_bits",
    "max_energy_j",
)
_SHARED_KEYS = ("buffer_bits", "budget_bits")


class Limit(NamedTuple):
    """A limit under the `key` that sets it. It applies to each of `sensors`, or if none, to all together."""

    key: str
    field: str  # the key without the sensor's name
    value: float  # for arrivals, their last total
    sensors: tuple[int, ...]

    @property
    def unit(self) -> float:
        return self.value or 1.0


def limits_of(scenario: Scenario) -> list[list[Limit]]:
    """Return the limits that the scenario sets on the network, in one group for each field."""
    groups = []
    for field in _SENSOR_KEYS:
        by_key: dict[str, list[int]] = {}
        for s, sender in enumerate(scenario.senders):
            if _value(sender, field) < (1 if field == "link.duty_cycle" else math.inf):
                by_key.setdefault(_key(scenario, s, field), []).append(s)
        groups.append(
            [
                Limit(key, field, _value(scenario.senders[at[0]], field), tuple(at))
                for key, at in by_key.items()
            ]
        )
    groups += [
        [Limit(key, key, value, ())] for key in _SHARED_KEYS if (value := getattr(scenario, key)) < math.inf
    ]
    return [group for group in groups if group]


def raised(network: Network, limits: Iterable[Limit], share: float) -> Network:
    """Add `share` of its unit to each limit; arrivals gain it in every total. Infinity removes the limits."""
    senders = list(network.senders)
    for limit in limits:
        extra, (section, _, name) = share * limit.unit, limit.field.rpartition(".")
        value: dict[str, Any] = {name: min(limit.value + extra, 1.0 if name == "duty_cycle" else math.inf)}
        if not limit.sensors:
            network = network._replace(**value)
        for s in limit.sensors:
            sender, changes = senders[s], value
            if section == "link":
                changes = {"link": replace(sender.link, **value)}
            elif section and (arrivals := sender.arrivals):
                more = replace(arrivals, total_bits=arrivals.total_bits + extra) if extra < math.inf else None
                changes = {"arrivals": more}
            senders[s] = replace(sender, **changes)
    return network._replace(senders=tuple(senders))


def _value(sender: Sensor, field: str) -> float:
    section, _, name = field.rpartition(".")
    if section == "arrivals":
        return float(sender.arrivals.total_bits[-1]) if sender.arrivals else math.inf
    return float(getattr(sender.link if section else sender, name))


def _key(scenario: Scenario, s: int, field: str) -> str:
    """Return where the scenario sets this field for a sensor: among the sensor's own keys, or for all."""
    if not scenario.sensors:
        return field
    listed, (section, _, name) = scenario.sensors[s], field.partition(".")
    is_own = isinstance(listed, Sensor) or (
        name in listed.link if section == "link" else section in listed.own
    )
    return f"sensors.{listed.name}.{field}" if is_own else field
