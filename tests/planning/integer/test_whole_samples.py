"""Plans in whole samples, against brute force and against rounding down."""

import itertools
import math

import numpy as np
import pytest
from curveplan import Scenario, solve
from curveplan.errors import InfeasibleError
from curveplan.planning.integer import search, single_link
from curveplan.planning.solver import find_plan
from pytest import approx
from solver_audit import column, errors, weighted_error
from solver_cases import mixed_scenario, plain_scenario, random_scenario


def cost_of(document, method, samples):
    """The objective of these counts at their best rates, or infinity if they break a limit."""
    if np.any(errors(document, samples) > column(document, "max_error", np.inf) * (1 + 1e-12)):
        return math.inf
    if np.any(samples > column(document, "max_samples", np.inf)):
        return math.inf
    # Under this curve and max_error, a task of no weight is sent exactly `count` samples.
    curve = {"weight": 0, "a": 1, "b": 1, "floor": 0, "stored_samples": 1}
    tasks = [
        task | curve | {"max_error": 1 / (count + 1)}
        for task, count in zip(document["tasks"], samples, strict=True)
    ]
    if not (plan := find_plan(Scenario.from_dict(document | {"tasks": tasks}), "merged", False)):
        return math.inf
    energy_j = plan.energy_j
    return weighted_error(document, samples) + (
        document["energy_weight"] * energy_j if method == "merged" else 0
    )


def coarse_scenario(seed):
    """Up to three tasks, with samples so large that at most six of each can be sent."""
    document, rng = random_scenario(seed, most_tasks=3), np.random.default_rng(seed)
    room = min(document["budget_bits"], 2 * document.get("buffer_bits", math.inf))
    for task in document["tasks"]:
        task.update(bits_per_sample=room / rng.uniform(3, 14), max_samples=rng.uniform(3, 7))
        task["stored_samples"] = min(task["stored_samples"], int(rng.integers(0, 9)))
        if "max_error" in task:
            task["max_error"] = task["a"] * (task["stored_samples"] + 1.5) ** -task["b"] + task["floor"]
    return document


def test_the_plan_is_the_best_of_all_counts(plan_of, method):
    solved = 0
    for seed in range(60):
        document = coarse_scenario(seed)
        counts = itertools.product(*(range(int(task["max_samples"]) + 1) for task in document["tasks"]))
        best = min(cost_of(document, method, np.array(samples, float)) for samples in counts)
        if best == math.inf:
            with pytest.raises(InfeasibleError):
                plan_of(document, method, whole_samples=True)
        else:
            plan = plan_of(document, method, whole_samples=True)
            assert plan.objective == approx(best, rel=1e-9) and plan.gap < 1e-8, seed
            solved += 1
    assert 35 <= solved < 60


def test_never_worse_than_rounding_down_and_the_rates_are_solved_again(plan_of, method):
    compared = 0
    for seed in range(40):
        document = random_scenario(seed, most_tasks=20)
        try:
            real = plan_of(document, method)
        except InfeasibleError:
            continue
        rounded = cost_of(document, method, np.floor(real.samples))
        if rounded < math.inf:
            whole = plan_of(document, method, whole_samples=True)
            assert real.objective * (1 - 1e-8) <= whole.objective <= rounded * (1 + 1e-12), seed
            assert whole.objective == approx(cost_of(document, method, whole.samples), rel=1e-10), seed
            compared += 1
    assert compared >= 20


def test_rounding_each_task_alone_bounds_better_than_real_samples(plan_of):
    document = mixed_scenario(1000, 0)
    whole, real = plan_of(document, whole_samples=True), plan_of(document)
    assert 0 < whole.gap < 0.1 * (1 - real.objective / whole.objective)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_stops_at_max_gap_with_a_true_bound(monkeypatch, method, seed):
    scenario = Scenario.from_dict(mixed_scenario(8, seed))
    exact = solve(scenario, method)
    monkeypatch.setattr(single_link, "_FEW_TASKS", 0)
    for max_gap in (0.5, 1e-6):
        plan = solve(scenario, method, max_gap=max_gap)
        assert plan.objective * (1 - plan.gap) <= exact.objective * (1 + 1e-12)
        assert plan.gap <= max_gap and not plan.notes


def test_a_search_that_runs_out_says_so(monkeypatch):
    monkeypatch.setattr(search, "_ALLOWANCES", ((-math.inf, 1000, 1),))
    plan = solve(Scenario.from_dict(plain_scenario(40, 0)), max_gap=0)
    assert plan.gap > 1e-8 and "not within max_gap (0)" in plan.notes[0]


def test_whole_samples_and_merging_are_the_defaults(shipped):
    plan = solve(Scenario.from_dict(shipped("paper"))).to_dict()
    assert plan["method"] == "merged" and all(type(task["samples"]) is int for task in plan["tasks"])


def test_samples_that_fill_the_budget_exactly_survive_rounding(build, plan_of):
    document = build({"bits_per_sample": 0.1}, budget_bits=0.3)
    assert plan_of(document, whole_samples=True).samples.tolist() == [3]
