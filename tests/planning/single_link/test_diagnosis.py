"""Scenarios that have no plan, and plans that must not be returned."""

import numpy as np
import pytest
from curveplan import Scenario, solve
from curveplan.errors import InfeasibleError, InputError, OutOfRangeError, SolveError
from curveplan.planning.integer.single_link import SingleLinkSearch
from curveplan.planning.single_link import relaxation
from solver_cases import random_scenario

NEEDY = {"name": "needy", "max_error": 0.125}  # 64 samples, which are 640 bits
NEEDS = "task 'needy' needs 64 samples to reach max_error 0.125"
LATE = {"times_s": [10], "total_bits": [500], "shape": "step"}


@pytest.mark.parametrize("whole_samples", [False, True])
@pytest.mark.parametrize(
    ("task", "fields", "words"),
    [
        (NEEDY, {"budget_bits": 600}, [NEEDS, "by 10 s", "budget_bits of 600 is too low; raise it to 640"]),
        (NEEDY, {"buffer_bits": 500}, [NEEDS, "buffer_bits of 500 is too low; raise it to 640"]),
        (NEEDY, {"arrivals": {"times_s": [20], "total_bits": [800]}}, [NEEDS, "add 480 to each of arr"]),
        (NEEDY, {"link": {"max_power_w": np.expm1(0.5)}}, [NEEDS, "max_power_w", "raise it to 0.897"]),
        (NEEDY, {"max_energy_j": 8}, [NEEDS, "max_energy_j of 8 is too low; raise it to 8.97"]),
        (NEEDY | {"max_samples": 60}, {}, [NEEDS, "its max_samples is 60"]),
        (NEEDY | {"floor": 0.2}, {}, ["'needy' cannot reach", "never falls below 0.2, which is 0.075 more"]),
        (NEEDY | {"b": 0}, {}, ["'needy' cannot reach", "never falls below 1,"]),
        (NEEDY | {"b": 1e-4}, {}, ["'needy' cannot reach", "falls too slowly"]),
        ({"name": "empty", "max_samples": 0}, {}, ["'empty' has no stored_samples", "max_samples"]),
        ({"name": "empty"}, {"arrivals": LATE}, ["'empty' has no stored_samples", "arrivals"]),
    ],
)
def test_the_message_names_the_task_the_limit_and_the_amount(
    build, task, fields, words, method, whole_samples
):
    scenario = Scenario.from_dict(build({"deadline_s": 20, "stored_samples": 1}, task, **fields))
    with pytest.raises(InfeasibleError) as refusal:
        solve(scenario, method, whole_samples)
    assert [word for word in words if word not in str(refusal.value)] == []


def test_a_budget_below_one_sample_is_impossible_only_in_whole_samples(build, plan_of):
    document = build({}, budget_bits=4)
    assert plan_of(document).samples == pytest.approx([0.4])
    with pytest.raises(InfeasibleError, match=r"one whole sample.*budget_bits of 4 .* raise it to 10,"):
        plan_of(document, whole_samples=True)


@pytest.mark.parametrize("whole_samples", [False, True])
@pytest.mark.parametrize(("task", "method"), [({}, "stratified"), (NEEDY, "merged")])
def test_energy_that_overflows_gets_a_message(build, plan_of, task, method, whole_samples):
    with pytest.raises(OutOfRangeError, match=r"too narrow.*link\.bandwidth_hz"):
        plan_of(build(task, link={"bandwidth_hz": 0.01}, energy_weight=1), method, whole_samples)


def test_energy_whose_proof_would_overflow_gets_the_same_message(plan_of):
    with pytest.raises(OutOfRangeError, match="too narrow"):
        plan_of(random_scenario(41048, wild=True, most_tasks=100))


@pytest.mark.parametrize("fields", [{"energy_weight": 1e-3}, {"max_energy_j": 1e3}])
def test_a_weight_or_a_battery_keeps_a_narrow_link_finite(build, plan_of, fields):
    assert 0 < plan_of(build({}, link={"bandwidth_hz": 0.01}, **fields)).energy_j <= 1e3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "merge"}, "did you mean 'merged'"),
        ({"whole_samples": "yes"}, "true or false"),
        ({"max_gap": -1}, "max_gap must be 0 or more"),
        ({"max_gap": np.nan}, "max_gap must be a finite number"),
    ],
)
def test_a_wrong_setting_is_named(build, settings, message):
    with pytest.raises(InputError, match=message):
        solve(Scenario.from_dict(build({})), **settings)


def test_a_solve_that_falls_short_raises(build, plan_of, monkeypatch):
    exact = relaxation.interior_point
    monkeypatch.setattr(relaxation, "interior_point", lambda *given: exact(*given[:2], 1e-2, True))
    with pytest.raises(SolveError, match="prove the objective only"):
        plan_of(build({}, {"weight": 3}, energy_weight=0.01))


@pytest.mark.parametrize("factors", [(1 - 5e-9, np.nan), (np.nan, 1 - 5e-9)])
def test_an_attempt_without_a_bound_does_not_displace_a_proven_one(build, plan_of, monkeypatch, factors):
    exact, remaining = relaxation.lower_bound, list(factors)
    monkeypatch.setattr(relaxation, "lower_bound", lambda *given: exact(*given) * remaining.pop(0))
    assert plan_of(build({}, {"weight": 3}, energy_weight=0.01)).gap == pytest.approx(5e-9, rel=0.1)


@pytest.mark.parametrize(
    ("rates_bps", "broken"),
    [
        ([45, 55], "a deadline"),
        ([50, 60], "budget_bits"),
        ([70, 30], "buffer_bits"),
        ([95, 5], "max_power_w"),
    ],
)
def test_a_plan_that_breaks_a_constraint_is_not_returned(build, plan_of, monkeypatch, rates_bps, broken):
    exact = relaxation.schedule
    monkeypatch.setattr(
        relaxation, "schedule", lambda *given: exact(*given)._replace(rates_bps=np.array(rates_bps, float))
    )
    monkeypatch.setattr(SingleLinkSearch, "finish", lambda self: ())
    with pytest.raises(SolveError, match=broken):
        plan_of(build({}, {"deadline_s": 20}, buffer_bits=600, link={"max_power_w": 1.5}))


@pytest.mark.parametrize("seed", range(20))
def test_no_multipliers_give_a_bound_above_the_optimum(plan_of, monkeypatch, seed):
    document, bounds = random_scenario(seed, most_tasks=8), []
    document = {key: value for key, value in document.items() if key not in ("max_energy_j", "arrivals")}
    document["tasks"] = [task | {"max_error": 1e9, "stored_samples": 5} for task in document["tasks"]]
    document["tasks"][0].update(weight=1, a=1, b=0.5, max_samples=1e9)
    document["energy_weight"] += 1e-3
    exact, rng = relaxation.lower_bound, np.random.default_rng(seed)

    def also_with_noise(problem, multipliers, *rest):
        for spread in (1e-4, 1e-2, 1):
            bounds.append(exact(problem, multipliers * rng.normal(1, spread, multipliers.shape), *rest))
        return exact(problem, multipliers, *rest)

    monkeypatch.setattr(relaxation, "lower_bound", also_with_noise)
    objective = plan_of(document).objective
    assert max(bounds) <= objective * (1 + 1e-12)
