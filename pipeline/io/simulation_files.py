"""A simulation's results: simulation.json, and a table each of senders, tasks and steps."""

import math
from pathlib import Path
from typing import Any

from ..control.simulation import Simulation
from .files import write_csv, write_json


def simulation_document(simulation: Simulation) -> dict[str, Any]:
    """Convert a simulation to plain values. The infinite error of a task with no samples becomes None."""
    channel, names = simulation.channel, simulation.scenario.tasks.names
    return {
        "format": 1,
        "channel": {
            "simulated": channel.is_simulated,
            "source": channel.source,
            "steps": len(channel.ends_s),
        },
        "senders": {
            sender: {
                "energy_j": outcome.energy_j,
                "samples": int(outcome.samples.sum()),
                "weighted_error": _finite(outcome.weighted_error),
                "objective": _finite(outcome.objective),
                "missed_deadlines": int(outcome.missed.sum()),
                "wake_ups": outcome.wake_ups,
                "tasks": [
                    {
                        "name": name,
                        "codec": codec,
                        "samples": int(samples),
                        "error": _finite(error),
                        "missed": bool(missed),
                    }
                    for name, codec, samples, error, missed in zip(
                        names, outcome.codecs, outcome.samples, outcome.errors, outcome.missed, strict=True
                    )
                ],
            }
            for sender, outcome in simulation.outcomes.items()
        },
        "notes": list(simulation.notes),
        "scenario": simulation.scenario.to_dict(),
    }


def write_simulation(folder: Path, simulation: Simulation) -> list[Path]:
    """Write the four files into `folder`, and return their paths."""
    document, channel = simulation_document(simulation), simulation.channel
    paths = [folder / name for name in ("simulation.json", "senders.csv", "tasks.csv", "steps.csv")]
    kind = "simulated" if channel.is_simulated else "given"
    write_json(paths[0], document)
    senders = [{"sender": name, "channel": kind, **entry} for name, entry in document["senders"].items()]
    tasks = [
        {"sender": entry["sender"], "channel": kind, "task": task.pop("name"), **task}
        for entry in senders
        for task in entry.pop("tasks")
    ]
    for path, rows in ((paths[1], senders), (paths[2], tasks)):
        write_csv(path, list(rows[0]), [list(row.values()) for row in rows])

    sensors, columns = [sender.name for sender in simulation.scenario.senders], {"end_s": channel.ends_s}
    columns |= {f"{kind} gain: {name}": gains for name, gains in zip(sensors, channel.gains, strict=True)}
    for sender, outcome in simulation.outcomes.items():
        columns |= {f"{sender} energy_j": outcome.spent_j, f"{sender} bits": outcome.delivered_bits}
        columns |= {
            f"{sender} share: {name}": on for name, on in zip(sensors, outcome.airtime_shares, strict=True)
        }
    write_csv(paths[3], list(columns), zip(*(column.tolist() for column in columns.values()), strict=True))
    return paths


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
