"""Validation of a plan by training at its sample counts, and at those of an equal split of the bits."""

from __future__ import annotations

import logging
import os
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError, shown
from ..fitting.curve import Curve
from ..io.curves_json import read_curves
from ..io.recipe_json import read_recipe
from ..io.shipped import find_recipe, shipped_curves, shipped_folder
from ..measuring.campaign import CampaignResult, TimeEstimate, run_trials
from ..measuring.components import DataUnavailable
from ..measuring.machine import Machine, checked_machine, checked_seed
from ..measuring.recipe import Recipe, measured_here
from ..measuring.trial import Trial, TrialResult
from ..measuring.trust import untrusted_code, uses_outside_code
from ..planning.plan import Plan, TaskResult
from ..schema import Count, Switch
from .baselines import solve_baseline
from .validation_result import SplitResult, TaskValidation, Validation

__all__ = ["Validation", "validate"]

FRESH_SEEDS = 1_000_000  # added to `seed`, so that no subset is one that the curve was fitted on
REPEATS = 3
LOG_NAME = "validation_measurements.csv"
_MOST_NOTES_IN_A_REFUSAL = 5
_LONG_S = 600  # a longer validation is announced with a warning
_SLOW_PROFILES = {"cpu", "paper"}

_logger = logging.getLogger(__name__)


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
    trust_code: bool = False,
) -> Validation:
    """Train each task on the samples that `plan` gives it, and on an equal share of the bits.

    Both use the plan's codecs, so the gain is that of the split alone. A task that cannot be trained is
    left out, and one that is given more samples than its data set holds is trained on all of them. `notes`
    says so, and the verdict on the plan is then inconclusive.

    Parameters
    ----------
    plan : Plan or path-like
        A plan or its plan.json. Its curves must come from `measure` in this process, from
        ``curveplan train``, or with the package.
    repeats : int
        The number of seeds for each split.
    seed : int
        Selects the seeds, which always differ from those that measured the curves.
    out : path-like, optional
        The folder that ``curveplan train`` wrote, if the plan's file is not in it. Trials are stored there,
        and are not run twice. Without it nothing is written.
    device, threads, workers, progress
        As for `measure`.
    trust_code : bool
        Import whatever the plan's stored recipes name. Without it, code other than curveplan's and
        scikit-learn's estimators is run only if this user has trained with it on this machine.

    Returns
    -------
    Validation
        The predicted and achieved errors, and the plan's gain over the equal split.

    Raises
    ------
    InputError
        If an argument is invalid, a recipe names code that is not trusted, or no task can be trained.

    Examples
    --------
    >>> import curveplan
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.naive_bayes import GaussianNB
    >>> runs = curveplan.measure(GaussianNB(), load_digits(return_X_y=True), [40, 80, 160], progress=False)
    >>> link = {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1}
    >>> task = {"name": "task", "deadline_s": 60, "weight": 1, "bits_per_sample": 100}
    >>> document = {"budget_bits": 2e4, "link": link, "tasks": [task]}
    >>> plan = curveplan.solve(curveplan.Scenario.from_dict(document, curveplan.fit(runs)))
    >>> validate(plan, progress=False).tasks[0].plan.samples
    200
    """
    machine, seed = checked_machine(device, threads, workers), checked_seed(seed)
    repeats = Count(least=1).check(repeats, "repeats")
    folder = None if out is None else Path(out).expanduser()
    trust_code = Switch().check(trust_code, "trust_code")
    checks = ValidationTrials(plan, repeats, seed, folder, folder and folder / "coded", trust_code=trust_code)
    campaign = checks.run(folder and folder / LOG_NAME, machine, progress=progress)
    validation = checks.evaluate(campaign.results)
    if not validation.tasks:
        trial, failure = campaign.failures[0]
        raise InputError(f"every task has a trial that failed. The first was {trial}: {failure}")
    return validation


@dataclass(frozen=True)
class _TaskTrials:
    """A task to check, with its trials under the plan and under the equal split."""

    codec: str
    weight: float
    curve: Curve
    plan: list[Trial]
    equal: list[Trial]


class _Untrainable(Exception):
    """Why a task cannot be checked."""


