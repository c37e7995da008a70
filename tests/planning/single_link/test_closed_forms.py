"""Each field of a scenario, on a case small enough to solve by hand."""

import math

import pytest
from pytest import approx
from scipy.optimize import brentq


@pytest.fixture
def solved(build, plan_of, method):
    # A weight too small to move the partition sends `merged` through the interior-point method.
    return lambda *tasks, **fields: plan_of(build(*tasks, **{"energy_weight": 1e-9, **fields}), method)


def test_samples_go_as_the_weight_to_the_power_of_two_thirds(solved):
    assert solved({"weight": 8}, {}).samples == approx([80, 20], rel=1e-4)


def test_stored_samples_count_and_a_well_stocked_task_gets_none(solved):
    plan = solved({"stored_samples": 20}, {}, {"stored_samples": 500})
    assert plan.samples == approx([40, 60, 0], rel=1e-4, abs=0)


def test_what_max_samples_frees_goes_to_the_others(solved):
    assert solved({"max_samples": 10}, {}, {"max_samples": 0, "stored_samples": 1}).samples == approx(
        [10, 90, 0]
    )


def test_max_error_overrides_the_weights(solved):
    assert solved({"max_error": 0.225, "floor": 0.1}, {}).samples == approx([64, 36])


def test_a_floor_adds_to_the_error_and_moves_nothing(solved):
    assert solved({"floor": 0.3}, {}).errors == approx([0.3 + 50**-0.5, 50**-0.5], rel=1e-4)


@pytest.mark.parametrize(("useless", "error"), [({"weight": 0}, None), ({"a": 0}, 0), ({"b": 0}, 1)])
def test_a_task_that_gains_nothing_gets_nothing(solved, useless, error):
    plan = solved(useless, {"max_samples": 30})
    assert plan.samples == approx([0, 30], abs=0, rel=1e-9)
    assert plan.to_dict()["tasks"][0]["error"] == error


def test_nothing_is_sent_when_no_task_gains(solved):
    plan = solved({"weight": 0}, {"a": 0})
    assert (plan.objective, plan.energy_j, plan.rate_bps.tolist()) == (0, 0, [0])


@pytest.mark.parametrize(("law", "energy_j"), [("exp", 10 * (math.e - 1)), ("shannon", 10)])
def test_the_rate_laws(solved, law, energy_j):
    assert solved({}, link={"rate_law": law}).energy_j == approx(energy_j)


def test_tasks_of_one_deadline_share_the_buffer(solved):
    plan = solved({"deadline_s": 20}, {}, {}, buffer_bits=300)
    assert plan.bits == approx([300, 150, 150], rel=1e-4)


@pytest.mark.parametrize(("shape", "bits"), [("linear", 500), ("step", 200)])
def test_a_step_cannot_be_sent_before_its_instant(solved, shape, bits):
    arrivals = {"times_s": [5, 15], "total_bits": [200, 800], "shape": shape}
    assert solved({}, arrivals=arrivals).bits == approx([bits])


def test_a_burst_at_the_deadline_is_too_late(solved):
    arrivals = {"times_s": [0, 10], "total_bits": [100, 900], "shape": "step"}
    assert solved({}, arrivals=arrivals).bits == approx([100])


def test_peak_power_limits_each_epoch_by_its_gain(solved):
    link = {"gain": {"until_s": [4, 10], "values": [3, 1]}, "max_power_w": 1, "rate_law": "shannon"}
    plan = solved({}, link=link, budget_bits=1e6)
    assert (plan.rate_bps, plan.bits) == (approx([200, 100]), approx([1400]))


def test_water_filling_skips_a_deep_fade(solved):
    gain = {"until_s": [4, 8, 10], "values": [2, 1, 0.01]}
    assert solved({}, link={"gain": gain, "rate_law": "shannon"}).rate_bps == approx([175, 75, 0])


def test_the_best_models_for_a_battery(solved):
    plan = solved({"weight": 8}, {}, max_energy_j=10 * math.expm1(0.5))
    assert plan.samples == approx([40, 10], rel=1e-4)


def test_the_least_energy_that_reaches_the_errors(solved):
    plan = solved({"weight": 0, "max_error": 0.125}, {"weight": 0, "max_error": 0.25, "deadline_s": 30})
    assert plan.samples == approx([64, 16])
    assert plan.energy_j == approx(10 * math.expm1(0.64) + 20 * math.expm1(0.08))


def test_only_merging_stops_where_a_bit_costs_what_it_gains(solved, method):
    balance = brentq(lambda samples: 0.5 * samples**-1.5 - 0.02 * 0.1 * math.exp(samples / 100), 1, 100)
    expected = balance if method == "merged" else 100
    assert solved({}, energy_weight=0.02).samples == approx([expected], rel=1e-4)
