"""The commands, from one stage's file to the next."""

import json
import re
import subprocess
import sys
from pathlib import Path

import curveplan
import pytest
from curveplan.cli.main import COMMANDS, main

NAMES = ["digits", "mnist", "fashion_mnist", "cifar10", "modelnet40"]


def read(name, folder="outputs"):
    return json.loads(Path(folder, name).read_text(encoding="utf-8"))


def sources(folder="outputs"):
    return [task["curve_source"] for task in read("plan.json", folder)["tasks"]]


@pytest.fixture
def no_data(monkeypatch, tmp_path):
    monkeypatch.setenv("CURVEPLAN_DATA", str(tmp_path / "empty"))


def test_without_the_data_sets_digits_is_trained_and_the_rest_stand_in(cli, rows, no_data):
    result = cli("run", "repeats=2")
    for name in NAMES[1:]:
        assert f"task '{name}'" in result.err
    assert sources() == ["measured", *["shipped"] * 4]
    assert "shipped" in result.out
    measured = rows("outputs/measurements.csv")
    assert list(measured[0])[:4] == ["task", "samples", "error", "seed"]
    assert len(measured) == 16
    assert float(measured[-1]["error"]) == pytest.approx(24 / 797)  # all 1,000, whatever the seed
    assert read("curves.json")["curves"]["digits"]["profile"] == "quick"
    # The paper's optimum asks for 1,794 digits; the set has 1,000, of which 10 are stored.
    assert read("plan.json")["tasks"][0]["samples"] == 990
    for name in ("curves.png", "plan.png"):
        assert Path("outputs", name).read_bytes().startswith(b"\x89PNG")


def test_a_missing_data_set_that_was_asked_for_fails(cli, no_data):
    assert "mnist" in cli("run", "tasks=[digits,mnist]", status=2).err
    assert not Path("outputs/measurements.csv").exists()


def test_all_five_tasks_train_on_their_real_data(cli, rows, real_data):
    brief = [
        f"profile.{net}.{key}" for net in ("cnn", "resnet", "pointnet") for key in ("steps=2", "epochs=0")
    ]
    sizes = [f"profile.{net}.sizes=[8]" for net in ("cnn", "resnet", "pointnet")]
    cli(
        "train",
        *brief,
        *sizes,
        "tasks.cifar10.model.network.depth=8",
        "profile.pointnet.points=16",
        "repeats=1",
    )
    facts = {row["task"]: (row["train_size"], row["classes"]) for row in rows("outputs/measurements.csv")}
    assert facts == {
        "digits": ("1000", "10"),
        "mnist": ("60000", "10"),
        "fashion_mnist": ("60000", "10"),
        "cifar10": ("50000", "10"),
        "modelnet40": ("9843", "40"),
    }


def test_optimize_before_any_training_uses_the_shipped_curves(cli):
    assert "shipped curves stand in" in cli("optimize").err
    assert sources() == ["shipped"] * 5
    assert all(task["error_interval"] and task["profile"] == "cpu" for task in read("plan.json")["tasks"])


def test_the_papers_curves_give_the_known_optimum(cli):
    cli("optimize", "curves=paper", "method=stratified", "whole_samples=false")
    samples = [task["samples"] for task in read("plan.json")["tasks"]]
    assert samples == pytest.approx([1793.8, 474.0, 486.1, 138.0, 0], abs=0.06)
    assert sources() == ["paper"] * 5


def test_a_plan_holds_the_scenario_that_gives_it_again(cli):
    cli("optimize", "scenario=paper_bursty", "scenario.budget_bits=4e6", "scenario.link.max_power_w=0.2")
    plan = read("plan.json")
    assert (plan["scenario"]["budget_bits"], plan["scenario"]["link"]["max_power_w"]) == (4e6, 0.2)
    again = curveplan.solve(curveplan.Scenario.from_dict(plan["scenario"]))
    assert again.samples.tolist() == [task["samples"] for task in plan["tasks"]]


