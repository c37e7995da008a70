"""The simulator, which replays the controller and four simpler policies on one channel."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..data.progress import Progress
from ..display import Printable
from ..errors import InputError, SolveError
from ..notes import Note, notes_to
from ..planning.plan import Plan
from ..planning.solver import solve
from ..scenario.scenario import Scenario
from ..scenario.values import Floats, Mask
from ..schema import Count, Number
from .channel import (
    ChannelHistory,
    History,
    Trace,
    by_sensor,
    read_gains,
    read_history,
    usual_step_s,
    with_gains,
    with_links,
)
from .controller import Controller, State
from .ledger import errors_after, target_samples, whole_samples
from .policies import AtOnce, Policy, RulePolicy, SteadyRate, TimetablePolicy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from rich.console import RenderableType

SENDERS = ("controller", "clairvoyant", "blind plan", "steady rate", "at once")
CONTROLLER, CLAIRVOYANT, BLIND, STEADY, AT_ONCE = SENDERS

_USUAL_STEPS, _MOST_STEPS = 600, 100_000
_MOST_DEFAULT_STEPS = 2000  # the clairvoyant plan has an epoch for each step
_FADING_DB = 6.0  # typical of shadowing in a town
_FADES = 60  # by default, this many coherence times fit before the last deadline
_JUST_AFTER = 1e-6  # a gain is read this share into its step, clear of the rounding in a trace's times
_ROUNDING = 1e-9  # the relative tolerance on times, and on a rate that was computed from a power
_DURATION = Number(above=0, unit="s")


class Channel(NamedTuple):
    """`gains[sensor, step]` holds until `ends_s[step]`. `source` says in words where the gains came from."""

    ends_s: Floats
    gains: Floats
    is_simulated: bool
    source: str


@dataclass(frozen=True, eq=False)
class SimulationResult:
    """What one sender achieved. `codecs`, `samples`, `errors` and `missed` are by task.

    `airtime_shares` is by sensor and step. `spent_j` and `delivered_bits` are totals at the end of each step.
    """

    codecs: tuple[str, ...]
    samples: Floats
    errors: Floats
    missed: Mask
    weighted_error: float
    objective: float
    wake_ups: int
    airtime_shares: Floats
    spent_j: Floats
    delivered_bits: Floats

    @property
    def energy_j(self) -> float:
        """The total energy of all sensors, in joules."""
        return float(self.spent_j[-1])


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Printable):
    """The result of `simulate`. `print` shows the tables that the command does.

    Attributes
    ----------
    scenario : Scenario
    channel : Channel
        The gains on which the senders were replayed.
    outcomes : dict
        What each sender achieved, by its name. A sender that has no plan is left out.
    notes : tuple of str
        Why a sender has no plan.

    Examples
    --------
    >>> simulation = simulate(Scenario.load("paper", "paper"), step_s=1e4)
    >>> list(simulation.outcomes)
    ['controller', 'clairvoyant', 'blind plan', 'steady rate', 'at once']
    """

    scenario: Scenario
    channel: Channel
    outcomes: dict[str, SimulationResult]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what simulation.json holds, as plain values."""
        from ..io.simulation_files import simulation_document

        return simulation_document(self)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write simulation.json, senders.csv, tasks.csv and steps.csv.

        Parameters
        ----------
        folder : str or path
            The folder to write into.

        Returns
        -------
        list of Path
            The files that were written.
        """
        from ..io.simulation_files import write_simulation

        return write_simulation(Path(folder).expanduser(), self)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the channel, each sender's airtime, and the energy over time.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Axes on which to draw only the energy. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that show the energy.
        """
        from ..reporting.simulation import draw_simulation

        return draw_simulation(self, ax)

    def _report(self) -> RenderableType:
        from ..reporting.simulation import simulation_report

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
    note: Note | None = None,
) -> Simulation:
    """Replay the controller, the clairvoyant plan, the blind plan, the steady rate and sending at once.

    Parameters
    ----------
    scenario : Scenario
    channel : dict, optional
        A trace, or one for each sensor by name; the scenario's gain is then the senders' first guess.
        Without it, a gain that changes over time is the channel, and only the clairvoyant plan knows it.
        A constant gain is the median of simulated log-normal fading.
    history : list or dict, optional
        Earlier traces for the controller; see `Controller`.
    step_s : float, optional
        The seconds between decisions. The default is near to the trace's own step, or makes 600 steps.
    fading_db : float, optional
        The standard deviation of simulated fading, in dB. The default is 6.
    coherence_s : float, optional
        The correlation time of simulated fading, in seconds. The default is a sixtieth of the time.
    seed : int
        The seed of simulated fading.
    note : callable, optional
        Receives notes on how files were read, and progress. By default they are logged.

    Returns
    -------
    Simulation

    Raises
    ------
    InputError
        If a trace is malformed or too short, or a setting is out of range.

    Examples
    --------
    >>> scenario = Scenario.from_dict({
    ...     "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1},
    ...     "budget_bits": 1e5,
    ...     "tasks": [{"name": "owls", "deadline_s": 50, "bits_per_sample": 80, "weight": 1, "a": 8, "b": 1}],
    ... })
    >>> outcomes = simulate(scenario, {"until_s": [25, 50], "values": [1, 0.1]}, step_s=5).outcomes
    >>> outcomes["clairvoyant"].samples.tolist(), outcomes["blind plan"].samples.tolist()
    ([1250.0], [625.0])
    """
    with notes_to(note):
        past = read_history(scenario, history)
        replayed = _channel(scenario, channel, step_s, fading_db, coherence_s, Count().check(seed, "seed"))
        return _run_all(scenario, replayed, past, hide_gains=channel is None and not replayed.is_simulated)


