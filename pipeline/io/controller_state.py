"""The controller's state as a JSON document, from which it makes the same decisions after a restart."""

import math
from typing import Annotated, Any

import numpy as np

from ..control.channel import MOST_READINGS, OUTAGE_DB, ChannelHistory
from ..control.controller import State
from ..control.forecast import Forecast
from ..control.ledger import Allocation, Ledger
from ..control.replanning import Replanner
from ..errors import InputError
from ..scenario.scenario import Scenario
from ..schema import Column, Count, Number, Section, Switch
from .plan_file import scenario_format

_FORMATS = (1, 3)  # 3 is written only if the scenario has keys that earlier releases do not know
_LEDGER = ("sent_bits", "latest_bits", "lost_bits", "overhead_bits", "spent_j", "off_air_s", "rows")
_ALLOCATION = ("bits", "joule_weight", "airtime_s", "buffer_shares", "out_of_reach")
_REMEDY = "give what Controller.save wrote, unchanged"

_Amount = Annotated[float, Number(least=0)]
_Level = Annotated[float, Number(least=OUTAGE_DB, most=-OUTAGE_DB)]


class _History(Section):
    slot_s: _Amount
    span_s: _Amount
    levels_db: list[_Level]

    def as_history(self, least_readings: int) -> ChannelHistory:
        count = len(self.levels_db)
        is_empty = not (count or self.slot_s or self.span_s or least_readings)
        if not is_empty and not (0 < count <= MOST_READINGS + 1 and self.slot_s > 0):
            raise InputError(f"a channel's readings do not fit their times; {_REMEDY}")
        return ChannelHistory(self.slot_s, self.span_s, np.array(self.levels_db, float))


class _Sensor(Section):
    history: list[_History]
    seen: _History
    as_told: Annotated[bool, Switch()]
    bursts: list[tuple[_Amount, _Amount]]


class _Replanner(Section):
    on_plan: Annotated[bool, Switch()]
    due_s: _Amount
    steps_since: _Amount = math.inf
    levels_db: list[_Level]


class _Document(Section):
    called = "a controller's state"

    format: Annotated[int, Count(least=1)]
    scenario: dict[str, Any]
    clock_s: _Amount
    arrays: dict[str, Any]
    sensors: list[_Sensor]
    reviews: _Replanner


def state_document(state: State) -> dict[str, Any]:
    """Convert the state to plain values."""

    def trace(of: ChannelHistory) -> dict[str, Any]:
        return vars(of) | {"levels_db": of.levels_db.tolist()}

    ledger, replanner = state.ledger, state.replanner
    return {
        "format": 3 if scenario_format(ledger.scenario) == 3 else 1,
        "scenario": ledger.scenario.to_dict(),
        "clock_s": ledger.clock_s,
        "arrays": {key: array.astype(float).ravel().tolist() for key, array in _arrays(state).items()},
        "sensors": [
            {
                "history": [trace(each) for each in forecast.history],
                "seen": trace(forecast.seen),
                "as_told": forecast.as_told,
                "bursts": [list(burst) for burst in bursts],
            }
            for forecast, bursts in zip(state.forecasts, ledger.burst_logs, strict=True)
        ],
        "reviews": {key: value for key, value in vars(replanner).items() if value != math.inf}
        | {"levels_db": list(replanner.levels_db)},
    }


def read_state(document: object) -> State:
    """Check a document that `state_document` made, and restore the state from it."""
    if not isinstance(document, dict) or "arrays" not in document:
        raise InputError(f"this is not a controller's state; {_REMEDY}")
    if document.get("format") not in _FORMATS:
        raise InputError("this state is of another format; load it with the curveplan that saved it")
    read = _Document.read(document)
    scenario = Scenario.parse(read.scenario)
    if len(read.sensors) != len(scenario.senders):
        raise InputError(f"sensors does not fit the scenario; {_REMEDY}")
    ledger, forecasts = Ledger(scenario), []
    ledger.clock_s = read.clock_s
    ledger.burst_logs = [[list(burst) for burst in sensor.bursts] for sensor in read.sensors]
    for sender, sensor in zip(scenario.senders, read.sensors, strict=True):
        forecast = Forecast(sender.link, ledger.horizon_s, [trace.as_history(1) for trace in sensor.history])
        forecast.seen, forecast.as_told = sensor.seen.as_history(0), sensor.as_told
        forecasts.append(forecast)
    state = State(ledger, Allocation.for_targets(ledger), forecasts, Replanner(**vars(read.reviews)))
    stored = {"overhead_bits": ledger.overhead_bits} | read.arrays  # the first release had no overhead
    for key, array in _arrays(state).items():
        rule = Column(Number(least=-1 if key == "off_air_s" else 0))
        values = rule.check(stored.get(key), f"arrays.{key}")
        if len(values) != array.size:
            raise InputError(f"arrays.{key} does not fit the scenario; {_REMEDY}")
        array[...] = values.reshape(array.shape)
    every = np.arange(len(scenario.tasks))
    of_row = scenario.codecs.task if scenario.codecs else every
    if not np.isin(ledger.rows, np.arange(len(of_row))).all() or (of_row[ledger.rows] != every).any():
        raise InputError(f"arrays.rows does not fit the scenario's codecs; {_REMEDY}")
    ledger.choose_codecs(ledger.rows)
    return state


def _arrays(state: State) -> dict[str, Any]:
    return {
        key: getattr(state.ledger if key in _LEDGER else state.allocation, key)
        for key in _LEDGER + _ALLOCATION
    }
