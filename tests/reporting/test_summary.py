"""The conclusion at the top of a plan's output."""

from dataclasses import replace

import pytest
from curveplan import Scenario, evaluate, fit_curve, solve
from curveplan.reporting.summary import conclusion, equal_shares_errors


def test_the_conclusion_has_the_figures_of_a_case_solved_by_hand(build):
    # With errors of 1 / sqrt(samples), the weights 8 and 1 split 100 samples as 80 and 20.
    plan = solve(Scenario.from_dict(build({"weight": 8}, {}, link={"bandwidth_hz": 1e4})))
    send, expect, compare = conclusion(plan)
    assert send.startswith("Send 80 samples of t0 and 20 samples of t1: 1.00 kbit in all")
    assert expect.startswith("Expect error 0.112 for t0 and error 0.224 for t1; the uncertainty is unknown")
    # The weighted error goes as budget ** -0.5, so its slope makes 10% more data worth 5%.
    assert "the data budget: 10% more would lower the weighted error by up to 5%" in compare
    assert f"{9 / 50**0.5 / (8 / 80**0.5 + 1 / 20**0.5) - 1:.1%} higher" in compare
    assert str(plan).startswith(send)


def test_equal_shares_are_raw_and_pass_on_what_a_task_cannot_take(build):
    coded = {"codecs": [{"name": "coarse", "bits_per_sample": 1, "floor": 0.01}, {"name": "raw"}]}
    scenario = Scenario.from_dict(build(coded, {"max_samples": 10}, {"bits_per_sample": 50}))
    equal = evaluate(scenario, {"t0": 45, "t1": 10, "t2": 9}, codecs={"t0": "raw"})
    plan = evaluate(scenario, {"t0": 400, "t1": 5, "t2": 11}, codecs={"t0": "coarse"})
    assert plan.bits.sum() == equal.bits.sum()
    assert equal_shares_errors(plan) == pytest.approx(equal.errors)


@pytest.mark.parametrize(("gap", "is_first"), [(0.049, False), (0.12, True)])
def test_a_large_gap_is_the_first_line(build, gap, is_first):
    first_line = str(replace(solve(Scenario.from_dict(build({}))), gap=gap)).splitlines()[0]
    assert ("one up to 12% better could exist" in first_line) == is_first
    assert first_line.startswith("Send") != is_first


@pytest.mark.parametrize("metric", ["accuracy", "recall"])
def test_a_plan_is_shown_in_the_users_metric(build, metric):
    curve = replace(fit_curve([25, 100, 400], [0.4, 0.2, 0.1]), metric=metric)
    plan = solve(Scenario.from_dict(build({"a": None, "b": None}), {"t0": curve}))
    low, high = (f"{1 - error:.3f}" for error in reversed(plan["t0"].error_interval))
    assert conclusion(plan)[1] == f"Expect {metric} 0.800 for t0 (90% interval {low} to {high})."
    assert plan.to_frame().loc["t0", ["metric", "score"]].tolist() == [metric, pytest.approx(0.8)]
    assert "0.200" not in str(plan).partition("Rate schedule")[0]


def test_a_plan_that_sends_nothing_says_so(build):
    plan = solve(Scenario.from_dict(build({"stored_samples": 4}, energy_weight=1e9)))
    assert conclusion(plan)[0].startswith("Send nothing") and "error 0.500" in conclusion(plan)[1]


def test_a_large_difference_is_a_ratio_and_stored_samples_are_shown(build):
    # The 1,000 bits buy 100 raw samples or 1,000 coarse ones, and sqrt(1,020 / 120) is 2.9.
    codecs = [{"name": "raw"}, {"name": "coarse", "bits_per_sample": 1}]
    document = build({"codecs": codecs, "stored_samples": 20}, link={"bandwidth_hz": 1e4})
    plan = solve(Scenario.from_dict(document))
    assert conclusion(plan)[-1].endswith("as raw samples would give 2.9 times the error.")
    assert "t0 20 1,000 " in " ".join(str(plan).split())
