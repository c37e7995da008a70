"""`curveplan train`."""

import time
from collections import defaultdict
from collections.abc import Sequence

from ...errors import InputError
from ...formats.trial_log import MeasurementStore
from ...measuring.campaign import Campaign, trials_of
from ...measuring.recipe import DataUnavailable, Recipe
from ...measuring.task import Task
from ...measuring.trial import Trial
from ...tracking import RunRecord
from .. import records, terminal
from ..job import Job
from ..training import require_complete, run_trials, show_estimate


def train(job: Job) -> None:
    trials, store = _trials(job), MeasurementStore(job.folder / "measurements.csv")
    if job.settings.estimate:
        show_estimate(job.settings, trials, store)
        return
    start = time.monotonic()
    campaign = run_trials(job.settings, trials, store)
    if store.path.exists():
        terminal.show_files(store.path)
        job.tracker.log(_record(job, trials, campaign, store, time.monotonic() - start))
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


def _record(
    job: Job, trials: Sequence[Trial], campaign: Campaign, store: MeasurementStore, seconds: float
) -> RunRecord:
    recipes = {trial.recipe.task: trial.recipe for trial in trials}
    runs = defaultdict(list)
    for trial in trials:
        if trial.key in campaign.errors:
            runs[trial.recipe.task].append((trial.samples, campaign.errors[trial.key]))
    tasks = {name: job.config["tasks"][name] | {"recipe": recipe.id} for name, recipe in recipes.items()}
    return RunRecord(
        "train",
        records.run_name(job, "train", profile=job.settings.profile),
        params={"profile": job.settings.profile, **records.settings(job, *records.MACHINE), "tasks": tasks},
        metrics={
            "trials": len(trials),
            "trials_reused": campaign.reused,
            "trials_failed": len(campaign.failures),
            "duration_s": seconds,
        },
        curves={f"error/{task}": records.mean_by_size(points) for task, points in runs.items()},
        files=[store.path, *(store.recipes / f"{recipe.id}.json" for recipe in recipes.values())],
    )
