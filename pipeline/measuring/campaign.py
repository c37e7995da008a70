"""Run the trials that a log still lacks, longest first."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from ..errors import InputError
from .machine import Machine, free_room, keep_freed_memory, usable_cores
from .recipe import Recipe
from .runners.cluster import DaskCluster
from .runners.local import LocalWorkers, prepare_workers
from .runners.runner import Failure, InProcess, Runner
from .trial import Estimate, Hardware, Outcome, Trial, estimate_trials, run_trial

# A worker takes seconds to import torch and load its data, so less work than this is done sooner without.
_WORTH_WORKERS_S = 20.0


class Log(Protocol):
    """Where the outcomes of one list of trials are kept."""

    @property
    def checkpoints(self) -> Path | None: ...

    def outcomes(self) -> Mapping[str, Outcome]:
        """Of those trials that have one, by their keys."""

    def record(self, finished: Mapping[Trial, Outcome]) -> None:
        """Add these, if there are any, and bring the rest of the log up to date."""


class MemoryLog:
    checkpoints = None

    def __init__(self) -> None:
        self._outcomes: dict[str, Outcome] = {}

    def outcomes(self) -> Mapping[str, Outcome]:
        return self._outcomes

    def record(self, finished: Mapping[Trial, Outcome]) -> None:
        self._outcomes |= {trial.key: outcome for trial, outcome in finished.items()}


class Watcher:
    """Is told how a campaign goes. This one says nothing."""

    def start(self, seconds: Mapping[str, float], reused: int, workers: int) -> None:
        """`seconds` holds the expected duration of each trial to run, by its key."""

    def spread(self, workers: int) -> None:
        """The trials that remain go to this many workers."""

    def trains_on(self, hardware: Hardware) -> None: ...

    def advance(self, trial: Trial, share: float) -> None: ...

    def finish(self, trial: Trial, result: Outcome | Failure) -> None: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Campaign:
    outcomes: Mapping[str, Outcome]  # by trial key, the reused ones too
    failures: Sequence[tuple[Trial, Failure]]
    reused: int

    @property
    def errors(self) -> dict[str, float]:
        return {key: outcome.error for key, outcome in self.outcomes.items()}


def trials_of(recipe: Recipe, sizes: Iterable[int], first_seed: int, repeats: int) -> list[Trial]:
    return [Trial(recipe, size, first_seed + repeat) for size in sizes for repeat in range(repeats)]


def run_campaign(trials: Sequence[Trial], log: Log, machine: Machine, watcher: Watcher) -> Campaign:
    """Each finished trial is recorded at once. One that fails is reported, and the others go on."""
    missing, failures = _missing(trials, log), []
    reused = len({trial.key for trial in trials}) - len(missing)
    may_spread = machine.chooses_workers and len(missing) > 1 and usable_cores() > 1
    start_method = prepare_workers() if may_spread else ""
    with closing(_runner(machine)) as runner:
        seconds, hardware = _estimates(missing, runner, machine, may_train=False)
        log.record({})
        workers = _workers_for(seconds.values()) if may_spread else machine.workers
        watcher.start(seconds, reused, workers or 1)
        for each in hardware:
            watcher.trains_on(each)
        work = partial(run_trial, machine=machine, checkpoints=log.checkpoints)
        longest_first = sorted(missing, key=lambda trial: -seconds[trial.key])

        def run_on(runner: Runner, trials: Iterable[Trial]) -> None:
            # Looked up again as each starts, since another run may be filling the same folder.
            waiting = (trial for trial in trials if trial.key not in log.outcomes())
            for trial, result in runner.map(work, waiting, watcher.advance):
                if isinstance(result, Failure):
                    failures.append((trial, result))
                else:
                    log.record({trial: result})
                    watcher.trains_on(result.hardware)
                watcher.finish(trial, result)

        if may_spread:
            _run_where_it_pays(run_on, longest_first, seconds, watcher, start_method)
        else:
            run_on(InProcess() if machine.chooses_workers else runner, longest_first)
    log.record({})
    return Campaign(log.outcomes(), failures, reused)


def estimate_campaign(
    trials: Sequence[Trial], log: Log, machine: Machine
) -> tuple[dict[str, float], list[Hardware]]:
    """The duration of each trial that the log lacks, by its key, and what they would train on."""
    with closing(_runner(machine)) as runner:
        return _estimates(_missing(trials, log), runner, machine, may_train=True)


def _run_where_it_pays(
    run_on: Callable[[Runner, Iterable[Trial]], None],
    trials: Sequence[Trial],
    seconds: Mapping[str, float],
    watcher: Watcher,
    start_method: str,
) -> None:
    """In this process, until the pace of the trials so far shows that the rest are worth workers."""
    pace: dict[str, float] = defaultdict(lambda: 1.0)  # of each model: time taken over time expected
    for at, trial in enumerate(trials):
        workers = _workers_for([pace[left.recipe.raw_id] * seconds[left.key] for left in trials[at:]])
        if workers > 1:
            watcher.spread(workers)
            with closing(LocalWorkers(workers, free_room().gpus, start_method)) as runner:
                return run_on(runner, trials[at:])
        start = time.perf_counter()
        run_on(InProcess(), [trial])
        if seconds[trial.key]:
            pace[trial.recipe.raw_id] = (time.perf_counter() - start) / seconds[trial.key]


def _workers_for(seconds: Collection[float]) -> int:
    return free_room().workers_for(seconds) if sum(seconds) >= _WORTH_WORKERS_S else 1


def _missing(trials: Sequence[Trial], log: Log) -> list[Trial]:
    recorded = log.outcomes()
    return list({trial.key: trial for trial in reversed(trials) if trial.key not in recorded}.values())[::-1]


def _runner(machine: Machine) -> Runner:
    if machine.owns_process:
        keep_freed_memory()
    if machine.scheduler:
        return DaskCluster(machine.scheduler)
    if machine.workers:
        import torch

        return LocalWorkers(machine.workers, torch.cuda.device_count())
    # Where workers are still to be chosen, this only times the models, on one thread as they would run.
    return InProcess(threads=1 if machine.chooses_workers else None)


def _estimates(
    trials: Sequence[Trial], runner: Runner, machine: Machine, *, may_train: bool
) -> tuple[dict[str, float], list[Hardware]]:
    """From a short probe of each model, where it will run."""
    by_model = defaultdict(list)
    for trial in trials:
        by_model[trial.recipe.raw_id].append(trial)
    seconds: dict[str, float] = {}
    hardware = []
    probe = partial(estimate_trials, machine=machine, may_train=may_train)
    for group, result in runner.map(probe, by_model.values()):
        if isinstance(result, Failure):
            if result.bad_value or may_train:
                task = f"task {group[0].recipe.task!r}: "
                raise InputError(task + result.message.removeprefix(task))
            result = Estimate([0.0] * len(group), None)  # it will recur in the trials, and is reported there
        seconds.update(zip((trial.key for trial in group), result.seconds, strict=True))
        hardware += [result.hardware] if result.hardware else []
    return seconds, hardware
