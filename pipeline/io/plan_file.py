"""Reading and writing plan.json, and writing plan.csv."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..errors import InputError, shown
from ..metrics import COMMON_METRICS
from ..planning.plan import Plan, RunnerUp, Sensitivity, SensorResults, TaskResult, Transmissions
from ..scenario.scenario import Scenario
from ..schema import Choice, Column, Count, Number, Section, Switch, Text
from ..series import RAW
from .documents import read_json
from .files import write_atomically, write_columns

_FORMATS = (1, 2, 3)
_MAX_BYTES = 2**30  # several days of gains at 10 Hz, with a segment and a transmission for each
_MOST_INDENTED_ROWS = 10_000  # nobody reads more by eye, and indenting is several times as slow
_TOTALS = ("method", "whole_samples", "objective", "energy_j", "weighted_error", "gap")
_SEGMENT = ("start_s", "end_s", "rate_bps", "power_w")
_TRANSMISSION = ("start_s", "end_s", "share", "rate_bps", "power_w")


def plan_document(plan: Plan) -> dict[str, Any]:
    scenario, on_air = plan.scenario, plan.transmissions
    return {
        "format": scenario_format(scenario),
        "scenario_name": scenario.name,
        "scenario_digest": scenario.digest,
        **{key: np.asarray(getattr(plan, key)).item() for key in _TOTALS},
        "notes": list(plan.notes),
        "tasks": list(map(_task_row, plan.results)),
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


def scenario_format(scenario: Scenario) -> int:
    """Return the oldest format that can hold the scenario, so that earlier releases open what they can."""
    if (
        scenario.margin_s
        or (scenario.codecs or scenario.tasks).sample_j.any()
        or not set(scenario.tasks.metrics) <= set(COMMON_METRICS)
        or any(sender.link.needs_format_3 for sender in scenario.senders)
    ):
        return 3
    is_the_papers = scenario.is_ideal and scenario.budget_bits < math.inf
    return 1 if is_the_papers and not (scenario.codecs or scenario.tasks.metrics) else 2


def write_plan_json(path: Path, plan: Plan) -> None:
    document = plan_document(plan)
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


def _task_row(task: TaskResult) -> dict[str, Any]:
    return vars(task) | {
        "error": _finite(task.error),
        "score": _finite(task.score),
        "runner_up": task.runner_up and {"codec": task.runner_up.codec, "rise": _finite(task.runner_up.rise)},
        "error_interval": task.error_interval and list(task.error_interval),
        "flags": list(task.flags),
    }


def task_table(plan: Plan) -> dict[str, list[Any]]:
    """Return the columns of plan.csv. Those on metrics and codecs appear only if the scenario has some."""
    scenario, results = plan.scenario, plan.results

    def columns(*keys: str) -> dict[str, list[Any]]:
        return {key: [getattr(task, key) for task in results] for key in keys}

    table = {
        "task": list(plan.names),
        "deadline_s": scenario.tasks.deadline_s.tolist(),
        **columns("stored_samples", "samples", "bits"),
        "error": [_finite(task.error) for task in results],
        "error_low": [task.error_interval and task.error_interval[0] for task in results],
        "error_high": [task.error_interval and task.error_interval[1] for task in results],
        **columns("curve_source", "profile"),
        "flags": ["; ".join(task.flags) for task in results],
    }
    if scenario.tasks.metrics:
        table |= columns("metric")
    if scenario.codecs:
        table |= {
            **columns("codec"),
            "runner_up": [each and each.codec for each in plan.runners_up],
            "runner_up_rise": [each and each.rise for each in plan.runners_up],
            **columns("near_tie"),
        }
    if scenario.tasks.metrics:
        table["score"] = [_finite(task.score) for task in results]
    return table


def write_plan_csv(path: Path, plan: Plan) -> None:
    table = task_table(plan)
    if "near_tie" in table:
        table["near_tie"] = [str(is_tie).lower() for is_tie in table["near_tie"]]
    write_columns(path, table)


_Name = Annotated[str, Text()]
_Amount = Annotated[float, Number(least=0)]
_Number = Annotated[float, Number()]


class _Stored(Section):
    others_pass = True


class _RunnerUp(_Stored):
    codec: _Name
    rise: _Number = math.inf


class _Assessment(_Stored):
    curve_source: _Name
    error_interval: tuple[_Amount, _Amount] | None = None
    flags: tuple[_Name, ...] = ()
    form: _Name | None = None
    profile: _Name | None = None
    recipe: _Name | None = None
    near_tie: Annotated[bool, Switch()] = False
    data_set_cap: Annotated[bool, Switch()] = False


class _Task(_Assessment):
    name: _Name
    codec: _Name = RAW
    bits: _Amount
    samples: _Amount
    error: _Amount = math.inf
    runner_up: _RunnerUp | None = None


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
    scenario_name: _Name | None = None


def read_plan(path: Path) -> Plan:
    if not path.exists():
        raise InputError(f"{path} does not exist; run `curveplan optimize` first, or give plan=FILE")
    remedy = "`curveplan optimize` writes one"
    document = read_json(path, remedy=f"it is not a whole plan; {remedy}", max_bytes=_MAX_BYTES)
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"{path} is not a whole plan (it has no 'format'); {remedy}")
    if document["format"] not in _FORMATS:
        raise InputError(
            f"{path} is in format {shown(document['format'])}, and this curveplan reads 1 to 3; "
            "upgrade curveplan"
        )
    try:
        stored = _Plan.read(document)
        return _plan(stored, Scenario.parse(stored.scenario, name=stored.scenario_name))
    except InputError as error:
        raise InputError(f"{path} is not a whole plan ({error}); {remedy}") from None


def _plan(stored: _Plan, scenario: Scenario) -> Plan:
    tasks, names = stored.tasks, scenario.tasks.names
    if tuple(task.name for task in tasks) != names:
        raise InputError("its tasks are not its scenario's")
    if not stored.segments:
        raise InputError("it has no segments")
    prices = {key: math.inf if price is None else price for key, price in (stored.prices or {}).items()}
    runners_up = tuple(RunnerUp(up.codec, up.rise) if (up := task.runner_up) else None for task in tasks)
    plan = Plan(
        scenario=scenario,
        **{key: getattr(stored, key) for key in _TOTALS},
        bits=np.array([task.bits for task in tasks]),
        samples=np.array([task.samples for task in tasks]),
        errors=np.array([task.error for task in tasks]),
        **_columns(stored.segments, "segments", _SEGMENT),
        codecs=tuple(task.codec for task in tasks),
        per_sensor=_per_sensor(stored, scenario),
        sensitivity=Sensitivity(prices, runners_up),
        solver_notes=stored.notes,
        stored_assessments=tuple(
            {key: getattr(task, key) for key in _Assessment.model_fields} for task in tasks
        ),
    )
    if len(plan.planned_tasks) != len(names) or (not scenario.codecs and set(plan.codecs) != {RAW}):
        raise InputError("its codecs are not its scenario's")
    return plan


def _per_sensor(stored: _Plan, scenario: Scenario) -> SensorResults | None:
    if stored.sensors is None or stored.transmissions is None:
        if not scenario.is_ideal:
            raise InputError("it has no sensors, or no transmissions")
        return None
    sensors, names = stored.sensors, tuple(sender.name for sender in scenario.senders)
    columns = _columns(stored.transmissions, "transmissions", _TRANSMISSION)
    who = [row.get("sensor") for row in stored.transmissions]
    index = {name: at for at, name in enumerate(names)}
    is_known = all(isinstance(name, str) and name in index for name in who)
    if tuple(sensor.name for sensor in sensors) != names or not is_known:
        raise InputError("its sensors are not its scenario's")
    return SensorResults(
        Transmissions(np.array([index[name] for name in who], np.intp), **columns),
        np.array([[each.bits.get(task, 0.0) for task in scenario.tasks.names] for each in sensors]),
        np.array([sensor.energy_j for sensor in sensors]),
        np.array([sensor.wake_ups for sensor in sensors], np.intp),
    )


def _columns(rows: Sequence[Any], field: str, keys: Sequence[str]) -> dict[str, Any]:
    if not all(isinstance(row, dict) for row in rows):
        raise InputError(f"each of {field} must hold {', '.join(keys)}")
    rule = Column(Number(least=0))
    return {
        key: rule.check([row.get(key) for row in rows], f"{key} of {field}") if rows else np.empty(0)
        for key in keys
    }
