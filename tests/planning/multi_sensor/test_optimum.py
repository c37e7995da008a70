"""The real-valued optimum, against certified cases, CVXPY and closed forms."""

import copy
import math
import runpy

import numpy as np
import pytest
from band_cases import any_mix, crowded_band, long_trace
from band_reference import reference_optimum
from curveplan import InfeasibleError, Scenario, evaluate, solve
from curveplan.errors import OutOfRangeError
from curveplan.planning.multi_sensor import aggregation, duality
from curveplan.planning.multi_sensor.cholesky import NormalEquations
from curveplan.planning.multi_sensor.problem import discretise
from curveplan.planning.problem import Work, demand_of, network_of
from scipy.optimize import minimize_scalar
from scipy.sparse import csc_array
from solver_cases import mixed_scenario


def real(document, method="merged"):
    return solve(Scenario.from_dict(document), method, whole_samples=False)


def test_every_certified_optimum_is_reached(shared, capsys):
    runpy.run_path(str(shared / "radios" / "judge.py"))["main"](shared / "radios" / "optimum.jsonl")
    assert capsys.readouterr().out == "75 passed, 0 failed\n"


def test_cvxpy_agrees_on_any_mix():
    compared = 0
    for seed in range(70, 110):
        document = any_mix(seed, most_sensors=3, most_epochs=12)
        for task in document["tasks"][: seed % 3]:  # sensing that costs about as much as sending
            task["sample_j"] = 1e-7 * task["bits_per_sample"]
        theirs = reference_optimum(document)
        if theirs == math.inf:
            with pytest.raises(InfeasibleError):
                real(document)
        elif theirs is not None:
            assert real(document).objective == pytest.approx(theirs, rel=1e-5), seed
        compared += theirs is not None
    assert compared >= 30


@pytest.mark.parametrize("method", ["merged", "stratified"])
def test_wild_scenarios_are_proven_or_refused(method):
    gaps = []
    for seed in range(130):
        try:
            gaps.append(real(any_mix(seed, wild=True), method).gap)
        except InfeasibleError:
            assert reference_optimum(any_mix(seed, wild=True)) in (math.inf, None), seed
        except OutOfRangeError:
            assert "max_power_w" not in any_mix(seed, wild=True)["link"], seed
    assert len(gaps) > 90
    assert max(gaps) <= 1e-6


@pytest.mark.parametrize("method", ["merged", "stratified"])
@pytest.mark.parametrize("seed", range(3))
def test_the_papers_radio_gets_the_single_links_plan(method, seed):
    document = mixed_scenario(12, seed)
    alone, listed = real(document, method), real(document | {"sensors": [{"name": "only"}]}, method)
    assert listed.objective == pytest.approx(alone.objective, rel=1e-7)
    assert listed.energy_j == pytest.approx(alone.energy_j, rel=1e-3)


def test_a_real_radio_sends_at_its_cheapest_bit_and_sleeps():
    link = {"bandwidth_hz": 1e5, "noise_w": 1e-3, "gain": 1, "circuit_w": 0.1, "sleep_w": 1e-5}
    task = {"name": "t", "deadline_s": 1e4, "bits_per_sample": 1000, "weight": 1, "a": 3, "b": 0.5}
    scenario = Scenario.from_dict(
        {"budget_bits": 1e7, "link": link | {"amplifier_efficiency": 0.5}, "tasks": [task]}
    )
    plan = evaluate(scenario, {"t": 1000})
    cheapest = minimize_scalar(lambda nats: (0.09999 + 2e-3 * math.expm1(nats)) / nats, bounds=(0.1, 20))
    assert plan.transmissions.rate_bps == pytest.approx([1e5 * cheapest.x], rel=1e-3)
    assert plan.energy_j == pytest.approx(10 * cheapest.fun + 0.1, rel=1e-7)


@pytest.mark.parametrize("radio", ["law", "table"])
def test_a_crowded_band_is_proven(radio):
    plan = real(crowded_band(10, 200, radio, 0))
    assert plan.gap <= 1e-7
    assert np.count_nonzero(plan.sensor_bits.sum(axis=1)) > 5


@pytest.mark.parametrize(
    ("radio", "arrivals"), [("law", None), ("law", "linear"), ("table", "step"), ("duty", None)]
)
def test_aggregated_epochs_give_the_optimum_of_all_epochs(radio, arrivals, monkeypatch):
    document, sizes, optimise = long_trace(4000, radio, 1, arrivals=arrivals), [], aggregation.optimise
    every = real(document)
    monkeypatch.setattr(aggregation, "MANY_EPOCHS", 0)
    monkeypatch.setattr(aggregation, "_LEAST_SAVING", 1)
    monkeypatch.setattr(
        aggregation, "optimise", lambda *given: sizes.append(len(given[0].period)) or optimise(*given)
    )
    aggregated = real(document)
    assert 0 < max(sizes) < 3000
    assert aggregated.objective * (1 - aggregated.gap) <= every.objective
    assert aggregated.objective == pytest.approx(every.objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_links_prices_bound_the_plans_of_other_tasks(seed):
    document = crowded_band(3, 20, ("law", "table")[seed % 2], seed)
    document["tasks"][0]["max_samples"] = 0
    scenario, other = Scenario.from_dict(document), copy.deepcopy(document)
    problem = discretise(network_of(scenario, "merged"), demand_of(scenario.tasks, False))
    relaxed, _, multipliers = aggregation.solve_relaxation(problem, Work())
    rest, bit_prices, _ = duality.task_prices(problem, multipliers)
    for n, task in enumerate(other["tasks"]):
        task |= {"max_samples": None, "weight": n + 1.0}
    for tasks, slack in ((document, 1e-6 * relaxed.objective), (other, math.inf)):
        plan = real(tasks)
        room = tasks["energy_weight"] * plan.energy_j - rest - bit_prices @ plan.bits[problem.tasks["task"]]
        assert -1e-12 <= room <= slack


def test_the_frontal_solver_solves_dependent_rows_too():
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(30, 80)) * (rng.random((30, 80)) < 0.1) + np.eye(30)[:, np.arange(80) % 30]
    dense, d = np.vstack([dense, 2 * dense[4]]), rng.uniform(0.1, 10, 80)
    normal, matrix = dense * d @ dense.T, csc_array(dense)
    equations, b = NormalEquations(matrix), normal @ rng.normal(size=31)
    equations.factorise(matrix.data, d, np.zeros(31))
    assert normal @ equations.solve(b) == pytest.approx(b, abs=1e-9)
