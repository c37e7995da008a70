"""Stage one from Python: a model and its data in, measurements out."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..data.labelled import from_samples
from ..errors import InputError
from ..io.syntax.names import clean_name
from ..io.syntax.text import as_input_errors
from ..io.trial_log import write_trials
from ..measuring.scoring import REGRESSION_METRICS, metric_for
from ..measuring.task import Task
from ..measuring.trial import Outcome
from ..reporting.tables.measurements import measurements_report
from ..schema.faults import is_list
from ..schema.rules import Text
from ..series import Series
from .notebook import Shown
from .training import (
    Recipe,
    Trial,
    checked_machine,
    checked_seed,
    planned_trials,
    remember,
    run_trials,
)

if TYPE_CHECKING:
    from rich.console import RenderableType

_PROFILE = "python"


class Measurements(Shown):
    """What `measure` gives, and `fit` takes."""

    def __init__(self, trials: Sequence[Trial], outcomes: Mapping[str, Outcome]) -> None:
        self._trials, self._outcomes = trials, outcomes

    @cached_property
    def series(self) -> tuple[Series, ...]:
        """Each codec's sizes and errors. A score that is best at 1 is held as 1 minus it."""
        every = map(self._series, dict.fromkeys(trial.recipe for trial in self._trials))
        return tuple(series for series in every if series.samples)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write them as a measurements.csv, which `fit` and `curveplan fit` read."""
        write_trials(Path(path).expanduser(), self._trials, self._outcomes)

    def __repr__(self) -> str:
        return f"<Measurements of {self.series[0].task!r}: {sum(len(s.samples) for s in self.series)} runs>"

    def _series(self, recipe: Recipe) -> Series:
        planned = [trial for trial in self._trials if trial.recipe is recipe]
        done = [trial for trial in planned if trial.key in self._outcomes]
        return Series(
            task=recipe.task,
            samples=tuple(float(trial.samples) for trial in done),
            errors=tuple(self._outcomes[trial.key].error for trial in done),
            profile=recipe.profile,
            recipe=recipe.id,
            train_size=recipe.train_size,
            classes=recipe.classes,
            bits_per_sample=recipe.bits_per_sample,
            codec=recipe.codec,
            metric=recipe.metric,
            missing_trials=len(planned) - len(done),
        )

    def _report(self) -> RenderableType:
        return measurements_report(self.series)


def measure(
    model: Any,
    data: Any,
    sizes: Sequence[float] | None = None,
    *,
    repeats: int = 3,
    name: str = "task",
    codecs: Mapping[str, Any] | Sequence[Any] = (),
    metric: str | None = None,
    stratify: bool = False,
    groups: Any = None,
    test_fraction: float | None = None,
    bits_per_sample: float | None = None,
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    workers: int = 0,
    progress: bool = True,
) -> Measurements:
    """Train copies of `model` on growing subsets of `data`, and score each on one test set.

    A trial that fails is reported and left out. If all fail, it raises `InputError`.

    Args:
        model: A scikit-learn classifier or regressor, or anything with `fit` and `predict`.
        data: A `curveplan.data.Dataset`, or `(x, y)`, where x is an array or a DataFrame.
        sizes: Numbers of samples, or fractions of the training set. By default seven, up to all of it.
        repeats: Runs at each size, with the seeds from `seed` up.
        name: The task's, as a scenario will call it.
        codecs: Measured beside raw: by name, or in a list, where their classes name them.
        metric: By default `error`, or `rmse` for a regressor. Or `accuracy`, `f1`, `auc`, `map`, `loss`,
            `mae`, `mse` or `r2`.
        stratify: Keep each class's share, and at least one sample of it, in every subset.
        groups: For `(x, y)`: each sample's patient, device or the like. The test set takes whole groups.
        test_fraction: For `(x, y)`: the share that is held out, 0.2 by default.
        bits_per_sample: For `(x, y)`: what a raw sample costs to send. By default its values and its label.
        device, threads: What each trial trains on.
        workers: Processes that train at once. A script that starts any needs `if __name__ == "__main__"`.

    >>> from sklearn.datasets import load_iris
    >>> from sklearn.naive_bayes import GaussianNB
    >>> (runs,) = measure(GaussianNB(), load_iris(return_X_y=True), [0.5, 1], progress=False).series
    >>> runs.samples
    (60.0, 60.0, 60.0, 120.0, 120.0, 120.0)
    """
    from sklearn.base import clone

    name, seed, machine = _task_name(name), checked_seed(seed), checked_machine(device, threads, workers)
    if isinstance(model, type):
        raise InputError(f"model is a class; give an estimator, such as {model.__name__}()")
    split = {"groups": groups, "test_fraction": test_fraction, "bits_per_sample": bits_per_sample}
    dataset = _dataset(data, split, regression=metric_for(name, model, metric) in REGRESSION_METRICS)
    settings = {"sizes": sizes, "repeats": repeats, "metric": metric, "stratify": stratify}
    task = Task.of(name, dataset, clone(model, safe=False), _by_name(codecs), settings)
    trials = planned_trials(task, _PROFILE, "all", seed)
    campaign = run_trials(trials, None, machine, progress=progress)
    if not campaign.outcomes:
        trial, failure = campaign.failures[0]
        error = InputError(f"every trial failed. The first was {trial}: {failure}")
        error.add_note(failure.trace)
        raise error
    remember(dict.fromkeys(trial.recipe for trial in trials))
    return Measurements(trials, campaign.outcomes)


def _task_name(name: object) -> str:
    text = Text().check(name, "name")
    try:
        return clean_name(text)
    except ValueError as error:
        raise InputError(f"name {error}") from None


@as_input_errors()
def _dataset(data: Any, split: Mapping[str, Any], *, regression: bool) -> Any:
    given = {key: value for key, value in split.items() if value is not None}
    if isinstance(data, tuple | list) and len(data) == 2:
        return from_samples("data", data[0], data[1], regression=regression or None, **given)
    if not hasattr(data, "train_x"):
        raise InputError("data must be a pair (x, y), or a curveplan.data.Dataset")
    if given:
        raise InputError(f"{next(iter(given))} is for data given as (x, y); a Dataset has settled it already")
    return data


def _by_name(codecs: Any) -> Mapping[str, Any]:
    if isinstance(codecs, Mapping):
        return codecs
    listed = list(codecs) if is_list(codecs) else [] if codecs is None else [codecs]
    if any(isinstance(codec, str) for codec in listed):
        raise InputError('codecs takes the codecs themselves, such as {"webp10": curveplan.data.WebP(10)}')
    named = {type(codec).__name__.lower(): codec for codec in listed}
    if len(named) < len(listed):
        raise InputError("codecs has two of one class; give them as a dict, each under a name of its own")
    return named
