"""`measure`, which trains a model on growing subsets of its data, and the `Measurements` that it returns."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..data.codecs.coding import PACKET_SAMPLES
from ..data.splitting import from_samples
from ..display import Printable
from ..errors import InputError, is_list
from ..io.files import clean_name
from ..schema import Text
from ..series import Series
from .campaign import run_trials
from .defaults import AUTO
from .machine import checked_machine, checked_seed
from .recipe import Recipe, remember
from .scoring import Scorer, is_regression
from .task import Task
from .trial import Trial, TrialResult, planned_trials

if TYPE_CHECKING:
    import pandas as pd
    from rich.console import RenderableType

_PROFILE = "python"
_RECIPE_COLUMNS = ("profile", "train_size", "classes", "bits_per_sample", "codec", "metric")


class Measurements(Printable):
    """The results of `measure`: one error for each codec, size and seed. `curveplan.fit` takes them.

    Printing them shows the mean score and its spread at each size.

    Parameters
    ----------
    trials : list of Trial
        The trials that were planned.
    results : dict
        The result of each finished trial, by its key.

    Examples
    --------
    >>> from curveplan.data import digits
    >>> from sklearn.naive_bayes import GaussianNB
    >>> measured = measure(GaussianNB(), digits(), [50, 200], repeats=1, progress=False)
    >>> measured.to_frame()["samples"].tolist()
    [50, 200]
    """

    def __init__(self, trials: Sequence[Trial], results: Mapping[str, TrialResult]) -> None:
        self._trials, self._results = trials, results

    @cached_property
    def series(self) -> tuple[Series, ...]:
        """Each codec's sizes and errors. A score that is best at 1 is held as 1 minus it."""
        every = map(self._series, dict.fromkeys(trial.recipe for trial in self._trials))
        return tuple(series for series in every if series.samples)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a measurements.csv, which `fit` and `curveplan fit` read.

        Parameters
        ----------
        path : str or Path
            The file. It is written as CSV.
        """
        from ..io.trial_log import write_trials

        write_trials(Path(path).expanduser(), self._trials, self._results)

    def to_frame(self) -> pd.DataFrame:
        """Return the measurements as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each trial, with the columns of measurements.csv that describe its result. As in that
            file, `error` holds 1 minus a score that is best at 1. `curveplan.fit` accepts the table.
        """
        import pandas as pd

        return pd.DataFrame(
            {"task": trial.recipe.task, "samples": trial.samples, "error": result.error, "seed": trial.seed}
            | {"recipe": trial.recipe.id}
            | {name: getattr(trial.recipe, name) for name in _RECIPE_COLUMNS}
            for trial in self._trials
            if (result := self._results.get(trial.key))
        )

    def __repr__(self) -> str:
        return f"<Measurements of {self.series[0].task!r}: {sum(len(s.samples) for s in self.series)} runs>"

    def _series(self, recipe: Recipe) -> Series:
        planned = [trial for trial in self._trials if trial.recipe is recipe]
        done = [trial for trial in planned if trial.key in self._results]
        return Series(
            task=recipe.task,
            samples=tuple(float(trial.samples) for trial in done),
            errors=tuple(self._results[trial.key].error for trial in done),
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
        from ..reporting.training import measurements_report

        return measurements_report(self.series)


def measure(
    model: Any,
    data: Any,
    sizes: Sequence[float] | None = None,
    *,
    repeats: int = 3,
    name: str = "task",
    codecs: Mapping[str, Any] | Sequence[Any] | str = (),
    packet_samples: int = PACKET_SAMPLES,
    metric: str | Scorer | None = None,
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
    """Train copies of a model on growing subsets of its data, and score each on one test set.

    Parameters
    ----------
    model : estimator or "auto"
        A scikit-learn classifier or regressor, or any object with `fit` and `predict`. `auto` chooses a
        built-in model that suits the data.
    data : Dataset or (x, y)
        The samples. `x` is an array or a DataFrame.
    sizes : list of int or list of float, optional
        Numbers of samples, or fractions of the training set. The default is seven sizes up to all of it.
    repeats : int, default 3
        Trials at each size, with the seeds from `seed` up.
    name : str, default "task"
        The name by which a scenario refers to the task.
    codecs : dict, list or "auto", optional
        Codecs to measure besides raw, by name. In a list, each is named after its class. `auto` chooses a
        range that suits the data.
    packet_samples : int, default 100
        The number of samples that the device codes together.
    metric : str or scorer, optional
        `error`, `accuracy`, `f1`, `auc`, `map`, `loss`, `rmse`, `mae`, `mse` or `r2`, the name of a
        scikit-learn scorer, or a scorer object. The default is `error`, or `rmse` for a regressor.
    stratify : bool, default False
        Keep each class's share, and at least one sample of it, in every subset.
    groups : array, optional
        For `(x, y)`: each sample's patient, device or the like. The test set takes whole groups.
    test_fraction : float, optional
        For `(x, y)`: the share that is held out, 0.2 by default.
    bits_per_sample : float, optional
        For `(x, y)`: the cost of sending a raw sample, in bits. The default counts its values and label.
    seed : int, default 0
        The seed of the first repeat.
    device : {"auto", "cpu", "cuda", "mps"}, default "auto"
        Where a network trains.
    threads : int, optional
        The number of threads for each trial.
    workers : int, default 0
        Processes that train at once. A script that starts any needs ``if __name__ == "__main__"``.
    progress : bool, default True
        Whether to show progress.

    Returns
    -------
    Measurements
        The finished trials. A trial that fails is reported and left out.

    Raises
    ------
    InputError
        If an argument is unusable, or every trial fails.

    Examples
    --------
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
    if isinstance(model, str) and model != AUTO:
        raise InputError(f"model {model[:40]!r} has no fit and predict; give an estimator, or {AUTO!r}")
    model = None if isinstance(model, str) else clone(model, safe=False)
    split = {"groups": groups, "test_fraction": test_fraction, "bits_per_sample": bits_per_sample}
    dataset = _dataset(data, split, regression=bool(is_regression(model, metric)))
    settings = {
        "sizes": sizes,
        "repeats": repeats,
        "metric": metric,
        "stratify": stratify,
        "packet_samples": packet_samples,
    }
    task = Task.of(name, dataset, model, _by_name(codecs), settings)
    trials = planned_trials(task, _PROFILE, "all", seed)
    campaign = run_trials(trials, None, machine, progress=progress)
    if not campaign.results:
        trial, failure = campaign.failures[0]
        error = InputError(f"every trial failed. The first was {trial}: {failure}")
        error.add_note(failure.trace)
        raise error
    remember(dict.fromkeys(trial.recipe for trial in trials))
    return Measurements(trials, campaign.results)


