"""A trial: training one model on one subset and scoring it. For one seed, the subsets are nested."""

import inspect
import logging
import sys
import threading
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..data.dataset import Dataset, rows_of
from ..data.splitting import deciles
from ..errors import InputError
from ..series import RAW
from .components import importing_from, on_threads, seeded
from .defaults import default_codecs
from .machine import Machine
from .recipe import Recipe
from .scoring import Evaluation
from .task import Task
from .workers import WorkerContext

_logger = logging.getLogger(__name__)

_ROW_LIBRARIES = ("sklearn", "xgboost", "lightgbm", "catboost", "imblearn")
_NOMINAL_SAMPLE_S = 1e-5  # for a model that has not been timed
# Seeds, thread counts and sys.path belong to the whole process, and a Dask worker may have several threads.
_one_at_a_time = threading.RLock()


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    samples: int
    seed: int
    jackknife: bool = False  # whether to also score the test set with each block left out

    def __post_init__(self) -> None:
        if self.samples > self.recipe.train_size:
            raise InputError(
                f"task {self.recipe.task!r}: size {self.samples:,} is more than the "
                f"{self.recipe.train_size:,} samples of its training set; lower it or add data"
            )

    @property
    def key(self) -> str:
        """Trials with one key give one result, and are trained once."""
        return f"{self.recipe.id}_{self.samples}_{self.seed}"

    def subset(self, targets: NDArray[Any]) -> NDArray[np.int64]:
        if not self.recipe.stratify:
            return nested_subset(len(targets), self.samples, self.seed)
        strata = targets if self.recipe.classes else deciles(targets)
        return stratified_subset(strata, self.samples, self.seed)

    def __str__(self) -> str:
        codec = "" if self.recipe.codec == RAW else f" ({self.recipe.codec})"
        return f"{self.recipe.task}{codec}, {self.samples:,} samples, seed {self.seed}"


@dataclass(frozen=True)
class Hardware:
    """The device that a model trains on. Only networks report a precision and a thread count."""

    device: str = "cpu"
    precision: str | None = None
    threads: int | None = None
    note: str | None = None  # why it is not a better device

    @classmethod
    def of(cls, model: Any) -> "Hardware":
        steps = model.get_params().values() if hasattr(model, "get_params") else ()
        for part in (model, *steps):
            if isinstance(getattr(part, "precision_", None), str) and hasattr(part, "device_"):
                threads = sys.modules["torch"].get_num_threads() if "torch" in sys.modules else None
                return cls(str(part.device_), part.precision_, threads, getattr(part, "device_note_", None))
        return cls(str(getattr(model, "device_", "cpu")))


@dataclass(frozen=True)
class TrialResult:
    error: float
    hardware: Hardware
    jackknife: tuple[float, ...] = ()


@dataclass(frozen=True)
class Estimate:
    seconds: list[float]  # of each trial
    hardware: Hardware | None  # if the model was timed


def trials_of(recipe: Recipe, sizes: Iterable[int], first_seed: int, repeats: int) -> list[Trial]:
    return [Trial(recipe, size, first_seed + repeat) for size in sizes for repeat in range(repeats)]


def planned_trials(
    task: Task, profile: str, codecs: str | Collection[str], first_seed: int, cache: Path | None = None
) -> list[Trial]:
    """List a task's trials: the same sizes and seeds under each of the chosen codecs.

    The data are loaded and coded now, so that a fault shows before any training. `cache` keeps the packets.
    """
    raw = Recipe.of(task, profile)
    if task.auto_codecs:
        task = replace(task, codecs=default_codecs(raw.dataset(), regression=not raw.classes))
    names = task.chosen_codecs(codecs)
    sizes = task.counts(raw.train_size, raw.classes, coded=names != [RAW])
    runs = trials_of(raw, sizes, first_seed, task.repeats)
    recipes = []
    for name in names:
        try:
            recipes.append(
                raw if name == RAW else raw.coded(name, task.codecs[name], cache, task.packet_samples)
            )
        except InputError as error:
            if not task.auto_codecs or codecs != "all":
                raise
            warnings.warn(f"{error}. The other codecs are measured without it.", stacklevel=2)
    if features := [recipe.codec for recipe in recipes if recipe.coding and recipe.coding.model_digest]:
        _logger.info(
            f"Task {task.name!r}: each feature codec ({', '.join(features)}) trains its own model. "
            "The samples cannot be recovered, so data sent as features can train only that kind of model."
        )
    return [Trial(recipe, run.samples, run.seed) for recipe in recipes for run in runs]


def nested_subset(train_size: int, samples: int, seed: int) -> NDArray[np.int64]:
    return np.random.default_rng(seed).permutation(train_size)[:samples]


def stratified_subset(strata: NDArray[Any], samples: int, seed: int) -> NDArray[np.int64]:
    """Draw one sample of every stratum, and then sample each stratum in proportion to its size.

    >>> labels = np.repeat([0, 1], [90, 10])
    >>> [np.bincount(labels[stratified_subset(labels, size, 0)]).tolist() for size in (2, 50)]
    [[1, 1], [45, 5]]
    """
    shuffled = nested_subset(len(strata), len(strata), seed)
    _, stratum, counts = np.unique(strata[shuffled], return_inverse=True, return_counts=True)
    rank = np.empty(len(strata))
    rank[np.argsort(stratum, kind="stable")] = np.concatenate([np.arange(count) for count in counts])
    position = np.where(rank == 0, 0.0, (rank + 0.5) / counts[stratum])
    return shuffled[np.sort(np.argsort(position, kind="stable")[:samples])]


