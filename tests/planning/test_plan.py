import csv
import json
import pickle
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from curveplan import InputError, Plan, Scenario, evaluate, fit_curve, solve

SIZES = np.repeat([20, 40, 80, 160], 2)
BLANK = dict.fromkeys(("a", "b", "bits_per_sample"))


def measured(a, b=0.5, form="power", metric="error", **facts):
    errors = a * SIZES**-b * np.tile([0.95, 1.05], 4)
    return replace(fit_curve(SIZES, errors, form, metric=metric), **{"bits_per_sample": 10, **facts})


@pytest.fixture(scope="module")
def coded(build):
    """Birds may go raw, or in `bits` at the same error but for a factor of `worse`."""

    def coded(bits, worse):
        curve = measured(2, other_codecs=(measured(2 * worse, codec="coarse", bits_per_sample=bits),))
        return Scenario.from_dict(
            build({"name": "birds", **BLANK}, {}, budget_bits=1500), {"birds": curve}, codecs="all"
        )

    return coded


@pytest.fixture(scope="module")
def plans(coded):
    return [solve(coded(1, 1.2)), solve(Scenario.load("paper")), solve(Scenario.load("three_sensors"))]


def test_a_saved_plan_is_its_dict_and_opens_whole(plans, tmp_path):
    for plan, version in zip(plans, (2, 1, 3), strict=True):
        plan.save(tmp_path / "plan.json")
        document, again = json.loads((tmp_path / "plan.json").read_text()), Plan.load(tmp_path / "plan.json")
        assert document == plan.to_dict() == again.to_dict() == pickle.loads(pickle.dumps(again)).to_dict()
        assert (document["format"], str(again), again.scenario) == (version, str(plan), plan.scenario)
        low, high = document["tasks"][0]["error_interval"]
        assert low < plan.errors[0] < high


def test_a_plan_of_format_1_opens_whole():
    path = Path(__file__).parents[1] / "stored" / "format-1" / "plan.json"
    old, plan = json.loads(path.read_text()), Plan.load(path)
    new = plan.to_dict()
    assert all(then.items() <= now.items() for then, now in zip(old.pop("tasks"), new["tasks"], strict=True))
    assert old.items() <= new.items()
    assert new["sensors"][0]["energy_j"] == old["energy_j"] and "0.0130-0.0425" in str(plan)


def test_a_damaged_plan_is_refused_by_name_or_is_whole(coded, tmp_path):
    path, rng, outcomes = tmp_path / "plan.json", random.Random(0), set()
    text = json.dumps(solve(coded(1, 1.2)).to_dict())
    for _ in range(400):
        holder = document = json.loads(text)
        key = rng.choice(list(holder))
        while isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.8:
            holder = holder[key]
            key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        holder[key] = rng.choice([None, True, -1, 3, float("nan"), "x", [], [1], {}])
        path.write_text(json.dumps(document))
        try:
            json.dumps(Plan.load(path).to_dict(), allow_nan=False)
            outcomes.add("read")
        except InputError as error:
            assert str(path) in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(("bits", "worse", "near_tie"), [(1, 1.2, False), (9, 1.04, True)])
