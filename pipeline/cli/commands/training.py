"""The commands that train models: `train`, `validate` and `run`."""

import shlex
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ...fitting.curve import Curves
from ...io.files import write_atomically
from ...io.scenario_file import scenario_to_start_from
from ...io.trial_log import TrialLog
from ...measuring.campaign import CampaignResult, run_trials, time_trials
from ...measuring.components import DataUnavailable
from ...measuring.machine import Machine
from ...measuring.task import Task, check_codecs
from ...measuring.trial import Trial, planned_trials
from ...reporting.training import duration, estimate_report, hardware_line
from ...reporting.validation import plot_validation, validation_report
from ...series import RAW
from ...studies.validation import LOG_NAME, REPEATS, Validation, ValidationTrials
from ...tracking import RunRecord, mean_by_size
from .. import terminal
from ..job import MACHINE_SETTINGS, Incomplete, Job, Settings
from .fitting import fit
from .planning import check_scenario, optimize, task_names


def train(job: Job) -> None:
    """Measure each task's error at each size, into measurements.csv."""
    trials, path = _planned_trials(job), job.folder / "measurements.csv"
    if job.settings.estimate:
        _show_estimate(job.settings, trials, path)
        return
    start = time.monotonic()
    campaign = run_trials(trials, path, _machine(job.settings))
    if path.exists():
        terminal.show_files(path)
        job.tracker.log(
            _training_record(job, trials, campaign, TrialLog(path, trials), time.monotonic() - start)
        )
    _require_complete(campaign)


def _planned_trials(job: Job) -> list[Trial]:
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


def _training_record(
    job: Job, trials: Sequence[Trial], campaign: CampaignResult, log: TrialLog, seconds: float
) -> RunRecord:
    recipes = list(dict.fromkeys(trial.recipe for trial in trials))
    runs = defaultdict(list)
    for trial in trials:
        if result := campaign.results.get(trial.key):
            task, codec = trial.recipe.task, trial.recipe.codec
            runs[task if codec == RAW else f"{task}/{codec}"].append((trial.samples, result.error))
    tasks = {
        recipe.task: job.config["tasks"][recipe.task] | {"recipe": log.recipe_id(recipe).partition("+")[0]}
        for recipe in recipes
    }
    return RunRecord(
        "train",
        job.run_name("train", profile=job.settings.profile),
        params={
            "profile": job.settings.profile,
            **job.params("codecs", *MACHINE_SETTINGS),
            "tasks": tasks,
        },
        metrics={
            "trials": len({trial.key for trial in trials}),
            "trials_reused": campaign.reused,
            "trials_failed": len(campaign.failures),
            "duration_s": seconds,
        },
        curves={f"error/{name}": mean_by_size(points) for name, points in runs.items()},
        files=[log.path, *dict.fromkeys(map(log.recipe_file, recipes))],
    )


def validate(job: Job) -> None:
    """Train at a plan's sample counts and at those of an equal split."""
    settings, log = job.settings, job.folder / LOG_NAME
    plan, cache = (
        settings.plan or job.input("plan.json"),
        None if settings.estimate else settings.out / "coded",
    )
    checks = ValidationTrials(plan, settings.repeats or REPEATS, settings.seed, settings.out, cache)
    if settings.estimate:
        _show_estimate(settings, checks.trials, log)
        return
    campaign = run_trials(checks.trials, log, _machine(settings))
    validation = checks.evaluate(campaign.results)
    if validation.tasks:
        _report_validation(job, validation, plan, log)
    _require_complete(campaign)


def _report_validation(job: Job, validation: Validation, plan: Path, log: Path) -> None:
    files = [job.folder / "validation.json", job.folder / "validation.csv"]
    for file in files:
        validation.save(file)
    files += job.draw("validation", plot_validation, validation)
    terminal.show(validation_report(validation))
    terminal.show_files(*files)
    job.tracker.log(_validation_record(job, validation, plan, [*files, log]))


