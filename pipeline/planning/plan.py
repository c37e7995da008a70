"""What a solve returns, and how it can fail."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..errors import InputError
from ..scenario.sensor import ONLY_SENSOR
from ..scenario.values import Floats, Indices
from ..series import RAW

_Held = TypeVar("_Held")


class InfeasibleError(InputError):
    """No plan meets the scenario's limits. The message says which collide, and by how much."""


class OutOfRangeError(InputError):
    """The plan's energy or error is too large for a floating-point number."""


class SolveError(RuntimeError):
    """The solver could not prove its plan feasible and optimal. The scenario is not at fault."""


class RunnerUp(NamedTuple):
    """A task's next best codec, and how much higher the objective would be with it."""

    codec: str
    rise: float


@dataclass(frozen=True, eq=False)
class Transmissions:
    """Columns. A sensor is on air for `share` of the interval, at that rate and radiated power.

    `sensor` is an index into the scenario's `senders`.
    """

    sensor: Indices
    start_s: Floats
    end_s: Floats
    share: Floats
    rate_bps: Floats
    power_w: Floats

    def __len__(self) -> int:
        return len(self.sensor)


class _Lazy(Generic[_Held]):
    """A field that costs nothing until it is read: give its value, a function for it, or nothing."""

    def __init__(self, default: Callable[["Plan"], _Held]) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, plan: "Plan", given: _Held | Callable[[], _Held] | None) -> None:
        vars(plan)[self._name] = given

    def __get__(self, plan: "Plan | None", owner: type | None = None) -> _Held:
        if plan is None:
            return None  # type: ignore[return-value]  # dataclass asks so for the field's default
        held, key = vars(plan), f"_known_{self._name}"
        given = held.get(self._name)
        if key not in held or held[key][0] is not given:
            held[key] = given, self._default(plan) if given is None else given() if callable(given) else given
        known: _Held = held[key][1]
        return known


def _segments_on_air(plan: "Plan") -> Transmissions:
    on = plan.rate_bps > 0
    count = np.count_nonzero(on)
    return Transmissions(
        np.zeros(count, np.intp),
        plan.start_s[on],
        plan.end_s[on],
        np.ones(count),
        plan.rate_bps[on],
        plan.power_w[on],
    )


def _runs_on_air(plan: "Plan") -> Indices:
    return np.array([np.count_nonzero(np.diff((plan.rate_bps > 0).astype(int), prepend=0) > 0)])


@dataclass(frozen=True, eq=False)
class Plan:
    """The samples to send for each task, and the rates to send them at.

    `objective` is what the method minimises first: `energy_weight * energy_j + weighted_error` for
    `merged`, and `weighted_error` for `stratified`.

    `gap` is `(objective - bound) / objective`, where it is proven that no plan is below `bound`. With
    `whole_samples` the bound holds for plans in whole samples, and otherwise for all plans.

    `names`, `bits`, `samples` (those sent, without the stored ones) and `errors` follow the scenario's
    order of tasks. A task of weight 0 that ends with no samples at all has an infinite error.

    `start_s`, `end_s`, `rate_bps` and `power_w` describe the segments, which run from 0 to the last
    deadline without holes: the mean rate and radiated power of all sensors together.

    `sensor_bits` is indexed [sensor, task]; `sensor_energy_j` and `wake_ups` by sensor. `prices` holds, by a
    limit's key, the fall in the objective for one more unit of it. The defaults are those of one sensor
    that follows the segments.
    """

    method: str
    whole_samples: bool
    objective: float
    energy_j: float
    weighted_error: float
    gap: float
    names: tuple[str, ...]
    bits: Floats
    samples: Floats
    errors: Floats
    start_s: Floats
    end_s: Floats
    rate_bps: Floats
    power_w: Floats
    codecs: _Lazy[tuple[str, ...]] = _Lazy(lambda plan: (RAW,) * len(plan.names))
    runners_up: _Lazy[tuple[RunnerUp | None, ...]] = _Lazy(lambda plan: (None,) * len(plan.names))
    transmissions: _Lazy[Transmissions] = _Lazy(_segments_on_air)
    sensor_names: tuple[str, ...] = (ONLY_SENSOR,)
    sensor_bits: _Lazy[Floats] = _Lazy(lambda plan: plan.bits[None, :])
    sensor_energy_j: _Lazy[Floats] = _Lazy(lambda plan: np.array([plan.energy_j]))
    wake_ups: _Lazy[Indices] = _Lazy(_runs_on_air)
    prices: _Lazy[Mapping[str, float]] = _Lazy(lambda plan: {})
    notes: _Lazy[tuple[str, ...]] = _Lazy(lambda plan: ())

    def __getstate__(self) -> dict[str, Any]:
        """A function that stands for a field may not pickle; its value does."""
        return {key: getattr(self, key) for key in self.__dataclass_fields__}


@dataclass(frozen=True, eq=False)
class Tunnel:
    """A plan between its walls, as three polylines over `time_s`. A jump repeats its instant.

    `due_bits` is the staircase of data due. `limit_bits` is the most that may have been sent: the least
    of the budget, the arrivals, and the data already used plus the buffer.
    """

    time_s: Floats
    sent_bits: Floats
    due_bits: Floats
    limit_bits: Floats
