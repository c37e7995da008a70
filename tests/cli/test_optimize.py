import json
import shlex
from pathlib import Path

import pytest
from curveplan import Plan, Scenario, solve

TASKS = "tasks: [{name: birds, deadline_s: 4 s, bits_per_sample: 1 kB, weight: 1, a: 3, b: 0.4}]\n"


def saved():
    return json.loads(Path("outputs/plan.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", ["paper", "lte_m_camera", "lora_field", "wifi_robot", "three_sensors"])
def test_the_command_and_python_give_one_plan_and_its_timetable(cli, rows, name):
    assert "Warning" not in cli("optimize", f"scenario={name}").err
    assert saved() == solve(Scenario.load(name)).to_dict()
    bursts = rows("outputs/schedule.csv")
    for task in saved()["tasks"]:
        sent = sum(float(row["bits"]) for row in bursts if row["task"] == task["name"])
        assert 0 <= sent - task["bits"] < 8 * len(saved()["sensors"])  # each sensor pads its last byte


def test_an_engineers_file_plans_as_it_stands(cli, rows, shared):
    cli("optimize", f"scenario_file={shared / 'files' / 'ltem.yaml'}")
    on_air_s = sum(float(row["end_s"]) - float(row["start_s"]) for row in rows("outputs/schedule.csv"))
    assert 15 < on_air_s / 60 < 25 and 200 < saved()["energy_j"] < 900


def test_units_and_stand_ins_on_the_command_line(cli):
    changes = (
        "scenario.budget_bits=1 MB",
        "scenario.link.path_loss_db=30",
        "scenario.tasks.digits.max_error=500%",
    )
    assert "Warning" in cli("optimize", *changes).err
    scenario = saved()["scenario"]
    assert (scenario["budget_bits"], scenario["link"]["gain"], scenario["tasks"][0]["max_error"]) == (
        8e6,
        1e-3,
        5,
    )


def test_a_trace_lies_beside_its_scenario_and_the_plan_outlives_it(cli):
    Path("site").mkdir()
    trace = Path("site/drive.csv")
    trace.write_text("t,rsrp\n" + "".join(f"{t},{-90 - 10 * t}\n" for t in range(6)))
    link = "link: {radio: lte_m, gain: {file: drive.csv, time: t, level: rsrp, sent_dbm: 10}}\n"
    Path("site/s.yaml").write_text(link + TASKS)
    assert "6 rows" in cli("optimize", "scenario_file=site/s.yaml").err
    assert (
        "drive.csv"
        in cli("optimize", "scenario_file=site/s.yaml", "scenario.tasks.0.deadline_s=1 h", status=2).err
    )
    trace.unlink()
    assert Plan.load("outputs/plan.json").scenario.link.gain == pytest.approx([1e-10, 1e-11, 1e-12, 1e-13])


def test_run_with_no_scenario_stops_after_the_fit_and_its_advice_works(cli):
    runs = "".join(f'"owls: #1",{size},{3 * size**-0.5}\n' for size in (50, 100, 200, 400))
    Path("mine.csv").write_text("task,samples,error\n" + runs)
    output = cli("run", "measurements=mine.csv", "out=my runs")
    assert "owls: #1" in output.out and not Path("my runs/plan.json").exists()
    cli(*shlex.split(output.err.splitlines()[-1])[1:])
    assert Plan.load("my runs/plan.json").names == ("owls: #1",)

    Path("my runs/scenario.yaml").write_text("edited")
    cli("run", "measurements=mine.csv", "out=my runs")
    assert Path("my runs/scenario.yaml").read_text() == "edited"


def test_the_plan_of_another_scenario_is_moved_aside_whole(cli):
    Path("mine.yaml").write_text("budget_bits: 1 MB\nlink: {radio: wifi, path_loss_db: 70}\n" + TASKS)
    cli("optimize", "scenario_file=mine.yaml", "figures=svg")
    first = {file.name: file.read_bytes() for file in Path("outputs").iterdir()}
    assert first.keys() == {"plan.json", "plan.csv", "schedule.csv", "plan.png", "plan.svg", "report.html"}
    kept = Path("outputs", "replaced", f"mine.yaml-{saved()['scenario_digest']}")

    assert str(kept) in cli("optimize", "scenario_file=mine.yaml", "scenario.budget_bits=2 MB").err
    assert {file.name: file.read_bytes() for file in kept.iterdir()} == first
    assert {file.name for file in Path("outputs").iterdir()} == first.keys() - {"plan.svg"} | {"replaced"}
    assert "replaced" not in cli("optimize", "scenario_file=mine.yaml", "scenario.budget_bits=2 MB").err


def test_an_interrupted_run_leaves_the_last_runs_files(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    Path("outputs").mkdir()
    Path("outputs/plan.json").write_text("earlier")
    monkeypatch.setattr("curveplan.cli.commands.planning.plot_plan", interrupt)
    cli("optimize", "curves=paper", status=130)
    assert {file.name: file.read_text() for file in Path("outputs").iterdir()} == {"plan.json": "earlier"}


def test_the_report_shows_a_validation_only_of_its_own_plan(cli):
    def report():
        return Path("outputs/report.html").read_text(encoding="utf-8")

    Path("s.yaml").write_text(
        "budget_bits: 1e5\nlink: {bandwidth_hz: 1e4, noise_w: 1e-6, gain: 1}\n"
        "tasks: [{name: digits, deadline_s: 100, weight: 1}]"
    )
    cli("optimize", "scenario_file=s.yaml")
    points = report().count("<circle")
    assert points and "has not been checked by training" in report()
    for command in (["validate", "repeats=1", "workers=0"], ["optimize", "scenario_file=s.yaml"]):
        cli(*command)
        assert "has not been checked" not in report() and report().count("<circle") == points
    cli("optimize", "scenario_file=s.yaml", "scenario.budget_bits=2e5")
    assert "has not been checked by training" in report()


def test_measured_codecs_that_the_plan_may_not_use_are_pointed_out(cli):
    runs = [
        f"digits,{codec},{bits},{size},{size**-0.5}"
        for codec, bits in [("raw", 320), ("coarse", 32)]
        for size in (25, 100, 400)
    ]
    Path("runs.csv").write_text("\n".join(["task,codec,bits_per_sample,samples,error", *runs]))
    cli("fit", "runs.csv")
    note = "Other codecs were measured for digits, but this plan sends raw samples. Add codecs=all"
    assert note in " ".join(cli("optimize").err.split())
    assert "Other codecs" not in cli("optimize", "codecs=raw").err + cli("optimize", "codecs=all").err
