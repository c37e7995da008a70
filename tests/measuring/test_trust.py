"""`validate` on results that someone else sent."""

import json
import sys
from pathlib import Path

import curveplan
import pytest

SCENARIO = """
budget_bits: 5000
link: {bandwidth_hz: 1e4, noise_w: 1e-6, gain: 1}
tasks: [{name: forest, deadline_s: 10, weight: 1, bits_per_sample: 100}]
"""
TOUCH = {"_target_": "builtins.open", "_args_": ["ran", "w"]}


@pytest.fixture
def results(cli, project, monkeypatch, tmp_path):
    """A finished run with a model of the user's own. The result is a function that edits its recipe."""
    monkeypatch.setattr("platformdirs.user_state_path", lambda *_, **__: tmp_path / "state")
    Path("s.yaml").write_text(SCENARIO)
    cli("train", "task_file=forest.yaml")
    curves = curveplan.fit("outputs/measurements.csv", "power")
    curveplan.solve(curveplan.Scenario.load("s.yaml", curves)).save("outputs/plan.json")
    (file,) = Path("outputs/recipes").iterdir()
    return lambda **changes: file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def test_own_code_is_run_here_and_only_when_asked_elsewhere(cli, project, results, monkeypatch, tmp_path):
    cli("validate", "repeats=1")
    monkeypatch.setattr("platformdirs.user_state_path", lambda *_, **__: tmp_path / "another user")
    del sys.modules[project.module.stem]
    for settings in ([], ["estimate=true"]):
        said = cli("validate", *settings, status=2).err
        assert f"{project.module.stem}.Forest" in said and "trust_code=true" in said
    with pytest.raises(curveplan.InputError, match="trust_code"):
        curveplan.validate("outputs/plan.json")
    assert project.module.stem not in sys.modules
    cli("validate", "repeats=1", "trust_code=true")
    cli("validate", status=2)  # the setting is for one command
    cli("validate", "repeats=1", "task_file=forest.yaml")
    assert json.loads(Path("outputs/validation.json").read_text())["notes"] == []
    cli("validate", "repeats=1")


@pytest.mark.parametrize(
    "changes",
    [
        {"folder": "elsewhere"},
        {"data": TOUCH},
        {"model": {"_target_": "sklearn.svm.SVC", "C": [TOUCH]}},
        {"model": TOUCH | {"_target_": "sklearn.datasets._base.gzip.open"}},
        {"model": TOUCH | {"_target_": "curveplan.data.download.Path.touch"}},
        {
            "model": {
                "_target_": "sklearn.svm.SVC",
                "C": "${oc.create:{_target_: builtins.open, _args_: [ran, w]}}",
            }
        },
        {"model": {"_target_": "sklearn.pipeline.make_pipeline", "memory": "cache"}},
        {"coding": {"name": "c", "codec": TOUCH, "code_digest": "", "lossless": False}},
    ],
)
def test_an_edited_recipe_is_not_built(cli, results, changes):
    results(**changes)
    assert "would import and run" in cli("validate", status=2).err
    assert not Path("ran").exists()


def test_scikit_learn_is_trusted_but_the_senders_folder_is_not_searched(cli, results, monkeypatch):
    from sklearn.svm import SVC

    steps = [{"_target_": "sklearn.preprocessing.StandardScaler"}, {"_target_": "sklearn.svm.SVC"}]
    results(model={"_target_": "sklearn.pipeline.make_pipeline", "_args_": steps}, folder="/sent")
    paths, fit = [], SVC.fit
    monkeypatch.setattr(SVC, "fit", lambda *given, **named: paths.extend(sys.path) or fit(*given, **named))
    cli("validate", "repeats=1")
    assert paths and "/sent" not in paths
