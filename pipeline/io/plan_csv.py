"""plan.csv: a row for each task."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..planning.plan import Plan
from ..scenario.scenario import Scenario
from .plan_outlook import Outlook
from .syntax.writing import write_csv

_HEADER = (
    *("task", "deadline_s", "stored_samples", "samples", "bits", "error", "error_low", "error_high"),
    *("curve_source", "profile", "flags"),
)


def write_plan_csv(path: Path, scenario: Scenario, plan: Plan, outlooks: Sequence[Outlook]) -> None:
    """The columns on metrics and codecs are there only where the scenario has some."""
    tasks = scenario.tasks
    header = [*_HEADER, *["metric"] * bool(tasks.metrics)]
    header += ["codec", "runner_up", "runner_up_rise", "near_tie"] * bool(scenario.codecs)
    rows = []
    for index, outlook in enumerate(outlooks):
        stored, samples = float(tasks.stored_samples[index]), float(plan.samples[index])
        row = [
            plan.names[index],
            float(tasks.deadline_s[index]),
            int(stored) if stored.is_integer() else stored,
            round(samples) if plan.whole_samples else samples,
            float(plan.bits[index]),
            float(plan.errors[index]) if np.isfinite(plan.errors[index]) else None,
            *(outlook.error_interval or (None, None)),
            outlook.curve_source,
            outlook.profile,
            "; ".join(outlook.flags),
            *tasks.metrics[index : index + 1],
        ]
        if scenario.codecs:
            row += [
                plan.codecs[index],
                *(plan.runners_up[index] or (None, None)),
                str(outlook.near_tie).lower(),
            ]
        rows.append(row)
    write_csv(path, header, rows)
