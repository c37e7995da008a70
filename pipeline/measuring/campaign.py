"""Scheduling of the pending training runs on workers, longest first."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..io.trial_log import MemoryLog, TrialLog
from .machine import Machine, available_resources, keep_freed_memory, usable_cores
from .trial import Estimate, Hardware, Trial, TrialResult, estimate_trials, run_trial
from .workers import DaskCluster, Failure, InProcess, LocalWorkers, Runner, prepare_workers

# A worker takes seconds to import torch and load its data, so less work than this is done sooner without.
_WORTH_WORKERS_S = 20.0
_RECONSIDER_EVERY_S = 1.0
_SMALLEST_PILOT = 200  # samples


@dataclass(frozen=True)
class TimeEstimate:
    """The expected durations of the trials that are still to run."""

    seconds: Mapping[str, float]  # by trial key
    hardware: Mapping[str, Hardware]  # of each model that was timed, by `Recipe.model_id`
    workers: int
    is_timed: bool  # otherwise a model that cannot estimate its own time has only a nominal one

    @property
    def total_s(self) -> float:
        return max([sum(self.seconds.values()) / self.workers, *self.seconds.values()])


@dataclass(frozen=True)
class CampaignResult:
    """The results of a campaign's trials, including those that were already stored."""

    results: Mapping[str, TrialResult]  # by trial key
    failures: Sequence[tuple[Trial, Failure]]
    reused: int

    @property
    def errors(self) -> dict[str, float]:
        return {key: result.error for key, result in self.results.items()}


def run_trials(
    trials: Sequence[Trial],
    path: Path | None = None,
    machine: Machine | None = None,
    *,
    progress: bool = True,
    on_estimate: Callable[[TimeEstimate], None] | None = None,
) -> CampaignResult:
    """Run the trials. One that fails is reported, and the others continue.

    With the `path` of a CSV file, each result is stored at once, and stored trials are not run again.
    `on_estimate` is told the expected durations before the first trial starts. For that, a model that cannot
    estimate its own time is trained once on a small subset.
    """
    from ..reporting.training import TrainingProgress

    machine, log = machine or Machine(), _log(trials, path)
    missing, reused = log.missing(), len(log.results())
    failures: list[tuple[Trial, Failure]] = []
    may_start_workers = machine.chooses_workers and len(missing) > 1 and usable_cores() > 1
    start_method = prepare_workers() if may_start_workers else ""
    work = partial(run_trial, machine=machine, checkpoints=log.checkpoints)

    def run_on(runner: Runner, trials: Iterable[Trial]) -> None:
        # Each is looked up again as it starts, since another run may be filling the same folder.
        waiting = (trial for trial in trials if trial not in log)
        for trial, result in runner.map(work, waiting, display.advance):
            if isinstance(result, Failure):
                failures.append((trial, result))
            else:
                log.record(trial, result)
            display.finish(trial, result)

    with closing(_runner(machine)) as runner:
        estimate = (_pilot_estimate if on_estimate else _estimate)(missing, runner, machine)
        if on_estimate:
            on_estimate(estimate)
        missing.sort(key=lambda trial: -estimate.seconds[trial.key])
        with log, closing(TrainingProgress(estimate, reused, shown=progress)) as display:
            if may_start_workers:
                # The trials run here until their pace shows that workers would finish the rest sooner.
                pacer = _Pacer(missing, estimate.seconds)
                run_on(InProcess(), pacer)
                if pacer.workers > 1:
                    display.use_workers(pacer.workers)
                    with closing(LocalWorkers(pacer.workers, start_method)) as pool:
                        run_on(pool, pacer.rest)
            else:
                run_on(InProcess() if machine.chooses_workers else runner, missing)
    return CampaignResult(log.results(), failures, reused)


def time_trials(trials: Sequence[Trial], path: Path | None, machine: Machine) -> TimeEstimate:
    """Estimate the duration of each trial that the file at `path` lacks. Nothing is written."""
    with closing(_runner(machine)) as runner:
        return _estimate(_log(trials, path).missing(), runner, machine, may_train=True)


def _log(trials: Sequence[Trial], path: Path | None) -> MemoryLog:
    return TrialLog(path, trials) if path else MemoryLog(trials)


class _Pacer:
    """Yields trials and times them, until the `rest` are worth more than one of `workers`."""

    def __init__(self, trials: Sequence[Trial], seconds: Mapping[str, float]) -> None:
        self._trials, self._seconds = trials, seconds
        self.workers = 1
        self.rest: Sequence[Trial] = ()

    def __iter__(self) -> Iterator[Trial]:
        pace: dict[str, float] = defaultdict(lambda: 1.0)  # of each model: time taken over time expected
        decided, seconds = -_RECONSIDER_EVERY_S, self._seconds
        for at, trial in enumerate(self._trials):
            if (start := time.perf_counter()) - decided >= _RECONSIDER_EVERY_S:
                decided, self.rest = start, self._trials[at:]
                expected = [pace[each.recipe.model_id] * seconds[each.key] for each in self.rest]
                self.workers = _workers_for(self.rest, expected)
                if self.workers > 1:
                    return
            yield trial
            if seconds[trial.key]:
                pace[trial.recipe.model_id] = (time.perf_counter() - start) / seconds[trial.key]


def _workers_for(trials: Sequence[Trial], seconds: Collection[float]) -> int:
    if sum(seconds) <= _WORTH_WORKERS_S:
        return 1
    decoded_bytes = sum(recipe.decoded_bytes() for recipe in {trial.recipe for trial in trials})
    return available_resources(decoded_bytes).workers_for(seconds)


def _runner(machine: Machine) -> Runner:
    if machine.owns_process:
        keep_freed_memory()
    if machine.scheduler:
        return DaskCluster(machine.scheduler)
    if machine.workers:
        return LocalWorkers(machine.workers)
    # Where workers are still to be chosen, this only times the models, on one thread as they would run.
    return InProcess(threads=1 if machine.chooses_workers else None)


def _pilot_estimate(trials: Sequence[Trial], runner: Runner, machine: Machine) -> TimeEstimate:
    """Extrapolate from a tenth of each model's samples, if it can be trained on so few."""
    pilots = {
        t.recipe: replace(t, samples=max(t.samples // 10, min(t.samples, _SMALLEST_PILOT))) for t in trials
    }
    try:
        estimate = _estimate([*trials, *pilots.values()], runner, machine, may_train=True)
    except InputError:
        return _estimate(trials, runner, machine)
    return replace(estimate, seconds={trial.key: estimate.seconds[trial.key] for trial in trials})


def _estimate(
    trials: Sequence[Trial], runner: Runner, machine: Machine, *, may_train: bool = False
) -> TimeEstimate:
    """Time each model briefly, where it will run."""
    by_model = defaultdict(list)
    for trial in trials:
        by_model[trial.recipe.model_id].append(trial)
    seconds: dict[str, float] = {}
    hardware = {}
    probe = partial(estimate_trials, machine=machine, may_train=may_train)
    for group, result in runner.map(probe, by_model.values()):
        if isinstance(result, Failure):
            if result.bad_value or may_train:
                task = f"task {group[0].recipe.task!r}: "
                raise InputError(task + result.message.removeprefix(task))
            result = Estimate([0.0] * len(group), None)  # it will recur in the trials, and is reported there
        seconds.update(zip((trial.key for trial in group), result.seconds, strict=True))
        if result.hardware:
            hardware[group[0].recipe.model_id] = result.hardware
    workers = _workers_for(trials, list(seconds.values())) if machine.chooses_workers else machine.workers
    return TimeEstimate(seconds, hardware, workers or 1, is_timed=may_train)