def _validation_record(job: Job, validation: Validation, plan: Path, files: Sequence[Path]) -> RunRecord:
    metrics = {
        key: getattr(validation, key) for key in ("gain", "predicted_gain", "plan_error", "equal_error")
    }
    if validation.gain_spread is not None and validation.gain_interval:
        low, high = validation.gain_interval
        metrics |= {"gain_spread": validation.gain_spread, "gain_low": low, "gain_high": high}
    for task in validation.tasks:
        for prefix, check in (("", task.plan), ("equal_", task.equal)):
            metrics[f"{prefix}predicted_error/{task.name}"] = check.predicted
            metrics[f"{prefix}achieved_error/{task.name}"] = check.achieved
    tasks = {t.name: {"profile": t.profile, "recipe": t.recipe, "codec": t.codec} for t in validation.tasks}
    return RunRecord(
        "validate",
        job.run_name("validate"),
        params={
            "plan": plan,
            **job.params(*MACHINE_SETTINGS),
            "repeats": len(validation.seeds),
            "tasks": tasks,
        },
        metrics=metrics,
        files=files,
        consumed=[plan],
    )


def run(job: Job) -> None:
    """Train, fit and optimize in turn."""

    check_scenario(job)  # before hours of training, not after
    unfinished = None
    if job.settings.measurements:
        terminal.note(f"Nothing to train: the measurements are in {job.settings.measurements}.")
    else:
        try:
            train(job)
        except Incomplete as error:
            unfinished = error
        if job.settings.estimate:
            return
    fit(job)
    if unplanned := _without_a_scenario(job):
        _offer_scenario(job, unplanned)
    else:
        optimize(job)
    if unfinished:
        raise unfinished


def _without_a_scenario(job: Job) -> Curves:
    """The user's own tasks, if they named no scenario: the paper's would plan other tasks than theirs."""
    if job.settings.scenario_file or "scenario" in job.typed:
        return Curves()
    curves, papers = Curves.load(job.folder / "curves.json"), task_names(job)
    asked_for = curves if job.settings.measurements else job.config["tasks"]
    own = Curves({name: curve for name, curve in curves.items() if name in asked_for})
    return own if job.config.get("task_file") or own.keys() - papers else Curves()


def _offer_scenario(job: Job, curves: Curves) -> None:
    text, file = scenario_to_start_from(curves), job.folder / "scenario.yaml"
    if is_new := not file.exists():  # one that is there may have been edited
        write_atomically(file, text)
    terminal.note("No plan was made: that takes a scenario for these tasks. Here is one to start from.\n")
    terminal.results.out(text, highlight=False)
    settings = [f"scenario_file={file}", *[f"out={job.folder}"] * (job.folder != Path("outputs"))]
    planning = ("scenario.", "codecs", "curves", "method", "whole_samples", "max_gap")
    settings += [f"{key}={value}" for key, value in job.typed.items() if key.startswith(planning)]
    where = f"It is in {file}" if is_new else f"{file} was there already, and is left as it was"
    terminal.note(f"{where}. Edit it, then run:\n  curveplan optimize {shlex.join(settings)}")


def _machine(settings: Settings) -> Machine:
    return Machine(
        device=settings.device,
        threads=settings.threads,
        workers=settings.workers,
        scheduler=settings.scheduler,
        checkpoint_every_s=settings.checkpoint_every_s,
        owns_process=True,
    )


def _show_estimate(settings: Settings, trials: Sequence[Trial], log: Path) -> None:
    """Time a moment of each task's training, and write nothing."""
    estimate = time_trials(trials, log, _machine(settings))
    seconds = estimate.seconds
    tasks = {trial.key: trial.recipe.task for trial in trials}
    by_task = defaultdict(list)
    for key, task in tasks.items():
        if key in seconds:
            by_task[task].append(seconds[key])
    terminal.show(estimate_report(by_task))
    if estimate.workers > 1 and seconds:
        terminal.note(f"On {estimate.workers} workers it takes about {duration(estimate.total_s)}.")
    for line in dict.fromkeys(map(hardware_line, estimate.hardware)):
        terminal.note(line)
    if len(seconds) < len(tasks):
        terminal.note(f"{len(tasks) - len(seconds):,} more are measured already.")


def _require_complete(campaign: CampaignResult) -> None:
    if campaign.failures:
        raise Incomplete(
            f"{len(campaign.failures):,} trial(s) failed, as reported above, and the others are stored. "
            "The same command tries only the failed ones again."
        )
