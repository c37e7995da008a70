"""The shared band's entry points: from a scenario to a proven plan. `planning.solver` audits it."""

import math
from dataclasses import replace

import numpy as np

from ...scenario.scenario import Scenario
from ...scenario.values import Floats, Indices
from ..plan import OutOfRangeError, Plan, Transmissions
from ..relaxation import Relaxation
from .charging import count_wake_ups
from .convex.duality import bound_without_tasks, feasible
from .convex.pooling import optimise_any_length
from .prices import priced_limits
from .problem import TOP_SNR, Problem, discretise
from .refusals import refusal, refuse_unbounded
from .search import Search
from .solution import FAIR_GAP, Solution

# Energy that is a smaller share of the objective is lost in its gap, so it gets a solve of its own.
_NEGLIGIBLE_ENERGY = 1e-5
# The best error may leave the energy's solve no room at all. These shares of the bits are given up in turn.
_GIVEN_UP = (0.0, 1e-9, 1e-7)
_UNREACHABLE_PRICE = 1e100  # of a bit for a task that no sensor can send for: any price is true of it


def solve_shared(
    scenario: Scenario, method: str, whole_samples: bool, max_gap: float, samples: Floats | None = None
) -> Plan:
    """`samples` fixes what each task is sent. The scenario has no choice of codecs."""
    return _plan(scenario, _problem(scenario, method, whole_samples, samples), method, whole_samples, max_gap)


def solve_equal_airtime(scenario: Scenario, method: str, whole_samples: bool, max_gap: float) -> Plan:
    """The best plan in which no sensor has more than its equal share of any epoch."""
    problem = _problem(scenario, method, whole_samples, None)
    equal = replace(problem, duty_cycle=np.minimum(problem.duty_cycle, 1 / len(problem.senders)))
    return _plan(scenario, equal, method, whole_samples, max_gap)


def relax_shared(scenario: Scenario, method: str, samples: Floats | None = None) -> Relaxation:
    """The real-valued optimum with free wake-ups, and prices that hold whatever the tasks' curves are."""
    problem = _problem(scenario, method, False, samples)
    solution, bound, multipliers = optimise_any_length(problem)
    if solution is None:
        raise refusal(scenario, problem, bound == math.inf)
    whole_link = problem.tightened()
    multipliers = feasible(whole_link, multipliers)
    prices = np.where(whole_link.most_sent.any(axis=0), multipliers.task, _UNREACHABLE_PRICE)
    return Relaxation(solution.objective, bound_without_tasks(whole_link, multipliers), prices)


def _problem(scenario: Scenario, method: str, whole_samples: bool, samples: Floats | None) -> Problem:
    problem = discretise(scenario, scenario.energy_weight if method == "merged" else 0.0, whole_samples)
    if samples is None:
        refuse_unbounded(problem)
        return problem
    bits = samples * scenario.tasks.bits_per_sample
    return replace(problem, least_bits=bits, most_bits=bits)


