"""The online controller: given the present gain, it returns the transmissions of the present interval."""

import json
import logging
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from ..errors import InputError, shown, suggest
from ..notes import Note, notes_to
from ..scenario.scenario import Scenario
from ..scenario.values import Floats
from ..schema import Number
from .channel import ChannelHistory, History, read_history, with_gains
from .forecast import Forecast
from .ledger import Allocation, Ledger, errors_after, whole_samples
from .rate_control import bits_to_send
from .replanning import Replanner, allocate, is_fixed, reallocate
from .scheduler import Scheduler, Slot, Transmission, intervals

_TIME = Number(least=0, unit="s", hint="count seconds from the scenario's start")
_GAIN = Number(
    least=0,
    below=1e30,
    wanted="a power ratio of 0 or more",
    hint="give 0 for no signal, and 10 ** (dB / 10) for decibels",
)
_BITS = Number(least=0, unit="bit")
_CLOCK_ROUNDING = 1e-9  # a step may begin this share of the time before the last one's end
_BITS_ROUNDING = 1e-9  # what is reported lost may exceed what was sent by this share

Target = Literal["none", "on course", "out of reach", "met", "lost"]


class TaskStatus(NamedTuple):
    """`samples` have been delivered, `planned_samples` is the present aim, and `error` is predicted now."""

    codec: str
    samples: int
    planned_samples: int
    error: float
    target: Target


@dataclass
class State:
    """Everything that a controller's decisions depend on."""

    ledger: Ledger
    allocation: Allocation
    forecasts: list[Forecast]
    replanner: Replanner

    @classmethod
    def at_start(cls, scenario: Scenario, history: Sequence[Sequence[ChannelHistory]]) -> Self:
        """Plan on the scenario's own gain. `history` holds each sensor's earlier traces."""
        ledger = Ledger(scenario)
        planned = None if is_fixed(scenario) else allocate(ledger)
        forecasts = [
            Forecast(sender.link, ledger.horizon_s, traces)
            for sender, traces in zip(scenario.senders, history, strict=True)
        ]
        return cls(ledger, planned or Allocation.for_targets(ledger), forecasts, Replanner(bool(planned)))


