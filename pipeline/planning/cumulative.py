"""Cumulative bits sent by all sensors, with the arrival and deadline bounds, for plotting."""

from typing import NamedTuple

import numpy as np

from ..scenario.scenario import Scenario
from ..scenario.sensor import Sensor
from ..scenario.values import Floats
from .plan import Plan

_AT_THE_END = 1 - 1e-12  # of an epoch: a knee this late is its end, but for rounding


class CumulativeData(NamedTuple):
    """Three polylines over `time_s`. A jump repeats its time.

    `due_bits` is the least that must have been sent. `limit_bits` is the most that may have been sent: the
    least of the budget, the arrivals, and the data already used plus the buffer. It may be infinite.
    """

    time_s: Floats
    sent_bits: Floats
    due_bits: Floats
    limit_bits: Floats


def cumulative_data(plan: Plan) -> CumulativeData:
    scenario = plan.scenario
    end_s = np.union1d(scenario.epoch_ends_s, _budgets_reached_s(scenario))
    start_s = np.append(0.0, end_s[:-1])
    due = np.cumsum(np.bincount(np.searchsorted(end_s, scenario.tasks.deadline_s), plan.bits, len(end_s)))
    due_before = np.append(0.0, due[:-1])

    # Within an epoch, linear arrivals rise until they meet the budget or the buffer; the others are level.
    at_start, at_end = np.sum([_available(sensor, end_s) for sensor in scenario.senders], axis=0)
    ceiling = np.minimum(scenario.budget_bits, due_before + scenario.buffer_bits)
    limit_at_start, limit_at_end = np.minimum(at_start, ceiling), np.minimum(at_end, ceiling)
    rising, share = limit_at_end > limit_at_start, np.zeros(len(end_s))
    share[rising] = (limit_at_end[rising] - at_start[rising]) / (at_end[rising] - at_start[rising])
    knee_s = np.where(share < _AT_THE_END, start_s + share * (end_s - start_s), end_s)

    def interleave(start: Floats, knee: Floats, end: Floats, last: float) -> Floats:
        return np.append(np.column_stack((start, knee, end)), last)

    time_s = interleave(start_s, knee_s, end_s, end_s[-1])
    due_bits = interleave(due_before, due_before, due_before, due[-1])
    limit_bits = interleave(limit_at_start, limit_at_end, limit_at_end, limit_at_end[-1])
    points = np.array([time_s, due_bits, limit_bits])
    time_s, due_bits, limit_bits = points[:, np.append(True, (points[:, 1:] != points[:, :-1]).any(axis=0))]
    sent = np.cumsum(plan.rate_bps * (plan.end_s - plan.start_s))
    sent_bits = np.interp(time_s, np.append(0.0, plan.end_s), np.append(0.0, sent))
    return CumulativeData(time_s, sent_bits, due_bits, limit_bits)


def _rises_steadily(sensor: Sensor) -> bool:
    return sensor.arrivals is not None and sensor.arrivals.shape == "linear"


def _available(sensor: Sensor, end_s: Floats) -> tuple[Floats, Floats]:
    """The most that a sensor can have sent, just after each epoch's start and by its end."""
    available = sensor.available_bits(np.append(0.0, end_s))
    return available[:-1] if _rises_steadily(sensor) else available[1:], available[1:]


def _budgets_reached_s(scenario: Scenario) -> Floats:
    """When each sensor's arrivals level off at its own budget."""
    end_s, found = scenario.epoch_ends_s, []
    for sensor in filter(_rises_steadily, scenario.senders):
        assert sensor.arrivals
        arrived = np.append(0.0, sensor.arrivals.bits_by(end_s))
        if (most_bits := sensor.budget_bits / sensor.link.overhead) < arrived[-1]:
            found.append(np.interp(most_bits, arrived, np.append(0.0, end_s)))
    return np.array([instant for instant in found if instant > 0])
