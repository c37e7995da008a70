import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import load_digits
from sklearn.svm import SVC

TASK = """
{name}:
  data: {{_target_: curveplan.data.digits}}
  model: {{_target_: sklearn.svm.SVC, gamma: 0.001}}
  sizes: [30, 100, 300]
"""
SCENARIO = """
budget_bits: 3e4
energy_weight: 0
link: {bandwidth_hz: 1e4, noise_w: 1e-6, gain: 1}
tasks:
- {name: vital, deadline_s: 10, weight: 9, bits_per_sample: 100, stored_samples: 20}
- {name: minor, deadline_s: 10, weight: 1, bits_per_sample: 100, stored_samples: 20}
"""


def svm_error(samples, seed):
    x, y = load_digits(return_X_y=True)
    subset = np.random.default_rng(seed).permutation(1000)[:samples]
    return 1 - SVC(gamma=0.001).fit(x[subset], y[subset]).score(x[1000:], y[1000:])


@pytest.fixture
def planned(cli):
    Path("tasks.yaml").write_text(TASK.format(name="vital") + TASK.format(name="minor"))
    Path("s.yaml").write_text(SCENARIO)
    cli("run", "task_file=tasks.yaml", "scenario_file=s.yaml")
    return json.loads(Path("outputs/plan.json").read_text())


def result(folder="outputs"):
    return json.loads(Path(folder, "validation.json").read_text())


def test_the_gain_is_what_training_by_hand_gives(cli, planned):
    before = Path("outputs/measurements.csv").read_bytes()
    cli("validate", "repeats=4")
    validation, sizes = result(), [20 + task["samples"] for task in planned["tasks"]]
    assert [(task["plan"]["samples"], task["equal"]["samples"]) for task in validation["tasks"]] == [
        (size, 170) for size in sizes
    ]
    assert min(validation["seeds"]) > 0  # the curves were measured with seed 0
    gains = [
        10 * svm_error(170, seed) - 9 * svm_error(sizes[0], seed) - svm_error(sizes[1], seed)
        for seed in validation["seeds"]
    ]
    assert validation["gain"] == pytest.approx(np.mean(gains))
    expected = stats.ttest_1samp(gains, 0).confidence_interval(0.9)
    assert validation["gain_interval"] == pytest.approx(list(expected))
    for task, checked in zip(planned["tasks"], validation["tasks"], strict=True):
        assert checked["plan"]["predicted"] == pytest.approx(task["error"])
        assert checked["plan"]["interval"] == pytest.approx(task["error_interval"])
    assert Path("outputs/measurements.csv").read_bytes() == before
    assert Path("outputs/validation.png").exists()


def test_more_repeats_train_only_the_new_seeds(cli, planned):
    cli("validate", "repeats=1")
    assert result()["gain_interval"] is None
    assert "Training 4 trials" in cli("validate", "repeats=2").err


def test_the_recipes_follow_the_curves_to_another_folder(cli, planned):
    cli("optimize", "scenario_file=s.yaml", "curves=outputs/curves.json", "out=second")
    cli("validate", "out=second", "repeats=1")
    assert [task["name"] for task in result("second")["tasks"]] == ["vital", "minor"]


def test_a_task_that_cannot_be_trained_is_left_out_and_named(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("CURVEPLAN_DATA", str(tmp_path / "empty"))
    cli("optimize", "curves=shipped")
    cli("validate", "repeats=1")
    assert [task["name"] for task in result()["tasks"]] == ["digits"]
    assert "mnist is left out: its data set is not here." in result()["notes"]


def test_the_papers_curves_have_no_recipe(cli):
    cli("optimize", "curves=paper")
    assert "has no recipe" in cli("validate", status=2).err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda plan: plan.update(format=99), "upgrade curveplan"),
        (lambda plan: plan.pop("scenario"), "scenario is missing"),
        (lambda plan: plan["tasks"].pop(), "not its scenario's"),
        (lambda plan: plan["tasks"][0].update(samples=-1), "samples must be 0 or more"),
    ],
)
def test_a_damaged_plan_is_refused(cli, change, message):
    cli("optimize", "curves=paper")
    plan = json.loads(Path("outputs/plan.json").read_text())
    change(plan)
    Path("edited.json").write_text(json.dumps(plan))
    assert message in cli("validate", "plan=edited.json", status=2).err
