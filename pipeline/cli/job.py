"""One command with one set of settings: the whole of a plain run, or one point of a sweep."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Concatenate, ParamSpec

from ..tracking import Tracker
from .settings import Settings

Drawn = ParamSpec("Drawn")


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


class Incomplete(Exception):
    """The work could not be finished, through no fault in the input. What was finished is written."""
