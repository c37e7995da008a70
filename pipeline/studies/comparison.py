"""The paper's experiments: JDPRC (this planner) against its baselines, across budgets and cases."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from ..planning.plan import InfeasibleError, OutOfRangeError, Plan
from ..planning.solver import solve
from ..planning.tunnel import tunnel
from ..scenario.scenario import Scenario
from ..scenario.values import derive
from ..schema.rules import Count
from .comparison_rows import METRICS, Comparison, MetricRow, ParetoRow, TaskRow, TunnelRow
from .schemes import OwnBaseline, Scheme, schemes_for

AnyScenario = TypeVar("AnyScenario", bound=Scenario)

_BUDGET_FACTORS = (0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0)
_WEIGHT_FACTORS = np.geomspace(1e-5, 1e3, 65)
_DISTINCT_ENERGY = 1e-3  # points of a Pareto front that are nearer than this share would lie on one another


def cases_of(scenario: AnyScenario) -> dict[str, AnyScenario]:
    """The paper's cases: `plain`, then with the scenario's buffer, arrivals and both, if it has them."""
    if scenario.budget_bits == math.inf:  # the buffer or the arrivals may be all that bounds the data
        return {"plain": scenario}
    plain = derive(scenario, buffer_bits=math.inf, arrivals=None)
    cases = {"plain": plain}
    if scenario.buffer_bits < math.inf:
        cases["buffer"] = derive(plain, buffer_bits=scenario.buffer_bits)
    if scenario.arrivals:
        cases["bursty"] = derive(plain, arrivals=scenario.arrivals)
    if len(cases) == 3:
        cases["buffer+bursty"] = scenario
    return cases


def compare(
    cases: Mapping[str, Scenario],
    method: str = "merged",
    *,
    draws: int = 10,
    seed: int = 0,
    baselines: Mapping[str, OwnBaseline] | None = None,
) -> Comparison:
    """Run every scheme on every case, from a tenth of its budget to ten times it.

    Each draw multiplies the gain (each of its values, where it changes over time) by a Rayleigh fade of
    mean 1. All schemes, budgets and cases see the same draws. A case that is itself impossible raises.
    One with no budget counts what its plan sends as its budget.
    """
    draws, seed = Count(least=1).check(draws, "draws"), Count().check(seed, "seed")
    found: defaultdict[str, list[Any]] = defaultdict(list)
    for case, scenario in cases.items():
        plan = solve(scenario, method, whole_samples=False)
        drawn = tunnel(scenario, plan)
        points = np.column_stack((drawn.time_s, drawn.sent_bits, drawn.due_bits, drawn.limit_bits))
        found["tunnels"] += (TunnelRow(case, *point) for point in points.tolist())
        found["pareto"] += _pareto_front(case, scenario, plan)
        found["unfaded"].append(ParetoRow(case, scenario.energy_weight, plan.energy_j, plan.weighted_error))
        own_bits = scenario.budget_bits if scenario.budget_bits < math.inf else float(plan.bits.sum())
        channels = _faded(scenario, draws, seed)
        for name, scheme in schemes_for(scenario, method, baselines or {}).items():
            refusals: list[str] = []
            for factor in _BUDGET_FACTORS:
                budget_bits = factor * own_bits
                plans = _plans(scheme, [derive(c, budget_bits=budget_bits) for c in channels], refusals)
                rows = [
                    MetricRow(case, name, budget_bits, metric, *_summary([getattr(p, metric) for p in plans]))
                    for metric in METRICS
                    if plans
                ]
                found["budgets"] += rows
                if factor == 1 and plans:
                    found["schemes"] += rows
                    found["tasks"] += _task_rows(case, name, plans)
            if refusals:
                found["notes"].append(
                    f"{name} has no plan in {len(refusals)} of the {draws * len(_BUDGET_FACTORS)} draws and "
                    f"budgets of {case}, which its figures leave out. The first: {refusals[0]}"
                )
    return Comparison(method, seed, draws, **{name: tuple(rows) for name, rows in found.items()})


def _faded(scenario: Scenario, draws: int, seed: int) -> list[Scenario]:
    """A Rayleigh amplitude has an exponential power. Each sensor fades by itself."""
    random, channels = np.random.default_rng(seed), []
    for _ in range(draws):
        links = []
        for sender in scenario.senders:
            gain = sender.link.gain * random.exponential(size=len(sender.link.gain))
            gain.flags.writeable = False  # as a scenario's own is, or the solver would be compiled again
            links.append(derive(sender.link, gain=gain))
        sensors = tuple(derive(each, link=link) for each, link in zip(scenario.senders, links, strict=True))
        channels.append(
            derive(scenario, sensors=sensors) if scenario.sensors else derive(scenario, link=links[0])
        )
    return channels


def _plans(scheme: Scheme, scenarios: Sequence[Scenario], refusals: list[str]) -> list[Plan]:
    plans = []
    for scenario in scenarios:
        try:
            plans.append(scheme(scenario))
        except (InfeasibleError, OutOfRangeError) as refusal:
            refusals.append(str(refusal).partition("; ")[0])
    return plans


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
        with suppress(InfeasibleError, OutOfRangeError):
            point = solve(derive(scenario, energy_weight=weight), whole_samples=False)
            if point.energy_j < last_energy_j * (1 - _DISTINCT_ENERGY):
                last_energy_j = point.energy_j
                yield ParetoRow(case, weight, point.energy_j, point.weighted_error)
