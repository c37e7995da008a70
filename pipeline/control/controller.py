"""The controller: told the present gain, it answers with this interval's transmissions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from ..errors import InputError, suggest
from ..scenario.scenario import Scenario
from ..scenario.values import Floats, derive
from ..schema.faults import shown
from ..schema.rules import Number
from .forecast import Forecast
from .ledger import Ledger, errors_after, whole_samples
from .pacing import paced_bits
from .policy import Transmission
from .review import Reviews
from .sizing import Sizes, as_planned, is_fixed, resized, targets_only, turn_ends_s
from .tape import Tape
from .turn import Offer, Turn, pieces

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
    """All that a controller's decisions depend on."""

    ledger: Ledger
    sizes: Sizes
    forecasts: list[Forecast]
    reviews: Reviews

    @classmethod
    def at_start(cls, scenario: Scenario, history: Sequence[Sequence[Tape]]) -> "State":
        """`history` holds each sensor's earlier traces. The scenario's own gain is a first guess."""
        ledger = Ledger(scenario)
        planned = None if is_fixed(scenario) else as_planned(ledger)
        forecasts = [
            Forecast(sender.link, ledger.horizon_s, tapes)
            for sender, tapes in zip(scenario.senders, history, strict=True)
        ]
        return cls(ledger, planned or targets_only(ledger), forecasts, Reviews(on_plan=bool(planned)))


class Controller:
    """Sends a scenario's samples on a channel that it learns as it goes."""

    def __init__(self, state: State) -> None:
        self.scenario, self._state, self._ledger = state.ledger.scenario, state, state.ledger
        self._names = [sender.name for sender in self.scenario.senders]
        self._turn_ends_s = turn_ends_s(self.scenario)

    def step(self, start_s: float, end_s: float, gain: float | Mapping[str, float]) -> list[Transmission]:
        """What to send from `start_s` to `end_s`, at a gain that is taken to hold throughout.

        `gain` is a power ratio, 0 for an outage: one number, or one for each sensor by name. Time that was
        skipped passed with nothing sent. Bad input raises `InputError` and changes nothing.
        """
        start_s, end_s = self._checked_times(start_s, end_s)
        gains, ledger = self._checked_gains(gain), self._ledger
        if start_s > ledger.clock_s + _CLOCK_ROUNDING * end_s:
            self._state.reviews.on_plan = False
        before, sent = ledger.sent_bits.copy(), []
        for piece in pieces(self.scenario, self._turn_ends_s, start_s, end_s):
            for forecast, own_gain in zip(self._state.forecasts, gains, strict=True):
                forecast.observe(*piece, own_gain)
            self._state.sizes = self._state.reviews.step(
                ledger, self._state.sizes, self._state.forecasts, *piece, gains
            )
            sent += Turn(ledger, self._state.sizes, self._turn_ends_s, *piece).play(self._rule, gains)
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
                raise InputError(
                    f"say which sensor lost the bits, as in lost({bits:g}, sensor={self._names[0]!r})"
                )
            sensor = self._names[latest[0]]
        index = _position(sensor, self._names, "sensor")
        of_tasks = (
            ledger.by_deadline[::-1]
            if task is None
            else np.array([_position(task, ledger.tasks.names, "task")])
        )
        sent_bits = float(ledger.sent_bits[index, of_tasks].sum())
        if bits > sent_bits * (1 + _BITS_ROUNDING):
            raise InputError(
                f"{bits:.12g} bits cannot be lost, as {sensor!r} has sent only {sent_bits:.12g}; "
                "report each loss once"
            )
        ledger.take_back(index, min(bits, sent_bits), of_tasks)
        self._state.reviews.on_plan = False

    @property
    def clock_s(self) -> float:
        """Where the last step ended."""
        return self._ledger.clock_s

    @property
    def codecs(self) -> dict[str, str]:
        """Each task's codec. It may change until the task's first bit is sent."""
        return self._ledger.codecs

    @property
    def energy_j(self) -> dict[str, float]:
        """What each sensor has spent so far, with its sleep and its waking."""
        return dict(zip(self._names, self._ledger.energy_j().tolist(), strict=True))

    @property
    def tasks(self) -> dict[str, TaskStatus]:
        """How each task stands."""
        ledger = self._ledger
        samples, planned = ledger.samples, whole_samples(self._state.sizes.bits, ledger.tasks).sum(axis=0)
        planned = np.where(ledger.tasks.deadline_s > ledger.clock_s, np.maximum(planned, samples), samples)
        columns = (
            self.codecs.values(),
            map(int, samples),
            map(int, planned),
            errors_after(samples, ledger.tasks).tolist(),
        )
        return dict(zip(ledger.tasks.names, map(TaskStatus, *columns, self._targets()), strict=True))

    @property
    def promised_samples(self) -> Floats:
        """By task: only the targets, since the rest is sized as it goes."""
        return self._ledger.target_samples

    def _rule(self, offer: Offer) -> float:
        return paced_bits(offer, self._state.forecasts[offer.sensor])

    def _targets(self) -> list[Target]:
        ledger = self._ledger
        cases = {
            "none": ledger.tasks.max_error == math.inf,
            "met": ledger.samples >= ledger.target_samples,
            "lost": ledger.tasks.deadline_s <= ledger.clock_s,
            "out of reach": self._state.sizes.out_of_reach,
        }
        targets: list[Target] = np.select(list(cases.values()), list(cases), "on course").tolist()
        return targets

    def _checked_times(self, start_s: float, end_s: float) -> tuple[float, float]:
        start_s, end_s, clock_s = (
            _TIME.check(start_s, "start_s"),
            _TIME.check(end_s, "end_s"),
            self._ledger.clock_s,
        )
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


def warm_up(scenario: Scenario) -> None:
    """Run the compiled loops that this scenario needs, so that no real step waits for them."""
    _decide_one_step()
    if not is_fixed(scenario):
        ledger = Ledger(scenario)
        until_s, uneven = ledger.horizon_s * np.array([0.5, 1.0]), np.array([1.0, 2.0])
        links = (sender.link for sender in scenario.senders)
        resized(
            ledger, 0.0, [derive(link, gain=link.gain.max() * uneven, gain_until_s=until_s) for link in links]
        )


@cache
def _decide_one_step() -> None:
    task = {"name": "any", "deadline_s": 9, "bits_per_sample": 1, "weight": 0, "a": 1, "b": 1, "max_error": 1}
    scenario = Scenario.from_dict({"link": {"bandwidth_hz": 1, "noise_w": 1, "gain": 1}, "tasks": [task]})
    Controller(State.at_start(scenario, [[]])).step(0, 1, 2)


def _position(name: str, known: Sequence[str], kind: str) -> int:
    if name not in known:
        raise InputError(f"the scenario has no {kind} {shown(name)}; {suggest(str(name), known)}")
    return known.index(name)
