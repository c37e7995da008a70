"""One command with one set of settings: the whole of a plain run, or one point of a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..tracking import Tracker
from .settings import Settings


@dataclass(frozen=True)
class Job:
    settings: Settings
    config: Mapping[str, Any]  # resolved
    typed: Mapping[str, str]  # the overrides that bear on the results
    scenario_name: str
    folder: Path  # where it writes: DIR, or in a sweep its own folder under DIR/multirun
    tracker: Tracker

    def input(self, name: str) -> Path:
        """An earlier stage's file: this job's own if it has one, and otherwise the one in DIR."""
        return self.folder / name if (self.folder / name).exists() else self.settings.out / name


class Incomplete(Exception):
    """The work could not be finished, through no fault in the input. What was finished is written."""
