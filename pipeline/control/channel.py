"""Channel traces as the controller takes them: reading the user's traces, and storing their history."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from ..errors import Fault, InputError, is_list, shown, suggest
from ..scenario.link import Link
from ..scenario.scenario import Scenario
from ..scenario.values import Floats
from ..schema import Column, Number, Section, require_rising

Trace = Mapping[str, Any]  # {"until_s": [...], "values": [...]}, or {"file": ...} as under a link's gain
History = list[Trace] | Mapping[str, list[Trace]] | None
_Read = TypeVar("_Read")

OUTAGE_DB = -1000.0  # stands for a gain of 0, and can be written in JSON
MOST_READINGS = 2048  # a longer history keeps every second reading
_SLOT_ROUNDING = 1e-6  # a step that ends on a slot's edge does not begin the next slot


def level_db(gain: ArrayLike) -> Floats:
    """Convert gains to dB, rounded to 0.01 dB, which is finer than any radio reports."""
    return np.round(10 * np.log10(np.maximum(gain, 10 ** (OUTAGE_DB / 10))), 2)


def usual_step_s(until_s: Floats) -> float:
    """Estimate a trace's sampling interval. Equal readings may have been merged, so a short step is taken."""
    return float(np.quantile(np.diff(until_s, prepend=0.0), 0.25, method="lower"))


def with_gains(link: Link, until_s: Floats, gains: Floats) -> Link:
    """Return the link on another channel. Equal neighbours are merged, and empty intervals are dropped."""
    lasts = np.diff(until_s, prepend=0.0) > 0
    until_s, gains = until_s[lasts], gains[lasts]
    changes = np.append(gains[1:] != gains[:-1], True)
    return replace(link, gain=gains[changes], gain_until_s=until_s[changes])


def with_links(scenario: Scenario, links: Sequence[Link]) -> Scenario:
    """Return the scenario with another link for each sensor."""
    senders = tuple(replace(each, link=link) for each, link in zip(scenario.senders, links, strict=True))
    return replace(scenario, link=links[0], sensors=senders if scenario.sensors else ())


@dataclass
class ChannelHistory:
    """Past levels at even intervals, in bounded memory. `levels_db[k]` was read at `k * slot_s`."""

    slot_s: float = 0.0
    span_s: float = 0.0
    levels_db: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, until_s: Floats, gains: Floats) -> Self:
        """Resample a trace in which `gains[k]` holds until `until_s[k]`."""
        span_s = float(until_s[-1])
        slot_s = max(usual_step_s(until_s), span_s / MOST_READINGS)
        middles_s = np.arange(slot_s / 2, span_s, slot_s)
        return cls(slot_s, span_s, level_db(gains[np.searchsorted(until_s, middles_s)]))

    def record(self, duration_s: float, level: float) -> None:
        """Append a level in dB that lasted for `duration_s`."""
        self.slot_s = self.slot_s or duration_s
        self.span_s += duration_s
        while self.span_s > MOST_READINGS * self.slot_s:
            self.slot_s, self.levels_db = 2 * self.slot_s, self.levels_db[::2].copy()
        begun = math.ceil(self.span_s / self.slot_s - _SLOT_ROUNDING) - len(self.levels_db)
        if begun > 0:
            self.levels_db = np.concatenate([self.levels_db, np.full(begun, level)])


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


def read_gains(trace: object, field: str) -> tuple[Floats, Floats]:
    """Check a trace, or read it from its file. Return when each gain ends, and the gains."""
    if not (isinstance(trace, Mapping) and "file" in trace):
        schedule = _Schedule.read(trace, field)
        return schedule.until_s, schedule.values
    from ..io.trace_file import read_trace

    until_s, gains, notes = read_trace(trace, Path())
    for line in notes:
        logging.getLogger(__name__).info(line)
    return until_s, gains


def by_sensor(
    scenario: Scenario, given: object, field: str, read: Callable[[Any, str], _Read]
) -> list[_Read]:
    """Apply `read(value, field)` to each sensor's entry in `given`, or once to a value that all share."""
    if not isinstance(scenario, Scenario):
        raise TypeError(f"expected a Scenario, not {type(scenario).__name__}; use Scenario.from_dict")
    names = [sender.name for sender in scenario.senders]
    if not isinstance(given, Mapping) or _is_one_trace(given):
        return [read(given, field)] * len(names)
    for name in given:
        if name not in names:
            raise InputError(
                f"{field} names {shown(name)}, which is not a sensor; {suggest(str(name), names)}"
            )
    return [read(given.get(name), f"{field}.{name}") for name in names]


def read_history(scenario: Scenario, history: object) -> list[list[ChannelHistory]]:
    """Return each sensor's earlier traces, from one list for all sensors or a list for each by name."""

    def read(traces: Any, field: str) -> list[ChannelHistory]:
        if traces is not None and not is_list(traces) and not _is_one_trace(traces):
            raise InputError(
                f"{field} must be a list of {{until_s: [...], values: [...]}}, not {shown(traces)}"
            )
        listed = [] if traces is None else traces if is_list(traces) else [traces]
        return [ChannelHistory.of(*read_gains(trace, f"{field}[{at}]")) for at, trace in enumerate(listed)]

    return by_sensor(scenario, history, "history", read)


def _is_one_trace(given: object) -> bool:
    return isinstance(given, Mapping) and not given.keys().isdisjoint(("until_s", "values", "file"))