def test_the_codec_its_runner_up_and_whether_noise_could_swap_them(coded, tmp_path, bits, worse, near_tie):
    scenario = coded(bits, worse)
    plan = solve(scenario)
    task, rise = (
        plan.to_dict()["tasks"][0],
        solve(replace(scenario, tasks=scenario.tasks_with([0, 2]), codecs=None)).objective - plan.objective,
    )
    assert (task["codec"], task["bits_per_sample"], task["near_tie"]) == ("coarse", bits, near_tie)
    assert task["runner_up"] == {"codec": "raw", "rise": pytest.approx(rise, rel=0.05)}
    assert task["flags"] == ["above the measured range (20 to 160 samples)"] * (task["samples"] > 160)
    plan.save(tmp_path / "plan.csv")
    row = next(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert (row["codec"], row["runner_up"], row["near_tie"]) == ("coarse", "raw", str(near_tie).lower())


@pytest.mark.filterwarnings("error")
def test_another_metric_stays_in_its_own_unit(build):
    document = build({"name": "wind", **BLANK, "max_error": 40, "weight": 0}, {})
    plan = solve(Scenario.from_dict(document, {"wind": measured(300, metric="rmse")})).to_dict()
    task = plan["tasks"][0]
    assert (plan["format"], task["metric"], task["samples"], task["flags"]) == (2, "rmse", 57, [])
    assert 30 < task["error_interval"][0] < 40 < task["error_interval"][1] < 50


def test_a_curve_that_was_replaced_loses_its_interval(build):
    scenario = Scenario.from_dict(build({"name": "birds", **BLANK}), {"birds": measured(2)})
    changed = replace(scenario, tasks=replace(scenario.tasks, a=np.array([3.0])))
    assert solve(scenario)["birds"].error_interval and solve(changed)["birds"].error_interval is None


def test_evaluate_sends_just_those_samples(build):
    plan = evaluate(Scenario.from_dict(build({}, {})), {"t0": 25, "t1": 4})
    assert (plan.samples.tolist(), plan.weighted_error) == ([25, 4], pytest.approx(1 / 5 + 1 / 2))
    assert plan.energy_j == pytest.approx(10 * np.expm1(290 / 10 / 100))


def test_days_on_air_for_free_get_a_warning(build):
    document = build({"deadline_s": "30 days"})
    assert "on air for 30 days" in solve(Scenario.from_dict(document)).notes[0]
    assert solve(Scenario.from_dict(build({}))).notes == ()


@pytest.mark.parametrize(
    ("task", "fields", "expected"),
    [
        ({}, {"budget_bits": 1e4}, []),
        ({}, {"budget_bits": 2e4}, ["far more samples than were measured"]),
        ({}, {"budget_bits": 1e6}, ["far more samples than were measured", "one device has 100,000 samples"]),
        ({"deadline_s": "2 days"}, {"budget_bits": 1e6}, ["far more samples"]),
        ({"max_samples": 1e5}, {"budget_bits": 1e6}, ["far more samples"]),
        ({}, {"budget_bits": 1e6, "arrivals": {"times_s": [5], "total_bits": [1e6]}}, ["far more samples"]),
    ],
)
def test_too_many_samples_get_a_warning_that_names_the_remedy(build, task, fields, expected):
    document = build({"name": "birds", **BLANK, **task}, link={"bandwidth_hz": 1e6}, **fields)
    notes = [
        note
        for note in solve(Scenario.from_dict(document, {"birds": measured(2)})).notes
        if "samples" in note
    ]
    assert len(notes) == len(expected)
    assert all(
        words in note and "arrivals or max_samples" in note
        for words, note in zip(expected, notes, strict=True)
    )


def test_a_plan_names_its_scenario_and_keeps_its_digests_in_a_file(plans, tmp_path):
    plan = plans[1]
    plan.save(tmp_path / "plan.json")
    again = Plan.load(tmp_path / "plan.json")
    assert (again.scenario.name, again.scenario.digest, again.digest) == (
        "paper",
        plan.scenario.digest,
        plan.digest,
    )
    assert f"paper ({plan.scenario.digest})" in str(again)
    assert replace(plan.scenario, budget_bits=9e6).digest != plan.scenario.digest
    assert replace(plan, samples=plan.samples + 1).digest != plan.digest


def test_results_by_task_name_and_as_frames_match_the_files(plans, tmp_path):
    for plan in plans:
        plan.save(tmp_path / "plan.csv")
        plan.save_schedule(tmp_path / "schedule.csv")
        table, frame = pd.read_csv(tmp_path / "plan.csv", index_col="task"), plan.to_frame()
        assert (list(frame.index), list(frame.columns)) == (list(plan), list(table.columns))
        pd.testing.assert_frame_equal(
            frame.select_dtypes("number"), table[frame.select_dtypes("number").columns]
        )
        pd.testing.assert_frame_equal(plan.schedule, pd.read_csv(tmp_path / "schedule.csv"))
        task, row = plan[plan.names[0]], table.iloc[0]
        assert (task.samples, task.codec) == (row["samples"], plan.codecs[0])
        assert [task.error, *task.error_interval] == pytest.approx(
            list(row[["error", "error_low", "error_high"]])
        )
    with pytest.raises(KeyError, match="did you mean 'birds'"):
        plans[0]["bird"]


def test_save_chooses_the_format_by_the_suffix_or_refuses(plans, tmp_path):
    for name, start in {"a.png": b"\x89PNG", "b.pdf": b"%PDF", "c.json": b"{", "d.CSV": b"task,"}.items():
        plans[0].save(tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    with pytest.raises(InputError, match=r"cannot be saved as \.xlsx"):
        plans[0].save(tmp_path / "plan.xlsx")
    assert len(list(tmp_path.iterdir())) == 4


def test_plot_draws_on_the_axes_given(plans):
    from matplotlib.figure import Figure

    for plan in plans:
        ax = Figure().subplots()
        assert plan.plot(ax=ax) is ax and ax.has_data()
