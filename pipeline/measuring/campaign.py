"""Run the trials that a store still lacks, longest first."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from ..errors import InputError
from ..formats.trial_log import MeasurementStore
from .recipe import Recipe
from .runners import InProcess, Runner
from .trial import Machine, Outcome, Trial, estimate_seconds, run_trial


class Watcher(Protocol):
    def start(self, seconds: Mapping[str, float], reused: int) -> None:
        """`seconds` holds the expected duration of each trial to run, by its key."""

    def advance(self, trial: Trial, share: float) -> None: ...

    def finish(self, trial: Trial, result: Outcome | Exception) -> None: ...


@dataclass(frozen=True)
class Campaign:
    errors: Mapping[str, float]  # by trial key, the reused ones too
    failures: Sequence[tuple[Trial, Exception]]
    reused: int


def trials_of(recipe: Recipe, sizes: Iterable[int], first_seed: int, repeats: int) -> list[Trial]:
    return [Trial(recipe, size, first_seed + repeat) for size in sizes for repeat in range(repeats)]


def measure(
    trials: Sequence[Trial], store: MeasurementStore, runner: Runner, machine: Machine, watcher: Watcher
) -> Campaign:
    """Each finished trial is stored at once. One that fails is reported, and the others go on."""
    missing = missing_trials(trials, store)
    seconds = expected_seconds(missing, runner, machine)
    store.begin({trial.recipe.id: trial.recipe for trial in trials}.values())
    machine = replace(machine, checkpoints=store.checkpoints)
    watcher.start(seconds, reused=len(trials) - len(missing))

    def watched(trial: Trial) -> Outcome:
        return run_trial(trial, machine, partial(watcher.advance, trial))

    work = watched if isinstance(runner, InProcess) else partial(run_trial, machine=machine)
    longest_first = sorted(missing, key=lambda trial: -seconds[trial.key])
    # Looked up again as each starts, since another run may be filling the same folder.
    still_missing = (trial for trial in longest_first if trial.key not in store.errors())
    failures = []
    for trial, result in runner.map(work, still_missing):
        if isinstance(result, Exception):
            failures.append((trial, result))
        else:
            store.add(trial, result)
        watcher.finish(trial, result)
    return Campaign(store.errors(), failures, reused=len(trials) - len(missing))


def missing_trials(trials: Sequence[Trial], store: MeasurementStore) -> list[Trial]:
    stored = store.errors()
    return list({trial.key: trial for trial in trials if trial.key not in stored}.values())


def expected_seconds(
    trials: Sequence[Trial], runner: Runner, machine: Machine, *, may_train: bool = False
) -> dict[str, float]:
    """Each trial's duration by its key, from a short probe of each recipe where it will run."""
    by_recipe = defaultdict(list)
    for trial in trials:
        by_recipe[trial.recipe.id].append(trial)
    seconds: dict[str, float] = {}
    probe = partial(estimate_seconds, machine=machine, may_train=may_train)
    for group, result in runner.map(probe, by_recipe.values()):
        if isinstance(result, InputError):
            raise result
        if isinstance(result, ValueError) or (may_train and isinstance(result, Exception)):
            raise InputError(f"task {group[0].recipe.task!r}: {result}") from result
        # Any other failure will recur in the trials, and is reported there.
        durations = [0.0] * len(group) if isinstance(result, Exception) else result
        seconds.update(zip((trial.key for trial in group), durations, strict=True))
    return seconds
