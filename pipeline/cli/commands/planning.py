"""`curveplan optimize`, and loading the scenario that a command names."""

import json
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import RenderableType

from ...errors import InputError, SolveError, listing, shown, suggest
from ...fitting.curve import Curve
from ...io.files import Draft, publishing
from ...io.scenario_file import read_scenario
from ...io.shipped import carry_recipes
from ...notes import notes_to
from ...planning.compiled import preview
from ...planning.plan import Plan, fitted_curve
from ...planning.solver import solve
from ...reporting.html import write_report
from ...reporting.plan import largest_tasks
from ...reporting.plan_plots import plot_codecs, plot_plan
from ...scenario.curves import BUILT_IN, find_curves, listed_codecs, rows_wanting_curves
from ...scenario.link_keys import overlaid
from ...scenario.scenario import Scenario, digest_of
from ...scenario.sensor import ONLY_SENSOR
from ...studies.validation_result import Validation
from ...tracking import RunRecord
from .. import terminal
from ..job import SCENARIO_CHANGES, Incomplete, Job, Settings

_FIGURES = [f"{stem}.{kind}" for stem in ("plan", "codecs") for kind in ("png", "pdf", "svg")]
_logger = logging.getLogger(__name__)


class Chosen(NamedTuple):
    """A job's scenario, and the file that its curves came from."""

    scenario: Scenario
    curves_file: Path | None


def optimize(job: Job) -> None:
    chosen = load_scenario(job)
    scenario = chosen.scenario
    with blaming_scenario(job):
        plan = _solve_and_show(scenario, job.settings)
    if "form" not in job.typed and (advice := _form_advice(plan)):
        _logger.info(advice)
    coded = [name for name, curve in scenario.curves.items() if curve.other_codecs]
    if coded and not scenario.codecs and "codecs" not in job.typed:
        _logger.info(
            f"Other codecs were measured for {listing(coded)}, but this plan sends raw samples. "
            "Add codecs=all to let it choose among them."
        )
    if chosen.curves_file:
        carry_recipes(scenario.curves.values(), chosen.curves_file.parent, job.folder)

    def finish(draft: Draft) -> None:
        if draft.keep_replaced_in:
            _logger.info(
                f"The previous plan in {job.folder} was for another scenario or other curves. "
                f"It is now in {draft.keep_replaced_in}."
            )
        terminal.show_files(*draft.files)
        job.tracker.log(_record(job, chosen, plan, draft.files))

    with blaming_scenario(job), publishing(job.folder, _FIGURES, finish) as draft:
        plan.save(draft.folder / "plan.json")
        plan.save(draft.folder / "plan.csv")
        plan.save_schedule(draft.folder / "schedule.csv")
        drafting = replace(job, folder=draft.folder)
        figure = next(iter(drafting.draw("plan", plot_plan, plan)), None)
        if scenario.codecs:
            drafting.draw("codecs", plot_codecs, plan)
        write_report(draft.folder / "report.html", plan, _validation_of(plan, job.folder), figure)
        if other := _other_scenario(job.folder / "plan.json", scenario):
            draft.keep_replaced_in = job.folder / "replaced" / re.sub(r"[^\w.-]", "_", other)


def _solve_and_show(scenario: Scenario, settings: Settings) -> Plan:
    """On the first run after installation, show a small plan before the solver has been compiled."""

    def solved() -> tuple[Plan, RenderableType]:
        plan = solve(
            scenario,
            settings.method,
            settings.whole_samples,
            max_gap=settings.max_gap,
            time_limit_s=settings.time_limit_s,
        )
        return plan, plan._report()

    with notes_to(lambda _: None):
        early = preview(solved)
    if early:
        terminal.show(early[1])
    plan, report = solved()
    if not early or early[0].digest != plan.digest:
        terminal.show(report)
    return plan


def _other_scenario(file: Path, scenario: Scenario) -> str | None:
    """Return the name and digest of the scenario of the plan in `file`, unless that is `scenario`."""
    if not file.is_file():
        return None
    try:
        stored = json.loads(file.read_bytes())
        name, digest = str(stored.get("scenario_name") or "unnamed"), digest_of(stored["scenario"])
    except (ValueError, KeyError, AttributeError, RecursionError):
        return f"unreadable-{digest_of(file.stat().st_mtime_ns)}"
    return None if digest == scenario.digest else f"{name[:60]}-{digest}"


def _validation_of(plan: Plan, folder: Path) -> Validation | None:
    """Return the validation in `folder`, if there is one and it was made for this plan."""
    with suppress(InputError):
        if (validation := Validation.load(folder / "validation.json")).plan_digest == plan.digest:
            return validation
    return None


def update_report(job: Job, plan: Plan, validation: Validation, draft: Draft) -> None:
    """Add the report of a validated plan to `draft`, if that is the plan in the job's folder."""
    file, curves_file = job.folder / "plan.json", job.input("curves.json")
    if file.is_file() and Plan.load(file).digest == plan.digest:
        # A stored plan lacks the measured points, so they are taken from its curves if those are unchanged.
        fitted = [task for task in plan.results if task.form]
        rows, source = (
            [{"name": task.name} for task in fitted],
            curves_file if curves_file.exists() else "shipped",
        )
        with suppress(InputError), notes_to(lambda _: None):
            codecs, form = "all" if plan.scenario.codecs else None, fitted[0].form if fitted else None
            plan = replace(
                plan, scenario=replace(plan.scenario, curves=find_curves(rows, source, codecs, form))
            )
        write_report(draft.folder / "report.html", plan, validation)


