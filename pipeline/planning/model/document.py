"""A scenario to and from the plain values of YAML or JSON."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from . import fields
from .link import Link, Rates
from .sensor import Arrivals, ListedSensor, Sensor
from .tasks import RAW, SET_BY_CODEC, Codecs, Tasks
from .values import Floats

# A task's numbers: whether each must be above 0, and its default (None: it is required).
_TASK_NUMBERS: dict[str, tuple[bool, float | None]] = {
    "deadline_s": (True, None),
    "bits_per_sample": (True, None),
    "weight": (False, None),
    "stored_samples": (False, 0.0),
    "max_samples": (False, math.inf),
    "max_error": (False, math.inf),
    "a": (False, None),
    "b": (False, None),
    "floor": (False, 0.0),
}
_TASK_KEYS = dict.fromkeys(["name", *_TASK_NUMBERS, "codecs"]).keys()
_RADIO_KEYS = (
    "capacity_share",
    "max_rate_bps",
    "min_snr_db",
    "circuit_w",
    "amplifier_efficiency",
    "sleep_w",
    "wake_j",
    "duty_cycle",
)
_LINK_KEYS = ("bandwidth_hz", "noise_w", "gain", "rate_law", "max_power_w", "rates", *_RADIO_KEYS)
_KEYS = (
    "budget_bits",
    "energy_weight",
    "buffer_bits",
    "max_energy_j",
    "arrivals",
    "link",
    "tasks",
    "sensors",
)


def read_document(document: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `Scenario`."""
    top = fields.section(document, "the scenario", _KEYS)
    read: dict[str, Any] = _limits(top, "budget_bits", "buffer_bits", "max_energy_j")
    read["energy_weight"] = fields.number(
        top.get("energy_weight"), "energy_weight", positive=False, default=0.0
    )
    tasks, codecs = _read_tasks(top.get("tasks"))
    last_s, listed = float(tasks.deadline_s.max()), top.get("sensors") or ()
    shared = top.get("link")
    if listed and shared and shared.get("gain") is None:
        shared = {**shared, "gain": listed[0].get("link", {}).get("gain")}
    link = _read_link(shared, last_s)
    sensors = []
    for row in listed:
        given = row.get("link") or {}
        own_link = vars(_read_link({**top["link"], **given}, last_s))
        own: dict[str, Any] = _limits(row, *(key for key in ("budget_bits", "max_energy_j") if key in row))
        if "arrivals" in row:
            own["arrivals"] = row["arrivals"] and _read_arrivals(row["arrivals"])
        changes = {key: own_link[key] for key in own_link if key.removesuffix("_until_s") in given}
        sensors.append(ListedSensor(row["name"], changes, row.get("tasks") and tuple(row["tasks"]), own))
    arrivals = None if top.get("arrivals") is None else _read_arrivals(top["arrivals"])
    return read | {
        "link": link,
        "tasks": tasks,
        "arrivals": arrivals,
        "sensors": tuple(sensors),
        "codecs": codecs,
    }


def _limits(row: Mapping[str, Any], *keys: str) -> dict[str, float]:
    return {key: fields.number(row.get(key), key, positive=True, default=math.inf) for key in keys}


def write_document(scenario: Mapping[str, Any], sensors: Sequence[Sensor]) -> dict[str, Any]:
    """`scenario` holds the fields of a `Scenario`."""
    names = scenario["tasks"].names
    top = _present(**{key: scenario[key] for key in ("budget_bits", "energy_weight", "buffer_bits")})
    link = _link(scenario["link"])
    supplies = _supplies(scenario["max_energy_j"], scenario["arrivals"])
    own = [(_link(each.link), _supplies(each.max_energy_j, each.arrivals)) for each in sensors]
    # What any sensor does without cannot be a default for all.
    link = {key: value for key, value in link.items() if all(key in each for each, _ in own)}
    supplies = {key: value for key, value in supplies.items() if all(key in each for _, each in own)}
    listed = [
        _present(
            name=sensor.name,
            link=_differences(own_link, link) or None,
            tasks=None if sensor.tasks.all() else [names[at] for at in np.flatnonzero(sensor.tasks)],
            budget_bits=sensor.budget_bits,
            **_differences(own_supplies, supplies),
        )
        for sensor, (own_link, own_supplies) in zip(sensors, own, strict=True)
    ]
    tasks = _tasks(scenario["tasks"], scenario["codecs"])
    return top | supplies | _present(link=link, sensors=listed or None, tasks=tasks)


def _present(**values: object) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None and value != math.inf}


def _differences(own: Mapping[str, Any], shared: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in own.items() if value != shared.get(key)}


def _rows(**columns: Any) -> list[dict[str, Any]]:
    lists = (column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values())
    return [
        {key: value for key, value in zip(columns, row, strict=True) if value != math.inf}
        for row in zip(*lists, strict=True)
    ]


def _supplies(max_energy_j: float, arrivals: Arrivals | None) -> dict[str, Any]:
    listed = arrivals and {
        "times_s": arrivals.times_s.tolist(),
        "total_bits": arrivals.total_bits.tolist(),
        "shape": arrivals.shape,
    }
    return _present(max_energy_j=max_energy_j, arrivals=listed)


def _link(link: Link) -> dict[str, Any]:
    schedule = {"until_s": link.gain_until_s.tolist(), "values": link.gain.tolist()}
    return _present(
        bandwidth_hz=link.bandwidth_hz,
        noise_w=link.noise_w,
        gain=float(link.gain[0]) if math.isinf(link.gain_until_s[0]) else schedule,
        rate_law=link.rate_law,
        max_power_w=link.max_power_w,
        rates=link.rates and _rows(snr_db=link.rates.snr_db, rate_bps=link.rates.rate_bps),
        **{key: getattr(link, key) for key in _RADIO_KEYS if getattr(link, key) != getattr(Link, key)},
    )


