"""`curveplan fit`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...api.provenance import carry_recipes
from ...errors import InputError
from ...fitting.task_curve import TaskCurve, fit_series
from ...formats.curves_json import write_curves
from ...formats.measurements.reader import read_measurements
from ...tracking import RunRecord
from .. import records, terminal
from ..job import Job


def fit(job: Job) -> None:
    settings = job.settings
    source = settings.measurements or job.input("measurements.csv")
    if not settings.measurements and not source.exists():
        raise InputError(f"{source} does not exist; run `curveplan train` first, or give measurements=FILE")
    profile = settings.profile if "profile" in job.typed else None
    encoding = settings.encoding if settings.measurements else None
    series, notes = read_measurements(source, encoding=encoding).current(profile)
    if not series:
        raise InputError(f"{source} has no rows of profile={profile}; leave that out to fit the latest rows")
    for note in notes:
        terminal.note(note)
    try:
        curves = {runs.task: fit_series(runs, settings.form) for runs in series}
    except InputError as error:
        raise InputError(f"{source}, {error}") from error

    from ...reporting.plots.curves import plot_curves
    from ...reporting.tables.curves import curves_report

    files = job.folder / "curves.json", job.folder / "curves.png"
    write_curves(files[0], curves)
    carry_recipes(curves.values(), source.parent, job.folder)
    plot_curves(files[1], curves)
    terminal.show(curves_report(curves))
    terminal.show_files(*files)
    job.tracker.log(_record(job, curves, source, files))


def _record(job: Job, curves: Mapping[str, TaskCurve], source: Path, files: Sequence[Path]) -> RunRecord:
    lines = {}
    metrics: dict[str, float] = {}
    for name, task in curves.items():
        measured = lines[f"error/{name}"] = records.mean_by_size(zip(task.samples, task.errors, strict=True))
        lines[f"fitted_error/{name}"] = [(size, float(task.curve.predict(size))) for size, _ in measured]
        metrics |= {f"{key}/{name}": getattr(task.curve, key) for key in ("a", "b", "floor")}
        if task.quality:
            metrics[f"rmse/{name}"] = task.quality.rmse
        if task.backtest:
            metrics[f"backtest_miss/{name}"] = task.backtest.errors[task.curve.form]
    tasks = {name: {"profile": task.profile, "recipe": task.recipe} for name, task in curves.items()}
    return RunRecord(
        "fit",
        records.run_name(job, "fit", form=job.settings.form),
        params={"measurements": source, **records.settings(job, "form", "encoding"), "tasks": tasks},
        metrics=metrics,
        curves=lines,
        files=files,
        consumed=[source],
    )
