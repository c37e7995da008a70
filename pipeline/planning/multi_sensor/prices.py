"""What one more unit of each limit is worth, from the multipliers (the envelope theorem)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...scenario.scenario import Scenario
from ...scenario.sensor import Sensor
from ...scenario.values import Floats, derive
from .convex.duality import Multipliers, airtime_gains, arrival_prices, band_prices, link_prices
from .problem import Problem
from .solution import FAIR_GAP, Solution


class Limit(NamedTuple):
    value: float
    price: float


def priced_limits(
    scenario: Scenario, problem: Problem, solution: Solution, multipliers: Multipliers
) -> dict[str, Limit]:
    """By the key that sets it. One that sensors inherit has the sum of their prices."""
    found = [
        ("budget_bits", scenario.budget_bits, multipliers.budget),
        ("buffer_bits", scenario.buffer_bits, multipliers.buffer.sum()),
        *_sensor_limits(scenario, problem.presolved, solution, multipliers),
        *_task_limits(problem, solution, multipliers.task),
    ]
    limits: dict[str, Limit] = {}
    for key, value, price in found:
        if value < math.inf:
            # A limit with room to spare keeps a price of about the solver's gap.
            binds = float(price) * float(value) > 0.1 * FAIR_GAP * solution.objective or value == 0
            limits[key] = Limit(
                float(value), float(price * binds) + (limits[key].price if key in limits else 0.0)
            )
    return limits


def _sensor_limits(
    scenario: Scenario, problem: Problem, solution: Solution, multipliers: Multipliers
) -> Iterator[tuple[str, float, float]]:
    gain = airtime_gains(problem, multipliers)
    surplus = np.maximum(gain - band_prices(problem, gain), 0.0) @ problem.spans_s
    bit_price, joule_price, _ = link_prices(problem, multipliers)
    on_s = solution.airtime.by_cell(problem, solution.airtime.share) * problem.spans_s
    for s, (sender, scarcity) in enumerate(
        zip(scenario.senders, arrival_prices(multipliers.arrival), strict=True)
    ):
        link, top_bps = sender.link, problem.top_bps[s]
        spent = problem.available_bits[s] == sender.budget_bits
        limits = [
            ("budget_bits", sender.budget_bits, scarcity[spent].sum()),
            ("max_energy_j", sender.max_energy_j, multipliers.battery[s]),
            ("link.duty_cycle", link.duty_cycle if link.duty_cycle < 1 else math.inf, surplus[s]),
        ]
        if arrivals := sender.arrivals:  # one more bit in every total
            more_bits = derive(arrivals, total_bits=np.ones(len(arrivals.times_s))).bits_by(problem.ends_s)
            limits.append(
                ("arrivals.total_bits", arrivals.total_bits[-1], (scarcity * more_bits)[~spent].sum())
            )
        if link.rates:  # a little more power reaches no faster row
            limits.append(("link.max_power_w", link.max_power_w, 0.0))
        else:
            snr = link.snr_for(top_bps)
            w_per_bps = problem.snr_w[s] * link.nats_per_bps * (1 + snr) * (snr > link.min_snr)
            faster = on_s[s] * np.maximum(bit_price[s] - joule_price[s] * w_per_bps, 0.0) * (top_bps > 0)
            capped = top_bps == link.max_rate_bps
            by_power = ~capped & (w_per_bps > 0)
            limits.append(("link.max_rate_bps", link.max_rate_bps, faster[capped].sum()))
            per_w = (faster[by_power] / w_per_bps[by_power]).sum() / link.amplifier_efficiency
            limits.append(("link.max_power_w", link.max_power_w, per_w))
        for key, value, price in limits:
            yield (sensor_key(scenario, s, key), value, price)


def sensor_key(scenario: Scenario, s: int, key: str) -> str:
    """Where the scenario sets this key for a sensor: among the sensor's own, or for all."""
    if not scenario.sensors:
        return key
    listed, (section, _, field) = scenario.sensors[s], key.partition(".")
    if isinstance(listed, Sensor):
        is_own = True
    else:
        is_own = field in listed.link if section == "link" else section in listed.own
    return f"sensors.{listed.name}.{key}" if is_own else key


def _task_limits(
    problem: Problem, solution: Solution, bit_price: Floats
) -> Iterator[tuple[str, float, float]]:
    tasks, size = problem.tasks, problem.tasks.bits_per_sample
    samples = solution.bits / size + tasks.stored_samples
    with np.errstate(divide="ignore", invalid="ignore"):
        fall = tasks.a * tasks.b * samples ** (-tasks.b - 1)  # in the error, for one more sample
        net = np.nan_to_num(tasks.weight * fall - bit_price * size)
        at_most = solution.bits >= problem.most_bits * (1 - FAIR_GAP)
        at_least = (
            (solution.bits <= problem.least_bits * (1 + FAIR_GAP)) & (problem.least_bits > 0) & (fall > 0)
        )
        for_samples, for_error = (
            np.where(at_most & (net > 0), net, 0.0),
            np.where(at_least & (net < 0), -net / fall, 0.0),
        )
    for key, limit, price in (
        ("max_samples", tasks.max_samples, for_samples),
        ("max_error", tasks.max_error, for_error),
    ):
        for n in np.flatnonzero(limit < math.inf):
            yield f"tasks.{tasks.names[n]}.{key}", limit[n], price[n]
