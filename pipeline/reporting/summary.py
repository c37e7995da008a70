"""A plan's conclusion in plain sentences: what to send, what to expect, and which limit matters most."""

import math
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from ..metrics import METRICS
from ..planning.plan import Plan, TaskResult
from ..power_law import error_at
from ..scenario.values import Floats
from ..series import RAW
from .text import count, number, quantity, short_names, span

STEP = 0.1  # the share by which a limit is raised, to show what its shadow price means
NAME_CELLS = 24  # of a task's or a sensor's name within a sentence
_LARGE_GAP = 0.05
_MOST_NAMED = 3  # tasks in one sentence
_NOTICEABLE = 5e-4  # a smaller relative difference would be printed as 0.0%
_LIMITS = {
    "budget_bits": "the data budget",
    "buffer_bits": "the buffer",
    "max_energy_j": "the battery",
    "arrivals.total_bits": "the data collected",
    "link.max_power_w": "the peak power",
    "link.max_rate_bps": "the top rate",
    "link.duty_cycle": "the duty cycle",
    "link.airtime_per_day_s": "the daily airtime",
    "max_samples": "the sample limit",
    "max_error": "the allowed error",
}


def conclusion(plan: Plan) -> list[str]:
    """Return two or three sentences that sum up the plan, after one about its gap if that is large."""
    sentences = [_what_to_send(plan), _what_to_expect(plan)]
    if plan.gap > _LARGE_GAP:
        sentences.insert(
            0,
            f"This plan may be far from the best: one up to {plan.gap:.0%} better could exist, because the "
            "search stopped at its limit.",
        )
    if clauses := "; ".join(filter(None, [_main_limit(plan), _against_equal_shares(plan)])):
        sentences.append(f"{clauses[0].upper()}{clauses[1:]}.")
    return sentences


def score_text(task: TaskResult) -> str:
    """Format a task's prediction in its own metric."""
    metric = METRICS[task.metric]
    return metric.format_score(task.error) if metric.best_at_one else number(task.error)


def interval_text(task: TaskResult) -> str:
    """Format a task's 90% interval in its own metric. It is empty if there is none."""
    metric = METRICS[task.metric]
    if task.error_interval and metric.best_at_one:
        return " to ".join(map(metric.format_score, reversed(task.error_interval)))
    return span(*task.error_interval) if task.error_interval else ""


def objective_name(plan: Plan) -> str:
    return "weighted error" if plan.objective == plan.weighted_error else "objective"


def binding_limits(plan: Plan) -> list[tuple[float, str]]:
    """Return how far raising each binding limit by `STEP` could lower the objective, largest first.

    A shadow price is a slope, and returns diminish, so each figure is an upper bound.
    """
    scenario, found = plan.scenario, []
    sensors = dict(zip(plan.sensor_names, scenario.senders, strict=True))
    tasks = {name: index for index, name in enumerate(plan.names)}
    for key, price in plan.prices.items():
        if not price > 0:
            continue
        field = next((field for field in _LIMITS if key == field or key.endswith(f".{field}")), key)
        kind, _, owner = key.removesuffix(field).removesuffix(".").partition(".")
        limit = _LIMITS.get(field, field)
        try:
            value = attrgetter(field)(
                scenario.tasks if kind == "tasks" else sensors[owner] if owner else scenario
            )
            value = value[tasks[owner]] if kind == "tasks" else np.max(value)
        except (AttributeError, KeyError):  # a limit that a later release stored
            continue
        if field == "max_samples" and plan.results[tasks[owner]].data_set_cap:
            limit = "the data set's size"
        if 0 < value < math.inf:
            found.append((float(STEP * value * price), f"{limit} for {_label(owner)}" if owner else limit))
    return sorted(found, reverse=True)


def equal_shares_errors(plan: Plan) -> Floats:
    """Return each task's error if the plan's bits were split equally among the tasks, as raw samples.

    A task that reaches its `max_samples` leaves the rest of its share to the others. A task without a raw
    codec uses its first. This is a closed form, so it ignores deadlines, energy and error targets.
    """
    codecs, tasks = plan.scenario.codecs, plan.scenario.tasks
    if codecs:
        rows, is_raw = codecs.first_rows, np.array(codecs.names) == RAW
        rows[codecs.task[is_raw]] = np.flatnonzero(is_raw)
        tasks = plan.scenario.tasks_with(rows)
    total_bits = plan.bits.sum()
    most_bits = np.sort(np.minimum(tasks.max_samples * tasks.bits_per_sample, total_bits))
    totals = np.cumsum(most_bits) + most_bits * np.arange(len(tasks))[::-1]  # with the share at each limit
    share_bits = np.interp(total_bits, np.append(0, totals), np.append(0, most_bits))
    samples = np.minimum(share_bits / tasks.bits_per_sample, tasks.max_samples)
    samples = np.floor(samples * (1 + 1e-12)) if plan.whole_samples else samples
    return error_at(tasks.stored_samples + samples, tasks.a, tasks.b, tasks.floor)


