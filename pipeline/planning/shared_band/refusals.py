"""Saying why a scenario has no plan on the shared band: which limits collide, and by how much."""

import math
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..model.plan import InfeasibleError, SolveError
from ..model.scenario import Scenario
from ..model.values import derive
from .bursts import counting_wake_ups
from .convex.duality import airtime_gains, band_prices
from .convex.pooling import optimise_any_length
from .prices import priced_limits, sensor_key
from .problem import Problem
from .solution import ROW_ROUNDING

_REMEDY = "or ask less of the tasks"
_MOST_NAMED = 6


def refusal(scenario: Scenario, problem: Problem, proven: bool) -> Exception:
    """Why no plan was found. `proven` says that the search ruled out every plan."""
    if (
        reason := _flat_battery(scenario, problem)
        or _unserved_task(scenario, problem)
        or _collision(scenario, problem)
    ):
        return InfeasibleError(reason)
    if not proven:
        return SolveError(
            "the solver found no plan, and could not prove that there is none; give the tasks' max_error or the "
            "limits a little more room, look for numbers that are many orders of magnitude apart, and please report this"
        )
    return InfeasibleError(
        "what the tasks need fits only in parts of a sample from each sensor, or in parts of a wake-up; "
        f"raise the sensors' budget_bits, arrivals or max_energy_j, {_REMEDY}"
    )


def refuse_unbounded(problem: Problem) -> None:
    """With no weight on energy, something else must stop a task from taking ever more samples."""
    if problem.energy_weight or min(problem.budget_bits, problem.buffer_bits) < math.inf:
        return
    no_top = [
        not link.rates and min(link.max_power_w, link.max_rate_bps) == math.inf for link in problem.links
    ]
    endless = (np.array(no_top) & (problem.battery_j == math.inf))[:, None] & (
        problem.available_bits == math.inf
    )
    tight = problem.tightened()
    for n in np.flatnonzero(
        (tight.most_bits == math.inf) & (endless[:, -1:] & (tight.most_sent > 0)).any(axis=0)
    ):
        raise InputError(
            f"nothing limits the samples of task {problem.tasks.names[n]!r} when energy has no weight; "
            "give budget_bits or max_energy_j, or use method=merged with an energy_weight"
        )


def _flat_battery(scenario: Scenario, problem: Problem) -> str | None:
    s = int(np.argmin(problem.battery_j))
    if problem.battery_j[s] >= 0:
        return None
    sender, key = scenario.senders[s], sensor_key(scenario, s, "max_energy_j")
    who = f" of sensor {sender.name!r}" if scenario.sensors else ""
    return (
        f"sleep alone empties the battery{who}: {sensor_key(scenario, s, 'link.sleep_w')} of {sender.link.sleep_w:g} W "
        f"takes {problem.sleep_j[s]:.6g} J by the last deadline at {problem.ends_s[-1]:g} s, {-problem.battery_j[s]:.6g} J "
        f"more than {key}; raise {key}, lower sleep_w, or bring the last deadline forward"
    )


def _demand(problem: Problem, n: int) -> str:
    tasks = problem.tasks
    task, samples = f"task {tasks.names[n]!r}", problem.least_bits[n] / tasks.bits_per_sample[n]
    if tasks.max_error[n] < math.inf and samples > 0:
        return f"{task} needs {samples:.6g} samples to reach max_error {tasks.max_error[n]:g}"
    if samples <= 1 and tasks.stored_samples[n] == 0:
        return f"{task} has no stored_samples, so it needs {'one whole sample' if samples else 'some data'}"
    return f"{task} is to get {samples:.6g} samples"


