"""Properties of plans at the scales of real deployments: months, real batteries and millions of samples."""

import copy
import logging
import math
import re
import runpy
from functools import reduce

import numpy as np
import pytest
from band_cases import deployment
from curveplan import InfeasibleError, Scenario, evaluate, solve
from curveplan.data import progress
from curveplan.planning import sensitivity
from curveplan.planning.integer import search
from curveplan.planning.multi_sensor import relaxation
from curveplan.planning.problem import Work
from curveplan.planning.solver import find_plan

RADIO = {"bandwidth_hz": 1e6, "noise_w": 1e-13, "gain": 1e-9, "max_power_w": 0.01, "circuit_w": 0.0119}
RADIO |= {"rates": [{"snr_db": 0, "rate_bps": 1e6}]}  # it draws 12 mW, so a bit costs 12 nJ
MOTION = {"name": "motion", "deadline_s": "30 days", "weight": 1, "bits_per_sample": 200, "a": 2.4, "b": 0.6}


def planned(document, whole_samples=True):
    return find_plan(Scenario.from_dict(document), "merged", whole_samples)


def section(document, key):
    """Return the mapping that holds a dotted key, and the key's last part."""

    def step(part, name):
        return next(row for row in part if row["name"] == name) if isinstance(part, list) else part[name]

    *path, last = key.split(".")
    return reduce(step, path, document), last


@pytest.mark.parametrize("battery_j", [1, 11, 2400, 28_000])
@pytest.mark.parametrize("sensors", [1, 3])
def test_a_battery_is_spent_to_the_last_sample(battery_j, sensors):
    document = {
        "max_energy_j": battery_j,
        "link": RADIO | {"wake_j": 0.1},
        "tasks": [MOTION | {"deadline_s": "1 year"}],
    }
    plan = solve(Scenario.from_dict(document | {"sensors": [{"name": f"s{s}"} for s in range(sensors)]}))
    assert plan.samples[0] == pytest.approx(
        sensors * (battery_j - 0.1) / (200 * 12e-9), rel=1e-6, abs=sensors
    )


def test_sensing_is_paid_from_the_battery_and_decides_the_codec():
    codecs = [{"name": "raw"}, {"name": "features", "bits_per_sample": 16, "sample_j": 1e-5}]
    document = {"max_energy_j": 1, "link": RADIO, "tasks": [MOTION | {"sample_j": 1e-6, "codecs": codecs}]}
    plan = solve(Scenario.from_dict(document))
    assert (plan.codecs, plan.samples[0]) == (("raw",), math.floor(1 / (200 * 12e-9 + 1e-6)))
    # A target that only the larger samples can afford is still met.
    document["tasks"][0]["max_error"] = 2.4 * 200_000**-0.6
    assert solve(Scenario.from_dict(document)).codecs == ("raw",)
    codecs[1]["sample_j"] = 2e-6
    plan = solve(Scenario.from_dict(document))
    assert (plan.codecs, plan.samples[0]) == (("features",), math.floor(1 / (16 * 12e-9 + 2e-6)))


def test_a_fleet_reaches_max_samples_exactly():
    sensors = [{"name": f"s{s}"} for s in range(30)]
    tasks = [MOTION | {"max_samples": 20_000}, MOTION | {"name": "other", "bits_per_sample": 72}]
    plan = solve(Scenario.from_dict({"max_energy_j": 0.1, "link": RADIO, "tasks": tasks, "sensors": sensors}))
    assert plan.samples[0] == 20_000


def test_raising_any_limit_never_costs_more_than_the_gap():
    raised = set()
    for seed in range(24):
        document = deployment(seed)
        if not (plan := planned(document)):
            continue
        assert plan.gap <= 0.01, seed
        keys = ["max_energy_j", "budget_bits", "buffer_bits", "link.duty_cycle", "arrivals.total_bits"]
        keys += [
            f"tasks.{task['name']}.{key}"
            for task in document["tasks"]
            for key in ("max_samples", "max_error")
        ]
        for key in keys:
            looser = copy.deepcopy(document)
            holder, last = section(looser, key) if key.split(".")[0] in document else ({}, "")
            if last in holder and (last, seed % 3) not in raised:
                holder[last] = np.multiply(holder[last], 1.2).tolist()
                other = planned(looser)
                assert other.objective * (1 - other.gap) <= plan.objective * (1 + 1e-9), (seed, key)
                assert other.gap <= 0.01, (seed, key)
                raised.add((last, seed % 3))
    assert len({key for key, _ in raised}) == 7


