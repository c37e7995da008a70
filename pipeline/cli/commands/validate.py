"""`curveplan validate`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...api.provenance import find_recipe, shipped_curves, shipped_folder
from ...errors import InputError
from ...fitting.curve import Curve
from ...formats.curves_json import read_curves
from ...formats.plan_json import StoredPlan, StoredTask, read_plan
from ...formats.syntax.writing import write_json
from ...formats.trial_log import MeasurementStore
from ...measuring.campaign import trials_of
from ...measuring.recipe import DataUnavailable, Recipe
from ...measuring.task import Task
from ...measuring.trial import Trial
from ...studies.baselines import solve_baseline
from ...studies.validation import Check, TaskValidation, Validation
from ...tracking import RunRecord
from .. import records, terminal
from ..job import Job
from ..training import require_complete, run_trials, show_estimate

_FRESH_SEEDS = 1_000_000  # added to `seed`, so that no subset is one that the curve was fitted on
_REPEATS = 3


class _LeftOut(Exception):
    """Why a task cannot be checked."""


@dataclass(frozen=True)
class _Subject:
    """A task to check, with its trials under the plan and under the equal split."""

    weight: float
    curve: Curve
    plan: list[Trial]
    equal: list[Trial]

    @property
    def recipe(self) -> Recipe:
        return self.plan[0].recipe


def validate(job: Job) -> None:
    settings = job.settings
    path = settings.plan or job.input("plan.json")
    notes: list[str] = []
    subjects = _subjects(job, path, read_plan(path), notes)
    if not subjects:
        raise InputError(f"no task of {path} can be trained. {' '.join(notes[:5])}")
    trials = list({t.key: t for subject in subjects for t in (*subject.plan, *subject.equal)}.values())
    store = MeasurementStore(job.folder / "validation_measurements.csv")
    if settings.estimate:
        show_estimate(settings, trials, store)
        return
    campaign = run_trials(settings, trials, store)
    failed = {trial.recipe.task for trial, _ in campaign.failures}
    notes += (f"{name} is left out: a trial failed." for name in sorted(failed))
    checked = tuple(_judged(s, campaign.errors) for s in subjects if s.recipe.task not in failed)
    if checked:
        seeds = tuple(trial.seed for trial in subjects[0].plan)
        _report(job, Validation(seeds, checked, tuple(notes)), path, store.path)
    require_complete(campaign)


def _subjects(job: Job, path: Path, plan: StoredPlan, notes: list[str]) -> list[_Subject]:
    tasks = plan.scenario.tasks
    equal = solve_baseline(plan.scenario, "EDP", plan.method, whole_samples=True)
    first_seed, repeats = _FRESH_SEEDS + job.settings.seed, job.settings.repeats or _REPEATS
    if not tasks.weight.any():
        notes.append("The scenario's weights are all 0, so the gain weighs the tasks equally.")
    subjects = []
    for at, task in enumerate(plan.tasks):
        sizes = [round(tasks.stored_samples[at] + sent) for sent in (task.samples, equal.samples[at])]
        try:
            recipe = _recipe(task, sizes, (path.parent, job.settings.out, shipped_folder()))
        except _LeftOut as reason:
            notes.append(f"{task.name} is left out: {reason}.")
            continue
        if recipe.id != task.recipe:
            notes.append(f"{task.name}: the model's code or the data differs from what measured the curve.")
        planned = Curve(float(tasks.a[at]), float(tasks.b[at]), float(tasks.floor[at]))
        curve = _with_interval(task, planned, path)
        weight = float(tasks.weight[at]) if tasks.weight.any() else 1 / len(tasks)
        subjects.append(
            _Subject(weight, curve, *(trials_of(recipe, [n], first_seed, repeats) for n in sizes))
        )
    return subjects


def _recipe(task: StoredTask, sizes: list[int], folders: tuple[Path, ...]) -> Recipe:
    """The curve's recipe, on this machine's code and data."""
    if not task.recipe:
        raise _LeftOut(f"its curve ({task.curve_source}) has no recipe; `curveplan run` measures one")
    if not (file := find_recipe(task.recipe, *folders)):
        raise _LeftOut(f"recipes/{task.recipe}.json is not beside the plan")
    stored = Recipe.read(file)
    try:
        recipe = Recipe.of(Task(task.name, stored.data, stored.model, (), 1, stored.folder), stored.profile)
    except DataUnavailable as error:
        terminal.warn(str(error))
        raise _LeftOut("its data set is not here") from error
    if untrainable := [size for size in sizes if not 2 <= size <= recipe.train_size]:
        raise _LeftOut(f"it is given {untrainable[0]:,} samples, and can train on 2 to {recipe.train_size:,}")
    return recipe


def _with_interval(task: StoredTask, curve: Curve, plan: Path) -> Curve:
    """The plan holds a curve's numbers alone. Its band is at its source, unless that was fitted anew."""
    beside = plan.with_name("curves.json")
    if task.curve_source == "shipped":
        sources = shipped_curves([task.name], task.form or "power")
    else:
        sources = read_curves(beside) if beside.exists() else {}
    found = sources[task.name].curve if task.name in sources else curve
    return found if (found.a, found.b, found.floor) == (curve.a, curve.b, curve.floor) else curve


def _judged(subject: _Subject, errors: Mapping[str, float]) -> TaskValidation:
    def check(trials: list[Trial]) -> Check:
        size, curve = trials[0].samples, subject.curve
        interval = curve.interval(size) if curve.has_interval else None
        return Check(size, curve.predict(size), interval, tuple(errors[trial.key] for trial in trials))

    recipe = subject.recipe
    checks = check(subject.plan), check(subject.equal)
    return TaskValidation(recipe.task, subject.weight, recipe.profile, recipe.id, *checks)


def _report(job: Job, validation: Validation, plan: Path, trials: Path) -> None:
    from ...reporting.plots.validation import plot_validation
    from ...reporting.tables.validation import validation_report, write_validation_csv

    files = [job.folder / f"validation.{suffix}" for suffix in ("json", "csv", "png")]
    write_json(files[0], validation.to_dict())
    write_validation_csv(files[1], validation)
    plot_validation(files[2], validation)
    terminal.show(validation_report(validation))
    terminal.show_files(*files)
    job.tracker.log(_record(job, validation, plan, [*files, trials]))


def _record(job: Job, validation: Validation, plan: Path, files: Sequence[Path]) -> RunRecord:
    metrics = {
        key: getattr(validation, key) for key in ("gain", "predicted_gain", "plan_error", "equal_error")
    }
    if validation.gain_spread is not None and validation.gain_interval:
        low, high = validation.gain_interval
        metrics |= {"gain_spread": validation.gain_spread, "gain_low": low, "gain_high": high}
    for task in validation.tasks:
        for prefix, check in (("", task.plan), ("equal_", task.equal)):
            metrics[f"{prefix}predicted_error/{task.name}"] = check.predicted
            metrics[f"{prefix}achieved_error/{task.name}"] = check.achieved
    tasks = {task.name: {"profile": task.profile, "recipe": task.recipe} for task in validation.tasks}
    return RunRecord(
        "validate",
        records.run_name(job, "validate"),
        params={
            "plan": plan,
            **records.settings(job, *records.MACHINE),
            "repeats": len(validation.seeds),
            "tasks": tasks,
        },
        metrics=metrics,
        files=files,
        consumed=[plan],
    )
