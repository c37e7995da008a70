"""From the plain values of YAML or JSON to the fields of a `Scenario`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..schema.faults import shown
from ..schema.units import from_decibels
from .keys import ALTERNATIVES, ArrivalsKeys, LinkKeys, ScenarioKeys, SensorKeys, overlaid
from .link import Link, Rates
from .sensor import Arrivals, ListedSensor
from .task_rows import read_tasks, recheck_tasks, unique_names
from .tasks import Codecs, Tasks

THERMAL_NOISE_W_PER_HZ = 1.380649e-23 * 290  # Boltzmann's constant, at the kelvins that define a noise figure
_NEEDED = (("bandwidth_hz",), *ALTERNATIVES)  # one key of each
_FIELDS_SET_BY = {
    "gain": ("gain", "gain_until_s"),
    "path_loss_db": ("gain", "gain_until_s"),
    "noise_figure_db": ("noise_w",),
    "bandwidth_hz": ("bandwidth_hz", "noise_w"),  # by way of a noise figure
}


def read_fields(document: Mapping[str, Any], codecs: Codecs | None = None) -> dict[str, Any]:
    """Raises `InputError`. The tasks may be columns already, and `codecs` then goes with them."""
    top = ScenarioKeys.read(document)
    tasks, codecs = (
        recheck_tasks(top.tasks, codecs) if isinstance(top.tasks, Tasks) else read_tasks(top.tasks)
    )
    last_deadline_s = float(tasks.deadline_s.max())
    if top.link is None and not top.sensors:
        raise InputError(
            "link is missing; it holds bandwidth_hz, noise_w and gain, or radio and path_loss_db"
        )
    shared = top.link.stated() if top.link else {}
    link, sensors = _sensors(top.sensors, document, shared, tasks) if top.sensors else (None, ())
    return {
        **{key: getattr(top, key) for key in ("budget_bits", "energy_weight", "buffer_bits", "max_energy_j")},
        "link": link or _link(shared, "link", last_deadline_s),
        "tasks": tasks,
        "arrivals": _arrivals(top.arrivals),
        "sensors": sensors,
        "codecs": codecs,
    }


def _arrivals(keys: ArrivalsKeys | None) -> Arrivals | None:
    return None if keys is None else Arrivals(keys.times_s, keys.total_bits, keys.shape)


def _link(stated: Mapping[str, Any], field: str, last_deadline_s: float) -> Link:
    fields = {key: value for key, value in stated.items() if value is not None}
    for key, *others in _NEEDED:
        if not fields.keys() & {key, *others}:
            raise InputError(f"{field}.{key} is missing; {', or '.join(['give a number', *others])}")
    if "noise_figure_db" in fields:
        factor = from_decibels(fields.pop("noise_figure_db"))
        fields["noise_w"] = THERMAL_NOISE_W_PER_HZ * fields["bandwidth_hz"] * factor
        if not 0 < fields["noise_w"] < math.inf:
            raise InputError(f"{field}.noise_figure_db gives a noise out of range; check it and bandwidth_hz")
    if "path_loss_db" in fields:
        fields["gain"] = np.array([from_decibels(-fields.pop("path_loss_db"))]), np.array([math.inf])
    fields["gain"], fields["gain_until_s"] = fields["gain"]
    if rows := fields.pop("rates", None):
        fields["rates"] = Rates(
            np.array([row.snr_db for row in rows]), np.array([row.rate_bps for row in rows])
        )
    link = Link(**fields)
    if link.gain_until_s[-1] < last_deadline_s:
        raise InputError(
            f"{field}.gain.until_s ends at {link.gain_until_s[-1]:.12g} s, before the last deadline at "
            f"{last_deadline_s:.12g} s; extend it that far"
        )
    if link.sleep_w > link.circuit_w:
        raise InputError(
            f"{field}.sleep_w is {link.sleep_w:g} W, more than its circuit_w of {link.circuit_w:g} W, but a "
            "radio draws more on air than asleep; give a circuit_w of at least as much"
        )
    return link


def _sensors(
    listed: Sequence[SensorKeys], document: Mapping[str, Any], shared: Mapping[str, Any], tasks: Tasks
) -> tuple[Link, tuple[ListedSensor, ...]]:
    """The scenario's link, and the sensors. In a sensor, a null takes away what it would inherit."""
    unique_names([keys.name for keys in listed], "sensors", "sensor")
    last_deadline_s, rows = float(tasks.deadline_s.max()), list(document["sensors"])
    stated = [
        dict.fromkeys(row.get("link") or ()) | (keys.link or LinkKeys()).stated()
        for keys, row in zip(listed, rows, strict=True)
    ]
    # What every sensor gives for itself may be missing from the scenario's link: the first's stands in.
    lacking = {key for keys in _NEEDED if not shared.keys() & set(keys) for key in keys}
    base = {key: value for key, value in stated[0].items() if key in lacking} | dict(shared)
    link = _link(base, "link", last_deadline_s)
    sensors, names = [], set(tasks.names)
    for index, (keys, row, own) in enumerate(zip(listed, rows, stated, strict=True)):
        whole = _link(overlaid(shared, own), f"sensors[{index}].link", last_deadline_s)
        changed = {field for key in own for field in _FIELDS_SET_BY.get(key, (key,))}
        limits = {"budget_bits": keys.budget_bits, "max_energy_j": keys.max_energy_j}
        supplies = {
            key: value
            for key, value in (limits | {"arrivals": _arrivals(keys.arrivals)}).items()
            if key in row
        }
        for name in keys.tasks or ():
            if name not in names:
                raise InputError(
                    f"sensors[{index}].tasks names {shown(name)}, which is no task; "
                    f"{suggest(name, tasks.names)}"
                )
        sensors.append(
            ListedSensor(keys.name, {key: getattr(whole, key) for key in changed}, keys.tasks, supplies)
        )
    return link, tuple(sensors)
