import math

import curveplan
import numpy as np
import pytest
from curveplan import InputError
from curveplan.control.simulation import fading
from matplotlib.figure import Figure

TARGETS = {"weight": 0, "max_error": 0.1}


def trace(gains):
    return {"until_s": np.arange(1, len(gains) + 1), "values": gains}


def test_the_replay_charges_what_the_planner_and_a_referee_do(document, fades, refereed):
    link, gains = {"wake_j": 0.05, "sleep_w": 1e-3}, fades(0)
    given = document(link=link, task=TARGETS)
    outcomes = curveplan.simulate(curveplan.Scenario.from_dict(given), trace(gains), step_s=1).outcomes
    best = curveplan.solve(
        curveplan.Scenario.from_dict(document(link=link | {"gain": trace(gains)}, task=TARGETS))
    )
    assert outcomes["clairvoyant"].energy_j == pytest.approx(best.energy_j)
    assert outcomes["controller"].energy_j == pytest.approx(refereed(given, gains).energy_j)
    assert outcomes["blind plan"].energy_j == pytest.approx(
        curveplan.solve(curveplan.Scenario.from_dict(given)).energy_j
    )
    assert best.energy_j < outcomes["controller"].energy_j < outcomes["steady rate"].energy_j
    assert not outcomes["controller"].missed.any() and not outcomes["clairvoyant"].missed.any()


def test_the_plain_senders_on_two_levels_of_gain(document):
    """1,200 samples by 120 s are 10 kbit/s, and the gain halves at 60 s."""
    given = document("ideal", budget_bits=1.2e6, energy_weight=0, task={"deadline_s": 120})
    outcomes = curveplan.simulate(
        curveplan.Scenario.from_dict(given), {"until_s": [60, 120], "values": [1e-12, 5e-13]}, step_s=2
    ).outcomes
    steady_w = 0.01 * math.expm1(1 / 3)
    assert outcomes["steady rate"].energy_j == pytest.approx(60 * steady_w + 60 * 2 * steady_w)
    assert outcomes["at once"].energy_j == pytest.approx(30 * 0.01 * math.expm1(4 / 3))
    assert outcomes["blind plan"].energy_j == pytest.approx(120 * steady_w)
    assert outcomes["blind plan"].delivered_bits[-1] == pytest.approx(6e5)
    assert outcomes["blind plan"].missed.any() and not outcomes["steady rate"].missed.any()


def test_a_scenarios_own_trace_is_hidden_from_the_controller(document, fades):
    first, second = (
        curveplan.simulate(
            curveplan.Scenario.from_dict(document("ideal", {"gain": trace(np.r_[fades(1)[:60], later])})),
            step_s=2,
        )
        for later in (fades(1)[60:], 100 * fades(2)[60:])
    )
    assert not first.channel.is_simulated and "simulated" not in str(first)
    for sender, is_same in {"controller": True, "clairvoyant": False}.items():
        assert (
            np.array_equal(first.outcomes[sender].spent_j[:30], second.outcomes[sender].spent_j[:30])
            == is_same
        )


def test_where_no_plan_exists_the_others_still_run(document):
    simulation = curveplan.simulate(
        curveplan.Scenario.from_dict(document(task=TARGETS)),
        trace(np.r_[np.zeros(50), np.full(70, 1e-12)]),
        step_s=5,
    )
    assert "clairvoyant" not in simulation.outcomes and "'clairvoyant' has no plan" in str(simulation)
    assert simulation.outcomes["controller"].missed.tolist() == [True, False, False]


def test_a_constant_curve_has_its_floor_as_its_error(document):
    given = document("ideal")
    given["tasks"][0] |= {"a": 0, "floor": 0.25}
    outcomes = curveplan.simulate(curveplan.Scenario.from_dict(given), step_s=10).outcomes.values()
    assert [(each.errors[0], math.isnan(each.objective)) for each in outcomes] == [(0.25, False)] * 5


@pytest.mark.parametrize("radio", ["ideal", "modem"])
@pytest.mark.parametrize(("sizes", "budget_bits"), [((1000, 8, 1000), 14_000), ((100, 1000, 8), 5_000)])
def test_very_small_tasks_get_the_samples_of_the_best_plan(radio, sizes, budget_bits, document):
    given = document(radio, budget_bits=budget_bits, energy_weight=0)
    for task, size in zip(given["tasks"], sizes, strict=True):
        task["bits_per_sample"] = size
    outcomes = curveplan.simulate(curveplan.Scenario.from_dict(given), step_s=4, fading_db=1).outcomes
    assert outcomes["controller"].objective == pytest.approx(outcomes["clairvoyant"].objective, rel=2e-3)


def test_a_long_simulation_reports_its_progress(document, monkeypatch):
    monkeypatch.setattr("curveplan.data.progress._SECONDS_BETWEEN_LINES", 0)
    curveplan.simulate(curveplan.Scenario.from_dict(document("ideal")), step_s=60, note=(notes := []).append)
    assert any(note.startswith("Simulating 'controller': 50%") for note in notes)


def test_simulated_fading_has_its_spread_and_its_correlation():
    levels_db = 10 * np.log10(fading(50_000, 0.5, 6, 5, np.random.default_rng(0)))
    assert (levels_db.mean(), levels_db.std()) == pytest.approx((0, 6), abs=0.3)
    assert np.corrcoef(levels_db[10:], levels_db[:-10])[0, 1] == pytest.approx(1 / math.e, abs=0.04)


def test_simulated_fading_is_seeded_and_labelled(document):
    scenario = curveplan.Scenario.from_dict(document("ideal"))
    first, again, other = (curveplan.simulate(scenario, step_s=10, seed=seed) for seed in (1, 1, 2))
    assert first.to_dict() == again.to_dict() and first.to_dict()["senders"] != other.to_dict()["senders"]
    axes = Figure().subplots()
    assert first.plot(axes) is axes and len(axes.lines) == 5
    assert all("simulated" in text for text in (str(first), first._repr_html_(), axes.get_title()))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channel": trace([1e-12] * 100)}, "channel ends at 100 s, before the last deadline at 120 s"),
        ({"channel": trace([1e-12] * 120), "fading_db": 3}, "fading_db shapes simulated fading"),
        ({"channel": {"west": trace([1e-12])}}, "'west', which is not a sensor"),
        ({"step_s": 1e-4}, "give step_s=0.00121 or more"),
        ({"coherence_s": 0}, "coherence_s must be above 0"),
    ],
)
def test_bad_settings_are_named(settings, message, document):
    with pytest.raises(InputError, match=message):
        curveplan.simulate(curveplan.Scenario.from_dict(document()), **settings)
