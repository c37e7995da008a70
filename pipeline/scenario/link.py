"""The radio and its channel: what a rate costs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .values import Floats, ReadOnlyArrays

# A power worked out from a threshold must reach that threshold, though its last digits are rounded.
_THRESHOLD_ROUNDING = 1e-12
LAW_KEYS = ("capacity_share", "max_rate_bps", "min_snr_db")  # a table of rates takes their place


@dataclass(frozen=True, eq=False)
class Rates(ReadOnlyArrays):
    """A radio's modes, in the order given: `rate_bps[k]` is heard from `snr_db[k]` up."""

    snr_db: Floats
    rate_bps: Floats

    @property
    def snr(self) -> Floats:
        return 10 ** (self.snr_db / 10)


class Modes(NamedTuple):
    """The ways in which a radio can transmit, indexed [gain, mode]. An unusable mode is all zeros."""

    rate_bps: Floats
    power_w: Floats
    draw_w: Floats


@dataclass(frozen=True, eq=False)
class Link(ReadOnlyArrays):
    """The radio. `gain[k]` holds until `gain_until_s[k]`; a constant gain holds until infinity.

    A gain of 0 is an outage. `rates` stands in place of `rate_law`, `capacity_share`, `max_rate_bps` and
    `min_snr_db`. The defaults are the paper's radio.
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

    @property
    def is_ideal(self) -> bool:
        """Whether this is the paper's radio, with no outage."""
        return bool(
            self.circuit_w == self.sleep_w == self.wake_j == 0
            and self.capacity_share == self.amplifier_efficiency == self.duty_cycle == 1
            and self.max_rate_bps == -self.min_snr_db == math.inf
            and self.rates is None
            and np.count_nonzero(self.gain) == len(self.gain)
        )

    @property
    def nats_per_bps(self) -> float:
        """Under the rate law, a rate takes a signal-to-noise ratio of `expm1(nats_per_bps * rate_bps)`."""
        base = math.log(2) if self.rate_law == "shannon" else 1.0
        return base / (self.capacity_share * self.bandwidth_hz)

    @property
    def min_snr(self) -> float:
        return float(10 ** (self.min_snr_db / 10))

    @property
    def effective_noise_w(self) -> float:
        """The noise against which a signal-to-noise ratio is measured."""
        return self.noise_w

    @property
    def standby_w(self) -> float:
        """What the sensor draws at all times."""
        return self.sleep_w

    @property
    def overhead(self) -> float:
        """The bits that count against a data budget for each bit of samples."""
        return 1.0

    @property
    def has_modes(self) -> bool:
        """Whether the radio has a finite set of `modes`, instead of a continuous rate law."""
        return self.rates is not None

    @property
    def airtime_limits(self) -> tuple[tuple[float, float], ...]:
        """Each sliding window that limits the airtime: its length and its allowance, in seconds."""
        return ((3600.0, 3600 * self.duty_cycle),) if self.duty_cycle < 1 else ()

    def max_share(self, horizon_s: float) -> float:
        """The largest share of any interval for which the sensor may occupy the channel."""
        return self.duty_cycle

    def modes(self, gain: ArrayLike, horizon_s: float) -> Modes:
        """The goodput, radiated power and power draw of each mode at each gain."""
        assert self.rates is not None
        gain = np.asarray(gain, float)[..., None]
        usable = self.rates.snr * self.noise_w <= np.where(gain > 0, self.max_power_w, 0.0) * gain * (
            1 + _THRESHOLD_ROUNDING
        )
        power_w = np.minimum(self.rates.snr * self.noise_w / np.where(usable, gain, np.inf), self.max_power_w)
        return Modes(self.rates.rate_bps * usable, power_w, self.awake_w(power_w) * usable)

    def gain_at(self, end_s: ArrayLike) -> Floats:
        """The gain just before each instant."""
        return self.gain[np.searchsorted(self.gain_until_s, np.asarray(end_s), "left")]

    def rate_at(self, snr: ArrayLike) -> Floats:
        """The fastest rate that each signal-to-noise ratio carries."""
        snr = np.asarray(snr, float)
        heard = snr * (1 + _THRESHOLD_ROUNDING)
        if self.rates is not None:
            carried = np.where(self.rates.snr <= heard[..., None], self.rates.rate_bps, 0.0)
            return np.asarray(carried.max(axis=-1))
        rate_bps = np.minimum(np.log1p(snr) / self.nats_per_bps, self.max_rate_bps)
        return np.where(heard >= self.min_snr, rate_bps, 0.0)

    def snr_for(self, rate_bps: ArrayLike) -> Floats:
        """The least signal-to-noise ratio that carries each rate; infinite where none does."""
        rate_bps = np.asarray(rate_bps, float)
        if self.rates is not None:
            snr = np.where(self.rates.rate_bps >= rate_bps[..., None], self.rates.snr, math.inf).min(axis=-1)
        else:
            with np.errstate(over="ignore"):
                snr = np.maximum(np.expm1(self.nats_per_bps * rate_bps), self.min_snr)
            snr = np.where(rate_bps <= self.max_rate_bps, snr, math.inf)
        return np.where(rate_bps > 0, snr, 0.0)

    def power_for(self, rate_bps: ArrayLike, gain: ArrayLike) -> Floats:
        """The least radiated power that carries each rate, whatever `max_power_w` is."""
        snr = self.snr_for(rate_bps)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(snr > 0, snr * self.noise_w / np.asarray(gain, float), 0.0)

    def peak_bps(self, gain: ArrayLike) -> Floats:
        """The fastest rate within `max_power_w` at each gain."""
        gain = np.asarray(gain, float)
        return self.rate_at(np.where(gain > 0, self.max_power_w, 0.0) * gain / self.noise_w)

    def awake_w(self, power_w: ArrayLike) -> Floats:
        """What the radio draws beyond its sleep, while it radiates `power_w`."""
        drawn_w: Floats = self.circuit_w + np.asarray(power_w, float) / self.amplifier_efficiency
        return drawn_w - self.sleep_w
