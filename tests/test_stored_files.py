"""What a release wrote still opens. Each folder of `stored/` holds a real run's files."""

import json
import math
import shutil
from pathlib import Path

import curveplan
import pytest
import sklearn

STORED = Path(__file__).parent / "stored"


@pytest.fixture(params=[STORED / "format-1", STORED / "format-2"], ids=lambda folder: folder.name)
def stored(request, cli):
    shutil.copytree(request.param, "outputs")
    return request.param


def read(folder, name):
    return json.loads(Path(folder, name).read_text(encoding="utf-8"))


def test_measurements_give_the_curve_that_they_gave(cli, stored):
    cli("fit")
    old, new = (read(folder, "curves.json")["curves"]["digits"] for folder in (stored, "outputs"))
    assert (new["a"], new["b"]) == pytest.approx((old["a"], old["b"]))


def test_training_keeps_every_row(cli, rows, stored):
    cli("train", "tasks=[digits]", "repeats=2")
    kept = rows("outputs/measurements.csv")
    assert all(any(old.items() <= new.items() for new in kept) for old in rows(stored / "measurements.csv"))


def test_curves_give_the_error_and_interval_that_they_gave(cli, stored):
    own = stored / "scenario.yaml"
    cli("optimize", *([f"scenario_file={own}", "codecs=all"] if own.exists() else []))
    old, new = read(stored, "plan.json")["tasks"][0], curveplan.Plan.load("outputs/plan.json").results[0]
    curve = curveplan.Curves.load("outputs/curves.json")[old["name"]].codecs[old.get("codec", "raw")]
    total = old["samples"] + old["stored_samples"]
    assert [curve.predict(total), *curve.interval(total)] == pytest.approx(
        [old["error"], *old["error_interval"]]
    )
    assert (new.a, new.b) == (curve.a, curve.b)


def test_a_plan_is_solved_again_and_validated(cli, stored, monkeypatch):
    plan = read(stored, "plan.json")
    again = curveplan.solve(curveplan.Scenario.from_dict(plan["scenario"]))
    assert plan["objective"] * (1 - plan["gap"] - 1e-9) <= again.objective <= plan["objective"] * (1 + 1e-9)
    monkeypatch.setenv("CURVEPLAN_DATA", "no data")
    cli("validate", "repeats=1")
    trained = [task["name"] for task in read("outputs", "validation.json")["tasks"]]
    assert trained == [task["name"] for task in plan["tasks"] if task["name"].startswith("digit")]


def test_a_plan_opens_whole(stored):
    plan, old = curveplan.Plan.load(stored / "plan.json"), read(stored, "plan.json")
    for task, again in zip(old["tasks"], plan.to_dict()["tasks"], strict=True):
        assert task.items() <= again.items()
    assert (plan.objective, plan.energy_j, plan.gap) == (old["objective"], old["energy_j"], old["gap"])


def test_a_plan_gives_the_timetable_that_it_gave(rows, tmp_path):
    curveplan.Plan.load(STORED / "format-2/plan.json").save_schedule(tmp_path / "schedule.csv")
    old, new = (rows(folder / "schedule.csv") for folder in (STORED / "format-2", tmp_path))
    for key in ("start_s", "end_s"):
        assert [float(row[key]) for row in new] == pytest.approx([float(row[key]) for row in old])
    assert [float(row["bits"]) for row in new] == [8 * math.ceil(float(row["bits"]) / 8) for row in old]


def test_a_task_file_and_its_codecs_reuse_their_rows(cli):
    shutil.copytree(STORED / "format-2", "outputs")
    # The recipe identifies Ridge by its source, so another version of scikit-learn may rightly train again.
    if f"scikit-learn=={sklearn.__version__}\n" in (STORED.parents[1] / "constraints.txt").read_text():
        assert "All 8 trials are measured" in cli("train", "task_file=outputs/tasks.yaml").err
    assert "All 48 trials are measured" in cli("train", "tasks=[digits]", "codecs=all", "repeats=2").err


def test_a_controller_goes_on_from_its_state():
    controller = curveplan.Controller.load(STORED / "format-2/controller.json")
    assert controller.clock_s == 10
    before = controller.tasks["digits"].samples
    for second in range(10, 120):
        controller.step(second, second + 1, {"near": 4e-13, "far": 1e-14})
    assert controller.tasks["digits"].samples > before > 0 and max(controller.energy_j.values()) <= 5


def test_a_scenario_and_a_plan_of_format_3_open_whole():
    folder = STORED / "format-3" / "plan"
    plan, old = curveplan.Plan.load(folder / "plan.json"), read(folder, "plan.json")
    new = plan.to_dict()
    assert all(then.items() <= now.items() for then, now in zip(old.pop("tasks"), new["tasks"], strict=True))
    assert old.items() <= new.items() and old["format"] == 3
    assert plan.schedule.groupby("task")["samples"].sum().to_dict() == {"birds": 2010, "pump": 400}
    scenario = curveplan.Scenario.load(folder / "scenario.yaml")
    assert scenario.to_dict()["tasks"] == old["scenario"]["tasks"]
    assert (scenario.margin_s, scenario.link.loss_rate, scenario.link.idle_w) == (600, 0.1, 2e-5)
