"""`curveplan compare`."""

from ..files import package_folder, write_json
from ..planning import Scenario, cases_of
from ..planning import compare as run_experiments
from ..reading import read_scenario
from . import records, terminal
from .job import Job
from .problem import blaming_scenario, load_problem


def compare(job: Job) -> None:
    settings, problem = job.settings, load_problem(job, untrained="paper")
    cases = cases_of(problem.scenario)
    if job.scenario_name == "paper" and not settings.scenario_file and len(cases) == 1:
        cases |= _papers_other_cases(problem.scenario)
    with blaming_scenario(job):
        comparison = run_experiments(cases, settings.method, draws=settings.draws, seed=settings.seed)

    from ..reporting import comparison_report, write_comparison

    folder = job.folder / "compare"
    files = [*write_comparison(folder, comparison), folder / "inputs.json"]
    inputs = {
        "format": 1,
        "method": settings.method,
        "draws": settings.draws,
        "seed": settings.seed,
        "curve_sources": problem.curve_sources(),
        "cases": {name: scenario.to_dict() for name, scenario in cases.items()},
    }
    write_json(files[-1], inputs)
    terminal.show(comparison_report(comparison))
    terminal.note(f"Curves: {', '.join(sorted(set(problem.curve_sources().values())))}.")
    terminal.show_files(folder)
    for record in records.of_comparison(job, problem, cases, comparison, files):
        job.tracker.log(record)


def _papers_other_cases(plain: Scenario) -> dict[str, Scenario]:
    """The same tasks, curves and link with the paper's buffer, and with its arrivals."""
    cases = {}
    for case, field in (("buffer", "buffer_bits"), ("bursty", "arrivals")):
        shipped = read_scenario(package_folder("conf") / "scenario" / f"paper_{case}.yaml").document
        cases[case] = Scenario.from_dict(plain.to_dict() | {field: shipped[field]})
    return cases
