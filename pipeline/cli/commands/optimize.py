"""`curveplan optimize`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ...api.plan import Plan, solve
from ...api.plan_advice import forecast_hint
from ...api.provenance import carry_recipes
from ...tracking import RunRecord
from .. import records, terminal
from ..job import Job
from ..scenario_choice import Chosen, blaming_scenario, load_scenario


def optimize(job: Job) -> None:
    settings, chosen = job.settings, load_scenario(job)
    scenario = chosen.scenario
    solver = partial(
        solve, method=settings.method, whole_samples=settings.whole_samples, max_gap=settings.max_gap
    )
    files = [job.folder / name for name in ("plan.json", "plan.csv", "schedule.csv")]
    with blaming_scenario(job):
        plan = solver(scenario)
        plan.save(files[0])
        plan.save(files[1])
        notes: list[str] = []
        plan.save_schedule(files[2], note=notes.append)
    if chosen.curves_file:
        carry_recipes(scenario.curves.values(), chosen.curves_file.parent, job.folder)

    from ...reporting.plots.codecs import plot_codecs
    from ...reporting.plots.plan import plot_plan

    files += job.draw("plan", plot_plan, scenario, plan)
    for earlier in (job.folder / f"codecs.{kind}" for kind in ("png", "pdf", "svg")):
        earlier.unlink(missing_ok=True)  # it shows another plan
    if scenario.codecs:
        files += job.draw("codecs", plot_codecs, scenario, plan, scenario.curves)
    terminal.show(plan._report())
    if "form" not in job.typed and (hint := forecast_hint(scenario, plan, solver)):
        notes.append(hint)
    for note in notes:
        terminal.note(note)
    terminal.show_files(*files)
    job.tracker.log(_record(job, chosen, plan, files))


def _record(job: Job, chosen: Chosen, plan: Plan, files: Sequence[Path]) -> RunRecord:
    metrics = {key: getattr(plan, key) for key in ("objective", "energy_j", "weighted_error", "gap")}
    # The compare view rounds to three decimals, which makes most energies in joules look alike.
    metrics |= {"energy_mj": 1e3 * plan.energy_j, "sent_bits": float(plan.bits.sum())}
    for name, samples, error in zip(plan.names, plan.samples.tolist(), plan.errors.tolist(), strict=True):
        metrics |= {f"samples/{name}": samples, f"predicted_error/{name}": error}
    return RunRecord(
        "optimize",
        records.run_name(job, "optimize", scenario=job.scenario_name, method=plan.method),
        params=records.settings(job, "method", "whole_samples", "max_gap", "codecs")
        | records.scenario_params(job, chosen, chosen.scenario),
        metrics=metrics,
        files=files,
        consumed=[chosen.curves_file] if chosen.curves_file else [],
    )
