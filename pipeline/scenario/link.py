"""The `Link` class: a radio and its channel, and the power, airtime and energy that a rate costs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .values import Floats, ReadOnlyArrays

HOUR_S, DAY_S = 3600.0, 86_400.0
LAW_KEYS = ("capacity_share", "max_rate_bps", "min_snr_db")  # a table of rates takes their place
DEFAULT_PAYLOAD_BYTES = 1500.0
# A power worked out from a threshold must reach that threshold, though its last digits are rounded.
_THRESHOLD_ROUNDING = 1e-12
_LAW_GRID_DB = np.arange(-40, 60.1, 0.5)  # where a rate law is tabulated, for frames or power steps
_LORA_SLOW_SYMBOL_S = 0.016  # from this length on, LoRa uses its low data rate optimisation


@dataclass(frozen=True, eq=False)
class Rates(ReadOnlyArrays):
    """A radio's table of rates: `rate_bps[k]` is received from `snr_db[k]` up.

    A rate may have its own `max_payload_bytes`, and a LoRa rate a `spreading_factor`. Both are infinite in a
    row that gives none, and None if no row does.
    """

    snr_db: Floats
    rate_bps: Floats
    max_payload_bytes: Floats | None = None
    spreading_factor: Floats | None = None

    @property
    def snr(self) -> Floats:
        return 10 ** (self.snr_db / 10)


class Modes(NamedTuple):
    """The ways in which a radio can transmit, indexed [gain, mode]. An unusable mode is all zeros."""

    rate_bps: Floats  # goodput
    power_w: Floats  # radiated
    draw_w: Floats  # beyond standby


class FrameTiming(NamedTuple):
    """A frame lasts ``fixed_s + step_s * ceil((8 * payload_bytes + extra_bits) / step_bits)``, by mode."""

    fixed_s: Floats
    step_s: Floats
    step_bits: Floats
    extra_bits: Floats


@dataclass(frozen=True, eq=False)
class Link(ReadOnlyArrays):
    """A radio and its channel. The fields are the keys of a scenario's link; see docs/radios.md.

    `gain[k]` holds until `gain_until_s[k]`, and a gain of 0 is an outage. `rates` takes the place of the rate
    law. The defaults are the paper's radio. The methods' rates are goodput, after lost frames.
    """

    bandwidth_hz: float
    noise_w: float
    gain: Floats
    gain_until_s: Floats
    rate_law: str = "exp"
    max_power_w: float = math.inf
    capacity_share: float = 1.0
    max_rate_bps: float = math.inf
    min_snr_db: float = -math.inf
    rates: Rates | None = None
    circuit_w: float = 0.0
    amplifier_efficiency: float = 1.0
    sleep_w: float = 0.0
    wake_j: float = 0.0
    duty_cycle: float = 1.0
    # The fields from here on need format 3 of plan.json.
    margin_db: float = 0.0
    loss_rate: float = 0.0
    idle_w: float = 0.0
    airtime_per_day_s: float = math.inf
    power_target_dbm: float | None = None
    power_step_db: float = 0.0
    min_power_w: float = 0.0
    header_bytes: float = 0.0
    max_payload_bytes: float = math.inf
    frame_j: float = 0.0
    frame_gap_s: float = 0.0
    dwell_s: float = math.inf
    sent_dbm: float | None = None
    calibrated: Mapping[str, list[float]] | None = None

    @cached_property
    def needs_format_3(self) -> bool:
        """Whether it uses a key that readers of format 2 do not know."""
        return self.has_frames or any(getattr(self, key) != default for key, default in _FORMAT_3.items())

    @cached_property
    def is_ideal(self) -> bool:
        """Whether this is the paper's radio, with no outage."""
        return bool(
            self.circuit_w == self.sleep_w == self.wake_j == 0
            and self.capacity_share == self.amplifier_efficiency == self.duty_cycle == 1
            and self.max_rate_bps == -self.min_snr_db == math.inf
            and self.rates is None
            and not self.needs_format_3
            and np.count_nonzero(self.gain) == len(self.gain)
        )

    @cached_property
    def has_frames(self) -> bool:
        """Whether data are sent in whole frames."""
        rates = self.rates
        in_table = rates is not None and not (rates.max_payload_bytes is rates.spreading_factor is None)
        has_limit = min(self.max_payload_bytes, self.dwell_s) < math.inf
        return bool(in_table or has_limit or self.header_bytes or self.frame_j or self.frame_gap_s)

    @property
    def has_modes(self) -> bool:
        """Whether the radio has a finite set of `modes`, instead of a continuous rate law."""
        is_restricted = self.power_target_dbm is not None or self.power_step_db or self.min_power_w
        return bool(self.rates is not None or self.has_frames or is_restricted)

    @property
    def effective_noise_w(self) -> float:
        """The noise, raised by the fade margin."""
        return float(self.noise_w * 10 ** (self.margin_db / 10))

    @property
    def standby_w(self) -> float:
        """What the sensor draws at all times."""
        return self.sleep_w + self.idle_w

    @property
    def nats_per_bps(self) -> float:
        """Under the rate law, a rate takes a signal-to-noise ratio of `expm1(nats_per_bps * rate_bps)`."""
        base = math.log(2) if self.rate_law == "shannon" else 1.0
        return base / (self.capacity_share * self.bandwidth_hz * (1 - self.loss_rate))

    @property
    def min_snr(self) -> float:
        return float(10 ** (self.min_snr_db / 10))

    @property
    def typical_gain(self) -> float:
        """The median gain outside outages."""
        return float(np.median(self.gain[self.gain > 0])) if self.gain.any() else 0.0

    @property
    def airtime_limits(self) -> tuple[tuple[float, float], ...]:
        """Each sliding window that limits the airtime: its length and its allowance, in seconds."""
        limits = (HOUR_S, HOUR_S * self.duty_cycle), (DAY_S, self.airtime_per_day_s)
        return tuple((window_s, allowed_s) for window_s, allowed_s in limits if allowed_s < window_s)

    def gain_at(self, end_s: ArrayLike) -> Floats:
        """Return the gain just before each instant."""
        return self.gain[np.searchsorted(self.gain_until_s, np.asarray(end_s), "left")]

    def rate_at(self, snr: ArrayLike) -> Floats:
        """Return the fastest rate that each signal-to-noise ratio carries, before frames."""
        snr, kept = np.asarray(snr, float), 1 - self.loss_rate
        reached = snr * (1 + _THRESHOLD_ROUNDING)
        if self.rates is not None:
            carried = np.where(self.rates.snr <= reached[..., None], self.rates.rate_bps * kept, 0.0)
            return np.asarray(carried.max(axis=-1))
        rate_bps = np.minimum(np.log1p(snr) / self.nats_per_bps, self.max_rate_bps * kept)
        return np.where(reached >= self.min_snr, rate_bps, 0.0)

    def snr_for(self, rate_bps: ArrayLike) -> Floats:
        """Return the least signal-to-noise ratio that carries each rate, or infinity if none does."""
        rate_bps, kept = np.asarray(rate_bps, float), 1 - self.loss_rate
        if self.rates is not None:
            is_enough = self.rates.rate_bps * kept >= rate_bps[..., None]
            snr = np.where(is_enough, self.rates.snr, math.inf).min(axis=-1)
        else:
            with np.errstate(over="ignore"):
                snr = np.maximum(np.expm1(self.nats_per_bps * rate_bps), self.min_snr)
            snr = np.where(rate_bps <= self.max_rate_bps * kept, snr, math.inf)
        return np.where(rate_bps > 0, snr, 0.0)

    def power_for(self, rate_bps: ArrayLike, gain: ArrayLike) -> Floats:
        """Return the least radiated power that carries each rate, whatever `max_power_w` is."""
        snr = self.snr_for(rate_bps)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(snr > 0, snr * self.effective_noise_w / np.asarray(gain, float), 0.0)

    def top_power_w(self, gain: ArrayLike) -> Floats:
        """Return the most that the radio radiates at each gain. With a power target, it has no choice."""
        gain = np.asarray(gain, float)
        target_w = math.inf if self.power_target_dbm is None else 10 ** (self.power_target_dbm / 10 - 3)
        with np.errstate(divide="ignore", over="ignore"):
            return np.where(gain > 0, self._settable(target_w / gain), 0.0)

    def peak_bps(self, gain: ArrayLike) -> Floats:
        """Return the fastest rate at each gain, before frames."""
        return self.rate_at(self.top_power_w(gain) * np.asarray(gain) / self.effective_noise_w)

    def awake_w(self, power_w: ArrayLike) -> Floats:
        """Return what the radio draws beyond its sleep, while it radiates `power_w`."""
        drawn_w: Floats = self.circuit_w + np.asarray(power_w, float) / self.amplifier_efficiency
        return drawn_w - self.sleep_w

    def _settable(self, power_w: Floats) -> Floats:
        """Round powers up to the radio's steps, within its range."""
        power_w = np.clip(power_w, self.min_power_w, self.max_power_w)
        if self.power_step_db:
            steps = np.floor(10 * np.log10(self.max_power_w / power_w) / self.power_step_db + 1e-12)
            power_w = self.max_power_w * 10 ** (-steps * self.power_step_db / 10)
        return power_w

    @cached_property
    def mode_table(self) -> Rates:
        """The threshold and the rate on air of each mode: the table of rates, or the rate law on a grid."""
        if self.rates is not None:
            return self.rates
        kept = 1 - self.loss_rate
        top_db = min(10 * np.log10(self.snr_for(self.max_rate_bps * kept)), _LAW_GRID_DB[-1])
        snr_db = np.unique(_LAW_GRID_DB.clip(self.min_snr_db, max(top_db, self.min_snr_db)))
        return Rates(snr_db, self.rate_at(10 ** (snr_db / 10)) / kept)

    def modes(self, gain: ArrayLike, horizon_s: float = math.inf) -> Modes:
        """Return the goodput, radiated power and power draw of each mode at each gain.

        With frames, the goodput and the draw are means over a full frame and the pause after it. The pause
        is stretched so that every mode uses up its airtime allowance at a share of `max_share(horizon_s)`.
        """
        gain = np.asarray(gain, float)[..., None]
        power_w = self.top_power_w(gain)
        if self.power_target_dbm is not None and self.rates is None and not self.has_frames:
            rate_bps = self.peak_bps(gain)
        else:
            with np.errstate(divide="ignore", over="ignore"):
                needed_w = self.mode_table.snr * self.effective_noise_w / gain
            is_reached = needed_w <= power_w * (1 + _THRESHOLD_ROUNDING)
            rate_bps = is_reached * self.mode_table.rate_bps * (1 - self.loss_rate)
            power_w = self._settable(needed_w) if self.power_target_dbm is None else power_w
        power_w = np.where(rate_bps > 0, power_w, 0.0)
        draw_w = self.awake_w(power_w)
        if self.has_frames:
            slot_s = self.max_share(horizon_s) * self._periods_s(horizon_s)
            rate_bps = (rate_bps > 0) * 8 * self.payload_bytes * (1 - self.loss_rate) / slot_s
            draw_w = (draw_w * self._full_frame_s + self.frame_j) / slot_s
        return Modes(rate_bps, power_w * (rate_bps > 0), draw_w * (rate_bps > 0))

    def max_share(self, horizon_s: float) -> float:
        """Return the largest share of any interval for which the sensor may occupy the channel."""
        if not self.has_frames:
            return min(self.duty_cycle, self.airtime_per_day_s / min(DAY_S, horizon_s))
        return float(np.max((self._full_frame_s + self.frame_gap_s) / self._periods_s(horizon_s)))

    def _periods_s(self, horizon_s: float) -> Floats:
        """Return each mode's shortest period of full frames that keeps every airtime limit."""
        period_s = self._full_frame_s + self.frame_gap_s
        for window_s, allowed_s in self.airtime_limits:
            frames = allowed_s / self._full_frame_s
            period_s = np.maximum(
                period_s, min(window_s, horizon_s) / np.where(frames < 1, frames, frames // 1)
            )
        return period_s

    @property
    def spreading_factor(self) -> Floats | None:
        """Each mode's LoRa spreading factor, if the radio has them."""
        return self.mode_table.spreading_factor

    @cached_property
    def frame_timing(self) -> FrameTiming:
        """Each mode's time on air. LoRa's is Semtech's formula (SX1276 data sheet), with LoRaWAN's settings.

        Those are 8 preamble symbols, an explicit header, a CRC, and the coding rate 4/5.
        """
        factor, ones = self.spreading_factor, np.ones(len(self.mode_table.rate_bps))
        if factor is None:
            return FrameTiming(0 * ones, 1 / self.mode_table.rate_bps, ones, 8 * self.header_bytes * ones)
        symbol_s = 2**factor / self.bandwidth_hz
        step_bits = 4 * (factor - 2 * (symbol_s >= _LORA_SLOW_SYMBOL_S))
        return FrameTiming(20.25 * symbol_s, 5 * symbol_s, step_bits, 8 * self.header_bytes - 4 * factor + 44)

    def frame_airtime_s(self, mode: ArrayLike | slice, payload_bytes: ArrayLike) -> Floats:
        """Return the time on air of a frame with this payload, in this mode."""
        index = mode if isinstance(mode, slice) else np.asarray(mode)
        fixed_s, step_s, step_bits, extra_bits = (column[index] for column in self.frame_timing)
        return np.asarray(
            fixed_s + step_s * np.ceil((8 * np.asarray(payload_bytes) + extra_bits) / step_bits)
        )

    @cached_property
    def payload_bytes(self) -> Floats:
        """Each mode's largest payload whose frame fits the dwell time and the airtime limits, or else 0."""
        own, timing = self.mode_table.max_payload_bytes, self.frame_timing
        most = np.minimum(self.max_payload_bytes, math.inf if own is None else own)
        longest_s = min([self.dwell_s, *(allowed_s for _, allowed_s in self.airtime_limits)])
        steps = np.floor((longest_s - timing.fixed_s) / timing.step_s)
        fitting = np.floor((steps * timing.step_bits - timing.extra_bits) / 8)
        return np.asarray(fitting.clip(0, np.where(most < math.inf, most, DEFAULT_PAYLOAD_BYTES)))

    @cached_property
    def _full_frame_s(self) -> Floats:
        return self.frame_airtime_s(slice(None), self.payload_bytes.clip(1))

    @cached_property
    def overhead(self) -> float:
        """The fewest bits that count against a data budget for each bit of samples."""
        payload = self.payload_bytes[self.modes(self.gain.max()).rate_bps > 0] if self.has_frames else ()
        return float(1 + self.header_bytes / np.max(payload, initial=1)) / (1 - self.loss_rate)

    def message_j(self, payload_bytes: float) -> float:
        """Return the energy to wake and send one message at the typical gain, or infinity if it cannot."""
        rate_bps, power_w, draw_w = self.modes(self.typical_gain)
        k = np.flatnonzero(rate_bps)
        if not self.has_frames:
            return self.wake_j + float(np.min(8 * payload_bytes * draw_w[k] / rate_bps[k], initial=math.inf))
        full, rest = np.divmod(payload_bytes, self.payload_bytes[k])
        airtime_s = full * self._full_frame_s[k] + (rest > 0) * self.frame_airtime_s(k, rest)
        energy_j = airtime_s * self.awake_w(power_w[k]) + (full + (rest > 0)) * self.frame_j
        return self.wake_j + float(energy_j.min(initial=math.inf)) / (1 - self.loss_rate)


_DEFAULTS = {field.name: field.default for field in fields(Link)}
_FORMAT_3 = dict(list(_DEFAULTS.items())[list(_DEFAULTS).index("margin_db") :])
