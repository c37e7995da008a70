"""`curveplan optimize`."""

from ..files import write_json
from ..planning import solve
from . import records, terminal
from .job import Job
from .problem import blaming_scenario, load_problem
from .provenance import carry_recipes


def optimize(job: Job) -> None:
    problem = load_problem(job)
    scenario, curves = problem.scenario, problem.curves
    with blaming_scenario(job):
        plan = solve(scenario, job.settings.method, job.settings.whole_samples)

    from ..reporting import plan_document, plan_report, plot_plan, write_plan_csv

    document = plan_document(scenario, plan, curves)
    files = job.folder / "plan.json", job.folder / "plan.csv", job.folder / "plan.png"
    write_json(files[0], document)
    write_plan_csv(files[1], document)
    if problem.curves_file:
        carry_recipes(curves.values(), problem.curves_file.parent, job.folder)
    plot_plan(files[2], scenario, plan)
    terminal.show(plan_report(scenario, plan, curves))
    terminal.show_files(*files)
    job.tracker.log(records.of_plan(job, problem, plan, files))
