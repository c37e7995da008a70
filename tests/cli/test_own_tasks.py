import json
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.neighbors import KNeighborsClassifier

MANUAL = Path(__file__).parents[2] / "docs" / "own-tasks.md"
WINE = """
{name}:
  data: {{_target_: curveplan.data.npz, path: wine.npz}}
  model: {{_target_: sklearn.neighbors.KNeighborsClassifier, n_neighbors: 1}}
  sizes: {sizes}
"""


def wine_task(folder, name="wine", sizes=(5, 20, 100)):
    folder.mkdir(exist_ok=True)
    x, y = load_wine(return_X_y=True)
    np.savez(folder / "wine.npz", train_x=x[::3].tolist() + x[1::3].tolist(), train_y=[*y[::3], *y[1::3]],
             test_x=x[2::3], test_y=y[2::3])  # fmt: skip
    (folder / "task.yaml").write_text(WINE.format(name=json.dumps(name), sizes=list(sizes)), encoding="utf-8")
    return folder / "task.yaml"


def test_the_manuals_example_runs_as_written(cli):
    script, tasks, scenario, commands = re.findall(r"```\w+\n(.*?)```", MANUAL.read_text(), re.DOTALL)[:4]
    for name, text in (("export.py", script), ("tasks.yaml", tasks), ("clinic.yaml", scenario)):
        Path(name).write_text(text)
    runpy.run_path("export.py")
    cli(*shlex.split(commands.splitlines()[-1])[1:], "tasks.scans.model.steps=4", "tasks.biopsies.repeats=2")
    plan = json.loads(Path("outputs/plan.json").read_text())
    assert [(task["name"], task["curve_source"]) for task in plan["tasks"]] == [
        ("biopsies", "measured"),
        ("scans", "measured"),
    ]
    # Three channels of 8 by 8 bytes, and a label of 4 bits.
    assert plan["scenario"]["tasks"][1]["bits_per_sample"] == 3 * 8 * 8 * 8 + 4


def test_a_row_is_what_scikit_learn_gives_on_that_subset(cli, rows, tmp_path):
    task = wine_task(tmp_path / "mes données (2026), v1")
    cli("train", f"task_file={task}", "seed=7")
    data = np.load(task.with_name("wine.npz"))
    order = np.random.default_rng(7).permutation(len(data["train_y"]))
    measured = rows("outputs/measurements.csv")
    assert [row["samples"] for row in measured] == ["5", "20", "100"]
    for row in measured:
        subset = order[: int(row["samples"])]
        model = KNeighborsClassifier(1).fit(data["train_x"][subset], data["train_y"][subset])
        assert float(row["error"]) == pytest.approx(1 - model.score(data["test_x"], data["test_y"]))


@pytest.mark.parametrize("name", ["=SUM(A1)", "../../葡萄酒 [bold]$x$"])
def test_a_name_stays_text_from_training_to_validation(cli, tmp_path, name):
    task = wine_task(tmp_path / "mine", name)
    row = {"name": name, "deadline_s": 10, "weight": 1, "stored_samples": 5}
    link = {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1}
    Path("s.json").write_text(
        json.dumps({"budget_bits": 2e4, "energy_weight": 0, "link": link, "tasks": [row]})
    )
    cli("run", f"task_file={task}", "scenario_file=s.json")
    cli("validate")
    assert json.loads(Path("outputs/validation.json").read_text("utf-8"))["tasks"][0]["name"] == name
    assert {path.name for path in tmp_path.iterdir()} == {"mine", "s.json", "outputs"}
    assert not re.search(r"^=", Path("outputs/measurements.csv").read_text("utf-8"), re.MULTILINE)


def test_own_and_built_in_tasks_train_together(cli, rows, tmp_path):
    task = wine_task(tmp_path / "mine")
    cli("train", f"task_file={task}", "tasks=[digits,wine]", "repeats=1")
    assert {row["task"] for row in rows("outputs/measurements.csv")} == {"digits", "wine"}


def test_a_task_can_be_a_hydra_group_of_the_users(cli, rows, tmp_path):
    (tmp_path / "conf" / "tasks").mkdir(parents=True)
    wine_task(tmp_path).rename(tmp_path / "conf" / "tasks" / "wine.yaml")
    cli("train", "--config-dir", "conf", "tasks=[wine]")
    assert len(rows("outputs/measurements.csv")) == 3


def test_a_size_beyond_the_data_is_refused_before_any_training(cli, tmp_path):
    task = wine_task(tmp_path / "mine", sizes=(5, 120))
    result = cli("train", "tasks=[digits]", f"task_file={task}", status=2)
    assert "size 120 is more than the 119 samples" in result.err
    assert not Path("outputs/measurements.csv").exists()


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("sizes", "size", "did you mean 'sizes'"),
        ("wine.npz", "beer.npz", "beer.npz"),
        ("n_neighbors", "neighbours", "neighbours"),
        ("sklearn.neighbors", "sklearn.nobody", "sklearn.nobody"),
        ("[5, 20, 100]", "[1, 20]", "from 2 up"),
        ("[5, 20, 100]", "[5, 20", "task.yaml, line 6: not valid YAML"),
        ('"wine":', "", "starts with its name"),
    ],
)
def test_a_fault_in_the_file_is_named(cli, tmp_path, right, wrong, message):
    task = wine_task(tmp_path / "mine")
    task.write_text(task.read_text().replace(right, wrong))
    assert message in cli("train", f"task_file={task}", status=2).err
