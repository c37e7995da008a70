"""The baselines, the cumulative data and the paper's experiments."""

from dataclasses import replace

import numpy as np
import pytest
from curveplan import Scenario, solve
from curveplan.errors import InfeasibleError, InputError
from curveplan.planning.cumulative import cumulative_data
from curveplan.studies.baselines import solve_baseline
from curveplan.studies.comparison import cases_of, compare
from pytest import approx
from solver_audit import faults
from solver_cases import mixed_scenario, random_scenario
from solver_reference import solve_with_cvxpy


def baseline(document, scheme, method="merged", **settings):
    plan = solve_baseline(Scenario.from_dict(document), scheme, method, **settings)
    assert faults(document, plan) == []
    return plan


def test_each_restriction_holds_and_can_only_cost(plan_of, method):
    compared = 0
    for seed in range(40):
        document = random_scenario(seed, most_tasks=8)
        try:
            free = plan_of(document, method)
            edp, erc, edprc = (baseline(document, scheme, method) for scheme in ("EDP", "ERC", "EDPRC"))
        except InfeasibleError:
            continue
        assert np.ptp(erc.rate_bps) == np.ptp(edprc.rate_bps) == 0
        assert free.objective <= min(edp.objective, erc.objective) * (1 + 1e-8), seed
        assert max(edp.objective, erc.objective) <= edprc.objective * (1 + 1e-8), seed
        compared += 1
    assert compared >= 20


@pytest.mark.parametrize("name", ["paper", "paper_buffer", "paper_bursty", "narrow_link"])
def test_one_rate_is_at_cvxpys_optimum(shipped, name, method):
    reference = solve_with_cvxpy(shipped(name), method, one_rate=True)
    assert baseline(shipped(name), "ERC", method).objective == approx(reference.objective, rel=1e-5)


@pytest.mark.parametrize(("scheme", "slowest"), [("EDP", 20), ("EDPRC", 10)])
def test_equal_bits_are_at_the_best_level(build, scheme, slowest):
    plan = baseline(build({"weight": 3}, {"deadline_s": 30}, energy_weight=0.05, budget_bits=1e5), scheme)
    bits = np.linspace(1, 2000, 200_000)
    energy_j = 10 * np.expm1(bits / 10 / 100) + 20 * np.expm1(bits / slowest / 100)
    assert plan.bits[0] == plan.bits[1]
    assert plan.objective == approx(np.min(4 * (bits / 10) ** -0.5 + 0.05 * energy_j), rel=1e-8)


def test_equal_bits_respect_a_tasks_own_limit_and_round_down(build):
    document = build({"max_samples": 10}, {}, {"bits_per_sample": 100})
    assert baseline(document, "EDP").bits == approx([100, 450, 450])
    assert baseline(document, "EDP", whole_samples=True).samples.tolist() == [10, 45, 4]


def test_one_rate_is_impossible_when_nothing_has_arrived_at_the_start(build):
    with pytest.raises(InfeasibleError, match="ERC has no plan"):
        baseline(build({}, arrivals={"times_s": [5], "total_bits": [500], "shape": "step"}), "ERC")


def test_the_bounds_on_cumulative_data_have_their_corners(build):
    document = build(
        {}, {"deadline_s": 20}, buffer_bits=300, arrivals={"times_s": [20], "total_bits": [1000]}
    )
    drawn = cumulative_data(solve(Scenario.from_dict(document), whole_samples=False))
    assert drawn.time_s == approx([0, 6, 10, 10, 12, 20, 20])
    assert drawn.limit_bits == approx([0, 300, 300, 500, 600, 600, 600])
    assert drawn.due_bits == approx([0, 0, 0, 300, 300, 300, 600])
    assert drawn.sent_bits == approx(30 * drawn.time_s)


def test_a_scenario_splits_into_the_papers_cases():
    cases = cases_of(Scenario.from_dict(mixed_scenario(3, 0)))
    limits = {name: (case.buffer_bits < np.inf, bool(case.arrivals)) for name, case in cases.items()}
    assert limits == {"plain": (0, 0), "buffer": (1, 0), "bursty": (0, 1), "buffer+bursty": (1, 1)}


@pytest.fixture(scope="module")
def narrow(shipped):
    return {"plain": Scenario.from_dict(shipped("narrow_link"))}


@pytest.fixture(scope="module")
def comparison(narrow):
    return compare(narrow, draws=2)


def test_the_joint_plan_leads_at_every_budget_and_gains_from_more(comparison):
    rows = [row for row in comparison.budgets if row.metric == "objective"]
    joint, *others = (
        [row.mean for row in rows if row.scheme == scheme] for scheme in comparison.scheme_names
    )
    assert len(joint) == 9 and np.diff(joint).max() < 1e-9 and joint[-1] < 0.9 * joint[0]
    assert np.all(np.array(others) > joint)


