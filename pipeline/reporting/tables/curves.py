"""Stage two in the terminal: each fit, how well it forecasts, and what to beware of."""

from collections.abc import Mapping, Sequence

from rich.console import Group, RenderableType

from ...fitting.curve import FORMS
from ...fitting.paper import paper_curves
from ...fitting.task_curve import TaskCurve
from ..text import count, number, short_names
from .layout import MOST_NAME_CELLS, MOST_TASKS, note, sections, table, warnings


def curves_report(curves: Mapping[str, TaskCurve]) -> Group:
    """The fits beside the paper's, the backtest of each form, and the warnings."""
    shown = list(curves.values())[:MOST_TASKS]
    warned = [task for task in curves.values() if task.warnings]
    names = short_names((task.task for task in shown + warned), MOST_NAME_CELLS)
    fits = _fits(shown)
    if len(curves) > len(shown):
        fits.append(note(f"The first {len(shown)} of {len(curves):,} tasks; curves.json has them all."))
    lines = [f"{names[task.task]}: {line}" for task in warned for line in task.warnings]
    return sections(fits, _backtests(shown, names), warnings(lines))


def _fits(tasks: Sequence[TaskCurve]) -> list[RenderableType]:
    paper = {name: task.curve for name, task in paper_curves().items()}
    profiles = short_names((task.profile for task in tasks if task.profile), 12)
    columns = {
        "task": [task.task for task in tasks],
        "a": [number(task.curve.a) for task in tasks],
        "b": [number(task.curve.b) for task in tasks],
        "floor": [number(task.curve.floor, 2) for task in tasks],
        "RMSE": [number(task.quality.rmse if task.quality else None, 2) for task in tasks],
        "R^2": [_r_squared(task) for task in tasks],
        "paper's\na, b": [
            f"{paper[t.task].a:g}, {paper[t.task].b:g}" if t.task in paper else "-" for t in tasks
        ],
        "profile": [profiles.get(task.profile or "", "-") for task in tasks],
    }
    columns = {
        heading: cells for heading, cells in columns.items() if set(cells) != {"-"} or heading == "task"
    }
    if not any(task.curve.floor for task in tasks):
        del columns["floor"]
    forms = ", ".join(dict.fromkeys(task.curve.form for task in tasks))
    title = f"Learning curves: error = a * samples^-b{' + floor' * ('floor' in columns)} (form={forms})"
    return [table(title, list(columns), zip(*columns.values(), strict=True))]


def _r_squared(task: TaskCurve) -> str:
    return "-" if task.quality is None or task.quality.r_squared is None else f"{task.quality.r_squared:z.3f}"


def _backtests(tasks: Sequence[TaskCurve], names: Mapping[str, str]) -> list[RenderableType]:
    rows = []
    for task in tasks:
        if test := task.backtest:
            sizes = " to ".join(dict.fromkeys([count(min(test.held_out)), count(max(test.held_out))]))
            misses = [f"{test.errors[form]:.4f}" if form in test.errors else "-" for form in FORMS]
            rows.append([task.task, sizes, *misses, test.best])
    parts: list[RenderableType] = []
    if rows:
        title = "Backtest: each form's mean miss in error, on sizes it was not fitted to"
        header = ["task", "held out (samples)", *FORMS, "best"]
        parts.append(table(title, header, rows))
    if untested := [names[task.task] for task in tasks if task.samples and not task.backtest]:
        parts.append(note(f"Too few sizes for a backtest: {', '.join(untested)}."))
    return parts
