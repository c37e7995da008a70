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
    from ..scenario.scenario import Scenario
    from .scenario_choice import Chosen

MACHINE = ("seed", "repeats", "device", "threads", "workers", "scheduler")
_FILES = ("task_file", "measurements", "curves", "plan", "scenario_file")
_OBVIOUS_IN_KEY = re.compile(r"^(?:tasks|scenario)\.|(?<=\.)model\.")


def run_name(job: Job, title: str, **main: str) -> str:
    """The stage, the values of its main settings, and whatever else was typed.

    The UI cuts a name short, so what tells runs apart comes first: swept values, then nested settings.
    """

    def value(key: str) -> str:
        return main.get(key) or (Path(job.typed[key]).name if key in _FILES else job.typed[key])

    def setting(key: str) -> str:
        return value(key) if key in main else f"{_OBVIOUS_IN_KEY.sub('', key)}={value(key)}"

    swept = [key for key in job.swept if key in job.typed]
    rest = [key for key in dict.fromkeys([*main, *job.typed]) if key not in (*swept, "scenario_file")]
    numbers = [f"({_OBVIOUS_IN_KEY.sub('', key)})" for key in swept if key not in main]
    rest.sort(key=lambda key: "." not in key)
    return " ".join([title, *map(value, swept), *numbers, *map(setting, rest)])


def settings(job: Job, *keys: str) -> dict[str, Any]:
    return {key: job.config[key] for key in keys}


def scenario_params(job: Job, chosen: Chosen, scenario: Scenario) -> dict[str, Any]:
    return {
        "scenario_name": job.scenario_name,
        "curves": chosen.curves_file or job.settings.curves,
        "curve_source": chosen.scenario.curve_sources(),
        "scenario": scenario.to_dict(),
    }


def mean_by_size(runs: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    errors = defaultdict(list)
    for size, error in runs:
        errors[size].append(error)
    return [(size, fmean(errors[size])) for size in sorted(errors)]
