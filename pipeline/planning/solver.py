"""The entry point: from a scenario to a checked and proven plan."""

from dataclasses import replace

from ..errors import InputError
from .discrete.whole_samples import round_partition
from .model import fields
from .model.plan import InfeasibleError, Plan, SolveError
from .model.scenario import Scenario
from .single_link import refusals as diagnosis
from .single_link.capacity import fits, useful_bits
from .single_link.checking import checked_plan
from .single_link.problem import Problem, Solution, discretise
from .single_link.real_valued import energy_bound, optimise, schedule

METHODS = ("merged", "stratified")
_LARGEST_OBJECTIVE = 1e300  # the proof's terms are larger, and must not overflow


def solve(scenario: Scenario, method: str = "merged", whole_samples: bool = True) -> Plan:
    """Choose each task's samples and the rates that deliver them by their deadlines.

    `merged` minimises `energy_weight * energy + sum(weight * error)`. `stratified` minimises the
    weighted error, then the energy. With `whole_samples=False` the counts are real numbers, and the
    plan's `gap` is at most 1e-8 (1e-6 beyond 1,000 tasks).

    Raises `InputError` if the scenario is impossible or its energy overflows, and `RuntimeError` if
    the plan cannot be proven.

    >>> scenario = Scenario.from_dict({
    ...     "budget_bits": 1e5,
    ...     "energy_weight": 1,
    ...     "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1},
    ...     "tasks": [
    ...         {"name": "small", "deadline_s": 10, "bits_per_sample": 100, "weight": 1, "a": 2, "b": 0.5},
    ...         {"name": "large", "deadline_s": 50, "bits_per_sample": 800, "weight": 1, "a": 8, "b": 0.5},
    ...     ],
    ... })
    >>> plan = solve(scenario)
    >>> [(task["name"], task["samples"]) for task in plan.to_dict()["tasks"]]
    [('small', 168), ('large', 104)]
    >>> plan.rate_bps.tolist(), plan.gap < 1e-8
    ([2000.0], True)
    """
    energy_weight = weight_of_energy(scenario, method)
    if whole_samples not in (True, False):
        raise InputError(f"whole_samples must be true or false, not {fields.shown(whole_samples)}")
    whole_samples = bool(whole_samples)
    try:
        problem, solution = real_optimum(scenario, discretise(scenario, whole_samples), energy_weight)
    except InfeasibleError as refusal:
        # Errors copied from another plan must be reachable, though their last digit is rounded.
        eased = replace(scenario.tasks, max_error=scenario.tasks.max_error * (1 + 1e-12))
        try:
            problem = discretise(replace(scenario, tasks=eased), whole_samples)
            problem, solution = real_optimum(scenario, problem, energy_weight)
        except InputError:
            raise refusal from None
    if whole_samples:
        solution = round_partition(problem, solution, energy_weight, scenario.max_energy_j)
    plan = checked_plan(scenario, problem, solution, method, whole_samples)
    if energy_weight == 0 and plan.energy_j > 0:
        _require_proof(scenario, "energy", 1 - energy_bound(problem, solution) / plan.energy_j)
    return plan


def weight_of_energy(scenario: Scenario, method: str) -> float:
    """Stratified sequencing is merging with no weight on energy, which then only breaks the tie."""
    if not isinstance(scenario, Scenario):
        raise TypeError(f"expected a Scenario, not {type(scenario).__name__}; use Scenario.from_dict")
    return scenario.energy_weight if fields.choice(method or "", "method", METHODS) == "merged" else 0.0


def real_optimum(scenario: Scenario, problem: Problem, energy_weight: float) -> tuple[Problem, Solution]:
    """The proven real-valued optimum, and the problem with its useless samples ruled out."""
    if not fits(problem, problem.least_bits):
        raise diagnosis.shortfall(scenario, problem)
    most_bits, free_tasks, unserved = useful_bits(problem)
    if unserved >= 0:
        raise diagnosis.unserved_task(scenario, problem, unserved)
    problem = problem._replace(most_bits=most_bits)
    solution = optimise(problem, free_tasks, energy_weight, scenario.max_energy_j)
    if solution is None:
        raise diagnosis.flat_battery(scenario, problem, schedule(problem, problem.least_bits))
    if solution.objective(energy_weight) > _LARGEST_OBJECTIVE:
        raise diagnosis.overflow(problem, solution)
    _require_proof(scenario, "objective", solution.gap(energy_weight))
    return problem, solution


def _require_proof(scenario: Scenario, quantity: str, gap: float) -> None:
    allowed = 1e-8 if len(scenario.tasks) <= 1000 else 1e-6
    if not abs(gap) <= allowed:  # a bound above the plan is as wrong as one far below it
        raise SolveError(
            f"the solver could prove the {quantity} only to within {gap:.2g}, not {allowed:g}; look for "
            "numbers in the scenario that are many orders of magnitude apart, and please report this"
        )