def _plan(scenario: Scenario, problem: Problem, method: str, whole_samples: bool, max_gap: float) -> Plan:
    search = Search(problem, whole_samples, max_gap)
    search.run()
    relaxed, _, multipliers = search.root
    if search.best is None or relaxed is None:
        raise refusal(scenario, problem, search.bound == math.inf)
    solution, notes = search.best, tuple[str, ...]()
    if problem.wake_j.any():
        solution = count_wake_ups(problem, solution)
    on_air_j = (solution.energy_j - problem.sleep_j).sum()
    if on_air_j > 0 and problem.energy_weight * on_air_j <= _NEGLIGIBLE_ENERGY * solution.objective:
        solution, energy_gap = _least_energy(problem, solution, whole_samples, max_gap)
        if energy_gap > max(max_gap, 10 * FAIR_GAP) and not problem.energy_weight:
            notes = (
                f"The energy is proven to be within {min(energy_gap, 1):.2%} of the least for these samples.",
            )
    _refuse_overflow(problem, solution)

    tasks, size, sent = problem.tasks, problem.tasks.bits_per_sample, solution.airtime.transmissions(problem)
    samples = np.rint(solution.bits / size) if whole_samples else solution.bits / size
    with np.errstate(divide="ignore"):
        errors = (
            tasks.floor + tasks.a * np.where(tasks.a > 0, samples + tasks.stored_samples, 1.0) ** -tasks.b
        )
    weighted_error, energy_j = problem.weighted_error(solution.bits), float(solution.energy_j.sum())
    objective = weighted_error + problem.energy_weight * energy_j

    def prices() -> dict[str, float]:
        limits = priced_limits(scenario, search.problem, relaxed, multipliers)
        return {key: limit.price for key, limit in limits.items()}

    def wake_ups() -> Indices:
        return (solution if problem.wake_j.any() else count_wake_ups(problem, solution)).wake_ups.astype(
            np.intp
        )

    return Plan(
        method,
        whole_samples,
        objective,
        energy_j,
        weighted_error,
        max(1 - search.bound / objective, 0.0) if objective else 0.0,
        tasks.names,
        solution.bits,
        samples,
        errors,
        *_segments(problem.ends_s, sent),
        transmissions=sent,
        sensor_names=tuple(sender.name for sender in problem.senders),
        sensor_bits=solution.sent_bits,
        sensor_energy_j=solution.energy_j,
        wake_ups=wake_ups,
        prices=prices,
        notes=notes,
    )


def _least_energy(
    problem: Problem, solution: Solution, whole_samples: bool, max_gap: float
) -> tuple[Solution, float]:
    """The plan that sends each task the same bits with the least energy, and that energy's gap."""
    gap = math.inf
    for given_up in _GIVEN_UP[: 1 if whole_samples else None]:
        frugal = problem.for_least_energy(np.maximum(solution.bits * (1 - given_up), problem.least_bits))
        search = Search(frugal, whole_samples, max_gap)
        search.run(solution)
        shared = (np.count_nonzero(problem.most_sent, axis=0) > 1).any()
        if whole_samples and shared and search.gap > max_gap:  # each sensor's own samples are known to fit
            same = Search(
                replace(frugal, least_sent=solution.sent_bits, most_sent=solution.sent_bits), False, max_gap
            )
            same.run(search.best)
            search.best = same.best
        solution, gap = search.best or solution, search.gap if search.root.solution else math.inf
        if search.root.gap <= FAIR_GAP:
            break
    return solution, gap


def _refuse_overflow(problem: Problem, solution: Solution) -> None:
    s, m, _, rate_bps, draw_w = solution.airtime
    beyond = np.flatnonzero(
        (draw_w > problem.circuit_w[s] + 1e-10 * TOP_SNR * problem.snr_w[s, m]) & (rate_bps > 0)
    )
    if len(beyond):
        raise OutOfRangeError(
            f"the link is too narrow: {rate_bps[beyond[0]]:.4g} bit/s or more are needed before "
            f"{problem.ends_s[m[beyond[0]]]:g} s, and the energy overflows; raise link.bandwidth_hz, "
            "set link.max_power_w or max_energy_j, or send less"
        )


def _segments(ends_s: Floats, sent: Transmissions) -> tuple[Floats, Floats, Floats, Floats]:
    """The start, end, mean rate and mean radiated power of all sensors together; equal epochs are joined."""
    epoch = np.searchsorted(ends_s, sent.end_s)
    rate_bps, power_w = (
        np.bincount(epoch, sent.share * mean, len(ends_s)).astype(float)
        for mean in (sent.rate_bps, sent.power_w)
    )
    last = np.append((np.diff(rate_bps) != 0) | (np.diff(power_w) != 0), True)
    return np.append(0.0, ends_s[last][:-1]), ends_s[last], rate_bps[last], power_w[last]
