"""One command with one set of settings: the whole of a plain run, or one point of a sweep."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

from ..tracking import Tracker
from .settings import Settings

if TYPE_CHECKING:
    from ..scenario.scenario import Scenario

Drawn = ParamSpec("Drawn")

MACHINE_SETTINGS = ("seed", "repeats", "device", "threads", "workers", "scheduler")
_FILE_SETTINGS = ("task_file", "measurements", "curves", "plan", "scenario_file")
_OBVIOUS_IN_KEY = re.compile(r"^(?:tasks|scenario)\.|(?<=\.)model\.")


@dataclass(frozen=True)
class Job:
    settings: Settings
    config: Mapping[str, Any]  # resolved
    typed: Mapping[str, str]  # the overrides that bear on the results
    swept: tuple[str, ...]  # the keys whose values differ among a sweep's jobs
    scenario_name: str
    folder: Path  # where it writes: DIR, or in a sweep its own folder under DIR/multirun
    tracker: Tracker

    def input(self, name: str) -> Path:
        """An earlier stage's file: this job's own if it has one, and otherwise the one in DIR."""
        return self.folder / name if (self.folder / name).exists() else self.settings.out / name

    def draw(
        self,
        stem: str,
        plot: Callable[Concatenate[Path, Drawn], None],
        *args: Drawn.args,
        **kwargs: Drawn.kwargs,
    ) -> list[Path]:
        """Write a figure as a PNG, and in the other formats that were asked for."""
        paths = [self.folder / f"{stem}.{kind}" for kind in self.settings.figures]
        for path in paths:
            plot(path, *args, **kwargs)
        return paths

    def params(self, *keys: str) -> dict[str, Any]:
        """The named settings, as parameters of a tracked run."""
        return {key: self.config[key] for key in keys}

    def run_name(self, title: str, **main: str) -> str:
        """A tracked run's name: `title`, the values of the `main` settings, and whatever else was typed.

        MLflow's UI truncates names, so swept values come first, and then nested settings.
        """

        def value(key: str) -> str:
            return main.get(key) or (Path(self.typed[key]).name if key in _FILE_SETTINGS else self.typed[key])

        def setting(key: str) -> str:
            return value(key) if key in main else f"{_OBVIOUS_IN_KEY.sub('', key)}={value(key)}"

        swept = [key for key in self.swept if key in self.typed]
        rest = [key for key in dict.fromkeys([*main, *self.typed]) if key not in (*swept, "scenario_file")]
        numbers = [f"({_OBVIOUS_IN_KEY.sub('', key)})" for key in swept if key not in main]
        rest.sort(key=lambda key: "." not in key)
        return " ".join([title, *map(value, swept), *numbers, *map(setting, rest)])

    def scenario_params(self, chosen: Any, scenario: Scenario) -> dict[str, Any]:
        """The parameters of a run that planned `scenario`, a variant of the one that was `chosen`."""
        return {
            "scenario_name": self.scenario_name,
            "curves": chosen.curves_file or self.settings.curves,
            "curve_source": chosen.scenario.curve_sources(),
            "scenario": scenario.to_dict(),
        }


class Incomplete(Exception):
    """The work could not be finished, through no fault in the input. What was finished is written."""
