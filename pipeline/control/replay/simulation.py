"""The controller beside four other senders, on one channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...planning.plan import Plan, SolveError
from ...planning.solver import solve
from ...scenario.scenario import Scenario
from ...scenario.values import Floats
from ..controller import Controller, State
from ..policy import Policy
from ..tape import Tape
from .books import Outcome, replay
from .channel import Channel, with_gains
from .senders import AtOnce, ByRule, Following, steady_rate

SENDERS = CONTROLLER, CLAIRVOYANT, BLIND, STEADY, AT_ONCE = (
    "controller",
    "clairvoyant",
    "blind plan",
    "steady rate",
    "at once",
)


@dataclass(frozen=True, eq=False)
class Simulation:
    """`outcomes` goes by the sender's name. It lacks a sender that has no plan, and `notes` then says why."""

    scenario: Scenario
    channel: Channel
    outcomes: dict[str, Outcome]
    notes: tuple[str, ...]


def side_by_side(
    scenario: Scenario, channel: Channel, history: Sequence[Sequence[Tape]], *, hide_gains: bool
) -> Simulation:
    """`hide_gains` says that the scenario's gains are the channel, which only the clairvoyant may know.

    The controller is then told the first gain. The plan made in advance is told the median, as by a survey.
    """
    notes: list[str] = []

    def planned(sender: str, given: Scenario) -> Plan | None:
        try:
            return solve(given)
        except (InputError, SolveError) as error:
            notes.append(f"The sender {sender!r} has no plan: {error}")
            return None

    def constant(gains: Floats) -> Scenario:
        return with_gains(scenario, np.array([math.inf]), gains[:, None]) if hide_gains else scenario

    known = with_gains(scenario, channel.ends_s, channel.gains)
    surveyed = constant(np.array([np.median(own[own > 0]) if own.any() else 0.0 for own in channel.gains]))
    best, in_advance = planned(CLAIRVOYANT, known), planned(BLIND, surveyed)
    policies: dict[str, Policy | None] = {
        CONTROLLER: Controller(State.at_start(constant(channel.gains[:, 0]), history)),
        CLAIRVOYANT: Following(known, best) if best else None,
        BLIND: Following(surveyed, in_advance) if in_advance else None,
        STEADY: ByRule(surveyed, in_advance, steady_rate),
        AT_ONCE: ByRule(surveyed, in_advance, AtOnce()),
    }
    outcomes = {name: replay(scenario, policy, channel) for name, policy in policies.items() if policy}
    return Simulation(scenario, channel, outcomes, tuple(notes))
