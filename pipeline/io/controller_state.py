"""A controller's state as JSON: all that it needs to decide the same after a restart."""

import math
from typing import Annotated, Any

import numpy as np

from ..control.controller import State
from ..control.forecast import Forecast
from ..control.ledger import Ledger
from ..control.review import Reviews
from ..control.sizing import targets_only
from ..control.tape import MOST_READINGS, OUTAGE_DB, Tape
from ..errors import InputError
from ..scenario.scenario import Scenario
from ..schema.columns import Column
from ..schema.rules import Count, Number, Switch
from ..schema.section import Section

_FORMAT = 1
_LEDGER = ("sent_bits", "latest_bits", "lost_bits", "spent_j", "off_air_s", "rows")
_SIZES = ("bits", "joule_weight", "airtime_s", "buffer_shares", "out_of_reach")
_REMEDY = "give what Controller.save wrote, unchanged"

_Amount = Annotated[float, Number(least=0)]
_Level = Annotated[float, Number(least=OUTAGE_DB, most=-OUTAGE_DB)]


class _Tape(Section):
    slot_s: _Amount
    span_s: _Amount
    levels_db: list[_Level]

    def as_tape(self, least_readings: int) -> Tape:
        count = len(self.levels_db)
        is_empty = not (count or self.slot_s or self.span_s or least_readings)
        if not is_empty and not (0 < count <= MOST_READINGS + 1 and self.slot_s > 0):
            raise InputError(f"a channel's readings do not fit their times; {_REMEDY}")
        return Tape(self.slot_s, self.span_s, np.array(self.levels_db, float))


class _Sensor(Section):
    history: list[_Tape]
    seen: _Tape
    as_told: Annotated[bool, Switch()]
    bursts: list[tuple[_Amount, _Amount]]


class _Reviews(Section):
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
    reviews: _Reviews


def state_document(state: State) -> dict[str, Any]:
    def tape(of: Tape) -> dict[str, Any]:
        return vars(of) | {"levels_db": of.levels_db.tolist()}

    ledger, reviews = state.ledger, state.reviews
    return {
        "format": _FORMAT,
        "scenario": ledger.scenario.to_dict(),
        "clock_s": ledger.clock_s,
        "arrays": {key: array.astype(float).ravel().tolist() for key, array in _arrays(state).items()},
        "sensors": [
            {
                "history": [tape(each) for each in forecast.history],
                "seen": tape(forecast.seen),
                "as_told": forecast.as_told,
                "bursts": [list(burst) for burst in bursts],
            }
            for forecast, bursts in zip(state.forecasts, ledger.hour_logs, strict=True)
        ],
        "reviews": {key: value for key, value in vars(reviews).items() if value != math.inf}
        | {"levels_db": list(reviews.levels_db)},
    }


def read_state(document: object) -> State:
    if not isinstance(document, dict) or "arrays" not in document:
        raise InputError(f"this is not a controller's state; {_REMEDY}")
    if document.get("format") != _FORMAT:
        raise InputError("this state is of another format; load it with the curveplan that saved it")
    read = _Document.read(document)
    scenario = Scenario.from_dict(read.scenario)
    if len(read.sensors) != len(scenario.senders):
        raise InputError(f"sensors does not fit the scenario; {_REMEDY}")
    ledger, forecasts = Ledger(scenario), []
    ledger.clock_s = read.clock_s
    ledger.hour_logs = [[list(burst) for burst in sensor.bursts] for sensor in read.sensors]
    for sender, sensor in zip(scenario.senders, read.sensors, strict=True):
        forecast = Forecast(sender.link, ledger.horizon_s, [tape.as_tape(1) for tape in sensor.history])
        forecast.seen, forecast.as_told = sensor.seen.as_tape(0), sensor.as_told
        forecasts.append(forecast)
    state = State(ledger, targets_only(ledger), forecasts, Reviews(**vars(read.reviews)))
    for key, array in _arrays(state).items():
        values = Column(Number(least=-1 if key == "off_air_s" else 0)).check(
            read.arrays.get(key), f"arrays.{key}"
        )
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
    return {key: getattr(state.ledger if key in _LEDGER else state.sizes, key) for key in _LEDGER + _SIZES}