def _what_to_send(plan: Plan) -> str:
    sent = [task for task in plan.results if task.samples]
    if not sent:
        return "Send nothing: no sample fits within the limits, is needed, or is worth its cost."

    def samples(task: TaskResult) -> str:
        codec = f" as {_label(task.codec)}" if task.codec != RAW else ""
        return f"{count(task.samples)} sample{'s' * (task.samples != 1)} of {_label(task.name)}{codec}"

    what = _joined([samples(task) for task in sent[:_MOST_NAMED]])
    if len(sent) > _MOST_NAMED:
        what = f"{count(plan.samples.sum())} samples across {len(sent):,} tasks, as listed below"
    batteries_j = np.array([sender.max_energy_j for sender in plan.scenario.senders])
    used, battery = (plan.sensor_energy_j / batteries_j).max(), ""
    if used:
        whose = "the battery" if len(batteries_j) == 1 else "the most used battery"
        battery = f" ({f'{used:.0%}' if used >= 0.01 else 'under 1%'} of {whose})"
    cost = f"{quantity(plan.bits.sum(), 'bit')} in all, for {quantity(plan.energy_j, 'J')}"
    return f"Send {what}: {cost}{battery}."


def _what_to_expect(plan: Plan) -> str:
    tasks = [task for task in plan.results if math.isfinite(task.error)]
    if not tasks:
        return "No task has any samples to learn from."

    def expected(task: TaskResult) -> str:
        interval = f" (90% interval {interval_text(task)})" if task.error_interval else ""
        return f"{METRICS[task.metric].label} {score_text(task)} for {_label(task.name)}{interval}"

    what = _joined([expected(task) for task in tasks[:_MOST_NAMED]])
    if len(tasks) > _MOST_NAMED:
        best, *_, worst = sorted(tasks, key=attrgetter("error"))
        what = f"results from {expected(best)} to {expected(worst)}"
    caveat = ""
    if doubtful := sum(bool(task.flags) for task in tasks):
        which = "this is" if doubtful == len(tasks) else f"for {doubtful:,} of {len(tasks):,} tasks this is"
        caveat = f"; {which} outside the range in which the curves are known to hold"
    elif not any(task.error_interval for task in tasks):
        caveat = "; the uncertainty is unknown, because the curves came without measurements"
    return f"Expect {what}{caveat}."


def _main_limit(plan: Plan) -> str | None:
    if not (limits := binding_limits(plan)) or not plan.objective:
        return None
    gain, limit = limits[0]
    percent = f"{100 * gain / plan.objective:.2g}" if gain < 0.99 * plan.objective else "100"
    return (
        f"the limit that matters most is {limit}: {STEP:.0%} more would lower the {objective_name(plan)} by "
        f"up to {percent}%"
    )


def _against_equal_shares(plan: Plan) -> str | None:
    tasks, codecs = plan.scenario.tasks, plan.scenario.codecs
    is_raw = not codecs or codecs.names.count(RAW) == len(tasks)
    has_alternative = len(tasks) > 1 or (is_raw and plan.codecs != (RAW,))
    if not (has_alternative and plan.bits.any() and plan.weighted_error):
        return None
    # No error rate exceeds 1, although its power law does with very few samples.
    counts, most = tasks.weight > 0, [tasks.metric(index).most_error for index in range(len(tasks))]
    planned, equal = (
        tasks.weight[counts] @ np.minimum(errors, most)[counts]
        for errors in (plan.errors, equal_shares_errors(plan))
    )
    rival = f"the same bits sent {'as raw samples ' * is_raw}{'in equal shares ' * (len(tasks) > 1)}"
    if equal == math.inf:
        return f"{rival}would leave a task without any sample"
    if equal >= 2 * planned:
        return f"{rival}would give {equal / planned:,.1f} times the {'weighted ' * (len(tasks) > 1)}error"
    if equal > planned * (1 + _NOTICEABLE):
        return f"{rival}would give a weighted error {equal / planned - 1:,.1%} higher"
    return f"{rival}would do as well, if the other limits allowed it"


def _label(name: str) -> str:
    return short_names([name], NAME_CELLS)[name]


def _joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
