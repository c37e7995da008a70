"""The keys of a link in a scenario file: their validation, and conversion to and from `Link`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from ..errors import Fault, InputError, is_list
from ..schema import Choice, Column, Count, Number, Rule, Switch, require_rising
from ..units import from_decibels
from .link import LAW_KEYS, Link, Rates
from .values import Floats, Keys, as_rows

THERMAL_NOISE_W_PER_HZ = 1.380649e-23 * 290  # Boltzmann's constant, at the kelvins that define a noise figure
ALTERNATIVES = (("gain", "path_loss_db", "level_dbm"), ("noise_w", "noise_figure_db"))
REQUIRED = (("bandwidth_hz",), *ALTERNATIVES)  # one key of each group
_FIELDS_SET_BY = {
    "gain": ("gain", "gain_until_s"),
    "path_loss_db": ("gain", "gain_until_s"),
    "level_dbm": ("gain", "gain_until_s"),
    "noise_figure_db": ("noise_w",),
    "bandwidth_hz": ("bandwidth_hz", "noise_w"),  # by way of a noise figure
}
_WAKE_UP_KEYS = ("setup_j", "setup_bytes", "tail_s", "tail_w", "release_assistance")
_ALWAYS_WRITTEN = ("bandwidth_hz", "noise_w", "gain", "rate_law")
_MOST_DECIBELS = 1000  # either way; as a ratio, and multiplied by others, it still fits in a float
_MOST_FRAME_BYTES = 1_000_000
_GAIN_LIKE_A_LOSS = 10  # fading around a gain of 1 stays below it, and no path loses fewer decibels
# The least value that no sensor's radio reaches, its unit, and the unit in which such a figure is usual.
_TOO_LARGE = {
    "max_power_w": (10, "W", "dBm"),
    "noise_w": (2, "W", None),
    "circuit_w": (10, "W", "mW"),
    "sleep_w": (1, "W", "uW"),
    "idle_w": (10, "W", "mW"),
    "wake_j": (50, "J", "mJ"),
    "frame_j": (3, "J", "mJ"),
}
_NARROWEST_RADIO_HZ = 25  # ultra-narrowband is 100 Hz, and bands of 1.4 to 20 are usual in MHz


def _power(example: str = "20 dBm is 0.1", **bounds: Any) -> Number:
    return Number(unit="W", hint=f"give watts, not dBm ({example}), or add the unit: -30 dBm", **bounds)


def _gain(**bounds: Any) -> Number:
    hint = "give a power ratio, not dB (-30 dB is 1e-3), or add the unit: -30 dB"
    return Number(unit="ratio", hint=hint, **bounds)


class _Dbm(Rule[float]):
    """A power in dBm, which may also be written with a unit, such as "-110 dBm" or "25 mW"."""

    def convert(self, value: Any) -> float:
        if isinstance(value, str) and value.strip().lower().endswith(("w", "dbm")):
            return round(10 * math.log10(_power(above=0).convert(value)) + 30, 10)
        return Number(least=-300, most=100).convert(value)


@dataclass(frozen=True)
class _Bytes(Rule[float]):
    """A whole number of bytes, which may also be written with a unit, such as "1 kB"."""

    least: int = 0

    def convert(self, value: Any) -> float:
        if isinstance(value, str) and value.strip()[-1:].isalpha():
            value = Number(least=0, unit="bit").convert(value) / 8
        return float(Count(least=self.least, most=_MOST_FRAME_BYTES).convert(value))


_Share = Annotated[float, Number(above=0, most=1, unit="share", hint="give a share, such as 0.3 or 30%")]
_Decibels = Annotated[float, Number(least=-_MOST_DECIBELS, most=_MOST_DECIBELS, unit="dB")]
_Loss = Annotated[
    float, Number(least=0, most=_MOST_DECIBELS, unit="dB", hint="a loss is written with no minus")
]


_Joules = Annotated[float, Number(least=0, unit="J")]
_Seconds = Annotated[float, Number(least=0, unit="s")]
_Draw = Annotated[float, _power(least=0)]
_Level = Annotated[float, _Dbm()]
_Payload = Annotated[float, _Bytes(least=1)]


class _ChangingGainKeys(Keys):
    until_s: Annotated[Floats, Column(Number(above=0, unit="s"))]
    values: Annotated[Floats, Column(_gain(least=0))]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        self.require_paired("until_s", "values")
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
    max_payload_bytes: _Payload = math.inf
    spreading_factor: Annotated[float, Count(least=7, most=12)] = math.inf


class _CalibratedKeys(Keys):
    """The ranges of the measurements to which a radio was fitted."""

    payload_bytes: tuple[Annotated[float, Number(least=0)], Annotated[float, Number(least=0)]] | None = None
    level_dbm: tuple[_Level, _Level] | None = None


class LinkKeys(Keys):
    """Any may be left out: a sensor's link need only complete the scenario's. `Link` has the defaults."""

    extra_keys = ("radio",)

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
    circuit_w: _Draw | None = None
    amplifier_efficiency: _Share | None = None
    sleep_w: _Draw | None = None
    wake_j: _Joules | None = None
    duty_cycle: _Share | None = None
    level_dbm: _Level | None = None
    sent_dbm: _Level | None = None
    margin_db: Annotated[float, Number(least=0, most=100, unit="dB")] | None = None
    loss_rate: (
        Annotated[float, Number(least=0, most=0.9, unit="share", hint="give a share, such as 10%")] | None
    ) = None
    idle_w: _Draw | None = None
    airtime_per_day_s: Annotated[float, Number(above=0, unit="s", is_limit=True)] | None = None
    power_target_dbm: _Level | None = None
    power_step_db: _Loss | None = None
    min_power_w: _Draw | None = None
    header_bytes: Annotated[float, _Bytes()] | None = None
    max_payload_bytes: _Payload | None = None
    frame_j: _Joules | None = None
    frame_gap_s: _Seconds | None = None
    dwell_s: Annotated[float, Number(above=0, unit="s", is_limit=True)] | None = None
    setup_j: _Joules | None = None
    setup_bytes: Annotated[float, Number(least=0)] | None = None
    tail_s: _Seconds | None = None
    tail_w: _Draw | None = None
    release_assistance: Annotated[bool, Switch()] | None = None
    calibrated: _CalibratedKeys | None = None

    @model_validator(mode="after")
    def _says_each_thing_once(self) -> Self:
        for group in ALTERNATIVES:
            if len(given := [key for key in group if key in self.model_fields_set]) > 1:
                raise Fault(f"has both {given[0]} and {given[1]}, which stands in for it", "give only one")
        if len({row.spreading_factor < math.inf for row in self.rates or ()}) > 1:
            raise Fault("has a spreading_factor in only some rows", "give one in every row", at=["rates"])
        return self


def overlaid(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """One link's keys on top of another's. A key also hides the one that it stands in for."""
    hidden = {key for pair in ALTERNATIVES if any(over.get(key) is not None for key in pair) for key in pair}
    return {key: value for key, value in under.items() if key not in hidden} | dict(over)


def read_link(stated: Mapping[str, Any], field: str) -> Link:
    """Build a link from the values of `LinkKeys.stated`. `field` names the link in messages."""
    fields = {key: value for key, value in stated.items() if value is not None}
    for key, *others in REQUIRED:
        if not fields.keys() & {key, *others}:
            raise InputError(f"{field}.{key} is missing; {', or '.join(['give a number', *others])}")
    if "noise_figure_db" in fields:
        factor = from_decibels(fields.pop("noise_figure_db"))
        fields["noise_w"] = THERMAL_NOISE_W_PER_HZ * fields["bandwidth_hz"] * factor
        if not 0 < fields["noise_w"] < math.inf:
            raise InputError(f"{field}.noise_figure_db gives a noise out of range; check it and bandwidth_hz")
    if "max_power_w" in fields and (fields.keys() & {"level_dbm", "calibrated"}):
        fields.setdefault("sent_dbm", 10 * math.log10(fields["max_power_w"]) + 30)
    if "level_dbm" in fields:
        if (
            not (loss_db := fields.get("sent_dbm", math.nan) - fields.pop("level_dbm")) >= 0
            or loss_db == math.inf
        ):
            raise InputError(
                f"{field}.level_dbm must be below sent_dbm, the power of the signal that was measured; "
                "give the level with its minus sign, and give sent_dbm or a radio"
            )
        fields["path_loss_db"] = loss_db
    if "path_loss_db" in fields:
        fields["gain"] = np.array([from_decibels(-fields.pop("path_loss_db"))]), np.array([math.inf])
    fields["gain"], fields["gain_until_s"] = fields["gain"]
    if rows := fields.pop("rates", None):
        columns = (np.array([getattr(row, key) for row in rows], float) for key in RateKeys.model_fields)
        fields["rates"] = Rates(*(column if np.isfinite(column).any() else None for column in columns))  # type: ignore[arg-type]
    if ranges := fields.pop("calibrated", None):
        fields["calibrated"] = {key: list(value) for key, value in sorted(ranges.stated().items())}
    if fields.get("power_step_db") and fields.get("max_power_w", math.inf) == math.inf:
        raise InputError(f"{field}.power_step_db counts down from max_power_w, which is missing; give it")
    setup_j, setup_bytes, tail_s, tail_w, is_released = (fields.pop(key, 0.0) for key in _WAKE_UP_KEYS)
    link = Link(**fields)
    if "wake_j" not in fields and (setup_j or setup_bytes or tail_s):
        signalling_j = link.message_j(setup_bytes) if setup_bytes else 0.0
        tail_j = 0.0 if is_released else tail_s * tail_w
        link = replace(link, wake_j=setup_j + tail_j + (signalling_j if signalling_j < math.inf else 0.0))
    return link.mark_valid()


def check_link(link: Link, field: str, last_deadline_s: float) -> None:
    """Check the rules that span several keys. They are checked for each sensor's complete link."""
    if link.gain_until_s[-1] < last_deadline_s:
        raise InputError(
            f"{field}.gain.until_s ends at {link.gain_until_s[-1]:.12g} s, before the last deadline at "
            f"{last_deadline_s:.12g} s; extend it that far"
        )
    if link.sleep_w > link.circuit_w:
        raise InputError(
            f"{field}.sleep_w is {link.sleep_w:g} W, more than its circuit_w of {link.circuit_w:g} W, but a "
            "radio draws more on air than asleep; give a circuit_w of at least as much"
        )
    if link.min_power_w > link.max_power_w:
        raise InputError(f"{field}.min_power_w is above its max_power_w; lower it, or give min_power_w: 0")
    if link.has_frames and not link.payload_bytes.any():
        raise InputError(
            f"{field} has no frame that fits its dwell_s, duty_cycle and airtime_per_day_s; the shortest "
            f"takes {link.frame_airtime_s(slice(None), 1).min():.3g} s, so allow at least that"
        )


