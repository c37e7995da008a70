"""Saying why a scenario has no plan: which task and which limit collide, and by how much."""

import math

import numpy as np

from ...errors import InputError
from ...scenario.scenario import Scenario
from ...schema.faults import shown
from ..plan import InfeasibleError, OutOfRangeError
from .capacity import first_shortfall
from .problem import Problem, Solution

_HUGE_SNR = 1e130  # beyond this, the rate is to blame for an overflow rather than the units


def _task(scenario: Scenario, problem: Problem, n: int) -> tuple[int, str]:
    index = int(problem.tasks["index"][n])
    return index, f"task {shown(scenario.tasks.names[index])}"


def _need(scenario: Scenario, problem: Problem, n: int, given: bool = False) -> str:
    """A task that must be sent something, and why."""
    index, task = _task(scenario, problem, n)
    samples = problem.least_bits[n] / problem.tasks["bits_per_sample"][n]
    max_error = scenario.tasks.max_error[index]
    if given:
        return f"{task} is to be sent {samples:.6g} samples"
    if max_error < math.inf:
        return f"{task} needs {samples:.6g} samples to reach max_error {max_error:g}"
    return f"{task} has no stored_samples, so it needs one whole sample"


def unserved_task(scenario: Scenario, problem: Problem, n: int) -> InfeasibleError:
    """A task whose own fields collide, or that can have no sample at all."""
    tasks, (index, task) = scenario.tasks, _task(scenario, problem, n)
    max_samples, max_error = tasks.max_samples[index], tasks.max_error[index]
    if problem.least_bits[n] == math.inf:
        best = tasks.floor[index] + (tasks.a[index] if tasks.b[index] == 0 else 0.0)
        if best < max_error:
            reason = "its curve falls too slowly for any number of samples"
        else:
            reason = f"its curve never falls below {best:g}, which is {best - max_error:.3g} more"
        return InfeasibleError(f"{task} cannot reach max_error {max_error:g}: {reason}; raise max_error")
    if problem.least_bits[n] > 0:
        short = problem.least_bits[n] / tasks.bits_per_sample[index] - max_samples
        return InfeasibleError(
            f"{_need(scenario, problem, n)}, {short:.6g} more than its max_samples of {max_samples:g}; "
            "raise max_samples, or ask less of the task"
        )
    if max_samples == 0:
        reason = "its max_samples is 0"
    elif problem.epochs["available_bits"][problem.tasks["epoch"][n]] == 0:
        reason = f"arrivals bring 0 bits before its deadline at {tasks.deadline_s[index]:g} s"
    else:
        reason = "the other tasks' max_error takes every bit that could reach it"
    return InfeasibleError(
        f"{task} has no stored_samples and {reason}, so its error is infinite; "
        "give it stored_samples or a weight of 0, or let some data reach it"
    )


def shortfall(scenario: Scenario, problem: Problem, given: bool = False) -> InfeasibleError:
    """The first deadline by which the tasks' least bits, or those `given`, cannot be delivered."""
    m, due_bits, sent_bits = first_shortfall(problem, problem.least_bits)
    epoch = problem.epochs[m]
    due_now = problem.least_bits[epoch["first_task"] : epoch["stop_task"]]
    n = int(epoch["first_task"] + np.argmax(due_now))
    if problem.least_bits[n] > problem.most_bits[n] or due_bits == math.inf:
        return unserved_task(scenario, problem, n)
    scope = "by"
    if due_now.sum() > problem.buffer_bits:
        limit, scope, due_bits, sent_bits = "buffer_bits", "at", due_now.sum(), problem.buffer_bits
    elif due_bits > epoch["available_bits"]:
        sent_bits = epoch["available_bits"]
        limit = "budget_bits" if sent_bits == scenario.budget_bits else "arrivals.total_bits"
    else:
        limit = "link.max_power_w"
    return InfeasibleError(
        f"{_need(scenario, problem, n, given)}. That makes {due_bits:.6g} bits due {scope} "
        f"{epoch['end_s']:g} s, but {limit} allows {sent_bits:.6g}: {due_bits - sent_bits:.6g} bits short; "
        "raise it, or ask less of the tasks"
    )


def flat_battery(scenario: Scenario, problem: Problem, least: Solution, given: bool = False) -> InputError:
    """The tasks' least bits, or those `given`, take more energy than there is."""
    if not math.isfinite(least.energy_j):
        return overflow(scenario, problem, least)
    return InfeasibleError(
        f"{_need(scenario, problem, int(np.argmax(problem.least_bits)), given)}. Sending what the tasks "
        f"need takes {least.energy_j:.6g} J, {least.energy_j - scenario.max_energy_j:.6g} J more than "
        "max_energy_j; raise it, or ask less of the tasks"
    )


def overflow(scenario: Scenario, problem: Problem, solution: Solution) -> OutOfRangeError:
    """A solution whose energy or error is beyond floating point."""
    m = int(np.argmax(solution.rates_bps))
    if scenario.link.snr_for(solution.rates_bps[m]) > _HUGE_SNR:
        return OutOfRangeError(
            f"the link is too narrow: {solution.rates_bps[m]:.4g} bit/s or more are needed before "
            f"{problem.epochs['end_s'][m]:g} s, and the energy overflows; "
            "raise link.bandwidth_hz, or send less (lower budget_bits, set link.max_power_w or max_energy_j, "
            "or use method=merged with an energy_weight)"
        )
    return OutOfRangeError(
        "the energy or the weighted error overflows; check the units of the link, the weights and the curves"
    )
