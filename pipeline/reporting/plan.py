"""A plan as tables: what to send for each task, how, at what cost, and which limits bind."""

import math

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from ..metrics import METRICS
from ..planning.plan import Plan
from .layout import MOST_NAME_CELLS, MOST_TASKS, labelled, note, sections, table, warnings
from .radio import radio_tables, rate_law
from .summary import NAME_CELLS, STEP, binding_limits, conclusion, interval_text, objective_name, score_text
from .text import Unit, count, number, quantity, short_names

_LABEL_CELLS = 14  # of a profile's or a codec's name
_MOST_LIMITS = 6


def plan_report(plan: Plan) -> Group:
    return sections(
        [Text(sentence) for sentence in conclusion(plan)],
        warnings(plan.notes),
        task_table(plan),
        codec_table(plan),
        *radio_tables(plan.scenario, plan),
        totals(plan),
        limit_lines(plan),
    )


def largest_tasks(plan: Plan) -> list[int]:
    """Return the indices of the tasks to show: those that get the most bits, in the scenario's order."""
    return sorted(np.argsort(-plan.bits, kind="stable")[:MOST_TASKS].tolist())


def scenario_label(plan: Plan) -> str:
    name, digest = plan.scenario.name, plan.scenario.digest
    return f"{short_names([name], MOST_NAME_CELLS // 2)[name]} ({digest})" if name else digest


def task_table(plan: Plan) -> list[RenderableType]:
    tasks = [plan.results[index] for index in largest_tasks(plan)]
    profiles = short_names((task.profile for task in tasks if task.profile), _LABEL_CELLS)
    metrics = [METRICS[task.metric].label for task in tasks]
    bits = Unit.suiting(plan.bits.max(), "bit")
    has_stored = any(task.stored_samples for task in tasks)
    columns = {
        "task": [task.name for task in tasks],
        "already\nstored": [count(task.stored_samples) for task in tasks] * has_stored,
        "samples\nto send": [count(task.samples) for task in tasks],
        f"data\n({bits.name})": [f"{task.bits / bits.size:.3f}" for task in tasks],
        "metric": metrics if len(set(metrics)) > 1 else [],
        metrics[0] if len(set(metrics)) == 1 else "score": list(map(score_text, tasks)),
        "90%\ninterval": list(map(interval_text, tasks)),
        "curve": [f"{task.curve_source} {profiles.get(task.profile or '', '')}".strip() for task in tasks],
    }
    columns = {heading: cells for heading, cells in columns.items() if any(cells)}
    unusual = [plan.method] * (plan.method != "merged") + ["fractional samples"] * (not plan.whole_samples)
    title = f"Plan ({', '.join(unusual)})" if unusual else "Plan"
    parts: list[RenderableType] = [
        table(title, list(columns), zip(*columns.values(), strict=True), wraps=["curve"])
    ]
    labels = short_names((task.name for task in tasks if task.flags), NAME_CELLS)
    parts += warnings([f"{labels[task.name]}: {'; '.join(task.flags)}." for task in tasks if task.flags])
    if len(tasks) < len(plan.names):
        parts.append(note(f"The {len(tasks)} largest of {len(plan.names):,} tasks; plan.csv has them all."))
    return parts


def codec_table(plan: Plan) -> list[RenderableType]:
    if not plan.scenario.codecs:
        return []
    tasks = [plan.results[index] for index in largest_tasks(plan)]
    names = [*(task.codec for task in tasks), *(task.runner_up.codec for task in tasks if task.runner_up)]
    labels, rows = short_names(names, _LABEL_CELLS), []
    for task in tasks:
        rival = task.runner_up
        rise = "" if not rival else "impossible" if rival.rise == math.inf else number(rival.rise, 2)
        chosen = [task.name, labels[task.codec], count(round(task.bits_per_sample, 1))]
        rows.append([*chosen, labels[rival.codec] if rival else "", rise, "tie" * task.near_tie])
    header = ["task", "codec", "bits a\nsample", "runner-up", "it would add\nto the objective", "flags"]
    ties = ["tie: the two are closer than their curves' noise, so either may be the better."]
    width = len(header) if any(row[-1] for row in rows) else -1
    return [table("Codecs", header[:width], (row[:width] for row in rows)), *warnings(ties * (width > 0))]


def totals(plan: Plan) -> list[RenderableType]:
    scenario = plan.scenario
    sent_bits, budget_bits = plan.bits.sum(), scenario.budget_bits
    bits = Unit.suiting(budget_bits if budget_bits < math.inf else sent_bits, "bit")
    battery_j = scenario.max_energy_j if scenario.is_ideal else math.inf  # or each sensor's row shows it
    values = {
        "Scenario": scenario_label(plan),
        "Sent": bits.show(sent_bits, 4)
        + (f" of {bits.show(budget_bits, 4)}" if budget_bits < math.inf else ""),
        "Rate law": "; ".join(dict.fromkeys(rate_law(sender.link) for sender in scenario.senders)),
        "Energy": quantity(plan.energy_j, "J", 4)
        + (f" of {quantity(battery_j, 'J', 4)}" if battery_j < math.inf else ""),
        "Weighted error": number(plan.weighted_error, 4),
        "Objective": f"{number(plan.objective, 4)} (relative gap to a proven bound: {plan.gap:.2g})",
    }
    return labelled(values)


def limit_lines(plan: Plan) -> list[RenderableType]:
    limits = binding_limits(plan)
    lines = [
        Text(f"Raising {limit} by {STEP:.0%} lowers the {objective_name(plan)} by up to {number(gain, 2)}")
        for gain, limit in limits[:_MOST_LIMITS]
    ]
    if len(lines) < len(limits):
        lines.append(note(f"{len(limits) - len(lines):,} more bind; plan.json has every price."))
    return [Text("Limits that bind", style="bold"), *lines] if lines else []