def test_rounding_loses_no_more_than_rounding_down_does():
    compared = 0
    for seed in range(30, 50):
        scenario = Scenario.from_dict(deployment(seed))
        if not (relaxed := find_plan(scenario, "merged", False)) or relaxed.samples.min() < 1:
            continue
        codecs, samples = (
            dict(zip(relaxed.names, each, strict=True)) for each in (relaxed.codecs, relaxed.samples // 1)
        )
        try:
            rounded = evaluate(scenario, samples, codecs=codecs)
        except InfeasibleError:  # the sensors cannot divide these totals into whole samples
            continue
        assert solve(scenario).objective <= rounded.objective * (1 + relaxed.gap + 1e-6), seed
        compared += 1
    assert compared >= 8


def test_the_shared_generators_scenarios_are_proven(shared):
    make = runpy.run_path(str(shared / "cases" / "realistic.py"))["scenario"]
    gaps = [plan.gap for seed in range(30) if (plan := planned(make(seed)))]
    assert len(gaps) >= 20 and max(gaps) <= 0.01


def test_a_remedy_gives_a_plan_or_a_message_about_another_limit():
    blamed = set()
    for seed in range(14):
        document, rng = deployment(seed, sensors=(None, 2)[seed % 2], tasks=2), np.random.default_rng(seed)
        for task in document["tasks"]:
            task |= {"max_samples": None, "max_error": task["a"] * 10 ** (-rng.uniform(4, 7) * task["b"])}
        seen = []
        while not planned(document):
            with pytest.raises(InfeasibleError) as error:
                solve(Scenario.from_dict(document))
            if found := re.search(
                r"([\w.]+) of \S+ is too low.*?; raise it to ([\d.e+-]+),", str(error.value)
            ):
                holder, last = section(document, found[1])
                holder[last] = float(found[2])
            elif found := re.search(r"add (\S+) to each of (arrivals.total_bits)", str(error.value)):
                last = "total_bits"
                document["arrivals"][last] = [total + float(found[1]) for total in document["arrivals"][last]]
            else:
                assert "no limit is the cause" in str(error.value), seed
                break
            assert last not in seen, seed
            seen.append(last)
        blamed |= set(seen)
    assert blamed >= {"max_energy_j", "budget_bits", "buffer_bits", "total_bits", "duty_cycle"}


def test_a_numerical_failure_in_a_subproblem_loses_neither_the_plan_nor_the_bound(monkeypatch):
    tasks = [MOTION, MOTION | {"name": "other", "bits_per_sample": 56_000}]
    scenario = Scenario.from_dict({"max_energy_j": 0.005, "link": RADIO, "tasks": tasks})
    best, optimise, calls = solve(scenario), relaxation.optimise, []

    def failing_after_the_first(*given):
        calls.append(found := optimise(*given))
        return found if len(calls) == 1 else found._replace(solution=None, bound=0.0)

    monkeypatch.setattr("curveplan.planning.multi_sensor.aggregation.optimise", failing_after_the_first)
    plan = solve(scenario)
    assert len(calls) > 1 and plan.samples.min() > 0
    assert plan.objective * (1 - plan.gap) <= best.objective <= plan.objective < 1.1 * best.objective


@pytest.fixture(scope="module")
def hard():
    """Large samples, few of which fit in each battery, so that the first plan is far from the bound."""
    tasks = [
        MOTION | {"name": f"t{n}", "bits_per_sample": 8e6 + 88e4 * n, "stored_samples": 1} for n in range(4)
    ]
    sensors = [{"name": f"s{s}", "max_energy_j": 0.17 + 0.013 * s} for s in range(6)]
    return Scenario.from_dict({"link": RADIO, "tasks": tasks, "sensors": sensors})


def test_a_time_limit_returns_the_first_plan_with_a_true_gap(hard):
    with pytest.warns(RuntimeWarning, match="far from the best"):
        hasty = solve(hard, time_limit_s=0)
    assert "reached time_limit_s" in hasty.notes[0]
    assert (
        hasty.objective * (1 - hasty.gap)
        <= evaluate(hard, dict(zip(hasty.names, hasty.samples, strict=True))).objective
    )


@pytest.mark.filterwarnings("ignore:This plan may be far")
def test_the_work_limit_gives_the_same_plan_each_time_and_progress_is_logged(hard, monkeypatch, caplog):
    monkeypatch.setattr(search, "_ALLOWANCES", ((-math.inf, 2e5, 1),))
    first = solve(hard)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    with caplog.at_level(logging.INFO):
        second = solve(hard)
    assert "not within max_gap" in first.notes[0] and "Planning" in caplog.text
    assert (first.gap, first.sensor_bits.tolist()) == (second.gap, second.sensor_bits.tolist())


def test_showing_a_plan_does_little_more_work(monkeypatch, tmp_path):
    document = deployment(3, sensors=20, tasks=12)
    for task in document["tasks"]:
        task["codecs"] = [
            {"name": f"c{k}", "bits_per_sample": 800 // 4**k, "floor": 1e-4 * k} for k in range(4)
        ]
    plan, spent, spend = solve(Scenario.from_dict(document)), [], Work.spend
    monkeypatch.setattr(Work, "spend", lambda work, units: spent.append(units) or spend(work, units))
    plan.save(tmp_path / "plan.json")
    assert "t11" in str(plan) and all(plan.runners_up)
    assert 0 < sum(spent) <= 2.2 * sensitivity._MOST_WORK
