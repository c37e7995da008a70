"""What a release wrote still opens. Each folder of `stored/` holds a real run's files, unchanged."""

import json
import shutil
from pathlib import Path

import curveplan
import pytest


@pytest.fixture(params=sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda folder: folder.name)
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
    cli("optimize")
    old, new = (read(folder, "plan.json")["tasks"][0] for folder in (stored, "outputs"))
    assert [new["error"], *new["error_interval"]] == pytest.approx([old["error"], *old["error_interval"]])


def test_a_plan_is_solved_again_and_validated(cli, stored, monkeypatch):
    plan = read(stored, "plan.json")
    again = curveplan.solve(curveplan.Scenario.from_dict(plan["scenario"]))
    assert again.objective == pytest.approx(plan["objective"])
    monkeypatch.setenv("CURVEPLAN_DATA", "no data")
    cli("validate", "repeats=1")
    assert [task["name"] for task in read("outputs", "validation.json")["tasks"]] == ["digits"]
