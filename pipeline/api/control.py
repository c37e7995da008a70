"""The controller for a gateway: it reads its history, says when a target slips, and outlives a restart."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from ..control import controller as core
from ..control.policy import Transmission
from ..errors import InputError
from ..io.controller_state import read_state, state_document
from ..io.syntax.json_document import read_json
from ..io.syntax.writing import write_atomically
from ..scenario.scenario import Scenario
from .control_traces import History, read_history, require_scenario
from .notes import Note, print_note


class Controller(core.Controller):
    """Sends a scenario's samples on a channel that it learns as it goes.

    `history` lists earlier traces of the channel, or holds a list for each sensor by name. The scenario's
    gain is only a first guess. `note` is told when a task's `max_error` goes out of reach, or is lost.

    >>> scenario = Scenario.from_dict({
    ...     "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1},
    ...     "budget_bits": 1e5,
    ...     "tasks": [{"name": "owls", "deadline_s": 50, "bits_per_sample": 80, "weight": 1, "a": 8, "b": 1}],
    ... })
    >>> [round(burst["rate_bps"]) for burst in Controller(scenario).step(0, 1, gain=1.0)]
    [2000]
    """

    def __init__(self, scenario: Scenario, history: History = None, *, note: Note = print_note) -> None:
        require_scenario(scenario)
        self._start(core.State.at_start(scenario, read_history(scenario, history, note)), note)

    def _start(self, state: core.State, note: Note) -> None:
        core.warm_up(state.ledger.scenario)
        super().__init__(state)
        self._note, self._said = note, set[tuple[int, str]]()

    def step(self, start_s: float, end_s: float, gain: float | Mapping[str, float]) -> list[Transmission]:
        """What to send from `start_s` to `end_s`, at a gain that is taken to hold throughout.

        `gain` is a power ratio, 0 for an outage: one number, or one for each sensor by name. Time that was
        skipped passed with nothing sent. Bad input raises `InputError`, and changes nothing.
        """
        sent = super().step(start_s, end_s, gain)
        self._say_what_slipped()
        return sent

    def lost(self, bits: float, sensor: str | None = None, task: str | None = None) -> None:
        """These bits did not arrive: they go back in the queue, and their energy stays spent.

        They are taken from those sent last, unless `task` says whose they were. `sensor` may be left out
        if only one sent last.
        """
        super().lost(bits, sensor, task)
        self._say_what_slipped()

    def to_dict(self) -> dict[str, Any]:
        """The whole state, scenario and history included, as plain values."""
        return state_document(self._state)

    @classmethod
    def from_dict(cls, document: Mapping[str, Any], *, note: Note = print_note) -> Self:
        """A controller that decides just as the one whose `to_dict` this was."""
        controller = cls.__new__(cls)
        controller._start(read_state(document), note)
        return controller

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state as JSON, whole or not at all."""
        write_atomically(Path(path).expanduser(), json.dumps(self.to_dict(), allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, note: Note = print_note) -> Self:
        """Go on from where `save` left off. It needs no other file."""
        document = read_json(Path(path).expanduser())
        try:
            return cls.from_dict(document, note=note)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _say_what_slipped(self) -> None:
        for task, target in enumerate(self._targets()):
            if target in ("out of reach", "lost") and (task, target) not in self._said:
                self._said.add((task, target))
                name, max_error = self.scenario.tasks.names[task], self.scenario.tasks.max_error[task]
                status = self.tasks[name]
                outcome = (
                    f"is lost: {status.samples:,} samples arrived in time, for an error of {status.error:.3g}"
                    if target == "lost"
                    else f"is out of reach as things stand; aiming for {status.planned_samples:,} samples"
                )
                self._note(f"At {self.clock_s:.12g} s, max_error {max_error:.3g} of task {name!r} {outcome}.")
