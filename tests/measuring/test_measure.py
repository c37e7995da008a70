import random
import subprocess
import sys
import weakref
from pathlib import Path

import curveplan
import numpy as np
import pandas as pd
import pytest
from curveplan.data import Dataset, digits
from curveplan.measuring.campaign import run_trials
from curveplan.measuring.recipe import measured_here
from curveplan.measuring.trial import trials_of
from sklearn import metrics
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_diabetes, load_wine
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import Ridge
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from threadpoolctl import threadpool_info

WINE = load_wine(return_X_y=True)


def halves(x, y):
    return Dataset(x[::2], y[::2], x[1::2], y[1::2], bits_per_sample=100)


class Rounded:
    def encode(self, samples):
        return samples.astype(np.float16).tobytes()

    def decode(self, packet):
        return np.frombuffer(packet, np.float16).reshape(-1, 13).astype(float)


def test_it_gives_what_the_command_gives(cli, rows):
    cli("train", "tasks=[digits]", "tasks.digits.sizes=[30,100]", "repeats=2", "seed=5")
    (series,) = curveplan.measure(SVC(gamma=0.001), digits(), [30, 100], repeats=2, seed=5).series
    stored = [(float(row["samples"]), float(row["error"])) for row in rows("outputs/measurements.csv")]
    assert list(zip(series.samples, series.errors, strict=True)) == stored


def test_measurements_fit_alike_from_memory_and_from_their_file(tmp_path):
    measured = curveplan.measure(
        GaussianNB(), WINE, name="=wine", codecs=[Rounded()], metric="f1", stratify=True
    )
    measured.save(tmp_path / "runs.csv")
    here, read = (curveplan.fit(source)["=wine"].codecs for source in (measured, tmp_path / "runs.csv"))
    assert set(here) == set(read) == {"raw", "rounded"}
    for codec, curve in here.items():
        assert (curve.a, curve.b, curve.metric) == (read[codec].a, read[codec].b, "f1")
    assert here["rounded"].bits_per_sample == pytest.approx(13 * 16 + 2, abs=0.5)
    assert "rounded" in str(measured) and "<th>F1</th>" in measured._repr_html_()


def test_its_recipes_can_be_trained_again_whatever_becomes_of_the_model():
    model = ExtraTreesClassifier(2)
    coded = curveplan.measure(model, WINE, [20], repeats=1, codecs={"half": Rounded()}).series[1]
    model.set_params(n_estimators=50)
    again = run_trials(trials_of(measured_here(coded.recipe), [20], 0, 1))
    assert tuple(again.errors.values()) == coded.errors
    assert not hasattr(model, "estimators_")


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("metric", ["error", "accuracy", "f1", "auc", "map", "loss"])
def test_a_classifiers_scores_are_scikit_learns(metric, classes):
    data = halves(WINE[0][:, 2:4], WINE[1] % classes)
    model = GaussianNB().fit(data.train_x, data.train_y)
    truth, predicted, chances = data.test_y, model.predict(data.test_x), model.predict_proba(data.test_x)
    one_hot = np.eye(classes)[truth]
    expected = {
        "error": metrics.zero_one_loss(truth, predicted),
        "accuracy": 1 - metrics.accuracy_score(truth, predicted),
        "f1": 1 - metrics.f1_score(truth, predicted, average="macro"),
        "auc": 1 - metrics.roc_auc_score(one_hot, chances),
        "map": 1 - metrics.average_precision_score(one_hot, chances),
        "loss": metrics.log_loss(truth, chances),
    }
    (series,) = curveplan.measure(GaussianNB(), data, [1], repeats=1, metric=metric).series
    assert (series.metric, *series.errors) == (metric, pytest.approx(expected[metric]))


def test_auc_takes_a_decision_function_and_a_subset_that_lacks_a_class():
    data = halves(WINE[0], WINE[1] % 2)
    ranks = SVC().fit(data.train_x, data.train_y).decision_function(data.test_x)
    (series,) = curveplan.measure(SVC(), data, [1], repeats=1, metric="auc").series
    assert series.errors == pytest.approx([1 - metrics.roc_auc_score(data.test_y, ranks)])
    (series,) = curveplan.measure(DecisionTreeClassifier(), WINE, [2], metric="auc").series
    assert len(series.errors) == 3


@pytest.mark.parametrize("metric", [None, "mae", "mse", "r2"])
def test_a_regressors_scores_are_in_the_targets_unit(metric):
    data = halves(*load_diabetes(return_X_y=True))
    misses = Ridge().fit(data.train_x, data.train_y).predict(data.test_x) - data.test_y
    mse = np.mean(misses**2)
    expected = {None: mse**0.5, "mae": np.abs(misses).mean(), "mse": mse, "r2": mse / data.test_y.var()}
    (series,) = curveplan.measure(Ridge(), data, [1], repeats=1, metric=metric, stratify=True).series
    assert series.errors == pytest.approx([expected[metric]])


