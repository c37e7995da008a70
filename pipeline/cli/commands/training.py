"""The commands that train models: `train`, `validate` and `run`."""

import logging
import shlex
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...errors import InputError
from ...fitting.curve import Curve, Curves
from ...io.files import publishing, write_atomically
from ...io.scenario_file import scenario_to_start_from
from ...io.trial_log import TrialLog
from ...measuring.campaign import CampaignResult, run_trials, time_trials
from ...measuring.components import DataUnavailable
from ...measuring.machine import Machine
from ...measuring.recipe import Recipe
from ...measuring.task import Task, check_codecs
from ...measuring.trial import Trial, planned_trials
from ...measuring.trust import record_trust
from ...planning.plan import Plan
from ...planning.solver import solve
from ...reporting.training import estimate_report
from ...reporting.validation import plot_validation, validation_report
from ...series import RAW
from ...studies.adaptive import run_adaptively
from ...studies.validation import LOG_NAME, REPEATS, Validation, ValidationTrials
from ...tracking import RunRecord, mean_by_size
from .. import terminal
from ..job import MACHINE_SETTINGS, Incomplete, Job, Settings
from .fitting import fit
from .planning import check_scenario, optimize, scenario_with, task_names, update_report

_logger = logging.getLogger(__name__)


def train(job: Job) -> None:
    """Measure each task's error at each size, into measurements.csv."""
    job = _with_auto_codecs(job)
    settings, trials, path = job.settings, _planned_trials(job), job.folder / "measurements.csv"
    if settings.estimate:
        terminal.show(estimate_report(trials, time_trials(trials, path, _machine(settings))))
        if settings.adaptive:
            _logger.info("That is for every trial. Which of them adaptive=true skips depends on the results.")
        return
    start = time.monotonic()
    record_trust({trial.recipe for trial in trials})
    if settings.adaptive:
        trials, campaign = run_adaptively(
            trials, partial(_plan, job), settings.form, path, _machine(settings)
        )
    else:
        campaign = run_trials(trials, path, _machine(settings))
    if campaign.results:
        log = TrialLog(path, trials)
        log.merge_pending()
        terminal.show_files(path)
        job.tracker.log(_training_record(job, trials, campaign, log, time.monotonic() - start))
    _require_complete(campaign)


def _plan(job: Job, curves: Mapping[str, Curve]) -> Plan:
    settings = job.settings
    return solve(scenario_with(job, curves), settings.method, whole_samples=False, max_gap=settings.max_gap)


def _tasks(job: Job) -> list[Task]:
    """The tasks of the job's configuration, with the settings that apply to them all."""
    configs = job.config.get("tasks")
    if not configs or not isinstance(configs, dict):
        raise InputError("there is no task to train; give tasks=[digits,mnist] or task_file=FILE")
    tasks = (Task.from_config(str(name), config) for name, config in configs.items())
    repeats, metric = job.settings.repeats, job.config["metric"]
    return [replace(task, repeats=repeats or task.repeats, metric=metric or task.metric) for task in tasks]


def _with_auto_codecs(job: Job) -> Job:
    """A task file that says `codecs: auto` implies codecs=all."""
    if "codecs" in job.typed or not any(task.auto_codecs for task in _tasks(job)):
        return job
    codecs = {"codecs": "all"}
    settings = job.settings.model_copy(update=codecs)
    return replace(job, settings=settings, config={**job.config, **codecs}, typed={**job.typed, **codecs})


def _planned_trials(job: Job) -> list[Trial]:
    """Every task is checked, and its data loaded and coded, before any is trained."""
    settings, tasks, trials = job.settings, _tasks(job), []
    check_codecs(tasks, settings.codecs)
    if settings.adaptive:
        check_scenario(job)
        planned = task_names(job)
        if not (tasks := [task for task in tasks if task.name in planned]):
            raise InputError("adaptive=true needs a scenario that has these tasks; give scenario_file=FILE")
    for task in tasks:
        try:
            trials += planned_trials(task, settings.profile, settings.codecs, settings.seed, _cache(settings))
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
            **job.params("codecs", "adaptive", *MACHINE_SETTINGS),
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
    file = settings.plan or job.input("plan.json")
    names_tasks = any(key.partition(".")[0] in ("profile", "task_file") for key in job.typed)
    checks = ValidationTrials(
        file,
        settings.repeats or REPEATS,
        settings.seed,
        settings.out,
        _cache(settings),
        trust_code=settings.trust_code,
        substitute={task.name: partial(_recipe, settings, task) for task in _tasks(job)}
        if names_tasks
        else {},
    )
    if settings.estimate:
        estimate = time_trials(checks.trials, log, _machine(settings))
        terminal.show(estimate_report(checks.trials, estimate))
        if advice := checks.shorter_check(estimate):
            _logger.info(advice)
        return
    campaign = checks.run(log, _machine(settings))
    validation = checks.evaluate(campaign.results)
    if validation.tasks:
        terminal.show(validation_report(validation))
        with publishing(job.folder, replaces=["validation.pdf", "validation.svg"]) as draft:
            for name in ("validation.json", "validation.csv"):
                validation.save(draft.folder / name)
            replace(job, folder=draft.folder).draw("validation", plot_validation, validation)
            update_report(job, checks.plan, validation, draft)
        terminal.show_files(*draft.files)
        job.tracker.log(_validation_record(job, validation, file, [*draft.files, log]))
    _require_complete(campaign)


def _recipe(settings: Settings, task: Task, codec: str) -> Recipe:
    """The recipe of a task that the user named, under the plan's codec."""
    recipe = planned_trials(task, settings.profile, [codec], settings.seed, _cache(settings))[0].recipe
    if recipe.codec != codec:
        raise InputError(
            f"task {task.name!r} has no codec {codec!r}, which the plan uses; add it to the task"
        )
    if not settings.estimate:
        record_trust([recipe])
    return recipe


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
        _logger.info(f"Nothing to train: the measurements are in {job.settings.measurements}.")
    else:
        job = _with_auto_codecs(job)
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
    _logger.info("No plan was made: that takes a scenario for these tasks. Here is one to start from.\n")
    terminal.results.out(text, highlight=False)
    settings = [f"scenario_file={file}", *[f"out={job.folder}"] * (job.folder != Path("outputs"))]
    planning = ("scenario.", "codecs", "curves", "method", "whole_samples", "max_gap")
    settings += [f"{key}={value}" for key, value in job.typed.items() if key.startswith(planning)]
    where = f"It is in {file}" if is_new else f"{file} was there already, and is left as it was"
    _logger.info(f"{where}. Edit it, then run:\n  curveplan optimize {shlex.join(settings)}")


def _machine(settings: Settings) -> Machine:
    return Machine(
        device=settings.device,
        threads=settings.threads,
        workers=settings.workers,
        scheduler=settings.scheduler,
        checkpoint_every_s=settings.checkpoint_every_s,
        owns_process=True,
    )


def _cache(settings: Settings) -> Path | None:
    """The folder for coded packets. An estimate writes nothing."""
    return None if settings.estimate else settings.out / "coded"


def _require_complete(campaign: CampaignResult) -> None:
    if campaign.failures:
        raise Incomplete(
            f"{len(campaign.failures):,} trial(s) failed, as reported above, and the others are stored. "
            "The same command tries only the failed ones again."
        )
