"""Running trials where the settings say, for `train` and `validate` alike."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..api import training
from ..api.training import Campaign, Machine, Trial, time_trials
from ..formats.trial_log import MeasurementStore
from ..reporting.tables.measurements import estimate_report, hardware_line
from . import terminal
from .job import Incomplete
from .settings import Settings


def machine_of(settings: Settings) -> Machine:
    return Machine(
        device=settings.device,
        threads=settings.threads,
        workers=settings.workers,
        scheduler=settings.scheduler,
        checkpoint_every_s=settings.checkpoint_every_s,
        owns_process=True,
    )


def run_trials(settings: Settings, trials: Sequence[Trial], store: MeasurementStore) -> Campaign:
    return training.run_trials(trials, store.path, machine_of(settings))


def show_estimate(settings: Settings, trials: Sequence[Trial], log: Path | MeasurementStore) -> None:
    """Time a moment of each task's training, and write nothing."""
    seconds, hardware = time_trials(trials, log if isinstance(log, Path) else log.path, machine_of(settings))
    tasks = {trial.key: trial.recipe.task for trial in trials}
    by_task = defaultdict(list)
    for key, task in tasks.items():
        if key in seconds:
            by_task[task].append(seconds[key])
    terminal.show(estimate_report(by_task))
    for line in dict.fromkeys(map(hardware_line, hardware)):
        terminal.note(line)
    if len(seconds) < len(tasks):
        terminal.note(f"{len(tasks) - len(seconds):,} more are measured already.")


def require_complete(campaign: Campaign) -> None:
    if campaign.failures:
        raise Incomplete(
            f"{len(campaign.failures):,} trial(s) failed, as reported above, and the others are stored. "
            "The same command tries only the failed ones again."
        )