def test_any_field_of_a_task_is_set_by_its_index_or_name(cli):
    cli("optimize", "curves=paper", "scenario.tasks.0.max_samples=7", "scenario.tasks.mnist.weight=0")
    assert [task["samples"] for task in read("plan.json")["tasks"][:2]] == [7, 0]
    assert "max_samples" in cli("optimize", "scenario.tasks.0.max_sample=7", status=2).err
    assert "scenario.tasks.5" in cli("optimize", "scenario.tasks.5.weight=1", status=2).err


@pytest.mark.parametrize(
    "setting", ["profile.cnn.sizes.x=1", "+profile.cnn.sizes.x=1", "++profile.cnn.sizes.x.y=1"]
)
def test_a_word_in_place_of_a_lists_index_is_bad_input(cli, setting):
    assert re.search("'x' follows a list|sizes.x is not a setting", cli("optimize", setting, status=2).err)


def test_a_users_measurements_and_scenario_make_a_plan(cli):
    Path("mes données.csv").write_text(
        "Task;Samples;Accuracy\n" + "".join(f"café;{x};{1 - 2 * x**-0.5}\n" for x in (16, 64, 256, 1024)),
        encoding="utf-16",
    )
    Path("link.yaml").write_text(
        "budget_bits: 1e4\nenergy_weight: 0\nlink: {bandwidth_hz: 1e4, noise_w: 1e-6, gain: 1}\ntasks:\n"
        "- {name: café, deadline_s: 5, bits_per_sample: 100, weight: 1}\n"
        "- {name: '${oc.env:HOME}', deadline_s: 9, bits_per_sample: 100, weight: 1, a: 2, b: 0.5}\n",
        encoding="utf-8",
    )
    cli("fit", "measurements=mes données.csv", "out=résultats 1")
    curve = read("curves.json", "résultats 1")["curves"]["café"]
    assert (curve["a"], curve["b"]) == pytest.approx((2, 0.5))
    cli("optimize", "scenario_file=link.yaml", "curves=résultats 1/curves.json", "scenario.budget_bits=2e4")
    planned = [(task["name"], task["samples"], task["curve_source"]) for task in read("plan.json")["tasks"]]
    assert planned == [("café", 100, "measured"), ("${oc.env:HOME}", 100, "scenario")]
    cli("optimize", "scenario_file=link.yaml", "out=résultats 1", "scenario.tasks.1.max_samples=30")
    assert [task["samples"] for task in read("plan.json", "résultats 1")["tasks"]] == [70, 30]


def test_form_refits_stored_curves_for_one_plan(cli):
    cli("run", "tasks=[digits]", "repeats=2")
    cli("optimize", "form=forecast")
    assert {task["form"] for task in read("plan.json")["tasks"]} == {"forecast"}
    assert read("curves.json")["curves"]["digits"]["form"] == "power"


def test_fit_takes_the_latest_profile_unless_one_is_named(cli):
    for profile in ("cpu", "quick"):
        cli("train", "tasks=[digits]", "repeats=1", f"profile={profile}")
    for typed, fitted in (([], "quick"), (["profile=cpu"], "cpu")):
        assert "Left out 8 row(s)" in cli("fit", *typed).err
        assert read("curves.json")["curves"]["digits"]["profile"] == fitted
    assert "no rows of profile=paper" in cli("fit", "profile=paper", status=2).err


def test_each_job_of_a_sweep_has_its_own_named_folder(cli):
    cli("optimize", "--multirun", "scenario=paper,paper_buffer", "method=merged,stratified")
    plans = {file.parent.name: json.loads(file.read_text()) for file in Path("outputs").rglob("plan.json")}
    assert {name: ("buffer_bits" in plan["scenario"], plan["method"]) for name, plan in plans.items()} == {
        "scenario=paper,method=merged": (False, "merged"),
        "scenario=paper,method=stratified": (False, "stratified"),
        "scenario=paper_buffer,method=merged": (True, "merged"),
        "scenario=paper_buffer,method=stratified": (True, "stratified"),
    }


