"""`curveplan simulate`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ...control.channel import Trace
from ...control.simulation import CONTROLLER, Simulation
from ...control.simulation import simulate as replay
from ...errors import InputError
from ...tracking import RunRecord
from .. import records, terminal
from ..job import Job
from ..scenario_choice import Chosen, blaming_scenario, load_scenario, trace_settings

_MOST_POINTS = 100  # of a line in MLflow; steps.csv has them all


def simulate(job: Job) -> None:
    settings, chosen = job.settings, load_scenario(job)
    with blaming_scenario(job):
        simulation = replay(
            chosen.scenario,
            history=_history(job),
            step_s=settings.step_s,
            fading_db=settings.fading_db,
            coherence_s=settings.coherence_s,
            seed=settings.seed,
            note=terminal.note,
        )
    if "seed" in job.typed and not simulation.channel.is_simulated:
        terminal.note("seed= changes nothing here: the channel is given.")

    from ...reporting.plots.simulation import plot_simulation

    folder = job.folder / "simulate"
    files = simulation.save(folder) + job.draw("simulate/simulation", plot_simulation, simulation)
    terminal.show(simulation._report())
    terminal.show_files(folder)
    for record in _records(job, chosen, simulation, files):
        job.tracker.log(record)


def _history(job: Job) -> dict[str, list[Trace]] | None:
    """Each file is read as the sensor's own trace is."""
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


def _records(job: Job, chosen: Chosen, simulation: Simulation, files: Sequence[Path]) -> Iterator[RunRecord]:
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
            records.run_name(job, f"simulate {sender} ({kind} channel)", scenario=job.scenario_name),
            params={"sender": sender, "channel": channel.source, "step_s": float(channel.ends_s[0])}
            | records.settings(job, "seed", "history", "codecs")
            | records.scenario_params(job, chosen, chosen.scenario),
            metrics={key: value for key, value in metrics.items() if value is not None},
            curves={
                "by_step/energy_j": sorted(zip(steps[every], outcome.spent_j[every].tolist(), strict=True))
            },
            files=files if sender == CONTROLLER else [],  # each file holds all the senders
            consumed=[chosen.curves_file] if chosen.curves_file else [],
            tags={"channel": kind},
        )
