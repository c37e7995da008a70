"""The entry points: given samples, no budget, and the baselines beyond the paper's model."""

import math

import numpy as np
import pytest
from curveplan import Scenario
from curveplan.errors import InfeasibleError, InputError
from curveplan.planning.cumulative import cumulative_data
from curveplan.planning.solver import evaluate, solve
from curveplan.studies.baselines import solve_baseline
from pytest import approx
from solver_cases import mixed_scenario, plain_scenario, random_scenario, with_codecs

BOTH_SOLVERS = pytest.mark.parametrize(
    "sensors", [None, [{"name": "only"}]], ids=["single_link", "multi_sensor"]
)


@BOTH_SOLVERS
def test_given_samples_are_sent_at_their_best_rates(build, method, sensors):
    document = build({}, {"deadline_s": 30}, {"stored_samples": 4}, energy_weight=1, sensors=sensors)
    plan = evaluate(Scenario.from_dict(document), {"t0": 64, "t1": 16}, method)
    assert plan.whole_samples and plan.samples.tolist() == [64, 16, 0]
    assert plan.weighted_error == approx(1 / 8 + 1 / 4 + 1 / 2)
    assert plan.energy_j == approx(10 * math.expm1(0.64) + 20 * math.expm1(0.08), rel=1e-5)


@pytest.mark.parametrize("whole_samples", [False, True])
def test_a_plans_own_samples_give_that_plan_with_its_codecs(method, whole_samples):
    for seed in range(3):
        scenario = Scenario.from_dict(with_codecs(mixed_scenario(4, seed), 3, seed))
        plan = solve(scenario, method, whole_samples)
        samples = dict(zip(plan.names, plan.samples, strict=True))
        assert evaluate(scenario, samples, method).objective == approx(plan.objective, rel=1e-8)
        named = evaluate(scenario, samples, method, codecs=dict.fromkeys(plan.names, "coded1"))
        assert named.codecs == ("coded1",) * 4 and named.objective >= plan.objective * (1 - 1e-8)


@pytest.mark.parametrize(
    ("samples", "settings", "message"),
    [
        (
            {"t0": 80, "t1": 30},
            {},
            r"'t0' is to be sent 80 samples.*1100 bits in all.*too low as well: budget_bits",
        ),
        ({"t0": 70, "t1": 30}, {}, "max_energy_j of 15 is too low"),
        ({"t0": 91, "t1": 4}, {}, "max_samples is 90; send it fewer"),
        ({"t0": 5, "t1": 1}, {}, "error is then 1, above max_error 0.5"),
        ({"t1": 5}, {}, "'t0' is to be sent 0 samples, but it has no stored_samples"),
        ({"t00": 5}, {}, "unknown task 't00'; did you mean 't0'"),
        ({"t0": -1}, {}, r"samples\['t0'\] must be 0 or more"),
        ({"t0": math.nan}, {}, "finite"),
        ([5, 5], {}, "must be a mapping"),
        ({"t0": 5, "t1": 5}, {"codecs": {"t0": "webp"}}, r"codecs\['t0'\].*raw"),
    ],
)
def test_samples_that_cannot_be_sent_are_refused_by_name(build, samples, settings, message):
    scenario = Scenario.from_dict(build({"max_samples": 90}, {"max_error": 0.5}, max_energy_j=15))
    with pytest.raises(InputError, match=message):
        evaluate(scenario, samples, **settings)


def test_no_budget_is_like_one_that_does_not_bind(method):
    compared = 0
    for seed in range(80):
        document = random_scenario(seed, most_tasks=8)
        try:
            plan = solve(Scenario.from_dict(document | {"budget_bits": None}), method, False)
        except InputError as refusal:
            assert "budget_bits of" not in str(refusal), seed
            continue
        ample = Scenario.from_dict(document | {"budget_bits": 50 * plan.bits.sum() + 1})
        assert plan.objective == approx(solve(ample, method, False).objective, rel=2e-8), seed
        assert "budget_bits" not in plan.prices
        compared += 1
    assert compared >= 50


def test_a_weight_on_energy_bounds_the_data_only_when_it_is_merged(build):
    scenario = Scenario.from_dict(build({}, budget_bits=None, energy_weight=0.02))
    assert 0 < solve(scenario).samples[0] < 100
    with pytest.raises(InputError, match="give budget_bits or max_energy_j"):
        solve(scenario, "stratified")


@pytest.mark.parametrize("whole_samples", [False, True])
@pytest.mark.parametrize("limits", [{}, {"energy_weight": 30}, {"max_energy_j": 0.01}, {"budget_bits": None}])
def test_the_equal_split_is_the_same_on_either_solver(limits, whole_samples):
    document = mixed_scenario(3, 1) | limits
    document["tasks"][1]["max_samples"] = 20
    single, shared = (
        solve_baseline(Scenario.from_dict(document | {"sensors": sensors}), "EDP", "merged", whole_samples)
        for sensors in (None, [{"name": "only"}])
    )
    assert shared.objective == approx(single.objective, rel=1e-5)


def test_the_equal_split_pays_for_its_wake_ups_from_the_battery(build):
    scenario = Scenario.from_dict(build({}, {}, link={"wake_j": 2}, max_energy_j=2 + 10 * math.expm1(0.5)))
    assert solve_baseline(scenario, "EDP").bits == approx([250, 250], rel=2e-3)
    with pytest.raises(InputError, match=r"ERC .* no meaning"):
        solve_baseline(scenario, "ERC")


@pytest.mark.parametrize("scheme", ["EDP", "ERC", "EDPRC"])
def test_a_baseline_has_the_codecs_given_or_else_the_optimums(scheme):
    document = plain_scenario(3, 0)
    scenario, raw = Scenario.from_dict(with_codecs(document, 3, 0)), {f"t{n}": "raw" for n in range(3)}
    uncoded = solve_baseline(Scenario.from_dict(document), scheme)
    assert solve_baseline(scenario, scheme, codecs=raw).objective == approx(uncoded.objective)
    assert (
        solve_baseline(scenario, scheme).codecs == solve(scenario, whole_samples=False).codecs != ("raw",) * 3
    )


def test_an_equal_split_that_starves_a_task_is_refused(build):
    document = build({"max_error": 0.1}, {"deadline_s": 20}, budget_bits=1005)
    with pytest.raises(InfeasibleError, match="EDPRC has no plan"):
        solve_baseline(Scenario.from_dict(document), "EDPRC")


def test_the_cumulative_limit_adds_up_what_the_sensors_have(build):
    steady, burst = (
        {"times_s": [10], "total_bits": [400]},
        {"times_s": [8], "total_bits": [50], "shape": "step"},
    )
    sensors = [{"name": "a", "arrivals": steady, "budget_bits": 200}, {"name": "b", "arrivals": burst}]
    scenario = Scenario.from_dict(build({}, sensors=sensors))
    drawn = cumulative_data(solve(scenario))
    assert np.interp([2.5, 5, 7, 9], drawn.time_s, drawn.limit_bits) == approx([100, 200, 200, 250])
    assert drawn.sent_bits[-1] == approx(drawn.due_bits[-1]) == 250
