"""A plan between its walls, for drawing."""

import numpy as np

from ..model.fields import Floats
from ..model.plan import Plan, Tunnel
from ..model.scenario import Scenario
from .problem import discretise, walls


def tunnel(scenario: Scenario, plan: Plan) -> Tunnel:
    """The data sent over time, the staircase of data due, and the upper wall."""
    problem = discretise(scenario, whole_samples=False)
    end_s, available = problem.epochs["end_s"], problem.epochs["available_bits"]
    due, limit_at_end = walls(problem, plan.bits[problem.tasks["index"]])
    start_s, due_before = np.append(0.0, end_s[:-1]), np.append(0.0, due[:-1])

    # Within an epoch, linear arrivals rise until they meet the budget or the buffer; the others are level.
    limit_at_start, knee_s = limit_at_end, start_s
    if scenario.arrivals and scenario.arrivals.shape == "linear":
        curve = np.append(0.0, scenario.arrivals.times_s), np.append(0.0, scenario.arrivals.total_bits)
        arrived, arrived_at_end = np.interp(start_s, *curve), np.interp(end_s, *curve)
        limit_at_start = np.minimum(arrived, limit_at_end)
        rise = arrived_at_end - arrived
        share = np.divide(limit_at_end - limit_at_start, rise, out=np.zeros_like(available), where=rise > 0)
        knee_s = np.where(share < 1 - 1e-12, start_s + share * (end_s - start_s), end_s)

    def interleave(start: Floats, knee: Floats, end: Floats, last: float) -> Floats:
        return np.append(np.column_stack((start, knee, end)), last)

    time_s = interleave(start_s, knee_s, end_s, end_s[-1])
    due_bits = interleave(due_before, due_before, due_before, due[-1])
    limit_bits = interleave(limit_at_start, limit_at_end, limit_at_end, limit_at_end[-1])
    points = np.array([time_s, due_bits, limit_bits])
    time_s, due_bits, limit_bits = points[:, np.append(True, np.diff(points).any(axis=0))]
    sent = np.cumsum(plan.rate_bps * (plan.end_s - plan.start_s))
    sent_bits = np.interp(time_s, np.append(0.0, plan.end_s), np.append(0.0, sent))
    return Tunnel(time_s, sent_bits, due_bits, limit_bits)
