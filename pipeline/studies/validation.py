"""Validation of a plan by training at its sample counts, and at those of an equal split of the bits."""

from __future__ import annotations

import logging
import os
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..display import Printable
from ..errors import InputError
from ..fitting.curve import Curve
from ..io.curves_json import read_curves
from ..io.files import write_json
from ..io.recipe_json import read_recipe
from ..io.shipped import find_recipe, shipped_curves, shipped_folder
from ..measuring.campaign import run_trials
from ..measuring.components import DataUnavailable
from ..measuring.machine import checked_machine, checked_seed
from ..measuring.recipe import Recipe, measured_here
from ..measuring.trial import Trial, TrialResult, trials_of
from ..planning.plan import Plan, TaskResult
from ..schema import Count
from ..series import RAW
from .baselines import solve_baseline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from rich.console import RenderableType

LEVEL = 0.9
FRESH_SEEDS = 1_000_000  # added to `seed`, so that no subset is one that the curve was fitted on
REPEATS = 3
LOG_NAME = "validation_measurements.csv"
_MOST_NOTES_IN_A_REFUSAL = 5


def mean_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """Student's 90% interval for the mean of two values or more."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return None
    margin = float(stdtrit(len(values) - 1, (1 + LEVEL) / 2)) * statistics.stdev(values) / len(values) ** 0.5
    return statistics.fmean(values) - margin, statistics.fmean(values) + margin


@dataclass(frozen=True)
class SplitResult:
    """One task under one split of the budget."""

    samples: int  # stored plus sent
    predicted: float
    interval: tuple[float, float] | None  # 90%, where the curve has one
    errors: tuple[float, ...]  # achieved, one for each of the validation's seeds

    @property
    def achieved(self) -> float:
        return statistics.fmean(self.errors)

    @property
    def spread(self) -> float | None:
        """The standard deviation over seeds."""
        return statistics.stdev(self.errors) if len(self.errors) > 1 else None


@dataclass(frozen=True)
class TaskValidation:
    """One task's results under both splits."""

    name: str
    weight: float
    profile: str
    recipe: str
    plan: SplitResult
    equal: SplitResult
    codec: str = RAW  # under both splits
    metric: str = "error"