def test_a_dataframe_keeps_its_text_its_gaps_and_its_column_names():
    kinds = np.resize(["oak", "elm", None], 90)
    table = pd.DataFrame(
        {"kind": kinds, "soil": pd.Categorical(kinds[::-1]), "height": np.nan}, range(90, 0, -1)
    )
    model = make_pipeline(make_column_transformer((OneHotEncoder(), ["kind"])), DecisionTreeClassifier())
    labels = table["kind"].fillna("unknown")

    def measured(table):
        return curveplan.measure(model, (table, labels), [3, 30], stratify=True).series[0]

    assert set(measured(table).errors) == {0}
    assert (
        measured(table).recipe == measured(table.copy()).recipe != measured(table.assign(soil="clay")).recipe
    )


def test_the_host_process_is_left_as_it_was(tmp_path, monkeypatch):
    import torch
    from curveplan.measuring import campaign
    from curveplan.models import NetworkClassifier

    def state():
        numpy_state = np.random.get_state()  # noqa: NPY002
        generators = (
            random.getstate(),
            numpy_state[1].tolist(),
            numpy_state[2],
            torch.get_rng_state().tolist(),
        )
        return generators, torch.get_num_threads(), threadpool_info(), list(sys.path), list(Path().iterdir())

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(campaign, "keep_freed_memory", pytest.fail)
    model = NetworkClassifier(lambda: torch.nn.Linear(13, 3), steps=2, precision="fp32", device="cpu")
    curveplan.measure(model, WINE, [10], repeats=1)  # loads the libraries
    random.random(), np.random.rand(), torch.rand(1)  # noqa: NPY002
    before = state()
    curveplan.measure(model, WINE, [10], repeats=1, threads=before[1] + 1, codecs=[Rounded()])
    assert state() == before


def test_it_loads_neither_hydra_nor_mlflow_nor_torch():
    script = """import sys, curveplan, sklearn.dummy
curveplan.measure(sklearn.dummy.DummyClassifier(), ([[0]] * 20, ["a", "b"] * 10))
print(*{"hydra", "omegaconf", "mlflow", "torch"} & set(sys.modules))"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == ""
    assert "Device: cpu" in done.stderr


def test_a_failed_trial_holds_no_memory_when_the_next_starts(capsys):
    held = []

    class Hungry(GaussianNB):
        def fit(self, x, y):
            assert not any(block() is not None for block in held)
            if len(y) == 10:
                return super().fit(x, y)
            block = self.block = np.zeros(10)
            held.append(weakref.ref(block))
            self.cycle = self
            raise MemoryError("out of memory", block)

    (series,) = curveplan.measure(Hungry(), WINE, [10, 20]).series
    assert (series.samples, series.missing_trials, len(held)) == ((10, 10, 10), 3, 3)
    assert capsys.readouterr().err.count("MemoryError") == 1  # a repeated error is printed once


def test_a_class_that_no_worker_could_import_is_trained_on_workers():
    class Local(GaussianNB):
        pass

    here, there = (curveplan.measure(Local(), WINE, [20], workers=count).series for count in (0, 1))
    assert here == there


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": GaussianNB}, r"such as GaussianNB\(\)"),
        ({"model": "svm"}, "no fit and predict"),
        ({"model": SVC(C=-1)}, "every trial failed.*'C' parameter"),
        ({"model": SVC(), "metric": "loss"}, "needs a model with predict_proba"),
        ({"model": Ridge(), "metric": "f1"}, "choose from r2, mae, rmse, mse"),
        ({"model": Ridge(), "data": (WINE[0], WINE[1].astype(str))}, "targets are text"),
        ({"metric": "eror"}, "metric 'eror' is unknown"),
        ({"data": WINE[0]}, r"a pair \(x, y\)"),
        ({"data": (WINE[0], WINE[1][1:])}, "for 178 samples"),
        ({"data": (WINE[0], ["a", None] * 89)}, r"y\[1\] is missing"),
        ({"data": halves(*WINE), "groups": WINE[1]}, "groups is for data given as"),
        ({"sizes": [0.5, 100]}, "or else all fractions"),
        ({"sizes": 100}, "must be a list"),
        ({"sizes": np.array([10, 500])}, "size 500 is more than the 142 samples"),
        ({"repeats": 0}, "repeats must be a whole number from 1 up"),
        ({"codecs": "all"}, "the codecs themselves"),
        ({"codecs": [Rounded(), Rounded()]}, "give them as a dict"),
        ({"codecs": {"mine": object()}}, "codec 'mine' needs"),
        ({"name": " "}, "name must be text"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(curveplan.InputError, match=message):
        curveplan.measure(**{"model": GaussianNB(), "data": WINE, "sizes": [20]} | change)


def test_the_frame_holds_the_saved_rows_and_can_be_fitted(tmp_path):
    import pandas as pd
    from sklearn.naive_bayes import GaussianNB

    measured = curveplan.measure(GaussianNB(), digits(), [30, 100, 300], metric="f1", progress=False)
    measured.save(tmp_path / "m.csv")
    frame = measured.to_frame()
    pd.testing.assert_frame_equal(frame, pd.read_csv(tmp_path / "m.csv")[frame.columns])
    assert curveplan.fit(frame)["task"].b == pytest.approx(curveplan.fit(measured)["task"].b)