class ValidationTrials:
    """The trials that validate a plan, and the evaluation of their results.

    `substitute` gives some tasks a function from a codec's name to a recipe, to use in place of a stored one.
    """

    def __init__(
        self,
        plan: Plan | str | os.PathLike[str],
        repeats: int,
        seed: int,
        out: Path | None,
        cache: Path | None,
        *,
        trust_code: bool = False,
        substitute: Mapping[str, Callable[[str], Recipe]] | None = None,
    ) -> None:
        self._folders, called = [out] if out else [], "the plan"
        if isinstance(plan, str | os.PathLike):
            self._folders, called = [Path(plan).expanduser().parent, *self._folders], str(plan)
            plan = Plan.load(plan)
        if not isinstance(plan, Plan):
            raise InputError(f"plan must be what solve returned, or a plan.json, not a {type(plan).__name__}")
        self.plan, self._cache, self._substitute = plan, cache, substitute or {}
        self._seeds = tuple(range(FRESH_SEEDS + seed, FRESH_SEEDS + seed + repeats))
        self._notes: list[str] = []
        self._complete = True
        self._stored = self._stored_recipes()
        if not trust_code:
            self._require_trust(called)
        self._tasks = self._plan_trials()
        if not self._tasks:
            reasons = " ".join(self._notes[:_MOST_NOTES_IN_A_REFUSAL])
            raise InputError(f"no task of {called} can be trained. {reasons}")

    @property
    def trials(self) -> list[Trial]:
        return list({t.key: t for task in self._tasks for t in (*task.plan, *task.equal)}.values())

    def run(self, log: Path | None, machine: Machine, *, progress: bool = True) -> CampaignResult:
        """Say how long the trials will take, and run them."""
        from ..reporting.training import duration

        def announce(estimate: TimeEstimate) -> None:
            if advice := self.shorter_check(estimate):
                _logger.warning(
                    f"Warning: this validation will take about {duration(estimate.total_s)}. {advice} "
                    + "Ctrl-C keeps the trials that have finished." * bool(log)
                )

        return run_trials(self.trials, log, machine, progress=progress, on_estimate=announce)

    def shorter_check(self, estimate: TimeEstimate) -> str | None:
        """Advice on shortening a long validation."""
        if estimate.total_s < _LONG_S:
            return None
        if any(task.plan[0].recipe.profile in _SLOW_PROFILES for task in self._tasks):
            return "`curveplan validate profile=quick` checks the same plan with much shorter training."
        if len(self._seeds) > 2:
            return f"repeats=2 takes {2 / len(self._seeds):.0%} of that, and gives a wider interval."
        return (
            "repeats=1 is the shortest check. It compares the errors with the curves, but gives no verdict."
        )

    def evaluate(self, results: Mapping[str, TrialResult]) -> Validation:
        """Compare the splits. `results` is by trial key, and lacks the trials that failed."""
        tasks, notes = [], list(self._notes)
        for task in self._tasks:
            recipe, splits = task.plan[0].recipe, (task.plan, task.equal)
            if any(trial.key not in results for trials in splits for trial in trials):
                notes.append(f"{recipe.task} is left out: a trial failed.")
                continue
            plan, equal = (_split_result(task.curve, trials, results) for trials in splits)
            facts = recipe.task, task.weight, recipe.profile, recipe.id
            tasks.append(TaskValidation(*facts, plan, equal, task.codec, recipe.metric))
        complete = self._complete and len(tasks) == len(self._tasks)
        return Validation(self._seeds, tuple(tasks), tuple(notes), complete, self.plan.digest)

    def _stored_recipes(self) -> dict[str, Recipe]:
        """Read the recipe of each task that needs one from a file. Reading imports nothing."""
        tasks = (
            t for t in self.plan.results if t.name not in self._substitute and not measured_here(t.recipe)
        )
        files = {task.name: find_recipe(task.recipe, *self._folders, shipped_folder()) for task in tasks}
        return {name: read_recipe(file) for name, file in files.items() if file}

    def _require_trust(self, called: str) -> None:
        lines = [
            f"  task {shown(name)}: {code!r}" + f", with modules from {recipe.folder!r}" * bool(recipe.folder)
            for name, recipe in self._stored.items()
            for code in dict.fromkeys(untrusted_code(recipe))
        ]
        if lines:
            listed = "\n".join(lines)
            raise InputError(
                f"validating {called} would import and run code that you have not trained with here:\n"
                f"{listed}\nIf you trust it, add trust_code=true, or name its task file with task_file=FILE"
            )

    def _plan_trials(self) -> list[_TaskTrials]:
        plan = self.plan
        scenario = replace(plan.scenario, tasks=plan.planned_tasks, codecs=None)
        equal, weights = (
            solve_baseline(scenario, "EDP", plan.method, whole_samples=True),
            scenario.tasks.weight,
        )
        if not weights.any():
            weights = weights + 1 / len(weights)
            self._notes.append("The scenario's weights are all 0, so the gain weighs the tasks equally.")
        planned = []
        for task, weight, equal_samples in zip(plan.results, weights.tolist(), equal.samples, strict=True):
            sizes = [round(task.stored_samples + sent) for sent in (task.samples, equal_samples)]
            affects_gain = bool(weight) and sizes[0] != sizes[1]
            try:
                if min(sizes) < 2:
                    raise _Untrainable(f"a split gives it {min(sizes)} samples, and training takes 2 or more")
                recipe = self._recipe(task)
            except _Untrainable as reason:
                self._notes.append(f"{task.name} is left out: {reason}.")
                self._complete &= not affects_gain
                continue
            if max(sizes) > recipe.train_size:
                self._notes.append(
                    f"{task.name} has {sizes[0]:,} samples in the plan and {sizes[1]:,} in the equal split, "
                    f"but its training set holds {recipe.train_size:,}. Larger sizes were not checked."
                )
                self._complete &= not affects_gain
            splits = (
                [Trial(recipe, min(size, recipe.train_size), seed, jackknife=True) for seed in self._seeds]
                for size in sizes
            )
            planned.append(_TaskTrials(task.codec, weight, _fitted_curve(task, plan, self._folders), *splits))
        return planned

    def _recipe(self, task: TaskResult) -> Recipe:
        """The recipe to train with, on this machine's code and data."""
        try:
            if task.name in self._substitute:
                recipe = self._substitute[task.name](task.codec)
            elif stored := self._stored.get(task.name):
                # A folder on the import path could supply a module that a trusted library tries to import.
                recipe = (stored if uses_outside_code(stored) else replace(stored, folder=None)).rebuilt(
                    self._cache
                )
            elif in_memory := measured_here(task.recipe):
                return in_memory
            elif task.recipe:
                raise _Untrainable(
                    f"recipes/{task.recipe}.json is not beside the plan; set out to the folder that it was "
                    "measured into, or, if `measure` did that, call it again in this process"
                )
            else:
                raise _Untrainable(
                    f"its curve ({task.curve_source}) has no recipe; `curveplan run` measures one"
                )
        except DataUnavailable as error:
            _logger.info("%s", error)
            raise _Untrainable("its data set is not here") from error
        stored = self._stored.get(task.name)
        if not (recipe.matches(stored) if stored else recipe.id == task.recipe):
            self._notes.append(
                f"{task.name}: the profile, the model or the data differs from what measured the curve, "
                "so its errors need not match the predictions."
            )
        return recipe


