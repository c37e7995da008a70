"""Checking a plan by training: at its sample counts and at the equal split's, on what its codecs decode."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..fitting.curve import Curve
from ..io.curves_json import read_curves
from ..io.plan_outlook import Outlook, as_planned
from ..io.recipe_json import read_recipe
from ..io.syntax.writing import write_json
from ..reporting.tables.validation import validation_report, write_validation_csv
from ..schema.rules import Count
from ..studies import validation as study
from ..studies.baselines import solve_baseline
from .notebook import Shown
from .notes import print_note
from .plan import Plan
from .provenance import find_recipe, shipped_curves, shipped_folder
from .training import (
    DataUnavailable,
    Recipe,
    Trial,
    checked_machine,
    checked_seed,
    measured_here,
    rebuilt,
    run_trials,
    trials_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from rich.console import RenderableType

FRESH_SEEDS = 1_000_000  # added to `seed`, so that no subset is one that the curve was fitted on
REPEATS = 3
LOG_NAME = "validation_measurements.csv"
_MOST_NOTES_IN_A_REFUSAL = 5


class Validation(study.Validation, Shown):
    """What training gave under a plan and under the equal split. `print` shows the tables."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a validation.json. A name that ends in .csv gets a row for each task and split."""
        file = Path(path).expanduser()
        if file.suffix.lower() == ".csv":
            write_validation_csv(file, self)
        else:
            write_json(file, self.to_dict())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each prediction beside what was achieved, on `ax` if it is given."""
        from ..reporting.plots.validation import draw_validation

        return draw_validation(self, ax)

    def _report(self) -> RenderableType:
        return validation_report(self)


def validate(
    plan: Plan | str | os.PathLike[str],
    *,
    repeats: int = REPEATS,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    device: str = "auto",
    threads: int | None = None,
    workers: int = 0,
    progress: bool = True,
) -> Validation:
    """Train each task on the samples that `plan` gives it, and on an equal share of the bits.

    Both use the plan's codecs, so the gain is that of the split alone. A task that cannot be trained is
    left out, and named in `notes`.

    Args:
        plan: A plan or a plan.json, whose curves came from `measure` in this process, from
            `curveplan train`, or with the package.
        repeats: Seeds for each split. They are other than those that measured the curves.
        out: The folder that `curveplan train` wrote, if the plan's file is not in it. Trials are kept
            there, and not run twice. Without it nothing is written.
        device, threads, workers: As for `measure`.
    """
    machine, seed = checked_machine(device, threads, workers), checked_seed(seed)
    repeats = Count(least=1).check(repeats, "repeats")
    folder = None if out is None else Path(out).expanduser()
    rehearsal = Rehearsal(plan, repeats, seed, folder, cache=folder and folder / "coded")
    campaign = run_trials(rehearsal.trials, folder and folder / LOG_NAME, machine, progress=progress)
    validation = rehearsal.judged(campaign.errors)
    if not validation.tasks:
        trial, failure = campaign.failures[0]
        raise InputError(f"every task has a trial that failed. The first was {trial}: {failure}")
    return validation


@dataclass(frozen=True)
class _Subject:
    """A task to check, with its trials under the plan and under the equal split."""

    codec: str
    weight: float
    curve: Curve
    plan: list[Trial]
    equal: list[Trial]


class _LeftOut(Exception):
    """Why a task cannot be checked."""


class Rehearsal:
    """The trials that check a plan, and what their errors say of it."""

    def __init__(
        self,
        plan: Plan | str | os.PathLike[str],
        repeats: int,
        seed: int,
        out: Path | None,
        cache: Path | None,
    ) -> None:
        folders, called = [out] if out else [], "the plan"
        if isinstance(plan, str | os.PathLike):
            folders, called = [Path(plan).expanduser().parent, *folders], str(plan)
            plan = Plan.load(plan)
        if not isinstance(plan, Plan):
            raise InputError(f"plan must be what solve returned, or a plan.json, not a {type(plan).__name__}")
        self._seeds = tuple(range(FRESH_SEEDS + seed, FRESH_SEEDS + seed + repeats))
        self._notes: list[str] = []
        self._subjects = self._find_subjects(plan, folders, cache)
        if not self._subjects:
            reasons = " ".join(self._notes[:_MOST_NOTES_IN_A_REFUSAL])
            raise InputError(f"no task of {called} can be trained. {reasons}")

    @property
    def trials(self) -> list[Trial]:
        return list(
            {t.key: t for subject in self._subjects for t in (*subject.plan, *subject.equal)}.values()
        )

    def judged(self, errors: Mapping[str, float]) -> Validation:
        """`errors` is by the trials' keys, and lacks those that failed."""
        tasks, notes = [], list(self._notes)
        for subject in self._subjects:
            recipe, splits = subject.plan[0].recipe, (subject.plan, subject.equal)
            if any(trial.key not in errors for trials in splits for trial in trials):
                notes.append(f"{recipe.task} is left out: a trial failed.")
                continue
            plan, equal = (_check(subject.curve, trials, errors) for trials in splits)
            facts = recipe.task, subject.weight, recipe.profile, recipe.id
            tasks.append(study.TaskValidation(*facts, plan, equal, subject.codec, recipe.metric))
        return Validation(self._seeds, tuple(tasks), tuple(notes))

    def _find_subjects(self, plan: Plan, folders: Sequence[Path], cache: Path | None) -> list[_Subject]:
        scenario = as_planned(plan.scenario, plan)
        tasks, equal = scenario.tasks, solve_baseline(scenario, "EDP", plan.method, whole_samples=True)
        if not tasks.weight.any():
            self._notes.append("The scenario's weights are all 0, so the gain weighs the tasks equally.")
        subjects = []
        for at, (name, outlook) in enumerate(zip(plan.names, plan.outlooks, strict=True)):
            sizes = [round(tasks.stored_samples[at] + split.samples[at]) for split in (plan, equal)]
            try:
                recipe = self._recipe(name, outlook, folders, cache)
                if untrainable := [size for size in sizes if not 2 <= size <= recipe.train_size]:
                    raise _LeftOut(
                        f"it is given {untrainable[0]:,} samples, and can train on 2 to {recipe.train_size:,}"
                    )
            except _LeftOut as reason:
                self._notes.append(f"{name} is left out: {reason}.")
                continue
            numbers = Curve(float(tasks.a[at]), float(tasks.b[at]), float(tasks.floor[at]))
            weight = float(tasks.weight[at]) if tasks.weight.any() else 1 / len(tasks)
            splits = (trials_of(recipe, [size], self._seeds[0], len(self._seeds)) for size in sizes)
            codec = plan.codecs[at]  # type: ignore[index]  # in a subclass mypy sees the type that sets it
            subjects.append(_Subject(codec, weight, _with_band(numbers, plan, at, folders), *splits))
        return subjects

    def _recipe(self, name: str, outlook: Outlook, folders: Sequence[Path], cache: Path | None) -> Recipe:
        """The curve's recipe, on this machine's code and data."""
        if not outlook.recipe:
            raise _LeftOut(f"its curve ({outlook.curve_source}) has no recipe; `curveplan run` measures one")
        if recipe := measured_here(outlook.recipe):
            return recipe
        if not (file := find_recipe(outlook.recipe, *folders, shipped_folder())):
            raise _LeftOut(
                f"recipes/{outlook.recipe}.json is not beside the plan; set out to the folder that it was "
                "measured into, or, if `measure` did that, call it again in this process"
            )
        stored = read_recipe(file)
        try:
            recipe = rebuilt(stored, cache)
        except DataUnavailable as error:
            print_note(str(error))
            raise _LeftOut("its data set is not here") from error
        if not recipe.matches(stored):
            self._notes.append(f"{name}: the model's code or the data differs from what measured the curve.")
        return recipe


def _with_band(numbers: Curve, plan: Plan, at: int, folders: Sequence[Path]) -> Curve:
    """A plan's file holds a curve's numbers alone. Its band is at its source, unless that was fitted anew."""
    name, outlook = plan.names[at], plan.outlooks[at]
    if name in plan.scenario.curves:
        sources = [plan.scenario.curves]
    elif outlook.curve_source == "shipped":
        sources = [shipped_curves([name], outlook.form or "power", coded=coded) for coded in (False, True)]
    else:
        sources = [read_curves(file) for folder in folders[:1] if (file := folder / "curves.json").exists()]
    curves = (curve for source in sources if name in source for curve in source[name].codecs.values())
    wanted = numbers.a, numbers.b, numbers.floor
    return next((curve for curve in curves if (curve.a, curve.b, curve.floor) == wanted), numbers)


def _check(curve: Curve, trials: Sequence[Trial], errors: Mapping[str, float]) -> study.Check:
    size = trials[0].samples
    interval = curve.interval(size) if curve.has_interval else None
    return study.Check(size, curve.predict(size), interval, tuple(errors[trial.key] for trial in trials))
