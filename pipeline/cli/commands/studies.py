"""The commands `compare`, `simulate` and `calibrate`."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from ...control import simulation as simulator
from ...control.channel import Trace
from ...errors import InputError
from ...io.files import publishing, write_json
from ...io.scenario_file import read_scenario
from ...reporting.calibration import calibration_report, plot_calibration
from ...reporting.comparison import comparison_report, write_comparison
from ...reporting.simulation import plot_simulation, simulation_report
from ...resources import package_folder
from ...scenario.scenario import Scenario
from ...studies import comparison as experiments
from ...studies.calibration import calibrate as calibrate_radio
from ...tracking import RunRecord
from .. import terminal
from ..job import Job
from .planning import Chosen, blaming_scenario, load_scenario, trace_settings

_MOST_POINTS = 100  # of a line in MLflow; steps.csv has them all


def compare(job: Job) -> None:
    settings, chosen = job.settings, load_scenario(job, untrained="paper")
    cases, baselines = experiments.cases_of(chosen.scenario), _own_baselines(job)
    if job.scenario_name == "paper" and not settings.scenario_file and len(cases) == 1:
        cases |= _papers_other_cases(chosen.scenario)
    if not chosen.scenario.is_ideal:
        terminal.note(f"With real radios, {settings.draws} draws may take minutes; draws=1 is quickest.")
    with blaming_scenario(job):
        comparison = experiments.compare(
            cases, settings.method, draws=settings.draws, seed=settings.seed, baselines=baselines
        )

    folder = job.folder / "compare"
    inputs = {
        "format": 1,
        "method": settings.method,
        "draws": settings.draws,
        "seed": settings.seed,
        "baselines": job.config["baselines"],
        "curve_sources": chosen.scenario.curve_sources(),
        "cases": {name: scenario.to_dict() for name, scenario in cases.items()},
    }
    with publishing(folder, _results(*experiments.TABLES, "cases")) as draft:
        write_comparison(draft.folder, comparison, settings.figures)
        write_json(draft.folder / "inputs.json", inputs)
    terminal.show(comparison_report(comparison))
    terminal.note(f"Curves: {', '.join(sorted(set(chosen.scenario.curve_sources().values())))}.")
    terminal.show_files(folder)
    for record in _comparison_runs(job, chosen, cases, comparison, draft.files):
        job.tracker.log(record)


def _results(*stems: str) -> list[str]:
    """List the files that an earlier run may have left, and that would pass for this run's."""
    return [f"{stem}.{kind}" for stem in stems for kind in ("csv", "png", "pdf", "svg")]


def _own_baselines(job: Job) -> dict[str, experiments.OwnBaseline]:
    """Load each baseline from a function's dotted name, or from a `_target_` with its arguments."""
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
    """Return the same tasks, curves and link with the paper's buffer, and with its arrivals."""
    cases = {}
    for case, field in (("buffer", "buffer_bits"), ("bursty", "arrivals")):
        shipped = read_scenario(package_folder("conf") / "scenario" / f"paper_{case}.yaml")
        cases[case] = replace(plain, **{field: shipped[field]})
    return cases


def _comparison_runs(
    job: Job,
    chosen: Chosen,
    cases: Mapping[str, Scenario],
    comparison: experiments.Comparison,
    files: Sequence[Path],
) -> Iterator[RunRecord]:
    """Yield one run for each scheme and case. Unless it says otherwise, a metric is a median."""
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
            job.run_name(f"compare {scheme} {case}", scenario=job.scenario_name),
            params={"scheme": scheme, "case": case}
            | job.params("method", "draws", "seed")
            | job.scenario_params(chosen, cases[case]),
            metrics=metrics,
            curves=lines,
            files=files if scheme == "JDPRC" else [],  # each figure shows all the schemes
            consumed=[chosen.curves_file] if chosen.curves_file else [],
        )


