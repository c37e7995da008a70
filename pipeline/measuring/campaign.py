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


@dataclass(frozen=True)
class Timing:
    """What is expected of the trials that are still to run."""

    seconds: Mapping[str, float]  # by trial key
    hardware: Sequence[Hardware]
    workers: int

    @property
    def total_s(self) -> float:
        return max([sum(self.seconds.values()) / self.workers, *self.seconds.values()])


class Watcher:
    """Is told how a campaign goes. This one says nothing."""

    def start(self, timing: Timing, reused: int) -> None: ...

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
        timing = _timing(missing, runner, machine, may_train=False)
        seconds = timing.seconds
        log.record({})
        watcher.start(timing, reused)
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


def time_campaign(trials: Sequence[Trial], log: Log, machine: Machine) -> Timing:
    with closing(_runner(machine)) as runner:
        return _timing(_missing(trials, log), runner, machine, may_train=True)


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
        rest = trials[at:]
        workers = _workers_for(rest, [pace[each.recipe.raw_id] * seconds[each.key] for each in rest])
        if workers > 1:
            watcher.spread(workers)
            with closing(LocalWorkers(workers, free_room().gpus, start_method)) as runner:
                return run_on(runner, rest)
        start = time.perf_counter()
        run_on(InProcess(), [trial])
        if seconds[trial.key]:
            pace[trial.recipe.raw_id] = (time.perf_counter() - start) / seconds[trial.key]


def _workers_for(trials: Sequence[Trial], seconds: Collection[float]) -> int:
    if sum(seconds) <= _WORTH_WORKERS_S:
        return 1
    decoded_bytes = sum(recipe.decoded_bytes() for recipe in {trial.recipe for trial in trials})
    return free_room(decoded_bytes).workers_for(seconds)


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


def _timing(trials: Sequence[Trial], runner: Runner, machine: Machine, *, may_train: bool) -> Timing:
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
    workers = _workers_for(trials, list(seconds.values())) if machine.chooses_workers else machine.workers
    return Timing(seconds, hardware, workers or 1)
