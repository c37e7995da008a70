"""`curveplan compare`."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from ...api.scenario import Scenario
from ...errors import InputError
from ...io.scenario_file import read_scenario
from ...io.syntax.writing import write_json
from ...resources import package_folder
from ...studies.comparison import cases_of
from ...studies.comparison import compare as run_experiments
from ...studies.comparison_rows import Comparison
from ...studies.schemes import OwnBaseline
from ...tracking import RunRecord
from .. import records, terminal
from ..job import Job
from ..scenario_choice import Chosen, blaming_scenario, load_scenario


def compare(job: Job) -> None:
    settings, chosen = job.settings, load_scenario(job, untrained="paper")
    cases, baselines = cases_of(chosen.scenario), _own_baselines(job)
    if job.scenario_name == "paper" and not settings.scenario_file and len(cases) == 1:
        cases |= _papers_other_cases(chosen.scenario)
    if not chosen.scenario.is_ideal:
        terminal.note(f"With real radios, {settings.draws} draws may take minutes; draws=1 is quickest.")
    with blaming_scenario(job):
        comparison = run_experiments(
            cases, settings.method, draws=settings.draws, seed=settings.seed, baselines=baselines
        )

    from ...reporting.comparison_files import write_comparison
    from ...reporting.tables.comparison import comparison_report

    folder = job.folder / "compare"
    files = [*write_comparison(folder, comparison, settings.figures), folder / "inputs.json"]
    inputs = {
        "format": 1,
        "method": settings.method,
        "draws": settings.draws,
        "seed": settings.seed,
        "baselines": job.config["baselines"],
        "curve_sources": chosen.scenario.curve_sources(),
        "cases": {name: scenario.to_dict() for name, scenario in cases.items()},
    }
    write_json(files[-1], inputs)
    terminal.show(comparison_report(comparison))
    terminal.note(f"Curves: {', '.join(sorted(set(chosen.scenario.curve_sources().values())))}.")
    terminal.show_files(folder)
    for record in _record(job, chosen, cases, comparison, files):
        job.tracker.log(record)


def _own_baselines(job: Job) -> dict[str, OwnBaseline]:
    """Each is a function's dotted name, or a `_target_` with further arguments for it."""
    given = job.config["baselines"] or {}
    if not isinstance(given, dict):
        raise InputError("baselines holds functions by name, as in +baselines.mine=my_module.my_function")
    if given and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    baselines = {}
    for name, config in given.items():
        config = config if isinstance(config, dict) else {"_target_": config}
        try:
            baselines[str(name)] = instantiate({"_target_": "", **config}, _partial_=True, _convert_="all")
        except InstantiationException as error:
            raise InputError(
                f"baselines.{name}: {config.get('_target_')!r} cannot be loaded; give it as module.function, "
                f"where module.py is in this folder or installed ({error.__cause__ or error})"
            ) from error
    return baselines


def _papers_other_cases(plain: Scenario) -> dict[str, Scenario]:
    """The same tasks, curves and link with the paper's buffer, and with its arrivals."""
    cases = {}
    for case, field in (("buffer", "buffer_bits"), ("bursty", "arrivals")):
        shipped = read_scenario(package_folder("conf") / "scenario" / f"paper_{case}.yaml").document
        cases[case] = Scenario.from_dict(plain.to_dict() | {field: shipped[field]})
    return cases


def _record(
    job: Job, chosen: Chosen, cases: Mapping[str, Scenario], comparison: Comparison, files: Sequence[Path]
) -> Iterator[RunRecord]:
    """One run for each scheme and case. A metric is the median over the draws, unless it says otherwise."""
    for case, scheme in dict.fromkeys((row.case, row.scheme) for row in comparison.budgets):
        metrics: dict[str, float] = {}
        lines = defaultdict(list)
        for row in comparison.schemes:
            if (row.case, row.scheme) == (case, scheme):
                metrics |= {row.metric: row.median, f"mean/{row.metric}": row.mean}
                metrics |= {f"q1/{row.metric}": row.q1, f"q3/{row.metric}": row.q3}
        if "energy_j" in metrics:
            metrics["energy_mj"] = 1e3 * metrics["energy_j"]
        for task in comparison.tasks:
            if (task.case, task.scheme) == (case, scheme):
                metrics |= {f"samples/{task.task}": task.samples, f"predicted_error/{task.task}": task.median}
        for row in comparison.budgets:
            if (row.case, row.scheme) == (case, scheme):
                lines[f"by_budget_bits/{row.metric}"].append((row.budget_bits, row.median))
        yield RunRecord(
            "compare",
            records.run_name(job, f"compare {scheme} {case}", scenario=job.scenario_name),
            params={"scheme": scheme, "case": case}
            | records.settings(job, "method", "draws", "seed")
            | records.scenario_params(job, chosen, cases[case]),
            metrics=metrics,
            curves=lines,
            files=files if scheme == "JDPRC" else [],  # each figure shows all the schemes
            consumed=[chosen.curves_file] if chosen.curves_file else [],
        )
