"""The tables of a simulation's results."""

from rich.console import Group

from ...control.simulation import Simulation
from ..text import count, duration, number, quantity
from .layout import MOST_TASKS, note, sections, table, warnings


def simulation_report(simulation: Simulation) -> Group:
    channel, outcomes, scenario = simulation.channel, simulation.outcomes, simulation.scenario
    kind, tasks = "a simulated channel" if channel.is_simulated else "the given channel", scenario.tasks
    senders = table(
        f"Senders on {kind}",
        ("sender", "energy", "samples", "weighted\nerror", "objective", "missed\ndeadlines", "bursts"),
        [
            (
                name,
                quantity(outcome.energy_j, "J"),
                count(outcome.samples.sum()),
                number(outcome.weighted_error, 4),
                number(outcome.objective, 4),
                f"{outcome.missed.sum()} of {len(tasks)}",
                f"{outcome.wake_ups:,}",
            )
            for name, outcome in outcomes.items()
        ],
    )
    shown = list(enumerate(tasks.names[:MOST_TASKS]))
    header = ("task", *(name.replace(" ", "\n") for name in outcomes))
    by_task = {
        "Samples delivered (* fewer than it set out to)": [
            (name, *("*" * int(each.missed[task]) + count(each.samples[task]) for each in outcomes.values()))
            for task, name in shown
        ],
        "Predicted error": [
            (name, *(number(each.errors[task]) for each in outcomes.values())) for task, name in shown
        ],
    }
    if scenario.codecs:
        by_task["Codec"] = [
            (name, *(each.codecs[task] for each in outcomes.values())) for task, name in shown
        ]
    notes = [
        note(f"Channel: {channel.source}; {len(channel.ends_s):,} steps of {duration(channel.ends_s[0])}.")
    ]
    if len(tasks) > MOST_TASKS:
        notes.append(note(f"The first {MOST_TASKS} of {len(tasks):,} tasks are shown."))
    return sections(
        [senders],
        *([table(title, header, rows)] for title, rows in by_task.items()),
        notes,
        warnings(simulation.notes),
    )
