import ast
import json
import sys
from pathlib import Path

import curveplan.models
import numpy as np
import pytest
from curveplan.io.recipe_json import read_recipe
from curveplan.io.shipped import shipped_folder
from curveplan.measuring import fingerprint as digests
from curveplan.measuring import recipe
from curveplan.measuring.fingerprint import code_digest

MODULE = """
from sklearn.neighbors import KNeighborsClassifier
from torch import nn


def nearest():
    return KNeighborsClassifier(1)


def linear(num_classes):
    return nn.Linear(64, num_classes)
"""
TASKS = """
nearest:
  data: {_target_: curveplan.data.digits}
  model: {_target_: own_models.nearest}
  sizes: [20, 40]
linear:
  data: {_target_: curveplan.data.digits}
  model:
    _target_: curveplan.models.NetworkClassifier
    network: {_target_: own_models.linear, _partial_: true}
    steps: 5
  sizes: [20, 40]
"""
# What curveplan 0.1.0 wrote for them. One id depended on the Python.
LINEAR = "quick-e5955ea90f" if sys.version_info < (3, 12) else "quick-3a105a5fc5"
ROWS = f"""task,samples,error,seed,profile,recipe,train_size,classes,bits_per_sample,device,precision,threads
linear,20,0.9109159347553325,0,quick,{LINEAR},1000,10,324,cpu,bf16,1
linear,40,0.8933500627352572,0,quick,{LINEAR},1000,10,324,cpu,bf16,1
nearest,20,0.4316185696361355,0,quick,quick-fa6a768c83,1000,10,324,cpu,,
nearest,40,0.2697616060225847,0,quick,quick-fa6a768c83,1000,10,324,cpu,,
"""


@pytest.fixture
def own(cli):
    Path("own_models.py").write_text(MODULE)
    Path("own.yaml").write_text(TASKS)
    Path("outputs").mkdir()
    Path("outputs/measurements.csv").write_text(ROWS)
    yield lambda *settings: cli("train", "task_file=own.yaml", *settings).err
    sys.modules.pop("own_models", None)


@pytest.mark.parametrize("file", sorted(shipped_folder().glob("recipes/*.json")), ids=lambda file: file.stem)
def test_a_shipped_recipe_is_that_of_todays_models(file):
    stored = read_recipe(file)
    assert stored.id == file.stem
    assert code_digest(stored.model) == stored.code_digest


def test_a_new_version_changes_only_the_recipes_that_use_the_model(monkeypatch, tmp_path):
    (tmp_path / "factory.py").write_text("from curveplan.models import ResNet\ndef deep(): return ResNet()")
    monkeypatch.syspath_prepend(tmp_path)
    configs = [
        {"_target_": name} for name in ("curveplan.models.ResNet", "factory.deep", "curveplan.models.CNN")
    ]
    before = list(map(code_digest, configs))
    monkeypatch.setattr(curveplan.models.ResNet, "version", curveplan.models.ResNet.version + 1)
    assert [old == code_digest(config) for old, config in zip(before, configs, strict=True)] == [
        False,
        False,
        True,
    ]


def test_code_is_spelled_alike_on_every_python():
    source = "def f(a, *, b=1.0):\n    return [f'{a!r:>{b}} é {a[\"k\"]}' for _ in (0, None, b'x', '')]"
    spelled = digests._portable_dump(ast.parse(source))
    assert digests._digest([spelled])[:12] == "0506772c9b61"
    # What Python 3.12 adds to the tree: a field for generics, and empty pieces of f-strings.
    later = ast.parse(source)
    later.body[0]._fields, later.body[0].type_params = (*ast.FunctionDef._fields, "type_params"), []
    for node in list(ast.walk(later)):
        if isinstance(node, ast.JoinedStr):
            node.values.append(ast.Constant(""))
    assert digests._portable_dump(later) == spelled
    for old, new in (
        ("1.0", "1"),
        ("0, None", "None, 0"),
        ("!r", ""),
        ("b'x'", "'x'"),
        ("*, ", ""),
        ("é", "e"),
    ):
        assert digests._portable_dump(ast.parse(source.replace(old, new))) != spelled


def test_the_first_releases_rows_of_a_users_models_still_count(own, rows, monkeypatch):
    assert "All 4 trials are measured already" in own()
    # On another Python, which spells the first release's fingerprint differently.
    monkeypatch.setattr(recipe, "first_code_digest", lambda config: "another")
    assert "Training 1 trials; 4 more" in own("tasks.nearest.sizes=[20,40,60]")
    stored = {row["recipe"] for row in rows("outputs/measurements.csv")}
    assert stored == {LINEAR, "quick-fa6a768c83"}
    read = read_recipe(Path("outputs/recipes/quick-fa6a768c83.json"))
    assert read.rebuilt().matches(read)


def test_they_do_not_count_for_code_that_has_changed_since(own):
    Path("own_models.py").write_text(MODULE.replace("Classifier(1)", "Classifier(2)"))
    assert "Training 4 trials" in own()


def test_a_recipe_says_format_2_only_where_the_first_release_would_misread_it(cli):
    for setting in ("seed=0", "+tasks.digits.metric=f1", "+tasks.digits.stratify=true"):
        cli("train", "tasks=[digits]", "tasks.digits.sizes=[30]", "repeats=1", setting)
    formats = {
        file.stem: json.loads(file.read_text())["format"] for file in Path("outputs/recipes").iterdir()
    }
    assert formats.pop("quick-2964e4f965") == 1
    assert list(formats.values()) == [2, 2]


@pytest.mark.parametrize(
    ("loader", "settings", "digest"),
    [
        (
            "table",
            {"path": "log.csv", "target": "kind"},
            "0cdd7022175baeb352a4dda223176067e399935eaa312aa0034b73ec4a3f1a56",
        ),
        ("npz", {"path": "three.npz"}, "bc71fa63946e9081dac29057a4898d6a200f915d3bc5317edcdc010e24a18f41"),
        ("npz", {"path": "six.npz"}, "0490d8219698e1660ac0932ae2d966aa771cc636ae1f2bec25aad86e762b6f8a"),
    ],
)
def test_a_recipe_from_0_2_is_rebuilt_on_the_data_and_split_that_it_measured(
    tmp_path, loader, settings, digest
):
    """The digests are those that curveplan 0.2.0 stored for these files."""
    kinds = ["Oak", "oak", "elm", "elm"]
    rows = [f"{1700000000 + 60 * at},{at * 37 % 101 / 8},{kinds[at // 5 % 4]}" for at in range(120)]
    (tmp_path / "log.csv").write_text("\n".join(["timestamp,girth,kind", *rows]))
    x = (np.arange(60 * 32 * 3).reshape(60, 32, 3) % 97 + 5) * np.arange(1, 61)[:, None, None] / 8
    np.savez(tmp_path / "three.npz", x=x, y=np.arange(60) % 2)
    np.savez(tmp_path / "six.npz", x=x.reshape(30, 32, 6), y=np.arange(30) % 2)
    data, model = {"_target_": f"curveplan.data.{loader}", **settings}, {"_target_": "sklearn.svm.SVC"}
    stored = recipe.Recipe("t", "quick", model, data, str(tmp_path), code_digest(model), digest, 96, 3, 79)
    assert stored.rebuilt().matches(stored)
