"""The choice of codec, against every combination solved alone."""

import itertools
import math

import numpy as np
import pytest
from curveplan import Scenario, solve
from curveplan.errors import InfeasibleError, OutOfRangeError
from curveplan.planning.integer import search
from pytest import approx
from solver_cases import mixed_scenario, plain_scenario, random_scenario, with_codecs

RAW = {"name": "raw", "bits_per_sample": 10, "a": 1, "b": 0.5}
COARSE = {"name": "coarse", "bits_per_sample": 1, "a": 1, "b": 0.5, "floor": 0.05}


def choosing(document, *offers):
    """The document with these codecs in place of each task's own curve."""
    tasks = [{key: task[key] for key in task.keys() - RAW.keys() | {"name"}} for task in document["tasks"]]
    return document | {"tasks": [task | {"codecs": list(offers)} for task in tasks]}


def every_choice(document, method, whole_samples):
    """The plan of each combination that has one, by its codecs' names."""
    plans = {}
    for choice in itertools.product(*(task["codecs"] for task in document["tasks"])):
        tasks = [
            codec | {key: value for key, value in task.items() if key != "codecs"}
            for task, codec in zip(document["tasks"], choice, strict=True)
        ]
        try:
            plan = solve(Scenario.from_dict(document | {"tasks": tasks}), method, whole_samples)
        except (InfeasibleError, OutOfRangeError):
            continue
        plans[tuple(codec["name"] for codec in choice)] = plan
    return plans


def matches_brute_force(document, method, whole_samples, rel):
    """Returns the plan, or None if it is rightly refused."""
    costs = {key: plan.objective for key, plan in every_choice(document, method, whole_samples).items()}
    if not costs:
        with pytest.raises((InfeasibleError, OutOfRangeError)):
            solve(Scenario.from_dict(document), method, whole_samples)
        return None
    plan, best = solve(Scenario.from_dict(document), method, whole_samples), min(costs.values())
    assert plan.objective == approx(best, rel=rel) and costs[plan.codecs] == approx(best, rel=rel)
    assert plan.objective * (1 - plan.gap) <= best * (1 + 1e-9) and plan.gap <= 1e-3
    for n, runner_up in enumerate(plan.runners_up):
        others = {
            key[n]: cost - plan.objective
            for key, cost in costs.items()
            if [m for m, name in enumerate(key) if name != plan.codecs[m]] == [n]
        }
        if others:
            assert [runner_up.rise, others[runner_up.codec]] == approx(
                [min(others.values())] * 2, abs=rel * best
            )
        else:
            assert runner_up is None
    return plan


@pytest.mark.parametrize("whole_samples", [False, True])
def test_the_plan_is_the_best_of_all_combinations(method, whole_samples):
    seeds = range(20, 36) if whole_samples else range(30)
    documents = [with_codecs(random_scenario(seed, most_tasks=3), 3, seed) for seed in seeds]
    plans = [matches_brute_force(document, method, whole_samples, 1e-8) for document in documents]
    assert {name for plan in plans if plan for name in plan.codecs} == {"raw", "coded0", "coded1"}


@pytest.mark.parametrize(
    ("whole_samples", "radio", "sensors"),
    [
        (False, {"circuit_w": 1e-4, "duty_cycle": 0.5}, None),
        (False, {"circuit_w": 1e-4, "wake_j": 1e-3}, None),
        (True, {}, [{"name": "near"}, {"name": "far", "link": {"gain": 0.005}, "tasks": ["t1"]}]),
    ],
)
def test_so_it_is_on_the_shared_band(method, whole_samples, radio, sensors):
    document = with_codecs(plain_scenario(2, 4), 3, 4) | {"sensors": sensors}
    document["link"] |= radio
    assert matches_brute_force(document, method, whole_samples, 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_search_that_stops_early_still_bounds_every_choice(monkeypatch, seed):
    document = with_codecs(mixed_scenario(7, seed), 2, seed)
    best = min(plan.objective for plan in every_choice(document, "merged", False).values())
    monkeypatch.setattr(search, "_ALLOWANCES", ((-math.inf, 0, 1),))
    monkeypatch.setattr(search, "_FIRST_STEPS", 1)
    plan = solve(Scenario.from_dict(document), whole_samples=False, max_gap=1e-6)
    assert plan.objective * (1 - plan.gap) <= best < plan.objective
    assert "max_gap (1e-06)" in plan.notes[0]


@pytest.mark.parametrize("make", [plain_scenario, mixed_scenario])
def test_a_hundred_tasks_reach_max_gap(make, method):
    plan = solve(Scenario.from_dict(with_codecs(make(100, 0), 5, 0)), method)
    assert plan.gap <= 1e-3 and not plan.solver_notes and len(set(plan.codecs)) == 5


@pytest.mark.parametrize(("budget_bits", "codec"), [(1800, "coarse"), (1900, "raw")])
def test_raw_overtakes_where_the_curves_cross(build, budget_bits, codec):
    assert 1800 < ((math.sqrt(10) - 1) / 0.05) ** 2 < 1900
    assert solve(Scenario.from_dict(choosing(build({}, budget_bits=budget_bits), RAW, COARSE))).codecs == (
        codec,
    )


def test_an_error_target_rules_a_codec_out_or_the_scenario(build):
    document = choosing(build({"max_error": 0.04}, {}, budget_bits=7000), RAW, COARSE)
    plan = solve(Scenario.from_dict(document))
    assert plan.codecs == ("raw", "coarse") and plan.runners_up[0] is None
    with pytest.raises(InfeasibleError, match=r"625 samples.*need the fewest.*budget_bits of 6000"):
        solve(Scenario.from_dict(document | {"budget_bits": 6000}))


def test_less_energy_breaks_a_tie(build):
    lossless = RAW | {"name": "lossless", "bits_per_sample": 4}
    plan = solve(Scenario.from_dict(choosing(build({"max_samples": 20}), RAW, lossless)), "stratified")
    assert (plan.codecs, plan.runners_up) == (("lossless",), (("raw", 0),))


def test_with_no_budget_the_bound_holds_for_the_largest_samples_too(build):
    document = choosing(
        build({"max_samples": 900}, {"max_samples": 30}), COARSE, RAW | {"bits_per_sample": 90}
    )
    del document["budget_bits"]
    plan = matches_brute_force(document, "merged", True, 1e-9)
    assert plan.codecs == ("raw", "raw") and np.array_equal(plan.samples, [900, 30])