def _channel(
    scenario: Scenario,
    channel: object,
    step_s: float | None,
    fading_db: float | None,
    coherence_s: float | None,
    seed: int,
) -> Channel:
    horizon_s = float(scenario.tasks.deadline_s.max())

    def read(trace: object, field: str) -> tuple[Floats, Floats]:
        until_s, gains = read_gains(trace, field)
        if until_s[-1] < horizon_s:
            raise InputError(
                f"{field} ends at {until_s[-1]:.12g} s, before the last deadline at {horizon_s:.12g} s; "
                "give a longer trace, or earlier deadlines"
            )
        return until_s, gains

    traces = [(sender.link.gain_until_s, sender.link.gain) for sender in scenario.senders]
    if channel is not None:
        traces = by_sensor(scenario, channel, "channel", read)
    given = [until_s for until_s, _ in traces if until_s[-1] < math.inf]
    if given and (fading_db is not None or coherence_s is not None):
        key = "coherence_s" if fading_db is None else "fading_db"
        raise InputError(f"{key} shapes simulated fading, and this channel is given; leave it out")
    step_s = _default_step_s(given, horizon_s) if step_s is None else _DURATION.check(step_s, "step_s")
    if horizon_s > _MOST_STEPS * step_s:
        raise InputError(
            f"step_s={step_s:g} makes more than {_MOST_STEPS:,} steps before the last deadline; "
            f"give step_s={1.01 * horizon_s / _MOST_STEPS:.3g} or more"
        )
    ends_s = np.append(step_s * np.arange(1, math.ceil(horizon_s / step_s * (1 - _ROUNDING))), horizon_s)
    read_at_s = np.minimum((np.arange(len(ends_s)) + _JUST_AFTER) * step_s, horizon_s)
    gains = np.array([values[np.searchsorted(until_s, read_at_s)] for until_s, values in traces])
    if given:
        return Channel(ends_s, gains, False, "the given trace")
    fading_db = Number(least=0, most=40).check(_FADING_DB if fading_db is None else fading_db, "fading_db")
    coherence_s = _DURATION.check(horizon_s / _FADES if coherence_s is None else coherence_s, "coherence_s")
    random = np.random.default_rng(seed)
    gains *= [fading(len(ends_s), step_s, fading_db, coherence_s, random) for _ in gains]
    source = f"simulated fading of {fading_db:g} dB, coherent for {coherence_s:.4g} s, seed {seed}"
    return Channel(ends_s, gains, True, source)