def _fitted_curve(task: TaskResult, plan: Plan, folders: Sequence[Path]) -> Curve:
    """Find the curve that the task was planned with, since a plan's file does not hold its uncertainty."""
    name, numbers = task.name, Curve(task.a, task.b, task.floor)
    if name in plan.scenario.curves:
        sources = [plan.scenario.curves]
    elif task.curve_source == "shipped":
        sources = [shipped_curves([name], task.form or "power", coded=coded) for coded in (False, True)]
    else:
        sources = [read_curves(file) for folder in folders[:1] if (file := folder / "curves.json").exists()]
    curves = (curve for source in sources if name in source for curve in source[name].codecs.values())
    wanted = numbers.a, numbers.b, numbers.floor
    return next((curve for curve in curves if (curve.a, curve.b, curve.floor) == wanted), numbers)


def _split_result(curve: Curve, trials: Sequence[Trial], results: Mapping[str, TrialResult]) -> SplitResult:
    size = trials[0].samples
    interval = curve.interval(size) if curve.has_interval else None
    runs = [results[trial.key] for trial in trials]
    jackknife = tuple(map(statistics.fmean, zip(*(run.jackknife for run in runs), strict=True)))
    return SplitResult(size, curve.predict(size), interval, tuple(run.error for run in runs), jackknife)
