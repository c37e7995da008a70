"""Stage three in the terminal: what to send for each task, how, and at what cost."""

import math
from collections.abc import Sequence

import numpy as np
from rich.console import Group, RenderableType

from ...io.plan_outlook import Outlook, as_planned
from ...planning.plan import Plan
from ...scenario.scenario import Scenario
from ..text import Unit, count, number, quantity, short_names, span
from .layout import MOST_TASKS, labelled, note, sections, table, warnings
from .prices import price_lines
from .radio import radio_tables, rate_law

_LABEL_CELLS = 14  # of a profile's or a codec's name
# A flag's word in the table, and its meaning below it.
_FLAGS = {
    "below": "fewer samples than were ever measured, so the error is extrapolated",
    "above": "more samples than were ever measured, so the error is extrapolated",
    "chance": "the error is worse than guessing, so the curve does not hold there",
}


def plan_report(scenario: Scenario, plan: Plan, outlooks: Sequence[Outlook]) -> Group:
    return sections(
        _tasks(scenario, plan, outlooks),
        _codecs(scenario, plan, outlooks) if scenario.codecs else [],
        *radio_tables(scenario, plan),
        _totals(scenario, plan),
        price_lines(scenario, plan, outlooks),
        warnings(plan.notes),
    )


def largest_tasks(plan: Plan) -> list[int]:
    """The tasks that there is room to show: those that get the most bits, in the scenario's order."""
    return sorted(np.argsort(-plan.bits, kind="stable")[:MOST_TASKS].tolist())


def _tasks(scenario: Scenario, plan: Plan, outlooks: Sequence[Outlook]) -> list[RenderableType]:
    shown = largest_tasks(plan)
    details = [outlooks[index] for index in shown]
    profiles = short_names((task.profile for task in details if task.profile), _LABEL_CELLS)
    flags = [[*filter(None, [task.outside_range]), *["chance"] * task.worse_than_chance] for task in details]
    metrics = [scenario.tasks.metric(index).error_label for index in shown]
    bits = Unit.suiting(plan.bits.max(), "bit")
    columns = {
        "task": [plan.names[index] for index in shown],
        "samples\nto send": [count(plan.samples[index]) for index in shown],
        f"data\n({bits.name})": [f"{plan.bits[index] / bits.size:.3f}" for index in shown],
        "metric": metrics if len(set(metrics)) > 1 else [],
        metrics[0] if len(set(metrics)) == 1 else "error": [number(plan.errors[index]) for index in shown],
        "90%\ninterval": [span(*task.error_interval) if task.error_interval else "" for task in details],
        "curve": [f"{task.curve_source} {profiles.get(task.profile or '', '')}".strip() for task in details],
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


def _codecs(scenario: Scenario, plan: Plan, outlooks: Sequence[Outlook]) -> list[RenderableType]:
    shown, bits_per_sample = largest_tasks(plan), as_planned(scenario, plan).tasks.bits_per_sample
    rivals = [plan.runners_up[index] for index in shown]
    names = [*(plan.codecs[index] for index in shown), *(rival.codec for rival in rivals if rival)]
    labels = short_names(names, _LABEL_CELLS)
    rows = []
    for index, rival in zip(shown, rivals, strict=True):
        rise = "" if not rival else "impossible" if rival.rise == math.inf else number(rival.rise, 2)
        chosen = [plan.names[index], labels[plan.codecs[index]], count(round(bits_per_sample[index], 1))]
        rows.append([*chosen, labels[rival.codec] if rival else "", rise, "tie" * outlooks[index].near_tie])
    header = ["task", "codec", "bits a\nsample", "runner-up", "it would add\nto the objective", "flags"]
    ties = ["tie: the two are closer than their curves' noise, so either may be the better."]
    width = len(header) if any(row[-1] for row in rows) else -1
    return [table("Codecs", header[:width], (row[:width] for row in rows)), *warnings(ties * (width > 0))]


def _totals(scenario: Scenario, plan: Plan) -> list[RenderableType]:
    sent_bits, budget_bits = plan.bits.sum(), scenario.budget_bits
    bits = Unit.suiting(budget_bits if budget_bits < math.inf else sent_bits, "bit")
    battery_j = scenario.max_energy_j if scenario.is_ideal else math.inf  # or each sensor's row shows it
    totals = {
        "Sent": bits.show(sent_bits, 4)
        + (f" of {bits.show(budget_bits, 4)}" if budget_bits < math.inf else ""),
        "Rate law": "; ".join(dict.fromkeys(rate_law(sender.link) for sender in scenario.senders)),
        "Energy": quantity(plan.energy_j, "J", 4)
        + (f" of {quantity(battery_j, 'J', 4)}" if battery_j < math.inf else ""),
        "Weighted error": number(plan.weighted_error, 4),
        "Objective": f"{number(plan.objective, 4)} (relative gap to a proven bound: {plan.gap:.2g})",
    }
    return labelled(totals)
