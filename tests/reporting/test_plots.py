import re
from itertools import combinations

import numpy as np
import pytest
from curveplan.reporting.canvas import task_colours, thinned
from matplotlib.colors import to_hex

FIVE = ["digits", "mnist", "birds", "a long name, as people give their tasks", "cifar10"]
FIFTY = [f"camera {number} north" for number in range(50)]
PLOTS_OF_TASKS = ("curves", "plan", "tasks", "validation")


@pytest.fixture(scope="module", params=[(FIVE, "floor"), (FIFTY, "power")], ids=["5 tasks", "50 tasks"])
def case(request, results, drawn, tmp_path_factory):
    shown = results(*request.param)
    return shown, drawn(shown, tmp_path_factory.mktemp("plots"))


def test_no_label_touches_another_or_leaves_the_picture(case):
    _, plots = case
    assert set(plots) == {*PLOTS_OF_TASKS, "budgets", "cases", "schemes", "tunnels", "pareto"}
    for name, (figure, labels) in plots.items():
        assert len(labels) > 5
        page = figure.bbox
        assert not [text for text, box in labels if not (page.contains(*box.min) and page.contains(*box.max))]
        boxes = [(text, *box.extents) for text, box in labels]
        touching = [
            (first, second)
            for (first, left, bottom, right, top), (second, x0, y0, x1, y1) in combinations(boxes, 2)
            if left < x1 + 3 and x0 < right + 3 and bottom < y1 and y0 < top
        ]
        assert not touching, name


def test_every_task_is_named_in_every_plot_of_tasks(case):
    results, plots = case
    for plot in PLOTS_OF_TASKS:
        shortened = [text.split("...") for text in plots[plot].texts if "..." in text]
        for name in set(results.names) - set(plots[plot].texts):
            assert any(name.startswith(head) and name.endswith(tail) for head, tail in shortened), plot


def test_a_task_has_one_colour_throughout(case):
    results, plots = case
    panels = {name: plots[name].figure.axes for name in PLOTS_OF_TASKS}
    predictions = [line for line in panels["validation"][0].lines if line.get_marker() == "|"]
    colours = {
        "curves": [axes.lines[0].get_color() for axes in panels["curves"]],
        "staircase": panels["plan"][0].collections[-1].get_colors(),
        "shares": [bar.get_facecolor() for bar in panels["plan"][2].patches],
        "compare": panels["tasks"][0].collections[0].get_colors(),
        "validation": [line.get_color() for line in predictions[::2]],
    }
    palette = task_colours(results.names)
    for plot, used in colours.items():
        assert list(map(to_hex, used)) == [to_hex(palette[name]) for name in results.names], plot


def test_up_to_eight_own_tasks_and_the_built_in_ones_all_differ_in_any_order():
    names = [*FIFTY[:8], "digits", "mnist", "fashion_mnist", "cifar10", "modelnet40"]
    colours = task_colours(names)
    assert len(set(colours.values())) == len(names)
    assert task_colours(reversed(names)) == colours
    assert task_colours(["mnist"]) == {"mnist": colours["mnist"]}


def test_every_axis_of_a_physical_quantity_has_its_unit(case):
    _, plots = case
    units = {"time": "(s|min|h|days)", "rate": "bit/s", "data": "bit", "budget": "bit", "energy": "J"}
    every_axes = [axes for plot in plots.values() for axes in plot.figure.axes]
    labels = {label for axes in every_axes for label in (axes.get_xlabel(), axes.get_ylabel())}
    for quantity, unit in units.items():
        found = [label for label in labels if label.startswith(quantity)]
        assert found and all(re.search(rf"\([umkMG]?{unit}\)$", label) for label in found)


def test_the_plan_is_drawn_in_the_units_on_its_axes(case):
    results, plots = case
    string, rate, shares = plots["plan"].figure.axes
    assert (string.get_ylabel(), rate.get_ylabel()) == ("data so far (Mbit)", "rate (kbit/s)")
    assert shares.get_xlabel() == "data sent (Mbit)"
    (sent,) = (line for line in string.lines if line.get_label() == "sent")
    assert sent.get_ydata()[-1] == pytest.approx(results.plan.bits.sum() / 1e6)
    assert rate.lines[0].get_ydata()[::2] == pytest.approx(results.plan.rate_bps / 1e3)
    assert [bar.get_width() for bar in shares.patches] == pytest.approx(results.plan.bits / 1e6)


def test_a_plan_that_sends_nothing_is_drawn(results, drawn, tmp_path):
    plots = drawn(results(["idle"], energy_weight=1e15), tmp_path)
    assert any(text.startswith("0 samples") for text in plots["plan"].texts)


def test_thinning_a_long_line_keeps_its_ends_and_its_spikes():
    time_s, values = np.linspace(0, 1, 100_000), np.ones(100_000)
    values[[31_337, 77_777]] = 9, -9
    few_s, few = thinned(time_s, values)
    assert len(few) < 10_000 and (few_s[0], few_s[-1], few.max(), few.min()) == (0, 1, 9, -9)
    assert few_s[few.argmax()] == pytest.approx(time_s[31_337], abs=1e-3)