def _default_step_s(given: list[Floats], horizon_s: float) -> float:
    """Take a trace's own step, or a whole multiple or part of it if that makes too many steps or too few."""
    own_s = min([horizon_s, *map(usual_step_s, given)])
    steps = horizon_s / own_s
    return own_s * math.ceil(steps / _MOST_DEFAULT_STEPS) / max(_USUAL_STEPS // math.ceil(steps), 1)


def fading(
    steps: int, step_s: float, spread_db: float, coherence_s: float, random: np.random.Generator
) -> Floats:
    """Draw log-normal shadowing with a median of 1, whose dB are correlated by exp(-lag / coherence_s).

    This is Gudmundson's model (Electronics Letters 27, 1991).
    """
    kept = math.exp(-step_s / coherence_s)
    levels = random.standard_normal(steps)
    for step in range(1, steps):
        levels[step] = kept * levels[step - 1] + math.sqrt(1 - kept**2) * levels[step]
    return 10 ** (spread_db * levels / 10)


def _run_all(
    scenario: Scenario, channel: Channel, history: Sequence[Sequence[ChannelHistory]], *, hide_gains: bool
) -> Simulation:
    """Replay every sender. `hide_gains` says that the scenario's own gains are the channel.

    The controller is then told only the first gain, and the plan made in advance only the median.
    """
    notes: list[str] = []

    def planned(sender: str, given: Scenario) -> Plan | None:
        try:
            return solve(given)
        except (InputError, SolveError) as error:
            notes.append(f"The sender {sender!r} has no plan: {error}")
            return None

    def on(until_s: Floats, gains: Floats) -> Scenario:
        pairs = zip(scenario.senders, gains, strict=True)
        return with_links(scenario, [with_gains(each.link, until_s, own) for each, own in pairs])

    known, surveyed, guessed = on(channel.ends_s, channel.gains), scenario, scenario
    if hide_gains:
        medians = np.array([[np.median(own[own > 0]) if own.any() else 0.0] for own in channel.gains])
        surveyed, guessed = on(channel.ends_s[-1:], medians), on(channel.ends_s[-1:], channel.gains[:, :1])
    best, in_advance = planned(CLAIRVOYANT, known), planned(BLIND, surveyed)
    offered: dict[str, Policy | None] = {
        CONTROLLER: Controller._from_state(State.at_start(guessed, history), note=lambda _: None),
        CLAIRVOYANT: TimetablePolicy(known, best) if best else None,
        BLIND: TimetablePolicy(surveyed, in_advance) if in_advance else None,
        STEADY: RulePolicy(surveyed, in_advance, SteadyRate()),
        AT_ONCE: RulePolicy(surveyed, in_advance, AtOnce()),
    }
    outcomes = {name: _replay(scenario, name, policy, channel) for name, policy in offered.items() if policy}
    return Simulation(scenario, channel, outcomes, tuple(notes))


def _replay(scenario: Scenario, name: str, policy: Policy, channel: Channel) -> SimulationResult:
    """Run one policy. A burst that is too weak for the channel costs its energy and delivers nothing."""
    senders, tasks, slack = scenario.senders, scenario.tasks, 1 + _ROUNDING
    sensor_of = {sender.name: index for index, sender in enumerate(senders)}
    task_of = {task: index for index, task in enumerate(tasks.names)}
    spans_s = np.diff(channel.ends_s, prepend=0.0)
    spent_j, delivered_bits = (
        spans_s * sum(sender.link.standby_w for sender in senders),
        np.zeros(len(spans_s)),
    )
    bits, airtime_s = np.zeros((len(senders), len(tasks))), np.zeros_like(channel.gains)
    began_s, off_air_s, wake_ups = [-1.0] * len(senders), [-1.0] * len(senders), 0
    senses, sensed = (scenario.codecs or tasks).sample_j.any(), list[tuple[int, int, float]]()

    edges_s, progress = [0.0, *channel.ends_s.tolist()], Progress(f"Simulating {name!r}", len(spans_s))
    for step, gains in enumerate(channel.gains.T.tolist()):
        for burst in policy.step(edges_s[step], edges_s[step + 1], dict(zip(sensor_of, gains, strict=True))):
            sensor, start_s = sensor_of[burst["sensor"]], burst["start_s"]
            link, on_s = senders[sensor].link, burst["share"] * (burst["end_s"] - start_s)
            if start_s != began_s[sensor]:  # the rows of one interval are one burst, at the interval's start
                wakes = not math.isclose(start_s, off_air_s[sensor], rel_tol=_ROUNDING)
                spent_j[step] += wakes * link.wake_j
                wake_ups += wakes
                began_s[sensor] = off_air_s[sensor] = start_s
            frames = burst.get("frames", 0)
            attempts = 1 / (1 - link.loss_rate) if frames else 1.0  # other rates are already net of losses
            off_air_s[sensor] += attempts * (on_s + frames * link.frame_gap_s)
            airtime_s[sensor, step] += on_s
            spent_j[step] += attempts * (on_s * link.awake_w(burst["power_w"]) + frames * link.frame_j)
            carried_bps = link.rate_at(slack * burst["power_w"] * gains[sensor] / link.noise_w)
            if burst.get("link_rate_bps", burst["rate_bps"]) <= slack * attempts * carried_bps:
                for task, sent in burst["bits"].items():
                    if burst["end_s"] <= tasks.deadline_s[task_of[task]] * slack:
                        bits[sensor, task_of[task]] += sent
                        delivered_bits[step] += sent
            sensed += [(step, task_of[task], sent) for task, sent in burst["bits"].items() if senses]
        progress.update(1)

    codecs = tuple(policy.codecs.values())
    if offered := scenario.codecs:
        rows = [row for row, task in enumerate(offered.task) if offered.names[row] == codecs[task]]
        tasks = scenario.tasks_with(rows)
    for step, index, sent in sensed:  # the codec, and so the cost of a sample, is only known by now
        spent_j[step] += sent / tasks.bits_per_sample[index] * tasks.sample_j[index]
    samples = whole_samples(bits, tasks).sum(axis=0)
    errors = errors_after(samples, tasks)
    weighted_error = float(tasks.weight @ np.where(tasks.weight > 0, errors, 0.0))
    return SimulationResult(
        codecs=codecs,
        samples=samples,
        errors=errors,
        missed=samples < np.maximum(policy.promised_samples, target_samples(tasks)),
        weighted_error=weighted_error,
        objective=weighted_error + scenario.energy_weight * float(spent_j.sum()),
        wake_ups=wake_ups,
        airtime_shares=airtime_s / spans_s,
        spent_j=spent_j.cumsum(),
        delivered_bits=delivered_bits.cumsum(),
    )
