import json
from pathlib import Path

import curveplan
import numpy as np
import pytest
from curveplan.studies import validation as study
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


def svm_mistakes(samples, seed):
    x, y = load_digits(return_X_y=True)
    subset = np.random.default_rng(seed).permutation(1000)[:samples]
    return 1.0 * (SVC(gamma=0.001).fit(x[subset], y[subset]).predict(x[1000:]) != y[1000:])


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
    gains = np.array(
        [
            10 * svm_mistakes(170, seed) - 9 * svm_mistakes(sizes[0], seed) - svm_mistakes(sizes[1], seed)
            for seed in validation["seeds"]
        ]
    )  # of each seed and test sample
    assert validation["gain"] == pytest.approx(gains.mean())
    low, high = validation["gain_interval"]
    assert (low + high) / 2 == pytest.approx(gains.mean())
    # Beyond Student's margin for the seeds, it holds the test samples', as estimated from 20 blocks of them.
    of_seeds = stats.t.ppf(0.95, 3) * stats.sem(gains.mean(axis=1))
    of_test_set = np.sqrt(((high - low) / 2) ** 2 - of_seeds**2)
    assert of_test_set == pytest.approx(stats.t.ppf(0.95, 19) * stats.sem(gains.mean(axis=0)), rel=0.4)
    for task, checked in zip(planned["tasks"], validation["tasks"], strict=True):
        assert checked["plan"]["predicted"] == pytest.approx(task["error"])
        assert checked["plan"]["interval"] == pytest.approx(task["error_interval"])
    assert Path("outputs/measurements.csv").read_bytes() == before
    assert Path("outputs/validation.png").exists()


def test_more_repeats_train_only_the_new_seeds(cli, planned):
    cli("validate", "repeats=1")
    assert (result()["gain_interval"], result()["verdict"]) == (None, "inconclusive")
    assert "Training 4 trials, about" in cli("validate", "repeats=2").err


def test_rows_without_a_jackknife_are_kept_and_trained_again(cli, rows, planned):
    cli("validate", "repeats=2")
    log, first = Path("outputs/validation_measurements.csv"), result()
    assert "All 8 trials are measured" in cli("validate", "repeats=2").err
    assert result() == first
    log.write_text("".join(line.rpartition(",")[0] + "\n" for line in log.read_text().splitlines()))
    assert "Training 8 trials" in cli("validate", "repeats=2").err
    assert (result(), len(rows(log))) == (first, 16)
    assert curveplan.Validation.load("outputs/validation.json").gain_interval == tuple(first["gain_interval"])


def test_a_plan_beyond_the_data_is_checked_as_far_as_they_go(cli, planned):
    more = "scenario.budget_bits=3e5", "scenario.tasks.vital.max_samples=5000"
    cli("optimize", "scenario_file=s.yaml", *more)
    total = 20 + json.loads(Path("outputs/plan.json").read_text())["tasks"][0]["samples"]
    assert total > 2000
    assert "only part of the plan could be checked" in cli("validate", "repeats=2").out
    checked = result()["tasks"][0]["plan"]
    assert (checked["samples"], checked["errors"]) == (1000, pytest.approx([24 / 797] * 2))
    assert f"vital has {total:,.0f} samples in the plan" in result()["notes"][0]
    assert result()["verdict"] == "inconclusive"


def test_a_long_validation_warns_first_and_its_shorter_check_works(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("CURVEPLAN_DATA", str(tmp_path / "empty"))
    monkeypatch.setattr(study, "_LONG_S", 1e-9)
    cli("optimize", "curves=shipped")
    said = cli("validate", "repeats=1").err
    assert 0 < said.index("will take about") < said.index("profile=quick") < said.index("Training")
    assert "profile=quick" in cli("validate", "estimate=true").err
    cli("validate", "profile=quick", "repeats=1")
    assert [task["profile"] for task in result()["tasks"]] == ["quick"]
    assert "differs from what measured the curve" in result()["notes"][0]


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
