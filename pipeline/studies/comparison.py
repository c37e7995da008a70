"""The paper's experiments: JDPRC (this planner) against its baselines, across budgets and cases."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..planning.model.plan import InfeasibleError, OutOfRangeError, Plan
from ..planning.model.scenario import Scenario
from ..planning.single_link.tunnel import tunnel
from ..planning.solver import solve
from .baselines import solve_baseline
from .comparison_rows import METRICS, SCHEMES, Comparison, MetricRow, ParetoRow, TaskRow, TunnelRow

_BUDGET_FACTORS = (0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0)
_WEIGHT_FACTORS = np.geomspace(1e-5, 1e3, 65)


def cases_of(scenario: Scenario) -> dict[str, Scenario]:
    """The paper's cases: `plain`, then with the scenario's buffer, arrivals and both, if it has them."""
    plain = replace(scenario, buffer_bits=math.inf, arrivals=None)
    cases = {"plain": plain}
    if scenario.buffer_bits < math.inf:
        cases["buffer"] = replace(plain, buffer_bits=scenario.buffer_bits)
    if scenario.arrivals:
        cases["bursty"] = replace(plain, arrivals=scenario.arrivals)
    if len(cases) == 3:
        cases["buffer+bursty"] = scenario
    return cases


def compare(
    cases: Mapping[str, Scenario], method: str = "merged", *, draws: int = 10, seed: int = 0
) -> Comparison:
    """Run every scheme on every case, from a tenth of its budget to ten times it.

    Each draw multiplies the gain (each of its values, where it changes over time) by a Rayleigh fade of
    mean 1. All schemes, budgets and cases see the same draws. A case that is itself impossible raises.
    """
    for field, value, least in (("draws", draws, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, int) or value < least:
            raise InputError(f"{field} must be a whole number, {least} or more, not {value!r}")
    budgets: list[MetricRow] = []
    schemes: list[MetricRow] = []
    tasks: list[TaskRow] = []
    tunnels: list[TunnelRow] = []
    pareto: list[ParetoRow] = []
    notes: list[str] = []
    for case, scenario in cases.items():
        plan = solve(scenario, method, whole_samples=False)
        drawn = tunnel(scenario, plan)
        points = np.column_stack((drawn.time_s, drawn.sent_bits, drawn.due_bits, drawn.limit_bits))
        tunnels += (TunnelRow(case, *point) for point in points.tolist())
        pareto += _pareto_front(case, scenario, plan)
        channels = _faded(scenario, draws, seed)
        for scheme in SCHEMES:
            solved = 0
            for factor in _BUDGET_FACTORS:
                budget_bits = factor * scenario.budget_bits
                plans = list(_plans([replace(c, budget_bits=budget_bits) for c in channels], scheme, method))
                solved += len(plans)
                if not plans:
                    continue
                rows = [
                    MetricRow(
                        case, scheme, budget_bits, metric, *_summary([getattr(p, metric) for p in plans])
                    )
                    for metric in METRICS
                ]
                budgets += rows
                if factor == 1:
                    schemes += rows
                    tasks += _task_rows(case, scheme, plans)
            if solved < (tried := draws * len(_BUDGET_FACTORS)):
                notes.append(
                    f"{scheme} has no plan in {tried - solved} of the {tried} draws and budgets of {case} "
                    "(a limit cannot be met, or the energy overflows); its figures leave those out"
                )
    tables = tuple(budgets), tuple(schemes), tuple(tasks), tuple(tunnels), tuple(pareto)
    return Comparison(method, seed, draws, *tables, tuple(notes))


def _faded(scenario: Scenario, draws: int, seed: int) -> list[Scenario]:
    """A Rayleigh amplitude has an exponential power."""
    link = scenario.link
    fades = np.random.default_rng(seed).exponential(size=(draws, len(link.gain)))
    return [replace(scenario, link=replace(link, gain=link.gain * fade)) for fade in fades]


def _plans(scenarios: Sequence[Scenario], scheme: str, method: str) -> Iterator[Plan]:
    for scenario in scenarios:
        with suppress(InfeasibleError, OutOfRangeError):
            if scheme == "JDPRC":
                yield solve(scenario, method, whole_samples=False)
            else:
                yield solve_baseline(scenario, scheme, method)


def _summary(values: Sequence[float]) -> tuple[int, float, float, float, float]:
    """The count, mean, median and quartiles. The mean of 1 / gain is infinite, so trust the median."""
    q1, median, q3 = np.quantile(values, (0.25, 0.5, 0.75)).tolist()
    return len(values), sum(value / len(values) for value in values), median, q1, q3


def _task_rows(case: str, scheme: str, plans: Sequence[Plan]) -> Iterator[TaskRow]:
    samples = np.median([plan.samples for plan in plans], axis=0).tolist()
    errors = np.transpose([plan.errors for plan in plans]).tolist()
    for name, count, task_errors in zip(plans[0].names, samples, errors, strict=True):
        if max(task_errors) < math.inf:
            yield TaskRow(case, scheme, name, count, *_summary(task_errors))


def _pareto_front(case: str, scenario: Scenario, plan: Plan) -> Iterator[ParetoRow]:
    """Distinct optima, by rising weight on energy, around the weight that makes the two terms equal."""
    weights = {scenario.energy_weight}
    if plan.energy_j > 0 and plan.weighted_error > 0:
        weights.update((_WEIGHT_FACTORS * (plan.weighted_error / plan.energy_j)).tolist())
    last_energy_j = math.inf
    for weight in sorted(weights):
        for point in _plans([replace(scenario, energy_weight=weight)], "JDPRC", "merged"):
            if point.energy_j < last_energy_j * (1 - 1e-3):
                last_energy_j = point.energy_j
                yield ParetoRow(case, weight, point.energy_j, point.weighted_error)
