"""What plan.json and plan.csv hold."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..fitting.task_curve import TaskCurve
from ..planning.model.plan import Plan
from ..planning.model.scenario import Scenario
from .syntax.writing import write_csv

ABOVE_ONE = "predicted error is above 1"


def plan_document(scenario: Scenario, plan: Plan, curves: Mapping[str, TaskCurve]) -> dict[str, Any]:
    """The plan with each task's curve and how far to trust it, and the scenario that it solves.

    `curves` holds the tasks whose curve did not come from the scenario itself.
    """
    document = plan.to_dict()
    for index, entry in enumerate(document["tasks"]):
        entry |= task_details(scenario, plan, curves, index)
    return document | {"scenario": scenario.to_dict()}


def task_details(
    scenario: Scenario, plan: Plan, curves: Mapping[str, TaskCurve], index: int
) -> dict[str, Any]:
    tasks = scenario.tasks
    stored = float(tasks.stored_samples[index])
    task = curves.get(tasks.names[index])
    if task:
        assessment = task.assess(stored + float(plan.samples[index]))
        interval, flags = assessment.interval, list(assessment.flags)
    else:
        interval, flags = None, [ABOVE_ONE] if plan.errors[index] > 1 else []
    return {
        "curve_source": task.source if task else "scenario",
        "stored_samples": int(stored) if stored.is_integer() else stored,
        "error_interval": list(interval) if interval else None,
        "flags": flags,
        "form": task.curve.form if task else None,
        "profile": task.profile if task else None,
        "recipe": task.recipe if task else None,
        "a": float(tasks.a[index]),
        "b": float(tasks.b[index]),
        "floor": float(tasks.floor[index]),
    }


def write_plan_csv(path: Path, document: Mapping[str, Any]) -> None:
    """A row for each task of a `plan_document`."""
    header = ["task", "deadline_s", "stored_samples", "samples", "bits", "error", "error_low", "error_high"]
    rows = (
        [
            task["name"],
            given["deadline_s"],
            *(task[key] for key in ("stored_samples", "samples", "bits", "error")),
            *(task["error_interval"] or (None, None)),
            task["curve_source"],
            task["profile"],
            "; ".join(task["flags"]),
        ]
        for task, given in zip(document["tasks"], document["scenario"]["tasks"], strict=True)
    )
    write_csv(path, [*header, "curve_source", "profile", "flags"], rows)