def test_the_pareto_front_trades_energy_for_error(comparison):
    energy_j, error = np.transpose([(row.energy_j, row.weighted_error) for row in comparison.pareto])
    assert len(error) > 10 and np.diff(energy_j).max() < 0 < np.diff(error).min()


def test_the_draws_follow_the_seed(narrow, comparison):
    assert compare(narrow, draws=2) == comparison
    assert compare(narrow, draws=2, seed=1).schemes != comparison.schemes


def test_a_scheme_without_a_plan_gets_a_note_and_no_rows(build):
    document = build({}, arrivals={"times_s": [5], "total_bits": [500], "shape": "step"})
    result = compare({"late": Scenario.from_dict(document)}, draws=1)
    assert {row.scheme for row in result.budgets} == {"JDPRC", "EDP"}
    assert [note.split()[0] for note in result.notes] == ["ERC", "EDPRC"]


def test_no_draws_is_refused(narrow):
    with pytest.raises(InputError, match="draws"):
        compare(narrow, draws=0)


@pytest.mark.parametrize(("name", "least", "most"), [("paper", 0.001, 0.003), ("narrow_link", 0.6, 1)])
def test_rate_control_matters_only_on_the_narrow_link(shipped, plan_of, name, least, most, method):
    document = shipped(name)
    plan, spans_s = plan_of(document, method), np.array([1e4, 1e4, 1e4, 2e4, 5e4])
    just_in_time_j = 1e-6 * spans_s @ np.expm1(plan.bits / spans_s / document["link"]["bandwidth_hz"])
    assert least < 1 - plan.energy_j / just_in_time_j < most


@pytest.mark.parametrize("share", [1, 7, 150, 12_345])
def test_an_equal_split_in_whole_samples_uses_a_budget_that_divides_evenly(build, share):
    document = build({"weight": 9}, {}, budget_bits=20 * share, link={"bandwidth_hz": 1e6})
    assert baseline(document, "EDP", whole_samples=True).samples.tolist() == [share, share]


def test_ones_own_split_is_sent_at_the_best_rates_and_compared_like_ours(build):
    def by_halves(scenario):
        return dict.fromkeys(scenario.tasks.names, scenario.budget_bits / 20)

    scenario = Scenario.from_dict(build({"weight": 8}, {"deadline_s": 20}))
    result = compare({"plain": scenario}, draws=1, baselines={"halves": by_halves})
    errors = {row.scheme: row.median for row in result.schemes if row.metric == "weighted_error"}
    assert errors["halves"] == approx(9 / 50**0.5) == errors["EDP"]
    assert errors["JDPRC"] == approx(8 / 80**0.5 + 1 / 20**0.5)


def test_ones_own_baseline_that_breaks_a_limit_is_left_out_with_the_reason(build):
    own = {
        "greedy": lambda scenario: {"t0": scenario.budget_bits},
        "cheat": lambda scenario: solve(replace(scenario, budget_bits=2 * scenario.budget_bits)),
    }
    result = compare({"plain": Scenario.from_dict(build({}))}, draws=1, baselines=own)
    assert not own.keys() & set(result.scheme_names)
    assert [note.split()[0] for note in result.notes if "budget_bits" in note] == list(own)
    with pytest.raises(InputError, match="returned list"):
        compare({"plain": Scenario.from_dict(build({}))}, draws=1, baselines={"mine": lambda scenario: [1]})


def test_sensors_planned_together_beat_equal_shares_of_the_airtime(build):
    sensors = [{"name": "near", "tasks": ["t0"]}, {"name": "far", "tasks": ["t1"]}]
    document = build({"weight": 8}, {}, link={"max_rate_bps": 50}, sensors=sensors)
    result = compare({"plain": Scenario.from_dict(document)}, draws=1)
    errors = {row.scheme: row.median for row in result.schemes if row.metric == "weighted_error"}
    # The band carries 50 samples: 25 each, or 40 and 10.
    assert (errors["EAS"], errors["JDPRC"]) == approx((9 / 5, 8 / 40**0.5 + 1 / 10**0.5), rel=1e-5)


@pytest.mark.parametrize("wake_j", [0.01, 0.3, 4])
def test_the_equal_split_leaves_room_in_the_battery_for_waking(build, wake_j):
    link = {"rates": [{"snr_db": 0, "rate_bps": 100}], "circuit_w": 1, "wake_j": wake_j}
    plan = solve_baseline(Scenario.from_dict(build({"weight": 8}, {}, link=link, max_energy_j=10)), "EDP")
    assert plan.bits == approx([(10 - wake_j) * 50 / 2] * 2, rel=2e-3)  # 2 W send 100 bit/s