def simulate(job: Job) -> None:
    settings, chosen = job.settings, load_scenario(job)
    with blaming_scenario(job):
        simulation = simulator.simulate(
            chosen.scenario,
            history=_history(job),
            step_s=settings.step_s,
            fading_db=settings.fading_db,
            coherence_s=settings.coherence_s,
            seed=settings.seed,
        )
    if "seed" in job.typed and not simulation.channel.is_simulated:
        terminal.note("seed= changes nothing here: the channel is given.")

    folder = job.folder / "simulate"
    with publishing(folder, _results("simulation")) as draft:
        simulation.save(draft.folder)
        replace(job, folder=draft.folder).draw("simulation", plot_simulation, simulation)
    terminal.show(simulation_report(simulation))
    terminal.show_files(folder)
    for record in _simulation_runs(job, chosen, simulation, draft.files):
        job.tracker.log(record)


def _history(job: Job) -> dict[str, list[Trace]] | None:
    """Give each history file the settings of the sensor's own trace."""
    if not job.settings.history:
        return None
    layouts = trace_settings(job)
    if not layouts:
        raise InputError(
            "history= files are read as the scenario's own trace is, and it has none; "
            "give it gain: {file: ..., time: ..., level: ..., sent_dbm: ...}, or leave history= out"
        )
    return {
        name: [layout | {"file": file} for file in job.settings.history] for name, layout in layouts.items()
    }


def _simulation_runs(
    job: Job, chosen: Chosen, simulation: simulator.Simulation, files: Sequence[Path]
) -> Iterator[RunRecord]:
    channel = simulation.channel
    kind = "simulated" if channel.is_simulated else "given"
    every = slice(None, None, -(len(channel.ends_s) // _MOST_POINTS + 1))
    for sender, entry in simulation.to_dict()["senders"].items():
        outcome, tasks = simulation.outcomes[sender], entry.pop("tasks")
        metrics = entry | {"energy_mj": 1e3 * outcome.energy_j}
        for task in tasks:
            metrics |= {
                f"samples/{task['name']}": task["samples"],
                f"predicted_error/{task['name']}": task["error"],
            }
        steps = range(1, len(channel.ends_s) + 1)
        yield RunRecord(
            "simulate",
            job.run_name(f"simulate {sender} ({kind} channel)", scenario=job.scenario_name),
            params={"sender": sender, "channel": channel.source, "step_s": float(channel.ends_s[0])}
            | job.params("seed", "history", "codecs")
            | job.scenario_params(chosen, chosen.scenario),
            metrics={key: value for key, value in metrics.items() if value is not None},
            curves={
                "by_step/energy_j": sorted(zip(steps[every], outcome.spent_j[every].tolist(), strict=True))
            },
            files=files if sender == simulator.CONTROLLER else [],  # each file holds all the senders
            consumed=[chosen.curves_file] if chosen.curves_file else [],
            tags={"channel": kind},
        )


def calibrate(job: Job) -> None:
    settings = job.settings
    if settings.meter is None or settings.radio is None:
        raise InputError("calibrate needs a meter's table and a preset, as in meter=meter.csv radio=nb_iot")
    columns = {role: name for role, name in job.config["columns"].items() if name is not None}
    calibration = calibrate_radio(
        settings.meter, settings.radio, columns=columns, where=job.config["where"], encoding=settings.encoding
    )
    with publishing(job.folder, _results("calibration")) as draft:
        calibration.save(draft.folder / "radio.yaml")
        calibration.save(draft.folder / "calibration.csv")
        replace(job, folder=draft.folder).draw("calibration", plot_calibration, calibration)
    terminal.show(calibration_report(calibration))
    terminal.show_files(*draft.files)
    terminal.note(f"To plan with it, give a scenario's link radio: {job.folder / 'radio.yaml'}")
    fitted = {key: value for key, value in calibration.radio.items() if isinstance(value, float)}
    job.tracker.log(
        RunRecord(
            "calibrate",
            job.run_name("calibrate", radio=settings.radio),
            params=job.params("meter", "radio", "where") | {"columns": columns},
            metrics=fitted
            | {"cross_validated_error": calibration.error, "preset_error": calibration.preset_error},
            files=draft.files,
            consumed=[settings.meter],
        )
    )
