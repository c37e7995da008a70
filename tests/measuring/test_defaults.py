"""Default models and codecs, feature codecs with their own model, and scorers."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import curveplan
import numpy as np
import pandas as pd
import pytest
from curveplan.data import Dataset, SpectralBands, digits, npz
from curveplan.io.recipe_json import read_recipe
from curveplan.measuring.components import build
from curveplan.measuring.defaults import default_codecs, default_model
from curveplan.measuring.recipe import Recipe
from curveplan.measuring.scoring import Evaluation
from curveplan.measuring.task import Task
from curveplan.measuring.trial import planned_trials
from curveplan.models import NetworkClassifier, SignalCNN
from sklearn import metrics
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

STORED = Path(__file__).parents[1] / "stored/format-3/recipe"
RNG = np.random.default_rng(0)
LABELS = np.arange(100) % 2
# The classes differ in frequency and in offset.
WINDOWS = np.sin((0.4 + LABELS)[:, None, None] * np.arange(64)[:, None] + RNG.uniform(0, 6, (100, 1, 3)))
WINDOWS = (WINDOWS * RNG.uniform(1, 2, (100, 1, 1)) + LABELS[:, None, None]).astype(np.float32)


def errors(model, data, sizes=(40,), **settings):
    measured = curveplan.measure(model, data, sizes, repeats=1, progress=False, **settings)
    return {series.codec: series.errors[0] for series in measured.series}


def as_dataset(x, y=LABELS, **facts):
    return Dataset(x[:80], y[:80], x[80:], y[80:], 6145, **facts)


@pytest.mark.parametrize(
    ("data", "feature_codec"),
    [
        ((WINDOWS, LABELS), "bands2_4bit"),
        (as_dataset(WINDOWS[..., :1], kind="audio", rate_hz=500), "mel10x5_2bit"),
    ],
)
def test_auto_learns_signals_under_a_range_of_codecs(data, feature_codec):
    notes = []
    with curveplan.notes.notes_to(notes.append):
        frame = curveplan.measure("auto", data, [40], repeats=1, codecs="auto", progress=False).to_frame()
    assert frame.error.max() <= 0.1
    assert frame.bits_per_sample.min() < frame.bits_per_sample.max() / 30
    assert any(feature_codec in note and "only that kind of model" in note for note in notes)


def test_a_task_with_no_model_takes_six_axis_arrays_for_signals(tmp_path):
    np.savez(tmp_path / "a.npz", x=np.tile(WINDOWS, 2), y=LABELS)
    assert npz(tmp_path / "a.npz").train_x.shape == (80, 1, 64, 6)  # as a user's 2-D network expects
    config = {"_target_": "curveplan.data.npz", "path": str(tmp_path / "a.npz")}
    for data in (config, npz(tmp_path / "a.npz")):
        recipe = Recipe.of(Task("t", data, None), "quick")
        assert recipe.dataset().train_x.shape == (80, 64, 6)
        assert recipe.model["features"]["_target_"] == "curveplan.data.SpectralBands"


def test_auto_takes_text_missing_values_and_quantities():
    table = pd.DataFrame({"bark": np.where(LABELS, "rough", "smooth"), "girth": [np.nan, 1.5, 2, 3] * 25})
    assert errors("auto", (table, LABELS)) == {"raw": 0}
    coded = errors("auto", (WINDOWS, LABELS + 0.5), codecs={"bands": SpectralBands()})
    assert max(coded.values()) < 0.2  # an RMSE; the mean alone would give 0.5


@pytest.mark.parametrize(
    "x",
    [RNG.integers(256, size=(100, 3, 40, 48), dtype=np.uint8), RNG.normal(size=(100, 32, 3))],
    ids=np.shape,
)
def test_images_and_clouds_get_a_network_and_codecs_that_fit(x):
    dataset = as_dataset(x)
    model = build("t", "model", default_model(dataset, regression=False) | {"steps": 1, "epochs": 0})
    assert model.fit(x[:4], LABELS[:4]).predict(x[:3]).shape == (3,)
    configs = default_codecs(dataset, regression=False)
    codecs = [build("t", "codec", config) for name, config in configs.items() if "embedding" not in name]
    assert [codec.decode(codec.encode(x[:3])).shape for codec in codecs] == [x[:3].shape] * 4


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(StandardScaler(), LogisticRegression()),
        GridSearchCV(KNeighborsClassifier(), {"n_neighbors": [1, 3]}, cv=2),
        make_pipeline(FunctionTransformer(lambda windows: windows.mean(axis=1)), GaussianNB()),
        NetworkClassifier(SignalCNN, steps=40, batch_size=20, learning_rate=0.003, precision="fp32"),
    ],
)
def test_any_estimator_trains_on_windows(model):
    assert errors(model, (WINDOWS, LABELS)) == {"raw": 0}


def test_a_feature_codec_trains_its_own_model():
    codecs = {"default": SpectralBands(), "own": SpectralBands(model=DummyClassifier())}
    assert errors(GaussianNB(), (WINDOWS, LABELS), codecs=codecs) == {"raw": 0, "default": 0, "own": 0.5}


def test_a_stored_recipe_with_a_codecs_model_and_packet_size_is_trained_again(cli):
    shutil.copy(STORED / "tasks.yaml", ".")
    np.savez("windows.npz", x=np.round(WINDOWS * 64) / 64, y=LABELS)
    cli("train", "task_file=tasks.yaml", "codecs=all")
    (file,) = Path("outputs/recipes").glob("*+*.json")
    written, frozen = read_recipe(file), read_recipe(STORED / "recipe.json")
    assert json.loads(file.read_text())["format"] == 3
    # The digests cover the source of GaussianNB, which differs between versions of scikit-learn.
    no_digests = {"code_digest": "", "model_digest": ""}
    assert vars(written.coding) | no_digests == vars(frozen.coding) | no_digests
    assert (written.model, written.metric) == (frozen.model, "recall_macro")
    assert (frozen.coding.packet_samples, frozen.bits_per_sample) == (10, 48 + 24 / 10)
    for cache in (None, Path("outputs/coded")):
        again = written.rebuilt(cache)
        assert again.matches(written)
        assert isinstance(again.new_model(), GaussianNB)


def test_the_packet_size_is_part_of_a_lossy_recipe():
    config = {"data": {"_target_": "curveplan.data.digits"}, "codecs": "auto", "sizes": [20]}
    usual, small = (
        planned_trials(Task.from_config("t", config | more), "p", ["values_2bit"], 0)[0].recipe
        for more in ({}, {"packet_samples": 20})
    )
    assert (usual.id != small.id, usual.bits_per_sample < small.bits_per_sample) == (True, True)


@pytest.mark.parametrize(
    ("model", "load", "asked", "name"),
    [
        *((GaussianNB(), digits, each, each) for each in ("balanced_accuracy", "f1_macro", "roc_auc_ovr")),
        (GaussianNB(), load_breast_cancer, "recall", "recall"),
        (GaussianNB(), load_breast_cancer, "neg_brier_score", "brier_score"),
        (GaussianNB(), digits, metrics.make_scorer(metrics.recall_score, average="macro"), "recall_macro"),
        (GaussianNB(), digits, lambda model, x, y: model.score(x, y), "score"),
        (Ridge(), load_diabetes, "neg_median_absolute_error", "median_absolute_error"),
        (
            Ridge(),
            load_diabetes,
            metrics.make_scorer(metrics.mean_pinball_loss, greater_is_better=False),
            "loss",
        ),
    ],
)
def test_scorers_give_what_scikit_learn_does(model, load, asked, name):
    data = digits()
    if load is not digits:
        x, y = load(return_X_y=True)
        data = Dataset(x[:300], y[:300], x[300:], y[300:], 1)
    (series,) = curveplan.measure(model, data, [1], repeats=1, metric=asked, progress=False).series
    score = metrics.get_scorer(asked)(model.fit(data.train_x, data.train_y), data.test_x, data.test_y)
    assert (series.metric, series.errors[0]) == (name, pytest.approx(1 - score if score > 0 else -score))


@pytest.mark.parametrize(
    ("asked", "message"),
    [("recall", "use recall_macro"), ("iou", "fitted but not measured"), (lambda *_: 87.0, "best at 1")],
)
def test_a_metric_that_cannot_be_measured_is_refused(asked, message):
    with pytest.raises(curveplan.InputError, match=message):
        errors(GaussianNB(), digits(), metric=asked)


def test_the_jackknife_leaves_out_whole_groups():
    data = replace(digits(), test_groups=np.arange(797) // 200)
    model = GaussianNB().fit(data.train_x, data.train_y)
    expected = [
        1 - model.score(data.test_x[rows], data.test_y[rows]) for rows in data.test_groups != np.c_[:4]
    ]
    assert list(Evaluation(model, data, "error", None, regression=False).jackknife()) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("change", [{"profile": "../../x"}, {"profile": 3}, {"folder": ["/"]}])
def test_a_stored_recipe_cannot_name_another_folder_for_its_files(tmp_path, change):
    (tmp_path / "r.json").write_text(json.dumps(json.loads((STORED / "recipe.json").read_text()) | change))
    with pytest.raises(curveplan.InputError, match="is damaged"):
        read_recipe(tmp_path / "r.json")
