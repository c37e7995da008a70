"""`curveplan train`."""

import time

from ..errors import InputError
from ..measuring.campaign import trials_of
from ..measuring.recipe import DataUnavailable, Recipe
from ..measuring.store import MeasurementStore
from ..measuring.task import Task
from ..measuring.trial import Trial
from . import records, terminal
from .job import Job
from .training import require_complete, run_trials, show_estimate


def train(job: Job) -> None:
    trials, store = _trials(job), MeasurementStore(job.folder / "measurements.csv")
    if job.settings.estimate:
        show_estimate(job.settings, trials, store)
        return
    start = time.monotonic()
    campaign = run_trials(job.settings, trials, store)
    if store.path.exists():
        terminal.show_files(store.path)
        job.tracker.log(records.of_training(job, trials, campaign, store, time.monotonic() - start))
    require_complete(campaign)


def _trials(job: Job) -> list[Trial]:
    """Every task is checked, and its data loaded, before any is trained."""
    settings, configs = job.settings, job.config.get("tasks")
    if not configs or not isinstance(configs, dict):
        raise InputError("there is no task to train; give tasks=[digits,mnist] or task_file=FILE")
    trials = []
    for task in [Task.from_config(str(name), config) for name, config in configs.items()]:
        try:
            recipe = Recipe.of(task, settings.profile)
        except DataUnavailable as error:
            if "tasks" in job.typed or task.folder:
                raise
            terminal.warn(f"{error}\nTraining goes on without it, and plans will use a stand-in curve.")
        else:
            trials += trials_of(recipe, task.sizes, settings.seed, settings.repeats or task.repeats)
    return trials
