"""The scenario that a job names, with its curves filled in by task name."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..api.provenance import shipped_curves
from ..errors import InputError, suggest
from ..fitting.curve import Curve
from ..fitting.paper import paper_curves
from ..fitting.task_curve import TaskCurve, fit_series
from ..formats.curves_json import read_curves
from ..formats.scenario_file import ScenarioFile, read_scenario
from ..planning.model.plan import SolveError
from ..planning.model.scenario import Scenario
from ..series import Series
from . import terminal
from .job import Incomplete, Job
from .overrides import SCENARIO_CHANGES


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    curves: Mapping[str, TaskCurve]  # of the tasks that have no a and b of their own
    curves_file: Path | None

    def curve_sources(self) -> dict[str, str]:
        names = self.scenario.tasks.names
        return {name: self.curves[name].source if name in self.curves else "scenario" for name in names}


def load_problem(job: Job, *, untrained: str = "shipped") -> Problem:
    """`untrained` is the source of curves when the job names none and DIR holds none."""
    document, notes = _document(job)
    for note in notes:
        terminal.note(note)
    wanting = _without_curves(document)
    curves, file = _curves(job, [row["name"] for row in wanting], untrained) if wanting else ({}, None)
    with blaming_scenario(job):
        for row in wanting:
            _fill(row, curves[row["name"]])
        return Problem(_within_data_sets(Scenario.from_dict(document), curves), curves, file)


def check_scenario(job: Job) -> None:
    """Check all of the scenario but what its curves will bring."""
    document = _document(job).document
    with blaming_scenario(job):
        for row in _without_curves(document):
            _fill(row, TaskCurve(row["name"], Curve(1.0, 1.0), bits_per_sample=1.0))
        Scenario.from_dict(document)


@contextmanager
def blaming_scenario(job: Job) -> Iterator[None]:
    """Name the scenario in whatever is wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{_label(job)}: {error}") from error
    except SolveError as error:
        raise Incomplete(f"{_label(job)}: {error}") from error


def _label(job: Job) -> str:
    return str(job.settings.scenario_file or f"scenario={job.scenario_name}")


def _document(job: Job) -> ScenarioFile:
    file, changes = job.settings.scenario_file, job.config.get(SCENARIO_CHANGES, {})
    if not file:
        if not isinstance(job.config.get("scenario"), dict):
            raise InputError("there is no scenario; give scenario=NAME or scenario_file=FILE")
        return ScenarioFile(_changed(deepcopy(job.config["scenario"]), changes, "scenario"), ())
    if "scenario" in job.typed:
        raise InputError("give only one of scenario= and scenario_file=")
    document, notes = read_scenario(file, encoding=job.settings.encoding)
    return ScenarioFile(_changed(document, changes, "scenario"), notes)


def _without_curves(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Whatever is malformed is left for `Scenario.from_dict` to name."""
    rows = document.get("tasks")
    return [
        row
        for row in (rows if isinstance(rows, list) else [])
        if isinstance(row, dict) and isinstance(row.get("name"), str)
        if row.get("a") is None and row.get("b") is None
    ]


def _changed(value: Any, changes: Any, field: str) -> Any:
    """`value` with `changes` merged in. A list's items go by their name, or as in Hydra by their index."""
    if not isinstance(changes, dict):
        return changes
    if not isinstance(value, list):
        fields = value if isinstance(value, dict) else {}
        return fields | {
            key: _changed(fields.get(key), new, f"{field}.{key}") for key, new in changes.items()
        }
    items = list(value)
    named = {str(item.get("name")): at for at, item in enumerate(items) if isinstance(item, dict)}
    places = {str(at): at for at in range(len(items))} | named
    for key, new in changes.items():
        if (at := places.get(str(key))) is None:
            remedy = f"count its items from 0 to {len(items) - 1}"
            raise InputError(f"{field}.{key} does not exist; {suggest(str(key), named) if named else remedy}")
        items[at] = _changed(items[at], new, f"{field}.{key}")
    return items


def _curves(job: Job, names: Collection[str], untrained: str) -> tuple[dict[str, TaskCurve], Path | None]:
    settings, in_dir = job.settings, job.input("curves.json")
    source = settings.curves or (str(in_dir) if in_dir.exists() else untrained)
    file = None if source in ("shipped", "paper") else Path(source).expanduser()
    stored = read_curves(file) if file else {}
    curves = {name: stored[name] for name in names if name in stored}
    if "form" in job.typed:
        curves = {name: _refitted(curve, settings.form) for name, curve in curves.items()}
    lacking = [name for name in names if name not in curves]
    stand_ins = paper_curves() | (
        shipped_curves(lacking, settings.form) if lacking and source != "paper" else {}
    )
    for name in lacking:
        if name not in stand_ins:
            raise InputError(
                f"{_label(job)}: task {name[:80]!r} has no curve in {file or f'curves={source}'}; "
                f"give its a and b, fit a curve under that name, or rename it "
                f"({suggest(name, stored or stand_ins)})"
            )
        curves[name] = stand_ins[name]
    if lacking and (file or not settings.curves):
        reason = f"{file} has no curve for {', '.join(lacking)}" if file else f"{in_dir} does not exist yet"
        sources = " and ".join(sorted({curves[name].source for name in lacking}))
        terminal.note(f"{reason}, so {sources} curves stand in.")
    return curves, file


def _refitted(task: TaskCurve, form: str) -> TaskCurve:
    if task.curve.form == form or not task.samples:
        return task
    facts = task.profile, task.recipe, task.train_size, task.classes, task.bits_per_sample
    return fit_series(Series(task.task, task.samples, task.errors, *facts), form, task.source)


def _fill(row: dict[str, Any], task: TaskCurve) -> None:
    if row.get("floor") is not None:
        raise InputError(f"task {task.task[:80]!r} has a floor but no a and b; give all three, or none")
    row.update(a=task.curve.a, b=task.curve.b, floor=task.curve.floor)
    if row.get("bits_per_sample") is None:
        row["bits_per_sample"] = task.bits_per_sample


def _within_data_sets(scenario: Scenario, curves: Mapping[str, TaskCurve]) -> Scenario:
    """A measured task cannot be sent more than its data set holds beyond what is stored."""
    if not any(task.train_size for task in curves.values()):
        return scenario
    document = scenario.to_dict()
    for row in document["tasks"]:
        if row["name"] in curves and (train_size := curves[row["name"]].train_size):
            unstored = max(0.0, train_size - row["stored_samples"])
            row["max_samples"] = min(row.get("max_samples", unstored), unstored)
    return Scenario.from_dict(document)