def _form_advice(plan: Plan) -> str | None:
    for at in largest_tasks(plan):
        task, curve = plan.results[at], fitted_curve(plan, at)
        if curve and (advice := curve.form_advice(task.stored_samples + task.samples)):
            return f"Task {shown(task.name)}: {advice}"
    return None


def _record(job: Job, chosen: Chosen, plan: Plan, files: Sequence[Path]) -> RunRecord:
    metrics = {key: getattr(plan, key) for key in ("objective", "energy_j", "weighted_error", "gap")}
    # The compare view rounds to three decimals, which makes most energies in joules look alike.
    metrics |= {"energy_mj": 1e3 * plan.energy_j, "sent_bits": float(plan.bits.sum())}
    for name, samples, error in zip(plan.names, plan.samples.tolist(), plan.errors.tolist(), strict=True):
        metrics |= {f"samples/{name}": samples, f"predicted_error/{name}": error}
    return RunRecord(
        "optimize",
        job.run_name("optimize", scenario=job.scenario_name, method=plan.method),
        params=job.params("method", "whole_samples", "max_gap", "codecs")
        | job.scenario_params(chosen, chosen.scenario),
        metrics=metrics,
        files=files,
        consumed=[chosen.curves_file] if chosen.curves_file else [],
    )


def load_scenario(job: Job, *, untrained: str = "shipped") -> Chosen:
    """Load the job's scenario. `untrained` supplies the curves if the job names none and `out` has none."""
    settings, in_dir = job.settings, job.input("curves.json")
    document = _document(job)
    rows = rows_wanting_curves(document.get("tasks")).values()
    source = settings.curves or (str(in_dir) if in_dir.exists() else untrained)
    form = settings.form if "form" in job.typed else None
    with blaming_scenario(job):
        curves = find_curves(rows, source, settings.codecs, form) if rows else {}
        if curves and not settings.curves and source in BUILT_IN:
            sources = " and ".join(sorted({curve.source for curve in curves.values()}))
            _logger.info(f"{in_dir} does not exist yet, so {sources} curves stand in.")
        name = settings.scenario_file.name if settings.scenario_file else job.scenario_name
        scenario = Scenario.parse(document, curves, settings.codecs, _folder(job), name)
    for line in scenario.plausibility_warnings():
        terminal.warn(f"{_label(job)}: {line}.")
    if not rows and (unused := [key for key in ("curves", "form") if key in job.typed]):
        _logger.info(f"{unused[0]}= changes nothing here: every task gives its own curve.")
    return Chosen(scenario, Path(source).expanduser() if rows and source not in BUILT_IN else None)


def scenario_with(job: Job, measured: Mapping[str, Curve]) -> Scenario:
    """Load the job's scenario with curves that are still being measured, and print nothing."""
    document, codecs = _document(job, quiet=True), job.settings.codecs
    lacking = [
        row for row in rows_wanting_curves(document.get("tasks")).values() if row["name"] not in measured
    ]
    with blaming_scenario(job), notes_to(lambda _: None):
        built_in = find_curves(lacking, "shipped", codecs) if lacking else {}
        return Scenario.parse(document, {**built_in, **measured}, codecs, _folder(job))


def check_scenario(job: Job) -> None:
    """Validate the job's scenario before its curves exist, by using placeholders for them."""
    document, curves = _document(job, quiet=True), {}
    for row in rows_wanting_curves(document.get("tasks")).values():
        facts: dict[str, Any] = {"bits_per_sample": 1.0, "train_size": 1}
        others = tuple(Curve(1.0, 1.0, codec=each["name"], **facts) for each in listed_codecs(row) or ())
        curves[row["name"]] = Curve(1.0, 1.0, other_codecs=others, **facts)
    with blaming_scenario(job), notes_to(lambda _: None):
        Scenario.parse(document, curves, folder=_folder(job))


def task_names(job: Job) -> set[str]:
    return {row["name"] for row in _document(job, quiet=True)["tasks"]}


def trace_settings(job: Job) -> dict[str, dict[str, Any]]:
    """How each sensor's trace is read, by the sensor's name. Call it once the scenario has loaded."""
    document = _document(job, quiet=True)
    gains = {
        str(sensor["name"]): overlaid(document.get("link") or {}, sensor.get("link") or {}).get("gain")
        for sensor in document.get("sensors") or [{"name": ONLY_SENSOR}]
    }
    return {name: dict(gain) for name, gain in gains.items() if isinstance(gain, Mapping) and "file" in gain}


@contextmanager
def blaming_scenario(job: Job) -> Iterator[None]:
    """Prefix the scenario's name to the message of any error that is raised inside the block."""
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


def _document(job: Job, *, quiet: bool = False) -> Any:
    """Return the keys of the job's scenario, with the changes from the command line."""
    file, changes = job.settings.scenario_file, job.config.get(SCENARIO_CHANGES, {})
    if not file:
        if not isinstance(job.config.get("scenario"), dict):
            raise InputError("there is no scenario; give scenario=NAME or scenario_file=FILE")
        return _changed(job.config["scenario"], changes, "scenario")
    if "scenario" in job.typed:
        raise InputError("give only one of scenario= and scenario_file=")
    with notes_to((lambda _: None) if quiet else None):
        return _changed(read_scenario(file, encoding=job.settings.encoding), changes, "scenario")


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
