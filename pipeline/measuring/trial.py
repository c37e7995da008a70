"""One training run. This is all that a worker executes."""

import inspect
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ..errors import InputError
from .recipe import Recipe

# Seeds and thread counts belong to the whole process, and a Dask worker may have several threads.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    samples: int
    seed: int

    def __post_init__(self) -> None:
        if self.samples > self.recipe.train_size:
            raise InputError(
                f"task {self.recipe.task!r}: size {self.samples:,} is more than the "
                f"{self.recipe.train_size:,} samples of its training set; lower it or add data"
            )

    @property
    def key(self) -> str:
        return trial_key(self.recipe.id, self.samples, self.seed)

    def __str__(self) -> str:
        return f"{self.recipe.task}, {self.samples:,} samples, seed {self.seed}"


@dataclass(frozen=True)
class Outcome:
    error: float
    device: str
    precision: str | None
    threads: int | None


@dataclass(frozen=True)
class Machine:
    """How to train, apart from the recipe."""

    device: str = "auto"
    threads: int | None = None
    checkpoints: Path | None = None
    checkpoint_every_s: float = 30.0


def trial_key(recipe_id: object, samples: object, seed: object) -> str:
    return f"{recipe_id}_{samples}_{seed}"


def nested_subset(train_size: int, samples: int, seed: int) -> NDArray[np.int64]:
    """Random indices. For one seed, each subset holds all the smaller ones."""
    return np.random.default_rng(seed).permutation(train_size)[:samples]


def run_trial(trial: Trial, machine: Machine, on_progress: Callable[[float], None] | None = None) -> Outcome:
    """Train a new model on the trial's subset, and score it on the whole test set."""
    with _set_up(trial, machine) as (model, x, y):
        # A worker that does not share the driver's folder trains without checkpoints.
        shared = machine.checkpoints if machine.checkpoints and machine.checkpoints.is_dir() else None
        offered = {"checkpoint": shared and shared / f"{trial.key}.pt", "on_progress": on_progress}
        taken = inspect.signature(model.fit).parameters
        model.fit(x, y, **{name: value for name, value in offered.items() if name in taken})
        dataset = trial.recipe.dataset()
        predicted = np.ravel(model.predict(dataset.test_x))
        if predicted.shape != dataset.test_y.shape:
            raise ValueError(f"predict gave {predicted.size} values for {len(dataset.test_y)} samples")
        if not np.isin(predicted, np.union1d(dataset.train_y, dataset.test_y)).all():
            raise ValueError("predict gave values that are not class labels")
        on_torch = hasattr(model, "precision_")
        return Outcome(
            error=float(np.mean(predicted != dataset.test_y)),
            device=str(getattr(model, "device_", "cpu")),
            precision=model.precision_ if on_torch else None,
            threads=sys.modules["torch"].get_num_threads() if on_torch else None,
        )


def estimate_seconds(trials: Sequence[Trial], machine: Machine, *, may_train: bool) -> list[float]:
    """The duration of each of one recipe's trials.

    A model with no `estimate_seconds` of its own is timed on its smallest trial if `may_train`,
    and otherwise given a nominal time. Either way its time is taken to grow with the size.
    """
    sizes = [trial.samples for trial in trials]
    with _set_up(trials[sizes.index(max(sizes))], machine) as (model, x, y):
        if hasattr(model, "estimate_seconds"):
            return list(model.estimate_seconds(x, y, sizes, len(trials[0].recipe.dataset().test_y)))
        sample_s = 1e-4
        if may_train:
            start = time.perf_counter()
            model.fit(x[: min(sizes)], y[: min(sizes)])
            sample_s = (time.perf_counter() - start) / min(sizes)
    return [sample_s * size for size in sizes]


@contextmanager
def _set_up(trial: Trial, machine: Machine) -> Iterator[tuple[Any, NDArray[Any], NDArray[Any]]]:
    """The trial's seeded model and its training subset, under the machine's thread limit."""

    def seed_globals() -> None:
        random.seed(trial.seed)
        np.random.seed(trial.seed)  # noqa: NPY002 (for models that draw from the global generator)
        if torch := sys.modules.get("torch"):
            torch.manual_seed(trial.seed)
            if machine.threads:
                torch.set_num_threads(machine.threads)

    with _one_at_a_time:
        dataset, model = trial.recipe.dataset(), trial.recipe.new_model(seed_globals)
        _configure(model, trial.seed, machine)
        subset = nested_subset(len(dataset.train_y), trial.samples, trial.seed)
        with threadpool_limits(machine.threads):
            yield model, dataset.train_x[subset], dataset.train_y[subset]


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