def _task_name(name: object) -> str:
    text = Text().check(name, "name")
    try:
        return clean_name(text)
    except ValueError as error:
        raise InputError(f"name {error}") from None


def _dataset(data: Any, split: Mapping[str, Any], *, regression: bool) -> Any:
    given = {key: value for key, value in split.items() if value is not None}
    if isinstance(data, tuple | list) and len(data) == 2:
        return from_samples("data", data[0], data[1], regression=regression or None, **given)
    if not hasattr(data, "train_x"):
        raise InputError("data must be a pair (x, y), or a curveplan.data.Dataset")
    if given:
        raise InputError(f"{next(iter(given))} is for data given as (x, y); a Dataset has settled it already")
    return data


def _by_name(codecs: Any) -> Mapping[str, Any] | str:
    if isinstance(codecs, Mapping) or (isinstance(codecs, str) and codecs == AUTO):
        return codecs
    listed = list(codecs) if is_list(codecs) else [] if codecs is None else [codecs]
    if any(isinstance(codec, str) for codec in listed):
        raise InputError(
            'codecs takes "auto" or the codecs themselves, such as {"webp10": curveplan.data.WebP(10)}'
        )
    named = {type(codec).__name__.lower(): codec for codec in listed}
    if len(named) < len(listed):
        raise InputError("codecs has two of one class; give them as a dict, each under a name of its own")
    return named