class Controller:
    """Send a scenario's samples over a channel that is only known as it happens.

    This is model predictive control. The controller forecasts the channel, sends the bits that cost less
    now than they are expected to cost later, and solves the rest of the scenario again from time to time.

    Parameters
    ----------
    scenario : Scenario
        What to send, and the limits. Its gain is only a first guess.
    history : list or dict, optional
        Earlier traces of the channel, or a list of them for each sensor by name. A trace is
        ``{"until_s": [...], "values": [...]}``, or the settings of a trace file.
    note : callable, optional
        Receives a message when a task's `max_error` goes out of reach or is lost. By default the message
        is logged.

    Raises
    ------
    InputError
        If a trace is malformed.

    Examples
    --------
    >>> scenario = Scenario.from_dict({
    ...     "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1},
    ...     "budget_bits": 1e5,
    ...     "tasks": [{"name": "owls", "deadline_s": 50, "bits_per_sample": 80, "weight": 1, "a": 8, "b": 1}],
    ... })
    >>> controller = Controller(scenario)
    >>> [round(burst["rate_bps"]) for burst in controller.step(0, 1, gain=1.0)]
    [2000]
    >>> controller.lost(800)
    >>> Controller.from_dict(controller.to_dict()).tasks["owls"].samples
    15
    """

    def __init__(self, scenario: Scenario, history: History = None, *, note: Note | None = None) -> None:
        with notes_to(note):
            self._start(State.at_start(scenario, read_history(scenario, history)), note)
        _warm_up(scenario)

    @classmethod
    def _from_state(cls, state: State, note: Note | None) -> Self:
        controller = cls.__new__(cls)
        controller._start(state, note)
        return controller

    def _start(self, state: State, note: Note | None) -> None:
        self.scenario, self._state, self._ledger = state.ledger.scenario, state, state.ledger
        self._names = [sender.name for sender in self.scenario.senders]
        self._note, self._reported = note, set[tuple[int, str]]()

    def step(self, start_s: float, end_s: float, gain: float | Mapping[str, float]) -> list[Transmission]:
        """Decide what to send in one interval.

        Parameters
        ----------
        start_s, end_s : float
            The interval, in seconds from the scenario's start. Nothing is sent in time that was skipped.
        gain : float or dict
            The channel's power ratio, which is taken to hold throughout; 0 is an outage. Give one number,
            or one for each sensor by name.

        Returns
        -------
        list of dict
            The transmissions, each with `sensor`, `start_s`, `end_s`, `share` (of that time on air),
            `rate_bps`, `power_w` (radiated) and `bits` (by task).

        Raises
        ------
        InputError
            If a time or a gain is invalid. The state is then unchanged.
        """
        start_s, end_s = self._checked_times(start_s, end_s)
        gains, state, ledger = self._checked_gains(gain), self._state, self._ledger
        if start_s > ledger.clock_s + _CLOCK_ROUNDING * end_s:
            state.replanner.on_plan = False
        before, sent = ledger.sent_bits.copy(), []
        for times_s in intervals(ledger, start_s, end_s):
            for forecast, own_gain in zip(state.forecasts, gains, strict=True):
                forecast.observe(*times_s, own_gain)
            state.allocation = state.replanner.step(
                ledger, state.allocation, state.forecasts, *times_s, gains
            )
            allocation = state.allocation
            if state.replanner.on_plan:  # the plan's samples are optimal, so no price may drop any of them
                allocation = replace(allocation, joule_weight=np.zeros(len(gains)))
            sent += Scheduler(ledger, allocation, *times_s).run(self._rule, gains)
        if sent:
            ledger.latest_bits = ledger.sent_bits - before
        ledger.clock_s = end_s
        self._report_targets()
        return sent

    def lost(self, bits: float, sensor: str | None = None, task: str | None = None) -> None:
        """Report bits that did not arrive. They return to the queue, but their energy and budget stay spent.

        Parameters
        ----------
        bits : float
            The number of bits that were lost.
        sensor : str, optional
            The sensor that sent them. It may be left out if only one sensor sent in the last step.
        task : str, optional
            The task that they belonged to. By default they are the bits that were sent last.

        Raises
        ------
        InputError
            If a name is unknown, or more bits are lost than were sent. The state is then unchanged.
        """
        bits, ledger = _BITS.check(bits, "bits"), self._ledger
        if not bits:
            return
        if sensor is None:
            latest = np.flatnonzero(ledger.latest_bits.any(axis=1) if len(self._names) > 1 else [True])
            if len(latest) != 1:
                raise InputError(
                    f"say which sensor lost the bits, as in lost({bits:g}, sensor={self._names[0]!r})"
                )
            sensor = self._names[latest[0]]
        index, of_tasks = _position(sensor, self._names, "sensor"), ledger.by_deadline[::-1]
        if task is not None:
            of_tasks = np.array([_position(task, ledger.tasks.names, "task")])
        sent_bits = float(ledger.sent_bits[index, of_tasks].sum())
        if bits > sent_bits * (1 + _BITS_ROUNDING):
            raise InputError(
                f"{bits:.12g} bits cannot be lost, as {sensor!r} has sent only {sent_bits:.12g}; "
                "report each loss once"
            )
        ledger.record_lost(index, min(bits, sent_bits), of_tasks)
        self._state.replanner.on_plan = False
        self._report_targets()

    def to_dict(self) -> dict[str, Any]:
        """Return the whole state, including the scenario and the history, as plain values."""
        from ..io.controller_state import state_document

        return state_document(self._state)

    @classmethod
    def from_dict(cls, document: Mapping[str, Any], *, note: Note | None = None) -> Self:
        """Restore a controller, which then makes the same decisions as the original would have.

        Parameters
        ----------
        document : dict
            What `to_dict` returned.
        note : callable, optional
            As for the constructor.

        Returns
        -------
        Controller

        Raises
        ------
        InputError
            If the document is not a controller's state, or is damaged.
        """
        from ..io.controller_state import read_state

        controller = cls._from_state(read_state(document), note)
        _warm_up(controller.scenario)
        return controller

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state as JSON, atomically.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        from ..io.files import write_atomically

        write_atomically(Path(path).expanduser(), json.dumps(self.to_dict(), allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, note: Note | None = None) -> Self:
        """Restore a controller from the file that `save` wrote. No other file is needed.

        Parameters
        ----------
        path : str or path
            The file to read.
        note : callable, optional
            As for the constructor.

        Returns
        -------
        Controller

        Raises
        ------
        InputError
            If the file cannot be read, or does not hold a controller's state.
        """
        from ..io.documents import read_json

        document = read_json(Path(path).expanduser())
        try:
            return cls.from_dict(document, note=note)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def clock_s(self) -> float:
        """The time at which the last step ended, in seconds."""
        return self._ledger.clock_s

    @property
    def codecs(self) -> dict[str, str]:
        """Each task's codec. It may change until the task's first bit is sent."""
        return self._ledger.codecs

    @property
    def energy_j(self) -> dict[str, float]:
        """The joules that each sensor has spent so far, including sleep and wake-ups."""
        return dict(zip(self._names, self._ledger.energy_j().tolist(), strict=True))

    @property
    def tasks(self) -> dict[str, TaskStatus]:
        """The status of each task, by name."""
        ledger, samples = self._ledger, self._ledger.samples
        planned = whole_samples(self._state.allocation.bits, ledger.tasks).sum(axis=0)
        planned = np.where(ledger.tasks.deadline_s > ledger.clock_s, np.maximum(planned, samples), samples)
        errors = errors_after(samples, ledger.tasks).tolist()
        columns = self.codecs.values(), map(int, samples), map(int, planned), errors, self._targets()
        return dict(zip(ledger.tasks.names, map(TaskStatus, *columns), strict=True))

    @property
    def promised_samples(self) -> Floats:
        """The samples that each task's `max_error` needs. Any further samples depend on the channel."""
        return self._ledger.target_samples

    def _report_targets(self) -> None:
        for task, target in enumerate(self._targets()):
            if target in ("out of reach", "lost") and (task, target) not in self._reported:
                self._reported.add((task, target))
                name, max_error = self.scenario.tasks.names[task], self.scenario.tasks.max_error[task]
                status = self.tasks[name]
                outcome = (
                    f"is lost: {status.samples:,} samples arrived in time, for an error of {status.error:.3g}"
                    if target == "lost"
                    else f"is out of reach as things stand; aiming for {status.planned_samples:,} samples"
                )
                report = self._note or logging.getLogger(__name__).info
                report(f"At {self.clock_s:.12g} s, max_error {max_error:.3g} of task {name!r} {outcome}.")

    def _rule(self, slot: Slot) -> float:
        return bits_to_send(slot, self._state.forecasts[slot.sensor])

    def _targets(self) -> list[Target]:
        ledger = self._ledger
        cases = {
            "none": ledger.tasks.max_error == math.inf,
            "met": ledger.samples >= ledger.target_samples,
            "lost": ledger.tasks.deadline_s <= ledger.clock_s,
            "out of reach": self._state.allocation.out_of_reach,
        }
        targets: list[Target] = np.select(list(cases.values()), list(cases), "on course").tolist()
        return targets

    def _checked_times(self, start_s: float, end_s: float) -> tuple[float, float]:
        start_s, end_s, clock_s = _TIME.check(start_s, "start_s"), _TIME.check(end_s, "end_s"), self.clock_s
        if start_s < clock_s * (1 - _CLOCK_ROUNDING):
            raise InputError(
                f"the clock ran backwards: start_s is {start_s:.12g}, and the last step ended at "
                f"{clock_s:.12g}; start there or later"
            )
        if end_s <= max(start_s, clock_s):
            raise InputError(
                f"end_s is {end_s:.12g}, and must be after start_s, {max(start_s, clock_s):.12g}"
            )
        return start_s, end_s

    def _checked_gains(self, gain: float | Mapping[str, float]) -> list[float]:
        if not isinstance(gain, Mapping):
            return [_GAIN.check(gain, "gain")] * len(self._names)
        for name in gain:
            _position(name, self._names, "sensor")
        for name in self._names:
            if name not in gain:
                raise InputError(
                    f"gain has none for the sensor {shown(name)}; give it one, or 0 for no signal"
                )
        return [_GAIN.check(gain[name], f"the gain of {shown(name)}") for name in self._names]


def _warm_up(scenario: Scenario) -> None:
    """Run the compiled loops that this scenario needs, so that no real step waits for them."""
    _decide_one_step()
    if not is_fixed(scenario):
        ledger = Ledger(scenario)
        until_s, uneven = ledger.horizon_s * np.array([0.5, 1.0]), np.array([1.0, 2.0])
        links = [with_gains(each.link, until_s, each.link.gain.max() * uneven) for each in scenario.senders]
        reallocate(ledger, 0.0, links)


@cache
def _decide_one_step() -> None:
    task = {"name": "any", "deadline_s": 9, "bits_per_sample": 1, "weight": 0, "a": 1, "b": 1, "max_error": 1}
    scenario = Scenario.parse({"link": {"bandwidth_hz": 1, "noise_w": 1, "gain": 1}, "tasks": [task]})
    Controller._from_state(State.at_start(scenario, [[]]), None).step(0, 1, 2)


def _position(name: str, known: Sequence[str], kind: str) -> int:
    if name not in known:
        raise InputError(f"the scenario has no {kind} {shown(name)}; {suggest(str(name), known)}")
    return known.index(name)
