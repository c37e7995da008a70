"""Stage three in the terminal: what to send for each task, how fast, and at what cost."""

from collections.abc import Mapping

import numpy as np
from rich.console import Group, RenderableType

from ...fitting.task_curve import TaskCurve
from ...formats.plan_files import task_details
from ...planning.model.plan import Plan
from ...planning.model.scenario import Scenario
from ..text import Unit, count, number, quantity, short_names, span
from .layout import MOST_TASKS, labelled, note, sections, table, warnings

_MOST_SEGMENTS = 20
# A flag's word in the table, and its meaning below it.
_FLAGS = {
    "below": "fewer samples than were ever measured, so the error is extrapolated",
    "above": "more samples than were ever measured, so the error is extrapolated",
    "chance": "the error is worse than guessing, so the curve does not hold there",
}


def plan_report(scenario: Scenario, plan: Plan, curves: Mapping[str, TaskCurve]) -> Group:
    """The tasks, the rate schedule and the totals. `curves` is as for `plan_document`."""
    return sections(_tasks(scenario, plan, curves), _schedule(plan), _totals(scenario, plan))


def largest_tasks(plan: Plan) -> list[int]:
    """The tasks that there is room to show: those that get the most bits, in the scenario's order."""
    return sorted(np.argsort(-plan.bits, kind="stable")[:MOST_TASKS].tolist())


def _tasks(scenario: Scenario, plan: Plan, curves: Mapping[str, TaskCurve]) -> list[RenderableType]:
    shown = largest_tasks(plan)
    details = [task_details(scenario, plan, curves, index) for index in shown]
    profiles = short_names((task["profile"] for task in details if task["profile"]), 12)
    flags = [_flags(scenario, plan, curves, index) for index in shown]
    bits = Unit.suiting(plan.bits.max(), "bit")
    columns = {
        "task": [plan.names[index] for index in shown],
        "samples\nto send": [count(plan.samples[index]) for index in shown],
        f"data\n({bits.name})": [f"{plan.bits[index] / bits.size:.3f}" for index in shown],
        "error": [number(plan.errors[index]) for index in shown],
        "90%\ninterval": [
            span(*task["error_interval"]) if task["error_interval"] else "" for task in details
        ],
        "curve": [f"{task['curve_source']} {profiles.get(task['profile'], '')}".strip() for task in details],
        "flags": [" ".join(words) for words in flags],
    }
    columns = {heading: cells for heading, cells in columns.items() if any(cells)}
    kind = "whole" if plan.whole_samples else "real-valued"
    title = f"Plan ({plan.method}, {kind} samples) and its predicted errors"
    parts: list[RenderableType] = [
        table(title, list(columns), zip(*columns.values(), strict=True), wraps=("curve", "flags"))
    ]
    parts += warnings(
        [f"{flag}: {meaning}." for flag, meaning in _FLAGS.items() if any(flag in f for f in flags)]
    )
    if len(shown) < len(plan.names):
        parts.append(note(f"The {len(shown)} largest of {len(plan.names):,} tasks; plan.csv has them all."))
    return parts


def _flags(scenario: Scenario, plan: Plan, curves: Mapping[str, TaskCurve], index: int) -> list[str]:
    task = curves.get(plan.names[index])
    if task is None:
        return ["chance"] if plan.errors[index] > 1 else []
    verdict = task.assess(float(scenario.tasks.stored_samples[index] + plan.samples[index]))
    return [flag for flag in (verdict.outside_range, "chance" if verdict.worse_than_chance else None) if flag]


def _schedule(plan: Plan) -> list[RenderableType]:
    rate, power = Unit.suiting(plan.rate_bps.max(), "bit/s"), Unit.suiting(plan.power_w.max(), "W")
    energy_j = plan.power_w * (plan.end_s - plan.start_s)
    energy = Unit.suiting(energy_j.max(), "J")
    header = ["from (s)", "to (s)", f"rate ({rate.name})", f"power ({power.name})", f"energy ({energy.name})"]
    rows = [
        [
            count(plan.start_s[index]),
            count(plan.end_s[index]),
            number(plan.rate_bps[index] / rate.size, 4),
            number(plan.power_w[index] / power.size, 4),
            number(energy_j[index] / energy.size, 4),
        ]
        for index in range(min(len(plan.start_s), _MOST_SEGMENTS))
    ]
    parts: list[RenderableType] = [table("Rate schedule", header, rows)]
    if len(rows) < len(plan.start_s):
        parts.append(
            note(f"The first {len(rows)} of {len(plan.start_s):,} segments; plan.json has them all.")
        )
    return parts


def _totals(scenario: Scenario, plan: Plan) -> list[RenderableType]:
    bits = Unit.suiting(scenario.budget_bits, "bit")
    battery = f" of {quantity(scenario.max_energy_j, 'J', 4)}" if np.isfinite(scenario.max_energy_j) else ""
    totals = {
        "Sent": f"{bits.show(plan.bits.sum(), 4)} of {bits.show(scenario.budget_bits, 4)}",
        "Energy": quantity(plan.energy_j, "J", 4) + battery,
        "Weighted error": number(plan.weighted_error, 4),
        "Objective": f"{number(plan.objective, 4)} (relative gap to a proven bound: {plan.gap:.2g})",
    }
    return labelled(totals)
