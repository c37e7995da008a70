"""The controller: told the present gain, it answers with this interval's transmissions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..errors import InputError, suggest
from ..planning.model.scenario import Scenario
from ..schema.faults import shown
from ..schema.rules import Number
from ..series import RAW
from .forecast import Forecast
from .ledger import HOUR_S, Ledger, errors_after, whole_samples
from .pacing import compile_kernels
from .policy import Transmission, pieces
from .review import Reviews
from .sizing import as_planned, is_fixed, targets_only, turn_ends_s
from .tape import Tape
from .turn import Turn, wakes_each_step

_TIME = Number(least=0, unit="s", hint="count seconds from the scenario's start")
_GAIN = Number(least=0, below=1e30, wanted="a power ratio of 0 or more", hint="give 0 for no signal, and 10 ** (dB / 10) for decibels")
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


class Controller:
    """Sends a scenario's samples on a channel that it learns as it goes.

    `history` holds each sensor's earlier traces. The scenario's own gain is a first guess.
    """

    def __init__(self, scenario: Scenario, history: Sequence[Sequence[Tape]]) -> None:
        compile_kernels()
        self.scenario, self._ledger = scenario, Ledger(scenario)
        self._names = [sender.name for sender in scenario.senders]
        self._turn_ends_s = turn_ends_s(scenario)
        self._forecasts = [
            Forecast(sender.link, self._ledger.horizon_s, tapes)
            for sender, tapes in zip(scenario.senders, history, strict=True)
        ]
        planned = None if is_fixed(scenario) else as_planned(self._ledger)
        self._sizes, self._reviews = planned or targets_only(self._ledger), Reviews(on_plan=bool(planned))

    def step(self, start_s: float, end_s: float, gain: float | Mapping[str, float]) -> list[Transmission]:
        """What to send from `start_s` to `end_s`, at a gain that is taken to hold throughout.

        `gain` is a power ratio, 0 for an outage: one number, or one for each sensor by name. Time that was
        skipped passed with nothing sent. Bad input raises `InputError` and changes nothing.
        """
        start_s, end_s = self._checked_times(start_s, end_s)
        gains, ledger = self._checked_gains(gain), self._ledger
        if start_s > ledger.clock_s + _CLOCK_ROUNDING * end_s:
            self._reviews.upset()
        before, sent = ledger.sent_bits.copy(), []
        for piece in self._pieces(start_s, end_s):
            for forecast, own_gain in zip(self._forecasts, gains, strict=True):
                forecast.observe(*piece, own_gain)
            self._sizes = self._reviews.step(ledger, self._sizes, self._forecasts, *piece, gains)
            sent += Turn(ledger, self._sizes, self._turn_ends_s, *piece).play(self._forecasts, gains)
        if sent:
            ledger.latest_bits = ledger.sent_bits - before
        ledger.clock_s = end_s
        return sent

    def lost(self, bits: float, sensor: str | None = None, task: str | None = None) -> None:
        """These bits did not arrive: they go back in the queue, and their energy stays spent.

        They are taken from those sent last, unless `task` says whose they were. `sensor` may be left out
        if only one sent last.
        """
        bits, ledger = _BITS.check(bits, "bits"), self._ledger
        if not bits:
            return
        if sensor is None:
            latest = np.flatnonzero(ledger.latest_bits.any(axis=1) if len(self._names) > 1 else [True])
            if len(latest) != 1:
                raise InputError(f"say which sensor lost the bits, as in lost({bits:g}, sensor={self._names[0]!r})")
            sensor = self._names[latest[0]]
        index = _position(sensor, self._names, "sensor")
        of_tasks = ledger.by_deadline[::-1] if task is None else np.array([_position(task, ledger.tasks.names, "task")])
        sent_bits = float(ledger.sent_bits[index, of_tasks].sum())
        if bits > sent_bits * (1 + _BITS_ROUNDING):
            raise InputError(f"{bits:.12g} bits cannot be lost, as {sensor!r} has sent only {sent_bits:.12g}; report each loss once")
        ledger.take_back(index, min(bits, sent_bits), of_tasks)
        self._reviews.upset()

    @property
    def codecs(self) -> dict[str, str]:
        """Each task's codec. It may change until the task's first bit is sent."""
        codecs, ledger = self.scenario.codecs, self._ledger
        return {name: codecs.names[row] if codecs else RAW for name, row in zip(ledger.tasks.names, ledger.rows, strict=True)}

    @property
    def energy_j(self) -> dict[str, float]:
        """What each sensor has spent so far, with its sleep and its waking."""
        return dict(zip(self._names, self._ledger.energy_j().tolist(), strict=True))

    @property
    def tasks(self) -> dict[str, TaskStatus]:
        """How each task stands."""
        ledger = self._ledger
        samples, planned = ledger.samples, whole_samples(self._sizes.bits, ledger.tasks).sum(axis=0)
        planned = np.where(ledger.tasks.deadline_s > ledger.clock_s, np.maximum(planned, samples), samples)
        columns = self.codecs.values(), map(int, samples), map(int, planned), errors_after(samples, ledger.tasks).tolist()
        return dict(zip(ledger.tasks.names, map(TaskStatus, *columns, self._targets()), strict=True))

    def _targets(self) -> list[Target]:
        ledger = self._ledger
        cases = {
            "none": ledger.tasks.max_error == math.inf,
            "met": ledger.samples >= ledger.target_samples,
            "lost": ledger.tasks.deadline_s <= ledger.clock_s,
            "out of reach": self._sizes.out_of_reach,
        }
        targets: list[Target] = np.select(list(cases.values()), list(cases), "on course").tolist()
        return targets

    def _pieces(self, start_s: float, end_s: float) -> Iterator[tuple[float, float]]:
        hourly = any(wakes_each_step(sender.link) for sender in self.scenario.senders)
        for first_s, last_s in pieces(start_s, end_s, self._turn_ends_s):
            while hourly and last_s - first_s > HOUR_S * (1 + _CLOCK_ROUNDING):
                yield first_s, (first_s := first_s + HOUR_S)
            yield first_s, last_s

    def _checked_times(self, start_s: float, end_s: float) -> tuple[float, float]:
        start_s, end_s, clock_s = _TIME.check(start_s, "start_s"), _TIME.check(end_s, "end_s"), self._ledger.clock_s
        if start_s < clock_s * (1 - _CLOCK_ROUNDING):
            raise InputError(
                f"the clock ran backwards: start_s is {start_s:.12g}, and the last step ended at "
                f"{clock_s:.12g}; start there or later"
            )
        if end_s <= max(start_s, clock_s):
            raise InputError(f"end_s is {end_s:.12g}, and must be after start_s, {max(start_s, clock_s):.12g}")
        return start_s, end_s

    def _checked_gains(self, gain: float | Mapping[str, float]) -> list[float]:
        if not isinstance(gain, Mapping):
            return [_GAIN.check(gain, "gain")] * len(self._names)
        for name in gain:
            _position(name, self._names, "sensor")
        for name in self._names:
            if name not in gain:
                raise InputError(f"gain has none for the sensor {shown(name)}; give it one, or 0 for no signal")
        return [_GAIN.check(gain[name], f"the gain of {shown(name)}") for name in self._names]


def _position(name: str, known: Sequence[str], kind: str) -> int:
    if name not in known:
        raise InputError(f"the scenario has no {kind} {shown(name)}; {suggest(str(name), known)}")
    return known.index(name)
