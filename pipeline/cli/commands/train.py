"""`curveplan train`."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ...api.training import Campaign, DataUnavailable, Trial, check_codecs, planned_trials, run_trials
from ...errors import InputError
from ...io.trial_log import TrialLog
from ...measuring.task import Task
from ...series import RAW
from ...tracking import RunRecord
from .. import records, terminal
from ..job import Job
from ..training import machine_of, require_complete, show_estimate


def train(job: Job) -> None:
    trials, path = _trials(job), job.folder / "measurements.csv"
    if job.settings.estimate:
        show_estimate(job.settings, trials, path)
        return
    start = time.monotonic()
    campaign = run_trials(trials, path, machine_of(job.settings))
    if path.exists():
        terminal.show_files(path)
        job.tracker.log(_record(job, trials, campaign, TrialLog(path, trials), time.monotonic() - start))
    require_complete(campaign)


def _trials(job: Job) -> list[Trial]:
    """Every task is checked, and its data loaded and coded, before any is trained."""
    settings, configs = job.settings, job.config.get("tasks")
    if not configs or not isinstance(configs, dict):
        raise InputError("there is no task to train; give tasks=[digits,mnist] or task_file=FILE")
    tasks = [Task.from_config(str(name), config) for name, config in configs.items()]
    check_codecs(tasks, settings.codecs)
    trials, cache = [], None if settings.estimate else settings.out / "coded"
    for task in tasks:
        task = replace(
            task, repeats=settings.repeats or task.repeats, metric=job.config["metric"] or task.metric
        )
        try:
            trials += planned_trials(task, settings.profile, settings.codecs, settings.seed, cache)
        except DataUnavailable as error:
            if "tasks" in job.typed or task.folder:
                raise
            terminal.warn(f"{error}\nTraining goes on without it, and plans will use a stand-in curve.")
    return trials


def _record(
    job: Job, trials: Sequence[Trial], campaign: Campaign, log: TrialLog, seconds: float
) -> RunRecord:
    recipes = list(dict.fromkeys(trial.recipe for trial in trials))
    runs = defaultdict(list)
    for trial in trials:
        if outcome := campaign.outcomes.get(trial.key):
            task, codec = trial.recipe.task, trial.recipe.codec
            runs[task if codec == RAW else f"{task}/{codec}"].append((trial.samples, outcome.error))
    tasks = {
        recipe.task: job.config["tasks"][recipe.task] | {"recipe": log.recipe_id(recipe).partition("+")[0]}
        for recipe in recipes
    }
    return RunRecord(
        "train",
        records.run_name(job, "train", profile=job.settings.profile),
        params={
            "profile": job.settings.profile,
            **records.settings(job, "codecs", *records.MACHINE),
            "tasks": tasks,
        },
        metrics={
            "trials": len({trial.key for trial in trials}),
            "trials_reused": campaign.reused,
            "trials_failed": len(campaign.failures),
            "duration_s": seconds,
        },
        curves={f"error/{name}": records.mean_by_size(points) for name, points in runs.items()},
        files=[log.path, *dict.fromkeys(map(log.recipe_file, recipes))],
    )
