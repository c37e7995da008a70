"""The keys of a scenario, and what each may hold. Its tasks' keys are in `task_rows`."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from ..errors import nearest, suggest
from ..schema.columns import Column, require_rising
from ..schema.faults import Fault, is_list
from ..schema.rules import Choice, Number, Rule, Text
from ..schema.section import Section
from .values import Floats

_MOST_DECIBELS = 1000  # either way; as a ratio, and multiplied by others, it still fits in a float
_UNIT_IN_KEY = re.compile(
    r"_(?:db[mw]?|[mu]w|[km]hz|m?wh|mah|[mk]j|ms|min|h|hours|days?|bytes|[kmg]b|[km]bps)$"
)
_OTHER_WORDS = {"battery": "max_energy_j", "tx_power": "max_power_w", "preset": "radio"}


def _power(example: str = "20 dBm is 0.1", **bounds: Any) -> Number:
    return Number(unit="W", hint=f"give watts, not dBm ({example}), or add the unit: -30 dBm", **bounds)


def _gain(**bounds: Any) -> Number:
    hint = "give a power ratio, not dB (-30 dB is 1e-3), or add the unit: -30 dB"
    return Number(unit="ratio", hint=hint, **bounds)


_Share = Annotated[float, Number(above=0, most=1, unit="share", hint="give a share, such as 0.3 or 30%")]
_Decibels = Annotated[float, Number(least=-_MOST_DECIBELS, most=_MOST_DECIBELS, unit="dB")]
_Loss = Annotated[
    float, Number(least=0, most=_MOST_DECIBELS, unit="dB", hint="a loss is written with no minus")
]
_MostBits = Annotated[float, Number(above=0, unit="bit", is_limit=True)]
_Battery = Annotated[float, Number(above=0, unit="J", is_limit=True)]


class Keys(Section):
    @classmethod
    def hint(cls, key: str) -> str:
        known = [*cls.model_fields, *(["radio"] if cls is LinkKeys else [])]
        stem = _UNIT_IN_KEY.sub("", key[:100].lower())
        meant = _OTHER_WORDS.get(stem.removesuffix("_j").removesuffix("_w"))
        if meant not in known:
            meant = nearest(key, known)
        if meant and stem != key.lower() and not meant.endswith("_db"):
            # With the key renamed and no more, 23 dBm would become 23 W.
            return f"did you mean {meant!r}? Write the unit after its value"
        if meant:
            return f"did you mean {meant!r}?"
        if cls is not LinkKeys and key in ("radio", *LinkKeys.model_fields):
            return "it belongs under link"
        return suggest(key, known)

    def stated(self) -> dict[str, Any]:
        """The keys that were given a value."""
        return {key: getattr(self, key) for key in self.model_fields_set}


def _require_paired(section: Section, first: str, second: str) -> None:
    left, right = len(getattr(section, first)), len(getattr(section, second))
    if left != right:
        raise Fault(
            f"has {left} entries and {{section}}.{second} has {right}",
            "give one value for each time",
            at=[first],
        )


class ArrivalsKeys(Keys):
    times_s: Annotated[Floats, Column(Number(least=0, unit="s"))]
    total_bits: Annotated[Floats, Column(Number(least=0, unit="bit"))]
    shape: Annotated[str, Choice(("linear", "step"))] = "linear"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        _require_paired(self, "times_s", "total_bits")
        require_rising(self.times_s, "times_s", "times must increase", strictly=True)
        remedy = "these are totals so far, so they cannot fall"
        require_rising(self.total_bits, "total_bits", remedy, strictly=False)
        return self


class _ChangingGainKeys(Keys):
    until_s: Annotated[Floats, Column(Number(above=0, unit="s"))]
    values: Annotated[Floats, Column(_gain(least=0))]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        _require_paired(self, "until_s", "values")
        require_rising(self.until_s, "until_s", "times must increase", strictly=True)
        return self


class _Gain(Rule[tuple[Floats, Floats]]):
    """The gains, and the instant until which each holds."""

    _constant = _gain(above=0)

    def convert(self, value: Any) -> tuple[Floats, Floats]:
        if isinstance(value, Mapping):
            changing = _ChangingGainKeys.model_validate(value)
            return changing.values, changing.until_s
        if is_list(value):
            raise Fault("cannot be a list", "give one number, or {until_s: [...], values: [...]}")
        return np.array([self._constant.convert(value)]), np.array([math.inf])


class RateKeys(Keys):
    snr_db: _Decibels
    rate_bps: Annotated[float, Number(above=0, unit="bit/s")]


class LinkKeys(Keys):
    """Any may be left out: a sensor's link need only complete the scenario's. `Link` has the defaults."""

    bandwidth_hz: Annotated[float, Number(above=0, unit="Hz")] | None = None
    noise_w: Annotated[float, _power("-30 dBm is 1e-6", above=0)] | None = None
    gain: Annotated[tuple[Floats, Floats], _Gain()] | None = None
    rate_law: Annotated[str, Choice(("exp", "shannon"))] | None = None
    max_power_w: Annotated[float, _power(above=0, is_limit=True)] | None = None
    path_loss_db: _Loss | None = None
    noise_figure_db: _Loss | None = None
    capacity_share: _Share | None = None
    max_rate_bps: Annotated[float, Number(above=0, unit="bit/s", is_limit=True)] | None = None
    min_snr_db: _Decibels | None = None
    rates: tuple[RateKeys, ...] | None = None
    circuit_w: Annotated[float, _power(least=0)] | None = None
    amplifier_efficiency: _Share | None = None
    sleep_w: Annotated[float, _power(least=0)] | None = None
    wake_j: Annotated[float, Number(least=0, unit="J")] | None = None
    duty_cycle: _Share | None = None

    @model_validator(mode="after")
    def _says_each_thing_once(self) -> Self:
        for key, other in ALTERNATIVES:
            if {key, other} <= self.model_fields_set:
                raise Fault(f"has both {key} and {other}, which stands in for it", "give only one")
        return self


ALTERNATIVES = (("gain", "path_loss_db"), ("noise_w", "noise_figure_db"))


def overlaid(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """One link's keys on top of another's. A key also hides the one that it stands in for."""
    hidden = {key for pair in ALTERNATIVES if any(over.get(key) is not None for key in pair) for key in pair}
    return {key: value for key, value in under.items() if key not in hidden} | dict(over)


class SensorKeys(Keys):
    name: Annotated[str, Text(or_digits=True)]
    link: LinkKeys | None = None
    tasks: tuple[Annotated[str, Text(or_digits=True)], ...] | None = None
    budget_bits: _MostBits = math.inf
    max_energy_j: _Battery = math.inf
    arrivals: ArrivalsKeys | None = None


class ScenarioKeys(Keys):
    called = "the scenario"

    budget_bits: _MostBits = math.inf
    energy_weight: Annotated[float, Number(least=0)] = 0.0
    buffer_bits: _MostBits = math.inf
    max_energy_j: _Battery = math.inf
    arrivals: ArrivalsKeys | None = None
    link: LinkKeys | None = None
    tasks: Any = None
    sensors: tuple[SensorKeys, ...] = ()
