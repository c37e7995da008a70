"""What more of each limit would buy, against finite differences and closed forms."""

import copy

import numpy as np
import pytest
from curveplan import Scenario, solve
from curveplan.errors import InfeasibleError
from curveplan.planning import sensitivity
from curveplan.planning.integer.single_link import SingleLinkSearch
from pytest import approx
from solver_cases import mixed_scenario, random_scenario


def with_more(document, key, share):
    """The document with that share more of a limit, and the limit."""
    document = copy.deepcopy(document)
    *path, field = key.split(".")
    section = document[path[0]] if path else document
    if path[1:]:
        section = next(task for task in section if task["name"] == path[1])
    limit = np.max(section[field]) or 1.0
    section[field] = np.add(section[field], share * limit).tolist()
    return document, limit


def test_each_price_is_the_objectives_slope(plan_of, method):
    binding = set()
    for seed in range(60):
        document = random_scenario(seed, most_tasks=5)
        try:
            plan = plan_of(document, method)
        except InfeasibleError:
            continue
        for key, price in plan.prices.items():
            (near, limit), (far, _) = (with_more(document, key, share) for share in (1e-4, 2e-4))
            rises = [plan_of(each, method).objective - plan.objective for each in (near, far)]
            fall = (rises[1] - 4 * rises[0]) / 2e-4  # one-sided, and exact to second order
            assert price * limit == approx(fall, rel=2e-3, abs=5e-5 * plan.objective), (seed, key)
            binding |= {key.split(".")[-1]} if price else set()
    assert binding == {
        *("budget_bits", "buffer_bits", "max_energy_j", "max_power_w"),
        *("total_bits", "max_samples", "max_error"),
    }


def test_only_the_limits_that_the_scenario_has_are_priced(build):
    plan = solve(Scenario.from_dict(build({"max_samples": 36}, {}, buffer_bits=5000)))
    assert plan.prices == {
        "budget_bits": approx(0.5 * 64**-1.5 / 10, rel=1e-4),
        "buffer_bits": 0,
        "tasks.t0.max_samples": approx(0.5 * 36**-1.5 - 0.5 * 64**-1.5, rel=1e-4),
    }


@pytest.mark.parametrize("sensors", [None, [{"name": "only"}]], ids=["single_link", "multi_sensor"])
@pytest.mark.parametrize("energy_weight", [0, 1e-6])
def test_where_two_limits_bind_at_once_more_of_one_buys_nothing(build, energy_weight, sensors):
    arrivals = {"times_s": [1], "total_bits": [1000]}
    document = build({"max_samples": 100}, buffer_bits=1000, arrivals=arrivals, energy_weight=energy_weight)
    plan = solve(Scenario.from_dict(document | {"sensors": sensors}), whole_samples=False)
    assert list(plan.prices.values()) == [0] * 4


def test_a_large_problem_is_priced_without_solving_again(plan_of, monkeypatch, method):
    document = mixed_scenario(30, 2)
    expected = plan_of(document, method).prices
    plan = plan_of(document, method)
    monkeypatch.setattr(sensitivity, "_MOST_WORK", 0)
    monkeypatch.delattr(SingleLinkSearch, "relax")
    assert plan.prices == approx(expected, rel=1e-3) and expected["buffer_bits"] > 0
