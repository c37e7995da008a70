"""`curveplan validate`."""

from collections.abc import Sequence
from pathlib import Path

from ...api.training import run_trials
from ...api.validation import LOG_NAME, REPEATS, Rehearsal, Validation
from ...reporting.tables.validation import validation_report
from ...tracking import RunRecord
from .. import records, terminal
from ..job import Job
from ..training import machine_of, require_complete, show_estimate


def validate(job: Job) -> None:
    settings, log = job.settings, job.folder / LOG_NAME
    plan, cache = (
        settings.plan or job.input("plan.json"),
        None if settings.estimate else settings.out / "coded",
    )
    rehearsal = Rehearsal(plan, settings.repeats or REPEATS, settings.seed, settings.out, cache)
    if settings.estimate:
        show_estimate(settings, rehearsal.trials, log)
        return
    campaign = run_trials(rehearsal.trials, log, machine_of(settings))
    validation = rehearsal.judged(campaign.errors)
    if validation.tasks:
        _report(job, validation, plan, log)
    require_complete(campaign)


def _report(job: Job, validation: Validation, plan: Path, log: Path) -> None:
    from ...reporting.plots.validation import plot_validation

    files = [job.folder / "validation.json", job.folder / "validation.csv"]
    for file in files:
        validation.save(file)
    files += job.draw("validation", plot_validation, validation)
    terminal.show(validation_report(validation))
    terminal.show_files(*files)
    job.tracker.log(_record(job, validation, plan, [*files, log]))


def _record(job: Job, validation: Validation, plan: Path, files: Sequence[Path]) -> RunRecord:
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
        records.run_name(job, "validate"),
        params={
            "plan": plan,
            **records.settings(job, *records.MACHINE),
            "repeats": len(validation.seeds),
            "tasks": tasks,
        },
        metrics=metrics,
        files=files,
        consumed=[plan],
    )
