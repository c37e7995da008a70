"""Replaying a scenario on a channel, for Python users and for the command."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..control.replay import channel as channels
from ..control.replay import simulation as model
from ..control.tape import usual_step_s
from ..errors import InputError
from ..io.replay_files import simulation_document, write_simulation
from ..scenario.scenario import Scenario
from ..scenario.values import Floats
from ..schema.rules import Count, Number
from .control_traces import (
    History,
    Trace,
    by_sensor,
    is_one_trace,
    read_gains,
    read_history,
    require_scenario,
)
from .notebook import Shown
from .notes import Note, print_note

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from rich.console import RenderableType

_MOST_DEFAULT_STEPS = 2000  # the clairvoyant's plan has an epoch for each
_DURATION = Number(above=0, unit="s")
_JUST_AFTER = 1e-6  # of a step: where its gain is read, clear of the rounding in a trace's times


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(model.Simulation, Shown):
    """What each sender achieved, in `outcomes` by its name. `print` shows the command's tables."""

    def to_dict(self) -> dict[str, Any]:
        """What simulation.json holds."""
        return simulation_document(self)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write simulation.json, senders.csv, tasks.csv and steps.csv."""
        return write_simulation(Path(folder).expanduser(), self)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The channel, who sent when, and the energy over time. Given axes get the energy alone."""
        from ..reporting.plots.replay import draw_simulation

        return draw_simulation(self, ax)

    def _report(self) -> RenderableType:
        from ..reporting.tables.replay import simulation_report

        return simulation_report(self)


def simulate(
    scenario: Scenario,
    channel: Trace | Mapping[str, Trace] | None = None,
    *,
    history: History = None,
    step_s: float | None = None,
    fading_db: float | None = None,
    coherence_s: float | None = None,
    seed: int = 0,
    note: Note = print_note,
) -> Simulation:
    """Replay the controller, the clairvoyant plan, the blind plan, the steady rate and sending at once.

    `channel` is a trace, or one for each sensor by name; the scenario's gain is then the senders' first
    guess. Without it, a scenario whose gain changes is replayed on that gain, of which no sender but the
    clairvoyant is told. A constant gain is the median of simulated fading, with a spread of `fading_db`.
    `history` is the controller's.
    """
    require_scenario(scenario)
    horizon_s, tapes = float(scenario.tasks.deadline_s.max()), read_history(scenario, history, note)
    traces = _traces(scenario, channel, horizon_s, note)
    given = [until_s for until_s, _ in traces if until_s[-1] < math.inf]
    if given and (fading_db is not None or coherence_s is not None):
        key = "coherence_s" if fading_db is None else "fading_db"
        raise InputError(f"{key} shapes simulated fading, and this channel is given; leave it out")
    step_s = _default_step_s(given, horizon_s) if step_s is None else _DURATION.check(step_s, "step_s")
    ends_s = channels.step_ends_s(horizon_s, step_s)
    read_at_s = np.minimum((np.arange(len(ends_s)) + _JUST_AFTER) * step_s, horizon_s)
    gains = np.array([values[np.searchsorted(until_s, read_at_s)] for until_s, values in traces])

    source, seed = "the given trace", Count().check(seed, "seed")
    if not given:
        fading_db = Number(least=0, most=40).check(
            channels.FADING_DB if fading_db is None else fading_db, "fading_db"
        )
        coherence_s = channels.default_coherence_s(horizon_s) if coherence_s is None else coherence_s
        coherence_s, random = _DURATION.check(coherence_s, "coherence_s"), np.random.default_rng(seed)
        gains *= [channels.fading(len(ends_s), step_s, fading_db, coherence_s, random) for _ in gains]
        source = f"simulated fading of {fading_db:g} dB, coherent for {coherence_s:.4g} s, seed {seed}"
    replayed = channels.Channel(ends_s, gains, not given, source)
    return Simulation(
        **vars(model.side_by_side(scenario, replayed, tapes, hide_gains=bool(given) and channel is None))
    )


def _default_step_s(given: list[Floats], horizon_s: float) -> float:
    """A trace's own step, or a whole multiple or part of it where that makes too many steps or too few."""
    own_s = min([horizon_s, *map(usual_step_s, given)])
    steps = horizon_s / own_s
    return own_s * math.ceil(steps / _MOST_DEFAULT_STEPS) / max(channels.USUAL_STEPS // math.ceil(steps), 1)


def _traces(scenario: Scenario, channel: Any, horizon_s: float, note: Note) -> list[tuple[Floats, Floats]]:
    own = [(sender.link.gain_until_s, sender.link.gain) for sender in scenario.senders]
    if channel is None:
        return own

    def read(trace: object, field: str) -> tuple[Floats, Floats]:
        until_s, gains = read_gains(trace, field, note)
        if until_s[-1] < horizon_s:
            raise InputError(
                f"{field} ends at {until_s[-1]:.12g} s, before the last deadline at {horizon_s:.12g} s; "
                "give a longer trace, or earlier deadlines"
            )
        return until_s, gains

    if is_one_trace(channel) or not isinstance(channel, Mapping):
        return [read(channel, "channel")] * len(own)
    return [read(*entry) for entry in by_sensor(scenario, channel, "channel")]