def run_trial(
    trial: Trial, context: WorkerContext, machine: Machine, checkpoints: Path | None
) -> TrialResult:
    """Train a new model on the trial's subset, and score it on the whole test set."""
    with _set_up(trial, context, machine) as (model, dataset, x, y):
        # A worker that does not share the driver's folder trains without checkpoints.
        checkpoint = checkpoints / f"{trial.key}.pt" if checkpoints and checkpoints.is_dir() else None
        offered = {"checkpoint": checkpoint, "on_progress": context.report}
        taken = inspect.signature(model.fit).parameters
        try:
            model.fit(x, y, **{name: value for name, value in offered.items() if name in taken})
            recipe = trial.recipe
            scored = Evaluation(model, dataset, recipe.metric, recipe.scorer, regression=not recipe.classes)
            return TrialResult(
                scored.error(), Hardware.of(model), tuple(scored.jackknife() if trial.jackknife else ())
            )
        except ValueError as error:
            classes, present = trial.recipe.classes or 0, len(np.unique(y))
            if present < classes <= len(y) and not trial.recipe.stratify:
                error.add_note(
                    f"(The subset has {present} of the {classes} classes. With `stratify: true` it has all.)"
                )
            raise


def estimate_trials(
    trials: Sequence[Trial], context: WorkerContext, machine: Machine, *, may_train: bool
) -> Estimate:
    """Estimate the training time of trials that share one model.

    A model with no `estimate_seconds` of its own is timed on its smallest trial if `may_train`,
    and otherwise given a nominal time. Either way its time is taken to grow with the size.
    """
    sizes = [trial.samples for trial in trials]
    # For one model the samples have one shape, so the raw ones, which need no decoding, serve.
    probed = Trial(min((t.recipe for t in trials), key=lambda r: bool(r.lossy)), max(sizes), trials[0].seed)
    with _set_up(probed, context, machine) as (model, dataset, x, y):
        if hasattr(model, "estimate_seconds"):
            seconds = list(model.estimate_seconds(x, y, sizes, len(dataset.test_y)))
            return Estimate(seconds, Hardware.of(model) if hasattr(model, "device_") else None)
        if not may_train:
            return Estimate([_NOMINAL_SAMPLE_S * size for size in sizes], None)
        least, start = Trial(probed.recipe, min(sizes), probed.seed).subset(dataset.train_y), perf_counter()
        model.fit(rows_of(dataset.train_x, least), dataset.train_y[least])
        return Estimate([(perf_counter() - start) * size / len(least) for size in sizes], Hardware.of(model))


@contextmanager
def _set_up(
    trial: Trial, context: WorkerContext, machine: Machine
) -> Iterator[tuple[Any, Dataset, Any, NDArray[Any]]]:
    """Yield the trial's seeded model, its data set and its training subset, with the threads limited."""
    with _one_at_a_time, importing_from(trial.recipe.folder):
        trial.recipe.import_model()  # first, since only a library that is loaded can be seeded
        dataset = trial.recipe.dataset()
        with seeded(trial.seed):
            model, subset = trial.recipe.new_model(), trial.subset(dataset.train_y)
            _configure(model, trial.seed, machine)
            if dataset.train_x.ndim > 2 and _takes_only_rows(model):
                train_x, test_x = (x.reshape(len(x), -1) for x in (dataset.train_x, dataset.test_x))
                dataset = replace(dataset, train_x=train_x, test_x=test_x)
            with on_threads(machine.threads or context.threads):
                yield model, dataset, rows_of(dataset.train_x, subset), dataset.train_y[subset]


def _takes_only_rows(model: Any) -> bool:
    """Whether the first step that sees the samples is a library's estimator, which needs them flattened."""
    for attribute in ("steps", "transformer_list", "estimators", "estimator", "regressor"):
        inner = getattr(model, attribute, None)
        inner = inner[0][1] if isinstance(inner, list) and inner and isinstance(inner[0], tuple) else inner
        if hasattr(inner, "fit"):
            return _takes_only_rows(inner)
    library = getattr(model.fit, "__module__", "").partition(".")[0]
    return library in _ROW_LIBRARIES and type(model).__name__ != "FunctionTransformer"


def _configure(model: Any, seed: int, machine: Machine) -> None:
    """Set the seed and the machine's settings wherever the model has them, in a pipeline's steps too."""
    if not hasattr(model, "get_params"):
        model.random_state = seed
        return
    wanted = {
        "random_state": seed,
        "device": machine.device,
        "checkpoint_every_s": machine.checkpoint_every_s,
    }
    for key, value in model.get_params().items():
        name = key.rpartition("__")[2]
        if name in wanted and (name != "device" or value == "auto"):
            model.set_params(**{key: wanted[name]})
