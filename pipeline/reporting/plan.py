"""A plan as tables: what to send for each task, how, at what cost, and which limits bind."""

import math
from operator import attrgetter

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from ..metrics import METRICS
from ..planning.plan import Plan
from .layout import MOST_TASKS, labelled, note, sections, table, warnings
from .radio import radio_tables, rate_law
from .text import Unit, count, number, quantity, short_names, span

_LABEL_CELLS = 14  # of a profile's or a codec's name
_OWNER_CELLS = 20  # of a task's or a sensor's name within a sentence
_STEP = 0.1
_MOST_LIMITS = 6
_MORE_OF = {
    "budget_bits": "more data",
    "buffer_bits": "more buffer",
    "max_energy_j": "more battery",
    "arrivals.total_bits": "more data collected",
    "link.max_power_w": "more peak power",
    "link.max_rate_bps": "more top rate",
    "link.duty_cycle": "more duty cycle",
    "max_samples": "more samples allowed",
    "max_error": "more error allowed",
}


def plan_report(plan: Plan) -> Group:
    return sections(
        _tasks(plan),
        _codecs(plan) if plan.scenario.codecs else [],
        *radio_tables(plan.scenario, plan),
        _totals(plan),
        _binding_limits(plan),
        warnings(plan.notes),
    )


def largest_tasks(plan: Plan) -> list[int]:
    """Return the indices of the tasks to show: those that get the most bits, in the scenario's order."""
    return sorted(np.argsort(-plan.bits, kind="stable")[:MOST_TASKS].tolist())


def _tasks(plan: Plan) -> list[RenderableType]:
    tasks = [plan.results[index] for index in largest_tasks(plan)]
    profiles = short_names((task.profile for task in tasks if task.profile), _LABEL_CELLS)
    metrics = [METRICS[task.metric].error_label for task in tasks]
    bits = Unit.suiting(plan.bits.max(), "bit")
    columns = {
        "task": [task.name for task in tasks],
        "samples\nto send": [count(task.samples) for task in tasks],
        f"data\n({bits.name})": [f"{task.bits / bits.size:.3f}" for task in tasks],
        "metric": metrics if len(set(metrics)) > 1 else [],
        metrics[0] if len(set(metrics)) == 1 else "error": [number(task.error) for task in tasks],
        "90%\ninterval": [span(*task.error_interval) if task.error_interval else "" for task in tasks],
        "curve": [f"{task.curve_source} {profiles.get(task.profile or '', '')}".strip() for task in tasks],
    }
    columns = {heading: cells for heading, cells in columns.items() if any(cells)}
    kind = "whole" if plan.whole_samples else "fractional"
    title = f"Plan ({plan.method}, {kind} samples) and its predicted errors"
    parts: list[RenderableType] = [
        table(title, list(columns), zip(*columns.values(), strict=True), wraps=["curve"])
    ]
    labels = short_names((task.name for task in tasks if task.flags), _OWNER_CELLS)
    parts += warnings([f"{labels[task.name]}: {'; '.join(task.flags)}." for task in tasks if task.flags])
    if len(tasks) < len(plan.names):
        parts.append(note(f"The {len(tasks)} largest of {len(plan.names):,} tasks; plan.csv has them all."))
    return parts


def _codecs(plan: Plan) -> list[RenderableType]:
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


def _totals(plan: Plan) -> list[RenderableType]:
    scenario = plan.scenario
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


def _binding_limits(plan: Plan) -> list[RenderableType]:
    """A shadow price is a slope, and returns diminish, so a step of 10% buys up to that much."""
    scenario, binding = plan.scenario, {key: price for key, price in plan.prices.items() if price > 0}
    senders = dict(zip(plan.sensor_names, scenario.senders, strict=True))
    tasks = {name: index for index, name in enumerate(plan.names)}
    gains = []
    for key, price in binding.items():
        field = next(field for field in _MORE_OF if key == field or key.endswith(f".{field}"))
        kind, _, owner = key.removesuffix(field).removesuffix(".").partition(".")
        words = _MORE_OF[field]
        if kind == "tasks":
            value = getattr(scenario.tasks, field)[tasks[owner]]
            if field == "max_samples" and plan.results[tasks[owner]].data_set_cap:
                words = "more data in the data set"
        else:
            holder = senders[owner] if owner else scenario
            value = attrgetter(field)(holder)
            value = value[-1] if field == "arrivals.total_bits" else value
        gains.append((_STEP * value * price, words, owner))
    gains = sorted((gain for gain in gains if gain[0] > 0), reverse=True)
    what = "weighted error" if plan.objective == plan.weighted_error else "objective"
    labels = short_names((owner for *_, owner in gains[:_MOST_LIMITS]), _OWNER_CELLS)
    lines = []
    for gain, words, owner in gains[:_MOST_LIMITS]:
        step = f"{_STEP:.0%} {words} for {labels[owner]}" if owner else f"{_STEP:.0%} {words}"
        lines.append(Text(f"{step} lowers the {what} by up to {number(gain, 2)}"))
    more = [note(f"{len(gains) - len(lines):,} more bind; plan.json has every price.")] * (
        len(lines) < len(gains)
    )
    return [Text("Limits that bind", style="bold"), *lines, *more] if lines else []
