"""Running trials where the settings say, for `train` and `validate` alike."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..api.training import Campaign, Machine, Trial, time_trials
from ..reporting.tables.measurements import duration, estimate_report, hardware_line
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


def show_estimate(settings: Settings, trials: Sequence[Trial], log: Path) -> None:
    """Time a moment of each task's training, and write nothing."""
    timing = time_trials(trials, log, machine_of(settings))
    seconds = timing.seconds
    tasks = {trial.key: trial.recipe.task for trial in trials}
    by_task = defaultdict(list)
    for key, task in tasks.items():
        if key in seconds:
            by_task[task].append(seconds[key])
    terminal.show(estimate_report(by_task))
    if timing.workers > 1 and seconds:
        terminal.note(f"On {timing.workers} workers it takes about {duration(timing.total_s)}.")
    for line in dict.fromkeys(map(hardware_line, timing.hardware)):
        terminal.note(line)
    if len(seconds) < len(tasks):
        terminal.note(f"{len(tasks) - len(seconds):,} more are measured already.")


def require_complete(campaign: Campaign) -> None:
    if campaign.failures:
        raise Incomplete(
            f"{len(campaign.failures):,} trial(s) failed, as reported above, and the others are stored. "
            "The same command tries only the failed ones again."
        )