def fields_set_by(stated: Mapping[str, Any], link: Link, shared: Link) -> dict[str, Any]:
    """Return the fields of a sensor's complete `link` that follow from the sensor's own keys."""
    own = {field for key in stated for field in _FIELDS_SET_BY.get(key, (key,))}
    return {
        field: getattr(link, field)
        for field in link.__dataclass_fields__
        if field in own
        or (isinstance(value := getattr(link, field), float) and value != getattr(shared, field))
    }


def fields_to_keys(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Convert some or all fields of a `Link` to keys. An absent limit becomes null.

    The fields are not trusted: a value of the wrong kind is passed on for `LinkKeys` to refuse.
    """
    keys: dict[str, Any] = {
        key: None if _is_default(key, value) and math.isinf(value) else value for key, value in fields.items()
    }
    if "gain_until_s" in keys:
        until_s, gain = keys.pop("gain_until_s"), keys["gain"]
        if not np.array_equal(until_s, [math.inf]):
            keys["gain"] = {"until_s": until_s, "values": gain} if np.ndim(gain) else gain
        elif np.shape(gain) == (1,):
            keys["gain"] = gain[0]
    if isinstance(rates := keys.get("rates"), Rates):
        if len(rates.snr_db) != len(rates.rate_bps):
            raise InputError("link.rates has columns of different lengths; give one rate_bps for each snr_db")
        keys["rates"] = as_rows(**{key: column for key, column in vars(rates).items() if column is not None})
    return keys


def link_to_keys(link: Link) -> dict[str, Any]:
    """Convert a link to the keys of a scenario file, without those that have their default."""
    return {
        key: value
        for key, value in fields_to_keys(
            {key: getattr(link, key) for key in link.__dataclass_fields__}
        ).items()
        if key in _ALWAYS_WRITTEN or not (value is None or _is_default(key, value))
    }


def _is_default(key: str, value: object) -> bool:
    return isinstance(value, float) and value == getattr(Link, key, None)


def link_warnings(link: Link) -> Iterator[str]:
    """Yield a warning for each implausible value. Each starts with the name of its key."""
    if (gain := link.gain.min()) >= _GAIN_LIKE_A_LOSS:
        yield (
            f"gain is {gain:g}: that many times more is received than sent. "
            f"For a loss of {gain:g} dB, write path_loss_db: {gain:g} in its place"
        )
    for key, (least, unit, usual) in _TOO_LARGE.items():
        if least <= (value := getattr(link, key)) < np.inf:
            meant = f"{value:g} {usual}" if usual else f"noise_figure_db: {value:g}"
            yield f"{key} is {value:g} {unit}, too much for a sensor. If you mean {meant}, write that"
    if link.circuit_w and link.bandwidth_hz < _NARROWEST_RADIO_HZ:
        yield f"bandwidth_hz is {link.bandwidth_hz:g} Hz. If you mean {link.bandwidth_hz:g} MHz, write that"
    if link.rates and (unused := [key for key in LAW_KEYS if getattr(link, key) != getattr(Link, key)]):
        yield f"{unused[0]} is not used beside a table of rates. Change the table, or drop it with rates: []"
