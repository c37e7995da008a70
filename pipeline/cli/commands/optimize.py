"""`curveplan optimize`."""

from collections.abc import Sequence
from pathlib import Path

from ...api.provenance import carry_recipes
from ...formats.syntax.writing import write_json
from ...planning.model.plan import Plan
from ...planning.solver import solve
from ...tracking import RunRecord
from .. import records, terminal
from ..job import Job
from ..scenario_choice import Problem, blaming_scenario, load_problem


def optimize(job: Job) -> None:
    problem = load_problem(job)
    scenario, curves = problem.scenario, problem.curves
    with blaming_scenario(job):
        plan = solve(scenario, job.settings.method, job.settings.whole_samples)

    from ...formats.plan_files import plan_document, write_plan_csv
    from ...reporting.plots.plan import plot_plan
    from ...reporting.tables.plan import plan_report

    document = plan_document(scenario, plan, curves)
    files = job.folder / "plan.json", job.folder / "plan.csv", job.folder / "plan.png"
    write_json(files[0], document)
    write_plan_csv(files[1], document)
    if problem.curves_file:
        carry_recipes(curves.values(), problem.curves_file.parent, job.folder)
    plot_plan(files[2], scenario, plan)
    terminal.show(plan_report(scenario, plan, curves))
    terminal.show_files(*files)
    job.tracker.log(_record(job, problem, plan, files))


def _record(job: Job, problem: Problem, plan: Plan, files: Sequence[Path]) -> RunRecord:
    metrics = {key: getattr(plan, key) for key in ("objective", "energy_j", "weighted_error", "gap")}
    # The compare view rounds to three decimals, which makes most energies in joules look alike.
    metrics |= {"energy_mj": 1e3 * plan.energy_j, "sent_bits": float(plan.bits.sum())}
    for name, samples, error in zip(plan.names, plan.samples.tolist(), plan.errors.tolist(), strict=True):
        metrics |= {f"samples/{name}": samples, f"predicted_error/{name}": error}
    return RunRecord(
        "optimize",
        records.run_name(job, "optimize", scenario=job.scenario_name, method=plan.method),
        params=records.settings(job, "method", "whole_samples")
        | records.scenario_params(job, problem, problem.scenario),
        metrics=metrics,
        files=files,
        consumed=[problem.curves_file] if problem.curves_file else [],
    )
