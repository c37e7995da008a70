"""The paper's problem, one sensor with an ideal radio: from a scenario to a proven plan."""

from functools import partial

import numpy as np

from ...errors import InputError
from ...scenario.scenario import Scenario
from ...scenario.values import Floats, derive
from ..integer.whole_samples import round_partition
from ..plan import InfeasibleError, Plan, SolveError
from ..relaxation import Relaxation
from . import refusals
from .capacity import fits, rule_out_useless
from .duality import Proof, price_link
from .plans import plan_of
from .prices import prices_of
from .problem import Problem, Solution, discretise, discretise_given
from .real_valued import optimise, prove_rates, schedule

_LARGEST_OBJECTIVE = 1e300  # the proof's terms are larger, and must not overflow
_COPIED_ERROR = 1 + 1e-12  # an error copied from another plan must be reachable, though it is rounded
# The gap that is promised in real-valued samples. Rounding grows with the sums, so many tasks get more.
_PROMISED_GAP, _MANY_TASKS, _PROMISED_GAP_FOR_MANY = 1e-8, 1000, 1e-6


def solve_single(
    scenario: Scenario, method: str, whole_samples: bool, max_gap: float, samples: Floats | None = None
) -> Plan:
    """`samples` fixes what each task is sent. The scenario is ideal, and has no choice of codecs."""
    problem, solution, proof = _real_optimum(scenario, method, whole_samples, samples)
    _require_proof(scenario, "objective", proof.gap(solution.objective))
    bound, prices = proof.bound, None
    if samples is None:
        prices = partial(prices_of, scenario, problem.energy_weight, proof)
        if whole_samples:
            solution, bound = round_partition(problem, solution, proof, max_gap)
    plan = plan_of(scenario, problem, solution, bound, method, whole_samples, prices)
    if problem.energy_weight == 0 and solution.energy_j > 0:
        _require_proof(scenario, "energy", _energy_gap(problem, solution))
    return plan


def relax_single(scenario: Scenario, method: str, samples: Floats | None = None) -> Relaxation:
    problem, solution, proof = _real_optimum(scenario, method, False, samples)
    rest, by_deadline, _ = price_link(problem, proof.multipliers, proof.battery_price)
    bit_prices = np.empty_like(by_deadline)
    bit_prices[problem.tasks["index"]] = by_deadline
    return Relaxation(solution.objective, rest, bit_prices)


def energy_weight_in(scenario: Scenario, method: str) -> float:
    """Stratified sequencing is merging with no weight on energy, which then only breaks the tie."""
    return scenario.energy_weight if method == "merged" else 0.0


def _real_optimum(
    scenario: Scenario, method: str, whole_samples: bool, samples: Floats | None
) -> tuple[Problem, Solution, Proof]:
    """The problem with its useless samples ruled out, and its real-valued optimum."""
    energy_weight = energy_weight_in(scenario, method)
    if samples is not None:
        return _optimum_or_refusal(
            scenario, discretise_given(scenario, energy_weight, samples), False, given=True
        )
    try:
        return _optimum_or_refusal(
            scenario, discretise(scenario, energy_weight, whole_samples), whole_samples
        )
    except InfeasibleError as refusal:
        max_error = scenario.tasks.max_error * _COPIED_ERROR
        max_error.setflags(write=False)  # numba compiles afresh for an array that can be written
        eased = derive(scenario, tasks=derive(scenario.tasks, max_error=max_error))
        try:
            return _optimum_or_refusal(
                scenario, discretise(eased, energy_weight, whole_samples), whole_samples
            )
        except InputError:
            raise refusal from None


def _optimum_or_refusal(
    scenario: Scenario, problem: Problem, whole_samples: bool, given: bool = False
) -> tuple[Problem, Solution, Proof]:
    if not fits(problem, problem.least_bits):
        raise refusals.shortfall(scenario, problem, given)
    free_tasks, unserved = rule_out_useless(problem, whole_samples)
    if unserved >= 0:
        raise refusals.unserved_task(scenario, problem, unserved)
    found = optimise(problem, free_tasks)
    if found is None:
        raise refusals.flat_battery(scenario, problem, schedule(problem, problem.least_bits), given)
    if found[0].objective > _LARGEST_OBJECTIVE:
        raise refusals.overflow(scenario, problem, found[0])
    return problem, *found


def _energy_gap(problem: Problem, solution: Solution) -> float:
    """How far the energy may be from the least that delivers this partition."""
    tasks = problem.tasks.copy()
    tasks["scale"] = 0.0
    unit_j = max(solution.energy_j, 1.0)  # the prices of an energy near overflow would overflow
    energy_alone = problem._replace(tasks=tasks, fixed_error=0.0, energy_weight=1 / unit_j)
    return prove_rates(energy_alone, solution).gap(solution.energy_j / unit_j)


def _require_proof(scenario: Scenario, quantity: str, gap: float) -> None:
    allowed = _PROMISED_GAP if len(scenario.tasks) <= _MANY_TASKS else _PROMISED_GAP_FOR_MANY
    if not abs(gap) <= allowed:  # a bound above the plan is as wrong as one far below it
        raise SolveError(
            f"the solver could prove the {quantity} only to within {gap:.2g}, not {allowed:g}; look for "
            "numbers in the scenario that are many orders of magnitude apart, and please report this"
        )
