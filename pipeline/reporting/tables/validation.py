"""A validation as numbers: the table in the terminal, and validation.csv."""

from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Group, RenderableType

from ...io.syntax.writing import write_csv
from ...metrics import METRICS
from ...series import RAW
from ..text import count, number, span
from .layout import MOST_TASKS, labelled, note, sections, table, warnings

if TYPE_CHECKING:
    from ...studies.validation import Check, TaskValidation, Validation


def validation_report(validation: "Validation") -> Group:
    """Predicted against achieved error for each task and split, then the plan's gain."""
    notes = warnings(validation.notes)
    return sections(_tasks(validation), _totals(validation), notes) if validation.tasks else sections(notes)


def write_validation_csv(path: Path, validation: "Validation") -> None:
    """A row for each task and split. `achieved` is the mean over the seeds."""
    header = ["task", "split", "samples", "predicted", "predicted_low", "predicted_high"]
    rows = (
        [
            *(task.name, split, check.samples, check.predicted),
            *(check.interval or (None, None)),
            *(check.achieved, check.spread, len(check.errors), task.weight, task.profile, task.recipe),
            *(task.codec, task.metric),
        ]
        for task in validation.tasks
        for split, check in splits(task).items()
    )
    header += ["achieved", "achieved_sd", "seeds", "weight", "profile", "recipe", "codec", "metric"]
    write_csv(path, header, rows)


def splits(task: "TaskValidation") -> dict[str, "Check"]:
    return {"plan": task.plan, "equal": task.equal}


def particulars(task: "TaskValidation") -> str:
    """The codec and what the error is, where they are not the usual: it goes under the task's name."""
    words = [task.codec] * (task.codec != RAW) + [METRICS[task.metric].error_label] * (task.metric != "error")
    return f"({', '.join(words)})" if words else ""


def verdict(validation: "Validation") -> str:
    """What the seeds can say of the gain, and no more."""
    if all(task.plan.samples == task.equal.samples for task in validation.tasks):
        return "The plan is the equal split for these tasks"
    if validation.gain_interval is None:
        return "One seed cannot tell a gain from noise"
    low, high = validation.gain_interval
    if low <= 0 <= high:
        return "The plan and the equal split are within the seeds' noise"
    return "The plan beat the equal split" if low > 0 else "The equal split beat the plan"


def _tasks(validation: "Validation") -> list[RenderableType]:
    shown = validation.tasks[:MOST_TASKS]
    rows = [
        [
            task.name if split == "plan" else particulars(task),
            split,
            count(check.samples),
            number(check.predicted),
            span(*check.interval) if check.interval else "-",
            number(check.achieved) + ("*" if _missed(check) else " "),
            number(check.spread, 2),
        ]
        for task in shown
        for split, check in splits(task).items()
    ]
    header = [
        "task",
        "split",
        "samples",
        "predicted\nerror",
        "90%\ninterval",
        "achieved\nerror",
        "SD of\nseeds",
    ]
    seeds = len(validation.seeds)
    title = f"Validation: trained at the stored plus sent samples, {seeds} fresh seed{'s' * (seeds != 1)}"
    parts: list[RenderableType] = [table(title, header, rows)]
    if any(_missed(check) for task in shown for check in splits(task).values()):
        parts.append(note("* outside the predicted interval"))
    if any(task.codec != RAW for task in shown):
        parts.append(note("Both splits use the plan's codecs, so the gain leaves out what coding saves."))
    if len(shown) < len(validation.tasks):
        parts.append(
            note(f"The first {len(shown)} of {len(validation.tasks):,} tasks; validation.csv has them all.")
        )
    return parts


def _missed(check: "Check") -> bool:
    return check.interval is not None and not check.interval[0] <= check.achieved <= check.interval[1]


def _totals(validation: "Validation") -> list[RenderableType]:
    plan, equal, gain = validation.plan_error, validation.equal_error, validation.gain
    totals = {
        "Weighted error": f"{number(plan, 4)} by the plan, {number(equal, 4)} by the equal split",
        "Predicted gain": number(validation.predicted_gain),
        "Achieved gain": number(gain)
        + (f" ({gain / equal:z.1%} of the equal split's error)" if equal else ""),
    }
    if interval := validation.gain_interval:
        low, high = map(number, interval)
        totals["Its spread"] = f"SD {number(validation.gain_spread, 2)}; 90% interval {low} to {high}"
    return labelled(totals | {"Verdict": f"{verdict(validation)}."})
