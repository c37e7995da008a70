"""Advice that takes a scenario's curves, which the solvers never see."""

from collections.abc import Callable, Mapping

import numpy as np

from ..errors import InputError
from ..fitting.task_curve import TaskCurve
from ..io.plan_outlook import as_planned, unstored_samples
from ..planning.plan import InfeasibleError, Plan, SolveError
from ..scenario.reading import read_fields
from ..scenario.scenario import Scenario as Plain
from ..schema.faults import shown
from ..series import RAW
from .scenario import Scenario

# The forecast's plan is clearly another when this share of the bits moves, and its own objective falls so.
_CLEAR_SHIFT, _CLEAR_GAIN = 0.2, 0.01
_MOST_CURVES_REFITTED = 200  # a hint must not take longer than the plan


def data_set_too_small(scenario: Scenario) -> InfeasibleError | None:
    """A target that a task's whole data set does not reach, where raising max_samples would not help."""
    tasks, options = scenario.tasks, scenario.codecs or scenario.tasks
    for index in np.flatnonzero(tasks.max_error < np.inf):
        curve, stored = scenario.curves.get(tasks.names[index]), tasks.stored_samples[index]
        if (
            curve is None
            or not curve.train_size
            or tasks.max_samples[index] > unstored_samples(curve, stored)
        ):
            continue
        rows = scenario.codecs.task == index if scenario.codecs else [index]
        errors = options.a[rows] * max(curve.train_size, stored) ** -options.b[rows] + options.floor[rows]
        if errors.min() > tasks.max_error[index]:
            return InfeasibleError(
                f"task {shown(tasks.names[index])} cannot reach max_error {tasks.max_error[index]:g}: all "
                f"{curve.train_size:,} samples of its data set give {errors.min():.4g}; raise max_error to "
                f"{errors.min() * 1.001:.4g} or more, or measure the task on a larger data set"
            )
    return None


def forecast_hint(scenario: Scenario, plan: Plan, solve: Callable[[Scenario], Plan]) -> str | None:
    """One line, if curves in the forecast's form would give a clearly different plan or error."""
    measured = {
        name: curve for name, curve in scenario.curves.items() if curve.samples and curve.form != "forecast"
    }
    if not 0 < len(measured) <= _MOST_CURVES_REFITTED:
        return None
    advice = "It is the better guide beyond the measured sizes; add form=forecast to use it."
    try:
        refitted = _refitted(scenario, {name: curve.refitted("forecast") for name, curve in measured.items()})
        other = solve(refitted)
    except InfeasibleError:
        return f"By the forecast, these error targets cannot be met. {advice}"
    except (InputError, SolveError):
        return None
    moved = np.abs(other.bits - plan.bits)
    gain = _objective(refitted, plan) - other.objective
    if moved.sum() > 2 * _CLEAR_SHIFT * plan.bits.sum() and gain > _CLEAR_GAIN * other.objective:
        at = int(moved.argmax())
        codec = f" as {other.codecs[at]}" if other.codecs[at] != plan.codecs[at] else ""
        sends = f"{other.samples[at]:,.0f} samples{codec}, not {plan.samples[at]:,.0f}"
        return f"For {shown(plan.names[at])} the forecast would send {sends}. {advice}"
    for at, name in enumerate(plan.names):
        curve = measured[name].codecs.get(plan.codecs[at]) if name in measured else None
        total = float(scenario.tasks.stored_samples[at] + plan.samples[at])
        if curve and total and (error := curve.forecast_differs(total)) is not None:
            what = f"{scenario.tasks.metric(at).error_label} of {shown(name)}"
            return f"The forecast puts the {what} at {error:.3g}, not {plan.errors[at]:.3g}. {advice}"
    return None


def _refitted(scenario: Scenario, curves: Mapping[str, TaskCurve]) -> Scenario:
    document = scenario.to_dict()
    for row in document["tasks"]:
        old = scenario.curves[row["name"]].codecs if row["name"] in curves else {}
        for option in row.get("codecs", [row]):
            codec = RAW if option is row else option["name"]
            if codec in old and old[codec].a == option["a"]:  # and not one that the task gave itself
                option |= {
                    key: getattr(curves[row["name"]].codecs[codec], key) for key in ("a", "b", "floor")
                }
    return Scenario._of(**read_fields(document), curves=curves)


def _objective(scenario: Plain, plan: Plan) -> float:
    """What `plan` comes to under the curves of `scenario`."""
    tasks = as_planned(scenario, plan).tasks
    counts = tasks.weight > 0
    errors = (
        tasks.a[counts] * (tasks.stored_samples + plan.samples)[counts] ** -tasks.b[counts]
        + tasks.floor[counts]
    )
    return float(plan.objective - plan.weighted_error + tasks.weight[counts] @ errors)
