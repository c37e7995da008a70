"""`curveplan fit`."""

from ..errors import InputError
from ..fitting import fit_series, write_curves
from ..reading import read_measurements
from . import records, terminal
from .job import Job
from .provenance import carry_recipes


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

    from ..reporting import curves_report, plot_curves

    files = job.folder / "curves.json", job.folder / "curves.png"
    write_curves(files[0], curves)
    carry_recipes(curves.values(), source.parent, job.folder)
    plot_curves(files[1], curves)
    terminal.show(curves_report(curves))
    terminal.show_files(*files)
    job.tracker.log(records.of_fit(job, curves, source, files))