def _unserved_task(scenario: Scenario, problem: Problem) -> str | None:
    """A task whose own fields collide, or that no sensor can send anything for."""
    tasks, reachable = problem.tasks, problem.tightened().most_sent.any(axis=0)
    for n in np.flatnonzero((problem.least_bits > 0) | np.isinf(problem.weighted_errors(problem.least_bits))):
        if problem.least_bits[n] == math.inf:
            best = tasks.floor[n] + (tasks.a[n] if tasks.b[n] == 0 else 0.0)
            reason = f"never falls below {best:g}" if best >= tasks.max_error[n] else "falls too slowly"
            return f"task {tasks.names[n]!r} cannot reach max_error {tasks.max_error[n]:g}: its curve {reason}; raise max_error"
        if problem.most_bits[n] == 0 or problem.least_bits[n] * (1 - ROW_ROUNDING) > problem.most_bits[n]:
            return f"{_demand(problem, n)}, but its max_samples is {tasks.max_samples[n]:g}; raise that, {_REMEDY}"
        if not reachable[n]:
            reasons = [_silence(scenario, problem, s, n) for s in np.flatnonzero(problem.most_sent[:, n])]
            why = "; ".join(reasons[:_MOST_NAMED]) or "no sensor lists it among its tasks"
            return (
                f"{_demand(problem, n)}, but nothing can be sent for it by its deadline at {tasks.deadline_s[n]:g} s: "
                f"{why}. Mend that, or give the task stored_samples and no max_error"
            )
    return None


def _silence(scenario: Scenario, problem: Problem, s: int, n: int) -> str:
    """Why a sensor can send nothing before a task's deadline."""
    sender, in_time = scenario.senders[s], problem.period <= problem.task_period[n]
    link, who = sender.link, f"sensor {sender.name!r}" if scenario.sensors else "the sensor"
    if problem.battery_j[s] <= link.wake_j:
        key = sensor_key(scenario, s, "max_energy_j")
        return f"{key} leaves {who} {problem.battery_j[s]:.6g} J beyond its sleep, and one wake-up takes {link.wake_j:g} J"
    gain = link.gain_at(problem.ends_s[in_time & (problem.available_bits[s] > 0)])
    if not len(gain):
        return f"the arrivals or budget_bits of {who} give it 0 bits by then"
    if not gain.any():
        return f"the link of {who} is in outage whenever it has data"
    needed_w = (link.rates.snr.min() if link.rates else link.min_snr) * link.noise_w / gain.max()
    return (
        f"{who} is heard only from {needed_w:.6g} W, {10 * math.log10(needed_w / link.max_power_w):.3g} dB above "
        f"{sensor_key(scenario, s, 'link.max_power_w')}"
    )


def _collision(scenario: Scenario, problem: Problem) -> str | None:
    """Deliver as much as possible of what the tasks need. The limits that then have a price are to blame."""
    needed_bits, count = problem.least_bits.sum(), len(problem.scale)
    if not needed_bits:
        return None
    # With this much stored, each curve is nearly a straight line that falls by 1 for a bit.
    stored, ones, unlimited = np.full(count, 100 * needed_bits), np.ones(count), np.full(count, math.inf)
    lines = derive(
        problem.tasks,
        bits_per_sample=ones,
        stored_samples=stored,
        b=ones,
        max_samples=unlimited,
        max_error=unlimited,
    )
    most = replace(
        problem,
        tasks=lines,
        energy_weight=0.0,
        scale=stored**2,
        fixed_error=-stored + needed_bits / count,
        least_bits=np.zeros(count),
        most_bits=problem.least_bits,
    )
    most = counting_wake_ups(most)
    solution, _, multipliers = optimise_any_length(most)
    if solution is None or (short_bits := needed_bits - solution.bits.sum()) <= ROW_ROUNDING * needed_bits:
        return None
    culprits = [
        f"{key} of {value:g} is about {short_bits / price:.3g} too low"
        for key, (value, price) in priced_limits(scenario, most, solution, multipliers).items()
        if price > 0
    ][:_MOST_NAMED]
    gain = airtime_gains(most.presolved, multipliers)
    busy = (
        np.maximum(band_prices(most, gain), (gain * (most.duty_cycle == 1)[:, None]).max(axis=0))
        @ most.spans_s
    )
    if busy > 1e-6 * needed_bits or not culprits:
        culprits.append(
            "the band is busy for as long as it can help, so the link must be faster or the deadline later"
        )
    n = int(np.argmax(problem.least_bits - solution.bits))
    return (
        f"{_demand(problem, n)} by {problem.tasks.deadline_s[n]:g} s. The tasks need {needed_bits:.6g} bits in all, but "
        f"the limits allow {solution.bits.sum():.6g}: {short_bits:.6g} bits short. What binds: {'; '.join(culprits)}. "
        f"Raise these, {_REMEDY}"
    )
