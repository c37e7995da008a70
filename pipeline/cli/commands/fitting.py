"""The commands `fit`, which fits learning curves, and `need`, which estimates a required sample size."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ...fitting.curve import Curve, Curves, checked_probability
from ...fitting.fit import fit as fit_table
from ...fitting.sample_size import target_error
from ...io.files import publishing
from ...io.shipped import carry_recipes
from ...metrics import METRICS, Metric
from ...schema import Number
from ...series import RAW
from ...tracking import RunRecord, mean_by_size
from .. import terminal
from ..job import Job

READING = ("columns", "where", "metric", "full_size")


def fit(job: Job) -> None:
    source, curves = fit_measurements(job, job.settings.form)

    from ...reporting.curves import curves_report, plot_curves

    carry_recipes(curves.values(), source.parent, job.folder)
    with publishing(job.folder, ["curves.png", "curves.pdf", "curves.svg"]) as draft:
        curves.save(draft.folder / "curves.json")
        replace(job, folder=draft.folder).draw("curves", plot_curves, curves)
    terminal.show(curves_report(curves))
    terminal.show_files(*draft.files)
    job.tracker.log(_record(job, curves, source, draft.files))


def fit_measurements(job: Job, form: str) -> tuple[Path, Curves]:
    """The job's measurements file, and its curves."""
    settings = job.settings
    source = settings.measurements or job.input("measurements.csv")
    if not settings.measurements and not source.exists():
        raise InputError(f"{source} does not exist; run `curveplan train` first, or give measurements=FILE")
    reading = job.params(*READING)
    reading["columns"] = {role: name for role, name in reading["columns"].items() if name is not None}
    return source, fit_table(
        source,
        form,
        **reading,
        profile=settings.profile if "profile" in job.typed else None,
        encoding=settings.encoding if settings.measurements else None,
    )


def by_run_name(curves: Curves) -> dict[str, Curve]:
    """Every codec's curve, under the name that ends its keys in a tracked run."""
    return {
        task if codec == RAW else f"{task}/{codec}": curve
        for task, first in curves.items()
        for codec, curve in first.codecs.items()
    }


def _record(job: Job, curves: Curves, source: Path, files: Sequence[Path]) -> RunRecord:
    named = by_run_name(curves)
    lines = {}
    metrics: dict[str, float] = {}
    for name, curve in named.items():
        measured = lines[f"error/{name}"] = mean_by_size(zip(curve.samples, curve.errors, strict=True))
        lines[f"fitted_error/{name}"] = [(size, curve.predict(size)) for size, _ in measured]
        metrics |= {f"{key}/{name}": getattr(curve, key) for key in ("a", "b", "floor")}
        if curve.quality:
            metrics[f"rmse/{name}"] = curve.quality.rmse
        if curve.backtest:
            metrics[f"backtest_miss/{name}"] = curve.backtest.errors[curve.form]
    tasks = {
        name: {"profile": curve.profile, "recipe": curve.recipe, "metric": curve.metric}
        for name, curve in named.items()
    }
    return RunRecord(
        "fit",
        job.run_name("fit", form=job.settings.form),
        params={
            "measurements": source,
            **job.params("form", "encoding", *READING),
            "tasks": tasks,
        },
        metrics=metrics,
        curves=lines,
        files=files,
        consumed=[source],
    )


def need(job: Job) -> None:
    if job.config["target"] is None:
        raise InputError("need has no target; give the score to reach, as in target=0.95")
    target = _number(job, "target")
    confidence = checked_probability("confidence", _number(job, "confidence"))
    source, curves = fit_measurements(job, "forecast")
    named = by_run_name(curves)
    error = target_error(named.values(), _as_share(target, _shared_metric(curves)), "target")

    from ...reporting.need import need_report

    terminal.show(need_report(curves, error, confidence))
    needed = {name: curve._size_for(error, confidence) for name, curve in named.items()}
    job.tracker.log(
        RunRecord(
            "need",
            job.run_name("need"),
            params={"measurements": source, **job.params("target", "confidence", *READING)},
            metrics={f"samples/{name}": samples for name, samples in needed.items() if samples < math.inf},
            consumed=[source],
        )
    )


def _number(job: Job, key: str) -> float:
    return Number(unit="share").check(job.config[key], key)


def _shared_metric(curves: Curves) -> Metric:
    first, *others = dict.fromkeys(curve.metric for curve in curves.values())
    if others:
        raise InputError(
            f"one target cannot serve scores in {first} and in {others[0]}; "
            "pick one column with columns.score=NAME, or some rows with +where.NAME=VALUE"
        )
    return METRICS[first]


def _as_share(target: float, metric: Metric) -> float:
    if metric.is_rate and 1 < target <= 100:
        terminal.note(f"target={target:g} is taken as {target:g}%.")
        return target / 100
    return target
