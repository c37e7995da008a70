"""plan.json: a plan, how far to trust it, and the scenario that it solves."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..errors import InputError
from ..planning.plan import Plan, RunnerUp, Transmissions
from ..scenario.scenario import Scenario
from ..schema.columns import Column
from ..schema.faults import shown
from ..schema.rules import Choice, Count, Number, Switch, Text
from ..schema.section import Section
from ..series import RAW
from .plan_outlook import Outlook, as_planned
from .syntax.json_document import read_json
from .syntax.writing import write_atomically

_FORMATS = (1, 2)
_MAX_BYTES = 2**30  # several days of gains at 10 Hz, with a segment and a transmission for each
_MOST_INDENTED_ROWS = 10_000  # nobody reads more by eye, and indenting is several times as slow
_TOTALS = ("method", "whole_samples", "objective", "energy_j", "weighted_error", "gap")
_SEGMENT = ("start_s", "end_s", "rate_bps", "power_w")
_TRANSMISSION = ("start_s", "end_s", "share", "rate_bps", "power_w")


def plan_document(scenario: Scenario, plan: Plan, outlooks: Sequence[Outlook]) -> dict[str, Any]:
    on_air = plan.transmissions
    is_the_papers = scenario.is_ideal and scenario.budget_bits < math.inf
    return {
        "format": 1 if is_the_papers and not (scenario.codecs or scenario.tasks.metrics) else 2,
        **{key: np.asarray(getattr(plan, key)).item() for key in _TOTALS},
        "notes": list(plan.notes),
        "tasks": _task_rows(scenario, plan, outlooks),
        "sensors": [
            {
                "name": name,
                "energy_j": float(energy_j),
                "wake_ups": int(wake_ups),
                "bits": dict(zip(plan.names, bits.tolist(), strict=True)),
            }
            for name, energy_j, wake_ups, bits in zip(
                plan.sensor_names, plan.sensor_energy_j, plan.wake_ups, plan.sensor_bits, strict=True
            )
        ],
        "prices": {key: _finite(price) for key, price in plan.prices.items()},
        "segments": _rows({key: getattr(plan, key).tolist() for key in _SEGMENT}),
        "transmissions": _rows(
            {"sensor": [plan.sensor_names[index] for index in on_air.sensor.tolist()]}
            | {key: getattr(on_air, key).tolist() for key in _TRANSMISSION}
        ),
        "scenario": scenario.to_dict(),
    }


def write_plan_json(path: Path, document: Mapping[str, Any]) -> None:
    is_long = sum(len(document[key]) for key in ("tasks", "segments", "transmissions")) > _MOST_INDENTED_ROWS
    indent = None if is_long or _has_long_trace(document["scenario"]) else 2
    write_atomically(path, json.dumps(document, indent=indent, ensure_ascii=False, allow_nan=False) + "\n")


def _has_long_trace(scenario: Mapping[str, Any]) -> bool:
    gains = (holder.get("link", {}).get("gain") for holder in (scenario, *scenario.get("sensors", ())))
    return any(isinstance(gain, dict) and len(gain["values"]) > _MOST_INDENTED_ROWS for gain in gains)


def _rows(columns: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _finite(number: float) -> float | None:
    """JSON has no infinity."""
    return float(number) if math.isfinite(number) else None


def _task_rows(scenario: Scenario, plan: Plan, outlooks: Sequence[Outlook]) -> list[dict[str, Any]]:
    tasks = as_planned(scenario, plan).tasks
    rows = _rows(
        {
            "name": plan.names,
            "codec": plan.codecs,
            "bits": plan.bits.tolist(),
            "samples": [round(count) if plan.whole_samples else count for count in plan.samples.tolist()],
            "stored_samples": [
                int(count) if count.is_integer() else count for count in tasks.stored_samples.tolist()
            ],
            "error": list(map(_finite, plan.errors.tolist())),
            "metric": [tasks.metric(index).name for index in range(len(tasks))],
            **{key: getattr(tasks, key).tolist() for key in ("bits_per_sample", "a", "b", "floor")},
            "runner_up": [
                each and {"codec": each.codec, "rise": _finite(each.rise)} for each in plan.runners_up
            ],
        }
    )
    for row, outlook in zip(rows, outlooks, strict=True):
        row |= {
            key: list(value) if isinstance(value, tuple) else value for key, value in vars(outlook).items()
        }
    return rows


_Name = Annotated[str, Text()]
_Amount = Annotated[float, Number(least=0)]
_Number = Annotated[float, Number()]


class _Stored(Section):
    others_pass = True


class _RunnerUp(_Stored):
    codec: _Name
    rise: _Number = math.inf


class _Task(_Stored):
    name: _Name
    codec: _Name = RAW
    bits: _Amount
    samples: _Amount
    error: _Amount = math.inf
    runner_up: _RunnerUp | None = None
    curve_source: _Name
    error_interval: tuple[_Amount, _Amount] | None = None
    flags: tuple[_Name, ...] = ()
    form: _Name | None = None
    profile: _Name | None = None
    recipe: _Name | None = None
    near_tie: Annotated[bool, Switch()] = False
    data_set_cap: Annotated[bool, Switch()] = False


class _Sensor(_Stored):
    name: _Name
    energy_j: _Amount
    wake_ups: Annotated[int, Count(most=2**53)]
    bits: dict[str, _Amount]


class _Plan(_Stored):
    """Format 1 may lack what has a default."""

    method: Annotated[str, Choice(("merged", "stratified"))]
    whole_samples: Annotated[bool, Switch()]
    objective: _Number
    energy_j: _Amount
    weighted_error: _Amount
    gap: _Number
    notes: tuple[_Name, ...] = ()
    tasks: list[_Task]
    sensors: list[_Sensor] | None = None
    prices: dict[str, _Number | None] | None = None
    segments: list[Any]
    transmissions: list[Any] | None = None
    scenario: dict[str, Any]


def read_plan_json(path: Path) -> tuple[Scenario, Plan, tuple[Outlook, ...]]:
    if not path.exists():
        raise InputError(f"{path} does not exist; run `curveplan optimize` first, or give plan=FILE")
    remedy = "`curveplan optimize` writes one"
    document = read_json(path, remedy=f"it is not a whole plan; {remedy}", max_bytes=_MAX_BYTES)
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"{path} is not a whole plan (it has no 'format'); {remedy}")
    if document["format"] not in _FORMATS:
        raise InputError(
            f"{path} is in format {shown(document['format'])}, and this curveplan reads 1 and 2; "
            "upgrade curveplan"
        )
    try:
        stored = _Plan.read(document)
        scenario = Scenario.from_dict(stored.scenario)
        plan = _plan(stored, scenario)
    except InputError as error:
        raise InputError(f"{path} is not a whole plan ({error}); {remedy}") from None
    keys = [field.name for field in fields(Outlook)]
    return scenario, plan, tuple(Outlook(*(getattr(task, key) for key in keys)) for task in stored.tasks)


def _plan(stored: _Plan, scenario: Scenario) -> Plan:
    tasks, names = stored.tasks, scenario.tasks.names
    if tuple(task.name for task in tasks) != names:
        raise InputError("its tasks are not its scenario's")
    if not stored.segments:
        raise InputError("it has no segments")
    plan = Plan(
        **{key: getattr(stored, key) for key in _TOTALS},
        names=names,
        bits=np.array([task.bits for task in tasks]),
        samples=np.array([task.samples for task in tasks]),
        errors=np.array([task.error for task in tasks]),
        codecs=tuple(task.codec for task in tasks),
        runners_up=tuple(RunnerUp(up.codec, up.rise) if (up := task.runner_up) else None for task in tasks),
        prices={key: math.inf if price is None else price for key, price in (stored.prices or {}).items()},
        notes=stored.notes,
        **_columns(stored.segments, "segments", _SEGMENT),
        **_by_sensor(stored, scenario),
    )
    if len(as_planned(scenario, plan).tasks) != len(names) or (
        not scenario.codecs and set(plan.codecs) != {RAW}
    ):
        raise InputError("its codecs are not its scenario's")
    return plan


def _by_sensor(stored: _Plan, scenario: Scenario) -> dict[str, Any]:
    if stored.sensors is None or stored.transmissions is None:
        if not scenario.is_ideal:
            raise InputError("it has no sensors, or no transmissions")
        return {}  # one sensor follows the segments
    sensors, names = stored.sensors, tuple(sender.name for sender in scenario.senders)
    columns = _columns(stored.transmissions, "transmissions", _TRANSMISSION)
    who = [row.get("sensor") for row in stored.transmissions]
    if tuple(sensor.name for sensor in sensors) != names or not all(name in names for name in who):
        raise InputError("its sensors are not its scenario's")
    index = {name: at for at, name in enumerate(names)}
    return {
        "transmissions": Transmissions(np.array([index[name] for name in who], np.intp), **columns),
        "sensor_names": names,
        "sensor_bits": np.array(
            [[each.bits.get(task, 0.0) for task in scenario.tasks.names] for each in sensors]
        ),
        "sensor_energy_j": np.array([sensor.energy_j for sensor in sensors]),
        "wake_ups": np.array([sensor.wake_ups for sensor in sensors], np.intp),
    }


def _columns(rows: Sequence[Any], field: str, keys: Sequence[str]) -> dict[str, Any]:
    if not all(isinstance(row, dict) for row in rows):
        raise InputError(f"each of {field} must hold {', '.join(keys)}")
    rule = Column(Number(least=0))
    return {
        key: rule.check([row.get(key) for row in rows], f"{key} of {field}") if rows else np.empty(0)
        for key in keys
    }
