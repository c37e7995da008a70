"""The scenario that a job names, with the changes typed on the command line."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..api.scenario import ImplausibleWarning, Scenario
from ..api.scenario_curves import BUILT_IN, find_curves, listed_codecs, rows_wanting_curves
from ..errors import InputError, suggest
from ..fitting.task_curve import TaskCurve
from ..io.scenario_file import read_scenario
from ..planning.plan import SolveError
from ..scenario.keys import overlaid
from ..scenario.sensor import ONLY_SENSOR
from . import terminal
from .job import Incomplete, Job
from .overrides import SCENARIO_CHANGES


class Chosen(NamedTuple):
    scenario: Scenario
    curves_file: Path | None


def load_scenario(job: Job, *, untrained: str = "shipped") -> Chosen:
    """`untrained` is the source of curves when the job names none and DIR holds none."""
    settings, in_dir = job.settings, job.input("curves.json")
    document, notes = _document(job)
    for note in notes:
        terminal.note(note)
    rows = rows_wanting_curves(document).values()
    source = settings.curves or (str(in_dir) if in_dir.exists() else untrained)
    form = settings.form if "form" in job.typed else None
    with blaming_scenario(job), warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", ImplausibleWarning)
        curves = find_curves(rows, source, settings.codecs, form, terminal.note) if rows else {}
        if curves and not settings.curves and source in BUILT_IN:
            sources = " and ".join(sorted({curve.source for curve in curves.values()}))
            terminal.note(f"{in_dir} does not exist yet, so {sources} curves stand in.")
        scenario = Scenario.from_dict(
            document, curves, codecs=settings.codecs, folder=_folder(job), note=terminal.note
        )
    for doubt in doubts:
        terminal.warn(f"{_label(job)}: {doubt.message}")
    if not rows and (unused := [key for key in ("curves", "form") if key in job.typed]):
        terminal.note(f"{unused[0]}= changes nothing here: every task gives its own curve.")
    return Chosen(scenario, Path(source).expanduser() if rows and source not in BUILT_IN else None)


def check_scenario(job: Job) -> None:
    """Check all of the scenario but what its curves will bring."""
    document, curves = _document(job)[0], {}
    for row in rows_wanting_curves(document).values():
        facts: dict[str, Any] = {"bits_per_sample": 1.0, "train_size": 1}
        others = tuple(TaskCurve(1.0, 1.0, codec=each["name"], **facts) for each in listed_codecs(row) or ())
        curves[row["name"]] = TaskCurve(1.0, 1.0, other_codecs=others, **facts)
    with blaming_scenario(job), warnings.catch_warnings(action="ignore", category=ImplausibleWarning):
        Scenario.from_dict(document, curves, folder=_folder(job), note=lambda _: None)


def task_names(job: Job) -> set[str]:
    return {row["name"] for row in _document(job)[0]["tasks"]}


def trace_settings(job: Job) -> dict[str, dict[str, Any]]:
    """How each sensor's trace is read, by the sensor's name. Call it once the scenario has loaded."""
    document = _document(job)[0]
    gains = {
        str(sensor["name"]): overlaid(document.get("link") or {}, sensor.get("link") or {}).get("gain")
        for sensor in document.get("sensors") or [{"name": ONLY_SENSOR}]
    }
    return {name: dict(gain) for name, gain in gains.items() if isinstance(gain, Mapping) and "file" in gain}


@contextmanager
def blaming_scenario(job: Job) -> Iterator[None]:
    """Name the scenario in whatever is wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{_label(job)}: {error}") from error
    except SolveError as error:
        raise Incomplete(f"{_label(job)}: {error}") from error


def _label(job: Job) -> str:
    return str(job.settings.scenario_file or f"scenario={job.scenario_name}")


def _folder(job: Job) -> Path:
    """Where a trace's path starts from: beside the file that names it."""
    return job.settings.scenario_file.parent if job.settings.scenario_file else Path()


def _document(job: Job) -> tuple[dict[str, Any], tuple[str, ...]]:
    file, changes = job.settings.scenario_file, job.config.get(SCENARIO_CHANGES, {})
    if not file:
        if not isinstance(job.config.get("scenario"), dict):
            raise InputError("there is no scenario; give scenario=NAME or scenario_file=FILE")
        return _changed(job.config["scenario"], changes, "scenario"), ()
    if "scenario" in job.typed:
        raise InputError("give only one of scenario= and scenario_file=")
    document, notes = read_scenario(file, encoding=job.settings.encoding)
    return _changed(document, changes, "scenario"), notes


def _changed(value: Any, changes: Any, field: str) -> Any:
    """`value` with `changes` merged in. A list's items go by their name, or as in Hydra by their index."""
    if not isinstance(changes, dict):
        return changes
    if not isinstance(value, list):
        fields = value if isinstance(value, Mapping) else {}
        if "file" in changes and field.endswith(".gain"):
            # A path that is typed starts from where it is typed, and a trace takes the place of any gains.
            changes = changes | {"file": str(Path(str(changes["file"])).expanduser().absolute())}
            fields = fields if "file" in fields else {}
        return overlaid(
            fields, {key: _changed(fields.get(key), new, f"{field}.{key}") for key, new in changes.items()}
        )
    items = list(value)
    named = {
        str(item["name"]): at for at, item in enumerate(items) if isinstance(item, dict) and "name" in item
    }
    places = {str(at): at for at in range(len(items))} | named
    for key, new in changes.items():
        if (at := places.get(str(key))) is None:
            remedy = f"count its items from 0 to {len(items) - 1}"
            raise InputError(f"{field}.{key} does not exist; {suggest(str(key), named) if named else remedy}")
        items[at] = _changed(items[at], new, f"{field}.{key}")
    return items
