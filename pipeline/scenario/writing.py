"""From the fields of a `Scenario` back to its keys."""

import math
from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np

from ..errors import InputError
from ..series import RAW
from .keys import ScenarioKeys
from .link import Link, Rates
from .sensor import Arrivals, ListedSensor, Sensor
from .task_rows import TASK_NUMBERS
from .tasks import SET_BY_CODEC, Codecs, Tasks

_ALWAYS_WRITTEN = ("bandwidth_hz", "noise_w", "gain", "rate_law")
_LIMITS = {"budget_bits", "buffer_bits", "max_energy_j", "max_power_w", "max_rate_bps"}


def as_keys(fields: Mapping[str, Any]) -> dict[str, Any]:
    """What `read_fields` takes, with arrays and tasks left in columns.

    The fields are not trusted: whatever is not one of the model's values is passed on, to be judged there.
    """
    top = _stated({key: fields[key] for key in ScenarioKeys.model_fields})
    link = top["link"]
    if isinstance(link, Link):
        top["link"] = _link(vars(link))
        top["link"] = {
            key: value for key, value in top["link"].items() if key in _ALWAYS_WRITTEN or _is_set(key, value)
        }
    if isinstance(top["sensors"], list | tuple):
        top["sensors"] = [_sensor(sensor, top) for sensor in top["sensors"]] or None
    return top


def as_plain_values(fields: Mapping[str, Any]) -> dict[str, Any]:
    top = as_keys(fields) | {"tasks": None}
    plain: dict[str, Any] = _listed({key: value for key, value in top.items() if value is not None})
    return plain | {"tasks": _task_rows(fields["tasks"], fields["codecs"])}


def _is_set(key: str, value: object) -> bool:
    return value is not None and not (isinstance(value, float) and value == getattr(Link, key, None))


def _stated(fields: Mapping[str, Any]) -> dict[str, Any]:
    """An infinite limit is one that is left out."""
    return {
        key: None if _is_no_limit(key, value) else vars(value) if isinstance(value, Arrivals) else value
        for key, value in fields.items()
    }


def _is_no_limit(key: str, value: object) -> bool:
    return isinstance(value, float) and (
        key in _LIMITS if value == math.inf else (key, value) == ("min_snr_db", -math.inf)
    )


def _link(fields: Mapping[str, Any]) -> dict[str, Any]:
    link = _stated(fields)
    if "gain_until_s" in link:
        until_s, gain = link.pop("gain_until_s"), link["gain"]
        if not np.array_equal(until_s, [math.inf]):
            link["gain"] = {"until_s": until_s, "values": gain} if np.ndim(gain) else gain
        elif np.shape(gain) == (1,):
            link["gain"] = gain[0]
    if isinstance(rates := link.get("rates"), Rates):
        if len(rates.snr_db) != len(rates.rate_bps):
            raise InputError("link.rates has columns of different lengths; give one rate_bps for each snr_db")
        link["rates"] = _rows(snr_db=rates.snr_db, rate_bps=rates.rate_bps)
    return link


def _sensor(sensor: object, top: Mapping[str, Any]) -> object:
    if isinstance(sensor, Sensor):
        if not isinstance(top["tasks"], Tasks) or np.shape(sensor.tasks) != (len(top["tasks"]),):
            raise InputError(
                f"sensor {sensor.name!r} does not fit the tasks; give it a true or false for each"
            )
        served = None if np.all(sensor.tasks) else tuple(compress(top["tasks"].names, sensor.tasks))
        own = {key: getattr(sensor, key) for key in ("budget_bits", "max_energy_j", "arrivals")}
        sensor = ListedSensor(sensor.name, vars(sensor.link), served, own)
    if not isinstance(sensor, ListedSensor):
        return sensor
    shared = top["link"] if isinstance(top["link"], Mapping) else {}
    link = _overriding(_link(dict(sorted(sensor.link.items()))), shared)
    named = {"name": sensor.name, "link": link or None, "tasks": sensor.tasks}
    return _overriding(named, {}) | _overriding(_stated(sensor.own), {**top, "budget_bits": None})


def _overriding(own: Mapping[str, Any], shared: Mapping[str, Any]) -> dict[str, Any]:
    """A null is written only where it takes something away."""
    return {key: value for key, value in own.items() if value is not None or shared.get(key) is not None}


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: _listed(held) for key, held in value.items()}
    return [_listed(held) for held in value] if isinstance(value, list | tuple) else value


def _rows(**columns: Any) -> list[dict[str, Any]]:
    lists = (column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values())
    return [
        {key: value for key, value in zip(columns, row, strict=True) if value != math.inf}
        for row in zip(*lists, strict=True)
    ]


def _task_rows(tasks: Tasks, codecs: Codecs | None) -> list[dict[str, Any]]:
    metrics = {"metric": tasks.metrics} if tasks.metrics else {}
    rows = _rows(name=tasks.names, **{key: getattr(tasks, key) for key in TASK_NUMBERS}, **metrics)
    if codecs is not None:
        options = _rows(name=codecs.names, **{key: getattr(codecs, key) for key in SET_BY_CODEC})
        firsts = codecs.first_rows.tolist()
        for row, first, end in zip(rows, firsts, [*firsts[1:], len(codecs)], strict=True):
            if codecs.names[first:end] != (RAW,):
                for key in SET_BY_CODEC:
                    del row[key]
                row["codecs"] = options[first:end]
    return rows