def test_a_sweep_goes_on_after_a_bad_job(cli):
    assert "budget_bits" in cli("optimize", "-m", "scenario.budget_bits=-1,1000", status=2).err
    assert len(list(Path("outputs").rglob("plan.json"))) == 1


def test_a_swept_training_resumes_and_is_found_by_fit(cli):
    sweep = "-m", "tasks=[digits]", "repeats=1", "tasks.digits.model.gamma=0.001,0.01"
    cli("train", *sweep)
    assert cli("train", *sweep).err.count("All 8 trials are measured already") == 2
    cli("fit", *sweep)
    fits = [json.loads(file.read_text())["curves"]["digits"] for file in Path("outputs").rglob("curves.json")]
    assert len({fit["b"] for fit in fits}) == 2


def test_compare_runs_the_papers_three_cases_on_its_curves(cli, rows):
    cli("compare", "draws=1")
    assert {row["case"] for row in rows("outputs/compare/schemes.csv")} == {"plain", "buffer", "bursty"}
    figures = list(Path("outputs/compare").glob("*.png"))
    assert figures
    assert all(figure.with_suffix(".csv").exists() for figure in figures)
    assert set(read("compare/inputs.json")["curve_sources"].values()) == {"paper"}


def test_an_estimate_trains_and_writes_nothing(cli):
    assert "digits" in cli("run", "tasks=[digits]", "estimate=true").out
    assert not Path("outputs").exists()


def test_each_stage_is_linked_in_mlflow_to_the_one_it_read(cli):
    cli("run", "tasks=[digits]", "repeats=1", "tracking.enabled=true")
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{Path('outputs/mlflow.db').resolve()}")
    found = client.search_runs([client.get_experiment_by_name("curveplan").experiment_id])
    runs = {run.data.tags["stage"]: run for run in found}
    assert runs["fit"].data.tags["source_run.measurements.csv"] == runs["train"].info.run_id
    assert runs["optimize"].data.tags["source_run.curves.json"] == runs["fit"].info.run_id
    steps = [point.step for point in client.get_metric_history(runs["fit"].info.run_id, "error/digits")]
    assert sorted(steps) == [30, 50, 70, 100, 300, 500, 700, 1000]
    assert runs["optimize"].data.metrics["energy_j"] == read("plan.json")["energy_j"]


def test_fitting_and_planning_load_neither_torch_nor_mlflow(tmp_path):
    program = (
        "import sys; from curveplan.cli.main import main; main(['--help']);"
        "light = 'numpy' not in sys.modules; status = main(['optimize', 'tracking.enabled=false']);"
        "print(light, status, {'torch', 'mlflow', 'sklearn'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "True 0 set()", done.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_help_fits_80_columns_and_its_examples_are_settings_that_exist(command, capsys, cli):
    assert main([command, "--help"]) == 0
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 80
    example = next(example for example in COMMANDS[command].examples if example)
    assert "out: " in cli(command, *example.replace('"', "").split(), "--cfg", "job").out


def test_version(cli):
    assert cli("--version").out == f"curveplan {curveplan.__version__}\n"


def test_the_paper_profile_is_the_papers_protocol(cli):
    import yaml

    tasks = yaml.safe_load(cli("train", "profile=paper", "--cfg", "job", "--resolve").out)["tasks"]
    protocol = {
        name: (
            task["sizes"][0],
            task["sizes"][-1],
            *map(task["model"].get, ("steps", "epochs", "batch_size")),
        )
        for name, task in tasks.items()
    }
    assert protocol == {
        "digits": (30, 1000, None, None, None),
        "mnist": (50, 10000, 5000, 0, 100),
        "fashion_mnist": (50, 10000, 5000, 0, 100),
        "cifar10": (500, 50000, 50000, 0, 100),
        "modelnet40": (50, 9000, 0, 250, 32),
    }