def _tasks(tasks: Tasks, codecs: Codecs | None) -> list[dict[str, Any]]:
    rows = _rows(name=tasks.names, **{key: getattr(tasks, key) for key in _TASK_NUMBERS})
    if codecs is not None:
        options = _rows(name=codecs.names, **{key: getattr(codecs, key) for key in SET_BY_CODEC})
        firsts = codecs.first_rows.tolist()
        for row, first, end in zip(rows, firsts, [*firsts[1:], len(codecs)], strict=True):
            if codecs.names[first:end] != (RAW,):
                for key in SET_BY_CODEC:
                    del row[key]
                row["codecs"] = options[first:end]
    return rows


def _read_tasks(value: object) -> tuple[Tasks, Codecs | None]:
    given = fields.entries(value, "tasks")
    rows = [
        {**row, **row["codecs"][0], "name": row.get("name")}
        if isinstance(row, dict) and row.get("codecs")
        else row
        for row in given
    ]
    first_use: dict[str, int] = {}
    for index, row in enumerate(rows):
        if type(row) is not dict or not row.keys() <= _TASK_KEYS:
            fields.section(row, f"tasks[{index}]", _TASK_KEYS)
        name = row.get("name")
        if name is None:
            raise InputError(f"tasks[{index}].name is missing; give each task a name")
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"tasks[{index}].name must be text, not {fields.shown(name)}; put it in quotes")
        if first_use.setdefault(name, index) != index:
            raise InputError(
                f"tasks[{index}].name {fields.shown(name)} is a duplicate of tasks[{first_use[name]}].name; "
                "give each task its own name"
            )
        if row.get("a") is None and row.get("b") is None:
            raise InputError(
                f"tasks[{index}] ({fields.shown(name)}) has no curve; give its a and b, "
                "or fit a curve under that name"
            )
    names = tuple(first_use)

    def read(key: str, positive: bool, default: float | None) -> Floats:
        return fields.column(
            [row.get(key) for row in rows],
            lambda index: f"tasks[{index}].{key} ({fields.shown(names[index])})",
            positive=positive,
            default=default,
        )

    tasks = Tasks(names, **{key: read(key, *rule) for key, rule in _TASK_NUMBERS.items()})
    if not any(row.get("codecs") for row in rows):
        return tasks, None
    options = [
        (at, {**row, **codec})
        for at, row in enumerate(given)
        for codec in row.get("codecs") or [{"name": RAW}]
    ]
    columns = (np.array([float(row.get(key) or 0) for _, row in options]) for key in SET_BY_CODEC)
    return tasks, Codecs(
        np.array([at for at, _ in options]), tuple(row["name"] for _, row in options), *columns
    )


def _read_link(value: object, last_deadline_s: float) -> Link:
    link = fields.section(value, "link", _LINK_KEYS)
    if isinstance(link.get("gain"), Mapping):
        schedule = fields.section(link["gain"], "link.gain", ("until_s", "values"))
        until_s = fields.number_list(schedule.get("until_s"), "link.gain.until_s", positive=True)
        gain = fields.number_list(schedule.get("values"), "link.gain.values", positive=False)
        fields.require_paired("link.gain", until_s=until_s, values=gain)
        fields.require_rising(until_s, "link.gain.until_s", "times must increase", strictly=True)
        if until_s[-1] < last_deadline_s:
            raise InputError(
                f"link.gain.until_s ends at {until_s[-1]:.12g} s, before the last deadline at "
                f"{last_deadline_s:.12g} s; extend it that far"
            )
    elif fields.is_list(link.get("gain")):
        raise InputError("link.gain cannot be a list; give one number, or {until_s: [...], values: [...]}")
    else:
        until_s = np.array([math.inf])
        gain = np.array([fields.number(link.get("gain"), "link.gain", positive=True)])
    return Link(
        bandwidth_hz=fields.number(link.get("bandwidth_hz"), "link.bandwidth_hz", positive=True),
        noise_w=fields.number(link.get("noise_w"), "link.noise_w", positive=True),
        gain=gain,
        gain_until_s=until_s,
        rate_law=fields.choice(link.get("rate_law"), "link.rate_law", ("exp", "shannon")),
        max_power_w=fields.number(
            link.get("max_power_w"), "link.max_power_w", positive=True, default=math.inf
        ),
        rates=Rates(*(np.array([float(row[key]) for row in link["rates"]]) for key in ("snr_db", "rate_bps")))
        if link.get("rates")
        else None,
        **{key: float(link[key]) for key in _RADIO_KEYS if link.get(key) is not None},
    )


def _read_arrivals(value: object) -> Arrivals:
    arrivals = fields.section(value, "arrivals", ("times_s", "total_bits", "shape"))
    times_s = fields.number_list(arrivals.get("times_s"), "arrivals.times_s", positive=False)
    total_bits = fields.number_list(arrivals.get("total_bits"), "arrivals.total_bits", positive=False)
    fields.require_paired("arrivals", times_s=times_s, total_bits=total_bits)
    fields.require_rising(times_s, "arrivals.times_s", "times must increase", strictly=True)
    fields.require_rising(
        total_bits, "arrivals.total_bits", "these are totals so far, so they cannot fall", strictly=False
    )
    shape = fields.choice(arrivals.get("shape"), "arrivals.shape", ("linear", "step"))
    return Arrivals(times_s, total_bits, shape)
