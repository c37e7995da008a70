"""What each stage logs to MLflow."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from ..tracking import RunRecord
from .job import Job

if TYPE_CHECKING:
    from ..fitting import TaskCurve
    from ..measuring.campaign import Campaign
    from ..measuring.store import MeasurementStore
    from ..measuring.trial import Trial
    from ..measuring.validation import Validation
    from ..planning import Comparison, Plan, Scenario
    from .problem import Problem

_MACHINE = ("seed", "repeats", "device", "threads", "workers", "scheduler")
_FILES = ("task_file", "measurements", "curves", "plan")
_OBVIOUS_IN_KEY = re.compile(r"^(?:tasks|scenario)\.|(?<=\.)model\.")


def of_training(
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
        _name(job, "train", profile=job.settings.profile),
        params={"profile": job.settings.profile, **_config(job, *_MACHINE), "tasks": tasks},
        metrics={
            "trials": len(trials),
            "trials_reused": campaign.reused,
            "trials_failed": len(campaign.failures),
            "duration_s": seconds,
        },
        curves={f"error/{task}": _mean_by_size(points) for task, points in runs.items()},
        files=[store.path, *(store.recipes / f"{recipe.id}.json" for recipe in recipes.values())],
    )


def of_fit(job: Job, curves: Mapping[str, TaskCurve], source: Path, files: Sequence[Path]) -> RunRecord:
    lines = {}
    metrics: dict[str, float] = {}
    for name, task in curves.items():
        measured = lines[f"error/{name}"] = _mean_by_size(zip(task.samples, task.errors, strict=True))
        lines[f"fitted_error/{name}"] = [(size, float(task.curve.predict(size))) for size, _ in measured]
        metrics |= {f"{key}/{name}": getattr(task.curve, key) for key in ("a", "b", "floor")}
        if task.quality:
            metrics[f"rmse/{name}"] = task.quality.rmse
        if task.backtest:
            metrics[f"backtest_miss/{name}"] = task.backtest.errors[task.curve.form]
    tasks = {name: {"profile": task.profile, "recipe": task.recipe} for name, task in curves.items()}
    return RunRecord(
        "fit",
        _name(job, "fit", form=job.settings.form),
        params={"measurements": source, **_config(job, "form", "encoding"), "tasks": tasks},
        metrics=metrics,
        curves=lines,
        files=files,
        consumed=[source],
    )


def of_plan(job: Job, problem: Problem, plan: Plan, files: Sequence[Path]) -> RunRecord:
    metrics = {key: getattr(plan, key) for key in ("objective", "energy_j", "weighted_error", "gap")}
    # The compare view rounds to three decimals, which makes most energies in joules look alike.
    metrics |= {"energy_mj": 1e3 * plan.energy_j, "sent_bits": float(plan.bits.sum())}
    for name, samples, error in zip(plan.names, plan.samples.tolist(), plan.errors.tolist(), strict=True):
        metrics |= {f"samples/{name}": samples, f"predicted_error/{name}": error}
    return RunRecord(
        "optimize",
        _name(job, "optimize", scenario=job.scenario_name, method=plan.method),
        params=_config(job, "method", "whole_samples") | _problem(job, problem, problem.scenario),
        metrics=metrics,
        files=files,
        consumed=[problem.curves_file] if problem.curves_file else [],
    )


def of_comparison(
    job: Job, problem: Problem, cases: Mapping[str, Scenario], comparison: Comparison, files: Sequence[Path]
) -> Iterator[RunRecord]:
    """One run for each scheme and case. A metric is the median over the draws, unless it says otherwise."""
    for case, scheme in dict.fromkeys((row.case, row.scheme) for row in comparison.budgets):
        metrics: dict[str, float] = {}
        lines = defaultdict(list)
        for row in comparison.schemes:
            if (row.case, row.scheme) == (case, scheme):
                metrics |= {row.metric: row.median, f"mean/{row.metric}": row.mean}
                metrics |= {f"q1/{row.metric}": row.q1, f"q3/{row.metric}": row.q3}
        if "energy_j" in metrics:
            metrics["energy_mj"] = 1e3 * metrics["energy_j"]
        for task in comparison.tasks:
            if (task.case, task.scheme) == (case, scheme):
                metrics |= {f"samples/{task.task}": task.samples, f"predicted_error/{task.task}": task.median}
        for row in comparison.budgets:
            if (row.case, row.scheme) == (case, scheme):
                lines[f"by_budget_bits/{row.metric}"].append((row.budget_bits, row.median))
        yield RunRecord(
            "compare",
            _name(job, f"compare {scheme} {case}", scenario=job.scenario_name),
            params={"scheme": scheme, "case": case}
            | _config(job, "method", "draws", "seed")
            | _problem(job, problem, cases[case]),
            metrics=metrics,
            curves=lines,
            files=files if scheme == "JDPRC" else [],  # each figure shows all the schemes
            consumed=[problem.curves_file] if problem.curves_file else [],
        )


def of_validation(job: Job, validation: Validation, plan: Path, files: Sequence[Path]) -> RunRecord:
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
    tasks = {task.name: {"profile": task.profile, "recipe": task.recipe} for task in validation.tasks}
    return RunRecord(
        "validate",
        _name(job, "validate"),
        params={"plan": plan, **_config(job, *_MACHINE), "repeats": len(validation.seeds), "tasks": tasks},
        metrics=metrics,
        files=files,
        consumed=[plan],
    )


def _name(job: Job, title: str, **main: str) -> str:
    """The stage, the values of its main settings, and whatever else was typed.

    The UI cuts a name short, so nested settings, which tell runs apart best, come first and abridged.
    """
    others = (
        f"{_OBVIOUS_IN_KEY.sub('', key)}={Path(value).name if key in _FILES else value}"
        for key, value in sorted(job.typed.items(), key=lambda setting: "." not in setting[0])
        if key not in (*main, "scenario_file")
    )
    return " ".join([title, *main.values(), *others])


def _config(job: Job, *keys: str) -> dict[str, Any]:
    return {key: job.config[key] for key in keys}


def _problem(job: Job, problem: Problem, scenario: Scenario) -> dict[str, Any]:
    return {
        "scenario_name": job.scenario_name,
        "curves": problem.curves_file or job.settings.curves,
        "curve_source": problem.curve_sources(),
        "scenario": scenario.to_dict(),
    }


def _mean_by_size(runs: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    errors = defaultdict(list)
    for size, error in runs:
        errors[size].append(error)
    return [(size, fmean(errors[size])) for size in sorted(errors)]
