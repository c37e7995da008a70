"""The channel of a replay: one gain for each sensor and step."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...scenario.scenario import Scenario
from ...scenario.values import Floats, derive

USUAL_STEPS = 600
MOST_STEPS = 100_000
FADING_DB = 6.0  # about the shadowing of a town
_FADES = 60  # by default, this many coherence times fit before the last deadline
_STEP_ROUNDING = 1e-9


class Channel(NamedTuple):
    """`gains[sensor, step]` holds until `ends_s[step]`. `source` says in words where it came from."""

    ends_s: Floats
    gains: Floats
    is_simulated: bool
    source: str


def step_ends_s(horizon_s: float, step_s: float) -> Floats:
    if horizon_s > MOST_STEPS * step_s:
        least_s = 1.01 * horizon_s / MOST_STEPS
        raise InputError(
            f"step_s={step_s:g} makes more than {MOST_STEPS:,} steps before the last deadline; "
            f"give step_s={least_s:.3g} or more"
        )
    return np.append(step_s * np.arange(1, math.ceil(horizon_s / step_s * (1 - _STEP_ROUNDING))), horizon_s)


def default_coherence_s(horizon_s: float) -> float:
    return horizon_s / _FADES


def fading(
    steps: int, step_s: float, spread_db: float, coherence_s: float, random: np.random.Generator
) -> Floats:
    """Ratios with a median of 1. Their dB are normal, and correlated by exp(-lag / coherence_s)."""
    kept = math.exp(-step_s / coherence_s)
    levels = random.standard_normal(steps)
    for step in range(1, steps):
        levels[step] = kept * levels[step - 1] + math.sqrt(1 - kept**2) * levels[step]
    return 10 ** (spread_db * levels / 10)


def with_gains(scenario: Scenario, until_s: Floats, gains: Floats) -> Scenario:
    """`gains` is [sensor, instant]."""
    senders = []
    for sender, own in zip(scenario.senders, gains, strict=True):
        changes = np.append(own[1:] != own[:-1], True)
        senders.append(
            derive(sender, link=derive(sender.link, gain=own[changes], gain_until_s=until_s[changes]))
        )
    return derive(scenario, link=senders[0].link, sensors=tuple(senders) if scenario.sensors else ())
