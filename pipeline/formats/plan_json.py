"""Reading back what `optimize` wrote to plan.json."""

import json
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..planning.model.scenario import Scenario
from .syntax.text import read_text

_FORMAT = 1


@dataclass(frozen=True)
class StoredTask:
    name: str
    samples: float  # those sent
    curve_source: str
    form: str | None
    recipe: str | None


@dataclass(frozen=True)
class StoredPlan:
    scenario: Scenario
    method: str
    tasks: tuple[StoredTask, ...]  # in the scenario's order


def read_plan(path: Path) -> StoredPlan:
    if not path.exists():
        raise InputError(f"{path} does not exist; run `curveplan optimize` first, or give plan=FILE")
    text = read_text(path)
    try:
        document = json.loads(text)
        version = document["format"]
        if version == _FORMAT:
            return _checked(
                Scenario.from_dict(document["scenario"]),
                document["method"],
                tuple(
                    StoredTask(
                        row["name"], float(row["samples"]), row["curve_source"], row["form"], row["recipe"]
                    )
                    for row in document["tasks"]
                ),
            )
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        fault = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a whole plan ({fault}); `curveplan optimize` writes one") from error
    raise InputError(
        f"{path} is in format {version!r}, and this curveplan reads {_FORMAT}; upgrade curveplan"
    )


def _checked(scenario: Scenario, method: str, tasks: tuple[StoredTask, ...]) -> StoredPlan:
    if tuple(task.name for task in tasks) != scenario.tasks.names:
        raise ValueError("its tasks are not its scenario's")
    if not all(0 <= task.samples < float("inf") for task in tasks):
        raise ValueError("a task's samples are not a count")
    return StoredPlan(scenario, method, tasks)
