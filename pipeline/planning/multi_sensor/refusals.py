"""Saying why a scenario has no plan on the shared band: which limits collide, and by how much."""

import math
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...scenario.scenario import Scenario
from ...schema.faults import shown
from ..plan import InfeasibleError, SolveError
from .bursts import counting_wake_ups
from .convex.duality import airtime_gains, band_prices
from .convex.pooling import optimise_any_length
from .prices import priced_limits, sensor_key
from .problem import Problem
from .solution import FAIR_GAP, ROW_ROUNDING

_REMEDY = "or ask less of the tasks"
_MOST_NAMED = 6
_NEARLY_STRAIGHT = 100  # a curve with this many times more stored than is sent bends by about 1%


def refusal(scenario: Scenario, problem: Problem, proven: bool) -> Exception:
    """Why no plan was found. `proven` says that the search ruled out every plan."""
    for diagnose in (_flat_battery, _unserved_task, _collision):
        if reason := diagnose(scenario, problem):
            return InfeasibleError(reason)
    if not proven:
        return SolveError(
            "the solver found no plan, and could not prove that there is none; give the limits or the tasks' "
            "max_error a little more room, and please report this with the scenario"
        )
    return InfeasibleError(
        "what the tasks need fits only in parts of a sample from each sensor, or in parts of a wake-up; "
        f"raise the sensors' budget_bits, arrivals or max_energy_j, {_REMEDY}"
    )


def refuse_unbounded(problem: Problem) -> None:
    """With no weight on energy, something else must stop a task from taking ever more samples."""
    if problem.energy_weight or min(problem.budget_bits, problem.buffer_bits) < math.inf:
        return
    no_top = [not link.rates and link.max_power_w == link.max_rate_bps == math.inf for link in problem.links]
    endless = no_top & (problem.battery_j == math.inf) & (problem.available_bits[:, -1] == math.inf)
    tight = problem.tightened()
    unlimited = (tight.most_bits == math.inf) & tight.most_sent[endless].any(axis=0)
    if unlimited.any():
        raise InputError(
            f"nothing limits the samples of {_task(problem, int(unlimited.argmax()))} when energy has no "
            "weight; give budget_bits or max_energy_j, or use method=merged with an energy_weight"
        )


def _task(problem: Problem, n: int) -> str:
    return f"task {shown(problem.tasks.names[n])}"


def _sensor(scenario: Scenario, s: int) -> str:
    return f"sensor {shown(scenario.senders[s].name)}" if scenario.sensors else "the sensor"


def _flat_battery(scenario: Scenario, problem: Problem) -> str | None:
    s = int(np.argmin(problem.battery_j))
    if problem.battery_j[s] >= 0:
        return None
    sleep, battery = (sensor_key(scenario, s, key) for key in ("link.sleep_w", "max_energy_j"))
    return (
        f"sleep alone empties the battery of {_sensor(scenario, s)}: {sleep} takes "
        f"{problem.sleep_j[s]:.6g} J by the last deadline at {problem.ends_s[-1]:g} s, which is "
        f"{-problem.battery_j[s]:.6g} J more than {battery}; raise that, lower sleep_w, or end sooner"
    )


def _demand(problem: Problem, n: int) -> str:
    tasks, task = problem.tasks, _task(problem, n)
    samples = problem.least_bits[n] / tasks.bits_per_sample[n]
    if tasks.max_error[n] < math.inf and samples > 0:
        return f"{task} needs {samples:.6g} samples to reach max_error {tasks.max_error[n]:g}"
    if samples in (0, 1) and tasks.stored_samples[n] == 0:
        return f"{task} has no stored_samples, so it needs {'one whole sample' if samples else 'some data'}"
    return f"{task} is to be sent {samples:.6g} samples"


