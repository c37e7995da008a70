"""Whole samples and wake-ups, against brute force."""

import itertools
import math

import numpy as np
import pytest
from band_cases import any_mix, few_bursts, long_trace
from band_reference import best_of_all_bursts
from curveplan import InfeasibleError, Scenario, solve

RADIO = {"bandwidth_hz": 1e5, "noise_w": 1e-9, "gain": 1e-6, "max_power_w": 0.1, "circuit_w": 0.1}
RADIO |= {"rates": [{"snr_db": 10, "rate_bps": 1e5}]}  # it draws 0.11 W


def task(name, deadline_s, **fields):
    return {
        "name": name,
        "deadline_s": deadline_s,
        "bits_per_sample": 1000,
        "weight": 1,
        "a": 3,
        "b": 0.5,
    } | fields


@pytest.mark.parametrize("seed", range(8))
def test_whole_samples_are_the_best_of_all(seed):
    """Each sensor has a budget and a price of a bit of its own, and time to spare."""
    rng = np.random.default_rng(seed)
    sizes, budgets, gains = (
        rng.integers(500, 2500, 2),
        rng.integers(3000, 9000, 2),
        10 ** rng.uniform(-7, -6, 2),
    )
    sensors = [
        {"name": f"s{s}", "budget_bits": int(budgets[s]), "link": {"gain": gains[s]}} for s in range(2)
    ]
    tasks = [task(f"t{n}", 10 + n, bits_per_sample=int(sizes[n]), stored_samples=1 + n) for n in range(2)]
    document = {"budget_bits": 12000, "energy_weight": 30, "link": RADIO, "tasks": tasks, "sensors": sensors}
    plan = solve(Scenario.from_dict(document))

    samples = np.array(list(itertools.product(range(19), repeat=4))).reshape(-1, 2, 2)
    bits = samples @ sizes
    objective = (3 / np.sqrt(samples.sum(axis=1) + np.array([1, 2]))).sum(axis=1) + 30 * bits @ (
        0.1 + 1e-8 / gains
    ) / 1e5
    best = objective[(bits <= budgets).all(axis=1) & (bits.sum(axis=1) <= 12000)].min()
    assert plan.objective == pytest.approx(best, rel=1e-7)
    assert plan.gap <= 1e-6


def test_whole_samples_stop_at_max_gap_on_any_mix():
    gaps = []
    for seed in range(20):
        scenario = Scenario.from_dict(any_mix(seed, most_epochs=10))
        plan, relaxed = solve(scenario, max_gap=0.02), solve(scenario, whole_samples=False)
        counts = plan.sensor_bits / scenario.tasks.bits_per_sample
        assert counts == pytest.approx(np.rint(counts), abs=1e-9)
        assert relaxed.objective * (1 - 1e-6) <= plan.objective * (1 - plan.gap)
        gaps.append(plan.gap)
    assert max(gaps) <= 0.02


def test_a_sample_cannot_be_split_between_sensors():
    sensors = [{"name": name, "budget_bits": 1600} for name in "ab"]
    tasks = [task("t", 10, max_error=3 / math.sqrt(3))]
    scenario = Scenario.from_dict({"budget_bits": 1e5, "link": RADIO, "tasks": tasks, "sensors": sensors})
    assert solve(scenario, whole_samples=False).samples == pytest.approx([3.2])
    with pytest.raises(InfeasibleError, match=r"sensors.b.budget_bits of 1600 .* raise it to 2000"):
        solve(scenario)


@pytest.mark.parametrize(
    ("seed", "sensors", "epochs"),
    [*((seed, 1, 4) for seed in range(8)), *((seed, 2, 2) for seed in range(4))],
)
def test_wake_ups_are_the_best_of_all_timetables(seed, sensors, epochs):
    document = few_bursts(seed, sensors, epochs)
    best, scenario = best_of_all_bursts(document), Scenario.from_dict(document)
    assert solve(scenario, whole_samples=False, max_gap=1e-6).objective == pytest.approx(best, rel=2e-6)
    hasty = solve(scenario, whole_samples=False, max_gap=0.5)
    assert hasty.objective * (1 - hasty.gap) <= best * (1 + 1e-6)


@pytest.mark.parametrize(
    ("limits", "bursts"),
    [
        ({}, 1),
        ({"buffer_bits": 1e5}, 3),
        (
            {
                "arrivals": {
                    "times_s": [0, 100, 1500, 1600],
                    "total_bits": [1e5, 1.5e5, 2e5, 3e5],
                    "shape": "step",
                }
            },
            2,
        ),
    ],
)
def test_there_are_as_few_bursts_as_the_limits_allow(limits, bursts):
    tasks = [task(f"t{n}", 1000 * n, max_samples=100) for n in (1, 2, 3)]
    if "buffer_bits" in limits:  # one burst can span a deadline, and so serve two tasks
        tasks += [task(f"t{n}", 1000 * n, max_samples=100) for n in (4, 5, 6)]
    plan = solve(Scenario.from_dict({"link": RADIO | {"wake_j": 1e-3}, "tasks": tasks} | limits))
    assert plan.wake_ups.tolist() == [bursts]
    assert plan.energy_j == pytest.approx(0.11 * len(tasks) + 1e-3 * bursts)


@pytest.mark.parametrize(
    ("wake_j", "bursts", "energy_j"), [(0.01, 2, 0.22 + 0.02), (1.0, 1, 0.22 + 0.05 + 1)]
)
def test_a_short_outage_is_bridged_where_waking_costs_more(wake_j, bursts, energy_j):
    link = RADIO | {"wake_j": wake_j, "gain": {"until_s": [1, 1.5, 2.5], "values": [1e-6, 0, 1e-6]}}
    plan = solve(Scenario.from_dict({"link": link, "tasks": [task("t", 2.5)]}))
    assert (plan.samples.tolist(), plan.wake_ups.tolist()) == ([200], [bursts])
    assert plan.energy_j == pytest.approx(energy_j)


def test_cheap_wake_ups_do_not_keep_the_search_from_branching_on_samples():
    assert solve(Scenario.from_dict(any_mix(11, waking=True, most_epochs=6, most_sensors=3))).gap <= 1e-3


def test_wake_ups_are_paid_from_the_battery():
    plan = solve(
        Scenario.from_dict({"max_energy_j": 1.0, "link": RADIO | {"wake_j": 0.45}, "tasks": [task("t", 100)]})
    )
    assert plan.samples == pytest.approx([500], abs=1)
    assert plan.gap < 2e-3


def test_a_duty_cycle_takes_a_wake_up_for_each_hours_allowance():
    link = RADIO | {"wake_j": 0.5, "duty_cycle": 0.01}
    plan = solve(Scenario.from_dict({"budget_bits": 5 * 36e5, "link": link, "tasks": [task("t", 86400)]}))
    assert plan.wake_ups.tolist() == [5]


@pytest.mark.parametrize("epochs", [400, 25_000])
def test_bursts_span_many_short_epochs(epochs):
    free, paid = (
        solve(Scenario.from_dict(long_trace(epochs, "law", 0, wake_j=j)), whole_samples=False)
        for j in (0, 0.05)
    )
    assert paid.wake_ups[0] <= free.wake_ups[0] / 4
    assert free.objective * (1 - 1e-6) <= paid.objective * (1 - paid.gap)
    assert paid.gap < 0.03
