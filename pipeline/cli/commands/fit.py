"""`curveplan fit`."""

from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ...fitting.curve import Curve, Curves
from ...fitting.fit import fit as fit_table
from ...io.shipped import carry_recipes
from ...series import RAW
from ...tracking import RunRecord
from .. import records, terminal
from ..job import Job

READING = ("columns", "where", "metric", "full_size")


def fit(job: Job) -> None:
    source, curves = fit_measurements(job, job.settings.form)

    from ...reporting.plots.curves import plot_curves
    from ...reporting.tables.curves import curves_report

    curves.save(job.folder / "curves.json")
    carry_recipes(curves.values(), source.parent, job.folder)
    files = job.folder / "curves.json", *job.draw("curves", plot_curves, curves)
    terminal.show(curves_report(curves))
    terminal.show_files(*files)
    job.tracker.log(_record(job, curves, source, files))


def fit_measurements(job: Job, form: str) -> tuple[Path, Curves]:
    """The job's measurements file, and its curves."""
    settings = job.settings
    source = settings.measurements or job.input("measurements.csv")
    if not settings.measurements and not source.exists():
        raise InputError(f"{source} does not exist; run `curveplan train` first, or give measurements=FILE")
    reading = records.settings(job, *READING)
    reading["columns"] = {role: name for role, name in reading["columns"].items() if name is not None}
    return source, fit_table(
        source,
        form,
        **reading,
        profile=settings.profile if "profile" in job.typed else None,
        encoding=settings.encoding if settings.measurements else None,
        note=terminal.note,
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
        measured = lines[f"error/{name}"] = records.mean_by_size(
            zip(curve.samples, curve.errors, strict=True)
        )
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
        records.run_name(job, "fit", form=job.settings.form),
        params={
            "measurements": source,
            **records.settings(job, "form", "encoding", *READING),
            "tasks": tasks,
        },
        metrics=metrics,
        curves=lines,
        files=files,
        consumed=[source],
    )