def _unserved_task(scenario: Scenario, problem: Problem) -> str | None:
    """A task whose own fields collide, or that no sensor can send anything for."""
    tasks, reachable = problem.tasks, problem.tightened().most_sent.max(axis=0) > 0
    needy = (problem.least_bits > 0) | np.isinf(problem.falling_errors(problem.least_bits))
    for n in np.flatnonzero(needy).tolist():
        if problem.least_bits[n] == math.inf:
            best, target = tasks.floor[n] + (tasks.a[n] if tasks.b[n] == 0 else 0.0), tasks.max_error[n]
            how = f"never falls below {best:g}" if best >= target else "falls too slowly"
            return f"{_task(problem, n)} cannot reach max_error {target:g}: its curve {how}; raise max_error"
        if problem.most_bits[n] == 0 or problem.least_bits[n] * (1 - ROW_ROUNDING) > problem.most_bits[n]:
            most = tasks.max_samples[n]
            return f"{_demand(problem, n)}, but its max_samples is {most:g}; raise that, {_REMEDY}"
        if not reachable[n]:
            senders = np.flatnonzero(problem.most_sent[:, n])[:_MOST_NAMED].tolist()
            why = (
                "; ".join(_silence(scenario, problem, s, n) for s in senders) or "no sensor has it as a task"
            )
            return (
                f"{_demand(problem, n)}, but nothing can be sent by its deadline at "
                f"{tasks.deadline_s[n]:g} s: {why}. Mend that, or give it stored_samples and no max_error"
            )
    return None


def _silence(scenario: Scenario, problem: Problem, s: int, n: int) -> str:
    """Why a sensor can send nothing before a task's deadline."""
    link, who = problem.links[s], _sensor(scenario, s)
    if problem.battery_j[s] <= link.wake_j:
        return (
            f"{sensor_key(scenario, s, 'max_energy_j')} leaves {who} {problem.battery_j[s]:.6g} J beyond its "
            f"sleep, and one wake-up takes {link.wake_j:g} J"
        )
    in_time = (problem.period <= problem.task_period[n]) & (problem.available_bits[s] > 0)
    if not in_time.any():
        return f"the arrivals or budget_bits of {who} give it 0 bits by then"
    gain = link.gain_at(problem.ends_s[in_time]).max()
    if gain == 0:
        return f"the link of {who} is in outage whenever it has data"
    needed_w = (link.rates.snr.min() if link.rates else link.min_snr) * link.noise_w / gain
    over_db = 10 * math.log10(needed_w / link.max_power_w)
    key = sensor_key(scenario, s, "link.max_power_w")
    return f"{who} is heard only from {needed_w:.6g} W, which is {over_db:.3g} dB above {key}"


def _collision(scenario: Scenario, problem: Problem) -> str | None:
    """Deliver as much as possible of what the tasks need. The limits that then have a price are to blame."""
    needed_bits = problem.least_bits.sum()
    if not needed_bits:
        return None
    most = counting_wake_ups(_for_most_bits(problem))
    solution, _, multipliers = optimise_any_length(most)
    if solution is None or (short_bits := needed_bits - solution.bits.sum()) <= ROW_ROUNDING * needed_bits:
        return None
    culprits = [
        f"{key} of {value:g} is about {short_bits / price:.3g} too low"
        for key, (value, price) in priced_limits(scenario, most, solution, multipliers).items()
        if price > 0 and not key.startswith("tasks.")
    ][:_MOST_NAMED]
    gain = airtime_gains(most.presolved, multipliers)
    second_price = np.maximum(band_prices(most, gain), gain[most.duty_cycle == 1].max(axis=0, initial=0.0))
    if second_price @ most.spans_s > FAIR_GAP * needed_bits or not culprits:
        culprits.append("the band is full, so the deadline must be later or the link faster")
    n = int(np.argmax(problem.least_bits - solution.bits))
    return (
        f"{_demand(problem, n)} by {problem.tasks.deadline_s[n]:g} s. The tasks need {needed_bits:.6g} bits "
        f"in all, but the limits allow {solution.bits.sum():.6g}: {short_bits:.6g} bits short. "
        f"What binds: {'; '.join(culprits)}. Raise these, {_REMEDY}"
    )


def _for_most_bits(problem: Problem) -> Problem:
    """The problem whose objective is about twice the bits that the tasks need, less those that they get."""
    needed_bits, lines = problem.least_bits.sum(), problem.curves.copy()
    stored = _NEARLY_STRAIGHT * needed_bits
    lines["bits_per_sample"], lines["b"], lines["stored_samples"], lines["scale"] = 1, 1, stored, stored**2
    return replace(
        problem,
        curves=lines,
        energy_weight=0.0,
        fixed_error=2 * needed_bits - stored * len(lines),
        least_bits=np.zeros(len(lines)),
        most_bits=problem.least_bits,
    )
