"""Running trials where the settings say, for `train` and `validate` alike."""

import os
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing

from ..formats.trial_log import MeasurementStore
from ..measuring.campaign import Campaign, expected_seconds, measure, missing_trials
from ..measuring.runners import DaskCluster, InProcess, LocalWorkers, Runner
from ..measuring.trial import Machine, Trial
from ..reporting.tables.layout import table
from ..reporting.text import visible
from . import terminal
from .job import Incomplete
from .progress import TrainingProgress, duration
from .settings import Settings


def run_trials(settings: Settings, trials: Sequence[Trial], store: MeasurementStore) -> Campaign:
    with closing(_runner(settings)) as runner, closing(TrainingProgress()) as progress:
        return measure(trials, store, runner, _machine(settings), progress)


def show_estimate(settings: Settings, trials: Sequence[Trial], store: MeasurementStore) -> None:
    """Time a second of each task's training, and write nothing."""
    missing = missing_trials(trials, store)
    with closing(_runner(settings)) as runner:
        seconds = expected_seconds(missing, runner, _machine(settings), may_train=True)
    by_task = defaultdict(list)
    for trial in missing:
        by_task[trial.recipe.task].append(seconds[trial.key])
    rows = [
        (visible(task), f"{len(times):,}", duration(sum(times)))
        for task, times in (*by_task.items(), ("all", list(seconds.values())))
    ]
    terminal.show(table("Estimated time to train, on one worker", ("task", "trials", "time"), rows))
    if len(missing) < len(trials):
        terminal.note(f"{len(trials) - len(missing):,} more are measured already.")


def require_complete(campaign: Campaign) -> None:
    if campaign.failures:
        raise Incomplete(
            f"{len(campaign.failures):,} trial(s) failed, as reported above, and the others are stored. "
            "The same command tries only the failed ones again."
        )


def _runner(settings: Settings) -> Runner:
    if settings.scheduler:
        return DaskCluster(settings.scheduler)
    return LocalWorkers(settings.workers) if settings.workers else InProcess()


def _machine(settings: Settings) -> Machine:
    threads = settings.threads
    if settings.workers and not threads:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        threads = max(1, cores // settings.workers)
    return Machine(settings.device, threads, checkpoint_every_s=settings.checkpoint_every_s)
