"""One replay for every sender: it is served the present gain, and charged by the radio's law."""

import math
from dataclasses import dataclass

import numpy as np

from ...scenario.scenario import Scenario
from ...scenario.values import Floats, Mask
from ..ledger import errors_after, target_samples, whole_samples
from ..policy import Policy
from .channel import Channel

_HEARD = 1 + 1e-9  # a rate that was worked out from a power is carried, though its last digits are rounded
_SAME_INSTANT = 1e-9  # as a share of the time so far


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one sender achieved. `samples`, `errors`, `missed` and `codecs` are by task.

    `airtime_shares` is [sensor, step]. `spent_j` and `delivered_bits` are totals by the end of each step.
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
        return float(self.spent_j[-1])


def replay(scenario: Scenario, policy: Policy, channel: Channel) -> Outcome:
    """A burst that is too weak for the channel costs its energy, and delivers nothing."""
    senders, tasks = scenario.senders, scenario.tasks
    sensor_of = {sender.name: index for index, sender in enumerate(senders)}
    task_of = {name: index for index, name in enumerate(tasks.names)}
    spans_s = np.diff(channel.ends_s, prepend=0.0)
    spent_j, delivered_bits = spans_s * sum(sender.link.sleep_w for sender in senders), np.zeros(len(spans_s))
    bits, airtime_s = np.zeros((len(senders), len(tasks))), np.zeros_like(channel.gains)
    began_s, off_air_s, wake_ups = [-1.0] * len(senders), [-1.0] * len(senders), 0

    edges_s = [0.0, *channel.ends_s.tolist()]
    for step, gains in enumerate(channel.gains.T.tolist()):
        for burst in policy.step(edges_s[step], edges_s[step + 1], dict(zip(sensor_of, gains, strict=True))):
            sensor, start_s = sensor_of[burst["sensor"]], burst["start_s"]
            link, on_s = senders[sensor].link, burst["share"] * (burst["end_s"] - start_s)
            if start_s != began_s[sensor]:  # rows of one interval are one burst, at the interval's start
                wakes = not math.isclose(start_s, off_air_s[sensor], rel_tol=_SAME_INSTANT)
                spent_j[step] += wakes * link.wake_j
                wake_ups += wakes
                began_s[sensor] = off_air_s[sensor] = start_s
            off_air_s[sensor] += on_s
            airtime_s[sensor, step] += on_s
            spent_j[step] += on_s * link.awake_w(burst["power_w"])
            if burst["rate_bps"] <= _HEARD * link.rate_at(
                _HEARD * burst["power_w"] * gains[sensor] / link.noise_w
            ):
                for name, sent in burst["bits"].items():
                    if burst["end_s"] <= tasks.deadline_s[task_of[name]] * (1 + _SAME_INSTANT):
                        bits[sensor, task_of[name]] += sent
                        delivered_bits[step] += sent

    codecs = tuple(policy.codecs.values())
    if offered := scenario.codecs:
        rows = [row for row, task in enumerate(offered.task) if offered.names[row] == codecs[task]]
        tasks = scenario.with_codecs(rows).tasks
    samples = whole_samples(bits, tasks).sum(axis=0)
    errors = errors_after(samples, tasks)
    weighted_error = float(tasks.weight @ np.where(tasks.weight > 0, errors, 0.0))
    return Outcome(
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
