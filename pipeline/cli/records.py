"""What the commands' MLflow records have in common."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from .job import Job

if TYPE_CHECKING:
    from ..planning.model.scenario import Scenario
    from .scenario_choice import Problem

MACHINE = ("seed", "repeats", "device", "threads", "workers", "scheduler")
_FILES = ("task_file", "measurements", "curves", "plan")
_OBVIOUS_IN_KEY = re.compile(r"^(?:tasks|scenario)\.|(?<=\.)model\.")


def run_name(job: Job, title: str, **main: str) -> str:
    """The stage, the values of its main settings, and whatever else was typed.

    The UI cuts a name short, so nested settings, which tell runs apart best, come first and abridged.
    """
    others = (
        f"{_OBVIOUS_IN_KEY.sub('', key)}={Path(value).name if key in _FILES else value}"
        for key, value in sorted(job.typed.items(), key=lambda setting: "." not in setting[0])
        if key not in (*main, "scenario_file")
    )
    return " ".join([title, *main.values(), *others])


def settings(job: Job, *keys: str) -> dict[str, Any]:
    return {key: job.config[key] for key in keys}


def scenario_params(job: Job, problem: Problem, scenario: Scenario) -> dict[str, Any]:
    return {
        "scenario_name": job.scenario_name,
        "curves": problem.curves_file or job.settings.curves,
        "curve_source": problem.curve_sources(),
        "scenario": scenario.to_dict(),
    }


def mean_by_size(runs: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    errors = defaultdict(list)
    for size, error in runs:
        errors[size].append(error)
    return [(size, fmean(errors[size])) for size in sorted(errors)]
