"""Channels as users hand them to the controller and to a replay."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import model_validator

from ..control.tape import Tape
from ..errors import InputError, suggest
from ..scenario.scenario import Scenario
from ..scenario.values import Floats
from ..schema.columns import Column, require_rising
from ..schema.faults import Fault, is_list, shown
from ..schema.rules import Number
from ..schema.section import Section
from .notes import Note

Trace = Mapping[str, Any]  # {"until_s": [...], "values": [...]}, or {"file": ...} as under a link's gain
History = list[Trace] | Mapping[str, list[Trace]] | None


class _Schedule(Section):
    until_s: Annotated[Any, Column(Number(above=0, unit="s"))]
    values: Annotated[
        Any, Column(Number(least=0, below=1e30, hint="give power ratios, with 0 for no signal"))
    ]

    @model_validator(mode="after")
    def _is_a_schedule(self) -> Self:
        if len(self.until_s) != len(self.values):
            raise Fault(
                f"has {len(self.until_s)} times and {len(self.values)} values", "give a value for each time"
            )
        require_rising(self.until_s, "until_s", "times must increase", strictly=True)
        return self


def read_gains(trace: object, field: str, note: Note) -> tuple[Floats, Floats]:
    """The instants until which each gain holds, and the gains."""
    if not (isinstance(trace, Mapping) and "file" in trace):
        schedule = _Schedule.read(trace, field)
        return schedule.until_s, schedule.values
    from ..io.trace_file import read_trace

    until_s, gains, notes = read_trace(trace, Path())
    for line in notes:
        note(line)
    return until_s, gains


def by_sensor(scenario: Scenario, given: Mapping[str, Any], field: str) -> list[tuple[Any, str]]:
    """Each sensor's entry, or None, with its field."""
    names = [sender.name for sender in scenario.senders]
    for name in given:
        if name not in names:
            raise InputError(
                f"{field} names {shown(name)}, which is not a sensor; {suggest(str(name), names)}"
            )
    return [(given.get(name), f"{field}.{name}") for name in names]


def is_one_trace(given: object) -> bool:
    return isinstance(given, Mapping) and not given.keys().isdisjoint(("until_s", "values", "file"))


def read_history(scenario: Scenario, history: object, note: Note) -> list[list[Tape]]:
    """Each sensor's tapes, from one list for all of them, or a list for each by name."""

    def tapes(traces: Any, field: str) -> list[Tape]:
        if traces is not None and not is_list(traces) and not is_one_trace(traces):
            raise InputError(
                f"{field} must be a list of {{until_s: [...], values: [...]}}, not {shown(traces)}"
            )
        listed = [] if traces is None else traces if is_list(traces) else [traces]
        return [Tape.of(*read_gains(trace, f"{field}[{at}]", note)) for at, trace in enumerate(listed)]

    if isinstance(history, Mapping) and not is_one_trace(history):
        return [tapes(*entry) for entry in by_sensor(scenario, history, "history")]
    return [tapes(history, "history")] * len(scenario.senders)


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"expected a Scenario, not {type(scenario).__name__}; use Scenario.from_dict")
