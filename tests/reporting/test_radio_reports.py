"""What a plan with real radios or codecs shows, against figures worked out by hand."""

import re
from dataclasses import replace

import matplotlib
import pytest
from curveplan import Scenario, solve
from curveplan.planning.timetable import energy_by_cause, timetable
from curveplan.reporting.canvas import task_colours
from curveplan.reporting.plan_plots import plot_codecs
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

DAY_S = 86_400
# One mode, which radiates 1 W for 100 bit/s. So 120,000 bits take 20 minutes.
RADIO = {"bandwidth_hz": 100, "noise_w": 1, "gain": 1, "rates": [{"snr_db": 0, "rate_bps": 100}]}
DRAW = {"circuit_w": 2, "amplifier_efficiency": 0.25, "sleep_w": 1e-3, "wake_j": 5}
TASK = {"deadline_s": 10 * DAY_S, "bits_per_sample": 100, "weight": 1, "a": 1, "b": 0.5}
ENERGY_J = 1200 * (1 + 3 + 2) + 1e-3 * (10 * DAY_S - 1200) + 5


@pytest.fixture(scope="module")
def plan():
    tasks = [{"name": "birds", **TASK}, {"name": "$cars$", **TASK}]
    limits = {"budget_bits": 120_000, "max_energy_j": 3 * ENERGY_J}
    return solve(Scenario.from_dict({**limits, "link": RADIO | DRAW, "tasks": tasks}))


def test_the_energy_is_told_by_its_cause(plan):
    expected = {"radiated": 1200, "amplifier": 3600, "circuit": 2400, "sleep": 862.8, "waking": 5}
    causes = energy_by_cause(plan.scenario, timetable(plan.scenario, plan))
    assert {cause: joules[0] for cause, joules in causes.items() if joules[0]} == pytest.approx(expected)


def test_the_report_gives_airtime_bursts_and_the_rate_law(plan):
    assert re.search(r"sensor +120 kbit +20\.0 min +1 +8\.07 kJ +33\.3%\n", str(plan))
    assert "a table of 1 rates, up to 100 bit/s" in str(plan)


def test_a_battery_life_is_given_only_with_the_rest_of_the_board(plan):
    assert "battery life" not in str(plan) and "idle_w" in str(plan)
    # A board that draws half as much as the radio uses half of the battery in ten days.
    link = RADIO | DRAW | {"idle_w": ENERGY_J / 2 / (10 * DAY_S)}
    assert re.search(r"50\.0% +20\.0 days", str(solve(replace(plan.scenario, link=link))))


def test_the_report_gives_the_margins(plan):
    scenario = replace(plan.scenario, link=RADIO | DRAW | {"margin_db": 2}, margin_s="10 min")
    assert re.search(r"2\.0 dB weaker.*600\s+s\s+late", str(solve(scenario)), re.DOTALL)


def test_a_binding_limit_is_priced_in_words_and_a_slack_one_is_not(plan):
    # The error is 2 / sqrt(600), and falls by half the share by which the data grows.
    assert f"budget by 10% lowers the weighted error by up to {0.05 * 2 / 600**0.5:.4f}" in str(plan)
    assert "Raising the battery" not in str(plan)


def test_a_lane_holds_each_tasks_airtime_in_its_colour(plan):
    before, axes = dict(matplotlib.rcParams), Figure().subplots()
    assert plan.plot(ax=axes) is axes
    lane = axes.collections[0]
    widths_s = [box.get_extents().width for box in lane.get_paths()]
    assert sum(widths_s) == pytest.approx(1200)
    assert set(map(to_hex, lane.get_facecolors())) == set(map(to_hex, task_colours(plan.names).values()))
    assert axes.get_xlabel() == "time (days)"
    assert dict(matplotlib.rcParams) == before


def test_the_codecs_cross_where_the_closed_form_says(monkeypatch, tmp_path):
    # 1 / sqrt(bits / 100) meets 1 / sqrt(bits) + 0.09 at 10,000 bits.
    raw = {"name": "raw", "bits_per_sample": 100, "a": 1, "b": 0.5}
    task = {"name": "birds", "deadline_s": 1e4, "weight": 1}
    task["codecs"] = [raw, raw | {"name": "coarse", "bits_per_sample": 1, "floor": 0.09}]
    link = {"bandwidth_hz": 100, "noise_w": 1, "gain": 1}
    plan = solve(Scenario.from_dict({"budget_bits": 2500, "link": link, "tasks": [task]}))
    assert re.search(r"birds +coarse +1 +raw +0\.090", str(plan))
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    plot_codecs(tmp_path / "codecs.png", plan)
    fine, _, coarse, _, star = figures[0].axes[0].lines
    assert fine.get_xdata()[(fine.get_ydata() < coarse.get_ydata()).argmax()] == pytest.approx(10, rel=0.06)
    assert star.get_xydata()[0] == pytest.approx([2.5, 0.11])


def test_each_codecs_line_has_its_own_colour_and_ends_with_its_data(monkeypatch, tmp_path):
    task = {"name": "birds", "deadline_s": 1e4, "weight": 1, "max_samples": 100}
    task["codecs"] = [
        {"name": f"c{bits}", "bits_per_sample": bits, "a": 1, "b": 0.5} for bits in range(1, 12)
    ]
    link = {"bandwidth_hz": 100, "noise_w": 1, "gain": 1}
    plan = solve(Scenario.from_dict({"budget_bits": 50, "link": link, "tasks": [task]}))
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    plot_codecs(tmp_path / "codecs.png", plan)
    (axes,) = figures[0].axes
    lines = axes.lines[1::2]
    assert [line.get_xdata().max() for line in lines] == pytest.approx(range(100, 1000, 100))
    assert len({line.get_color() for line in lines}) == 9
    assert (axes.get_yscale(), axes.get_legend().get_title().get_text()) == ("log", "2 more not drawn")