@dataclass(frozen=True)
class Validation(Printable):
    """The errors that training achieved under a plan and under an equal split of the bits.

    A gain is the equal split's weighted error less the plan's, so it is positive when the plan is better.
    `validate` returns this, and `print` shows the tables.

    Attributes
    ----------
    seeds : tuple of int
        The seeds of the trials.
    tasks : tuple of TaskValidation
        The tasks that were trained under both splits with every seed.
    notes : tuple of str
        Which tasks were left out and why, and other caveats.

    Examples
    --------
    >>> plan = SplitResult(samples=300, predicted=0.25, interval=None, errors=(0.25, 0.25))
    >>> equal = SplitResult(samples=100, predicted=0.5, interval=None, errors=(0.5, 0.75))
    >>> Validation((1, 2), (TaskValidation("birds", 1.0, "quick", "quick-0", plan, equal),)).gain
    0.375
    """

    seeds: tuple[int, ...]
    tasks: tuple[TaskValidation, ...]
    notes: tuple[str, ...] = ()

    @property
    def plan_error(self) -> float:
        """The weighted error that the plan achieved."""
        return sum(task.weight * task.plan.achieved for task in self.tasks)

    @property
    def equal_error(self) -> float:
        """The weighted error that the equal split achieved."""
        return sum(task.weight * task.equal.achieved for task in self.tasks)

    @property
    def predicted_gain(self) -> float:
        """The gain that the learning curves predicted."""
        return sum(task.weight * (task.equal.predicted - task.plan.predicted) for task in self.tasks)

    @property
    def gains(self) -> tuple[float, ...]:
        """The gain of each seed. A seed's two subsets are nested, so pairing cancels much of the noise."""
        return tuple(
            sum(task.weight * (task.equal.errors[at] - task.plan.errors[at]) for task in self.tasks)
            for at in range(len(self.seeds))
        )

    @property
    def gain(self) -> float:
        """The achieved gain, as a mean over the seeds."""
        return statistics.fmean(self.gains)

    @property
    def gain_spread(self) -> float | None:
        """The standard deviation over seeds."""
        return statistics.stdev(self.gains) if len(self.seeds) > 1 else None

    @property
    def gain_interval(self) -> tuple[float, float] | None:
        """The 90% confidence interval of the gain. It covers the seeds' noise, not the test set's."""
        return mean_interval(self.gains)

    def to_dict(self) -> dict[str, Any]:
        """Convert the validation to plain values.

        Returns
        -------
        dict
            What validation.json holds.
        """
        totals = ("plan_error", "equal_error", "predicted_gain", "gain", "gain_spread", "gain_interval")
        return {"format": 1, **{name: getattr(self, name) for name in totals}, **asdict(self)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the validation to a file.

        Parameters
        ----------
        path : path-like
            A ``.json`` file gets everything, and a ``.csv`` file a row for each task and split.
            A ``.png``, ``.pdf`` or ``.svg`` file gets the figure.

        Raises
        ------
        InputError
            If the suffix is none of those.
        """
        from ..reporting.validation import plot_validation, write_validation_csv

        file = Path(path).expanduser()
        match file.suffix.lower():
            case ".json" | "":
                write_json(file, self.to_dict())
            case ".csv":
                write_validation_csv(file, self)
            case ".png" | ".pdf" | ".svg":
                plot_validation(file, self)
            case _:
                raise InputError(f"{file}: a validation is saved as .json, .csv, .png, .pdf or .svg")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each task's predicted error beside its achieved error.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from ..reporting.validation import draw_validation

        return draw_validation(self, ax)

    def _report(self) -> RenderableType:
        from ..reporting.validation import validation_report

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

    Returns
    -------
    Validation
        The predicted and achieved errors, and the plan's gain over the equal split.

    Raises
    ------
    InputError
        If an argument is invalid, or no task can be trained.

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
    checks = ValidationTrials(plan, repeats, seed, folder, cache=folder and folder / "coded")
    campaign = run_trials(checks.trials, folder and folder / LOG_NAME, machine, progress=progress)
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
    """The trials that validate a plan, and the evaluation of their results."""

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
        self._tasks = self._plan_trials(plan, folders, cache)
        if not self._tasks:
            reasons = " ".join(self._notes[:_MOST_NOTES_IN_A_REFUSAL])
            raise InputError(f"no task of {called} can be trained. {reasons}")

    @property
    def trials(self) -> list[Trial]:
        return list({t.key: t for task in self._tasks for t in (*task.plan, *task.equal)}.values())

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
        return Validation(self._seeds, tuple(tasks), tuple(notes))

    def _plan_trials(self, plan: Plan, folders: Sequence[Path], cache: Path | None) -> list[_TaskTrials]:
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
            try:
                recipe = self._recipe(task, folders, cache)
                if untrainable := [size for size in sizes if not 2 <= size <= recipe.train_size]:
                    raise _Untrainable(
                        f"it is given {untrainable[0]:,} samples, and can train on 2 to {recipe.train_size:,}"
                    )
            except _Untrainable as reason:
                self._notes.append(f"{task.name} is left out: {reason}.")
                continue
            splits = (trials_of(recipe, [size], self._seeds[0], len(self._seeds)) for size in sizes)
            planned.append(_TaskTrials(task.codec, weight, _fitted_curve(task, plan, folders), *splits))
        return planned

    def _recipe(self, task: TaskResult, folders: Sequence[Path], cache: Path | None) -> Recipe:
        """The curve's recipe, on this machine's code and data."""
        if not task.recipe:
            raise _Untrainable(f"its curve ({task.curve_source}) has no recipe; `curveplan run` measures one")
        if recipe := measured_here(task.recipe):
            return recipe
        if not (file := find_recipe(task.recipe, *folders, shipped_folder())):
            raise _Untrainable(
                f"recipes/{task.recipe}.json is not beside the plan; set out to the folder that it was "
                "measured into, or, if `measure` did that, call it again in this process"
            )
        stored = read_recipe(file)
        try:
            recipe = stored.rebuilt(cache)
        except DataUnavailable as error:
            logging.getLogger(__name__).info("%s", error)
            raise _Untrainable("its data set is not here") from error
        if not recipe.matches(stored):
            self._notes.append(
                f"{task.name}: the model's code or the data differs from what measured the curve."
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
    return SplitResult(
        size, curve.predict(size), interval, tuple(results[trial.key].error for trial in trials)
    )
