from pathlib import Path

import numpy as np
import pytest
from curveplan import InputError, measure
from curveplan.data.splitting import from_samples
from curveplan.measuring.trial import stratified_subset
from sklearn.linear_model import Ridge

X = np.random.default_rng(0).normal(size=(500, 3))
RARE = (np.arange(500) < 15).astype(int)


@pytest.fixture
def train(cli, rows):
    def run(model, *settings, status=0, **arrays):
        np.savez("mine.npz", **arrays)
        task = "data: {_target_: curveplan.data.npz, path: mine.npz}", f"model: {{_target_: {model}}}"
        Path("mine.yaml").write_text("\n  ".join(["mine:", *task, *settings]))
        said = cli("train", "task_file=mine.yaml", status=status).err
        return said, rows("outputs/measurements.csv") if status < 2 else None

    return run


def test_a_rare_class_fails_trials_visibly_and_the_remedy_works(cli, train):
    task = "sklearn.linear_model.LogisticRegression", "sizes: [4, 100, 400]", "repeats: 4"
    said, measured = train(*task, status=1, x=X, y=RARE)
    missing = 12 - len(measured)
    assert missing > 0
    assert "`stratify: true`" in said
    assert {row["missing_trials"] for row in measured} == {str(missing)}
    assert f"{missing} of the 12 trials" in cli("fit").err
    measured = train(*task, "stratify: true", x=X, y=RARE)[1]
    assert [row["missing_trials"] for row in measured[12 - missing :]] == ["0"] * 12


@pytest.mark.parametrize("seed", range(5))
def test_stratified_subsets_are_nested_and_keep_every_class_and_its_share(seed):
    labels = np.random.default_rng(seed).choice(4, 600, p=[0.7, 0.2, 0.08, 0.02])
    smaller = set()
    for size in (4, 9, 50, 333, 600):
        subset = stratified_subset(labels, size, seed)
        counts = np.bincount(labels[subset], minlength=4)
        assert smaller < set(subset) and len(set(subset)) == size
        assert counts.min() >= 1
        assert counts == pytest.approx(size * np.bincount(labels) / 600, abs=2)
        smaller = set(subset)
    assert set(stratified_subset(labels, 50, seed)) != set(stratified_subset(labels, 50, seed + 1))


@pytest.mark.parametrize(
    ("sizes", "counts"),
    [
        ("sizes: [0.1, 0.5, 1.0]", [40, 200, 400]),
        ("sizes: [0.25, 1]", [100, 400]),
        ("", [20, 33, 54, 89, 147, 243, 400]),
    ],
)
def test_sizes_may_be_fractions_or_left_out(train, sizes, counts):
    measured = train("sklearn.dummy.DummyClassifier", sizes, x=X, y=RARE)[1]
    assert [int(row["samples"]) for row in measured] == counts


@pytest.mark.parametrize("whole", [False, True])
def test_a_regressor_is_scored_by_rmse_on_the_targets_themselves(train, whole):
    y = (100 * X.sum(axis=1) ** 3).round().astype(int) if whole else X.sum(axis=1) ** 3
    split = {"train_x": X[:400], "train_y": y[:400], "test_x": X[400:], "test_y": y[400:]}
    (row,) = train("sklearn.linear_model.Ridge", "sizes: [400]", **split)[1]
    misses = Ridge().fit(X[:400], y[:400]).predict(X[400:]) - y[400:]
    assert (row["metric"], row["classes"]) == ("rmse", "")
    assert float(row["error"]) == pytest.approx(np.sqrt(np.mean(misses**2)))


def test_quantities_are_never_taken_for_classes_in_silence(train):
    nearest = "sklearn.neighbors.KNeighborsClassifier", "sizes: [20]"
    assert "real numbers, not classes" in train(*nearest, status=2, x=X, y=X[:, 0])[0]
    assert "are taken as classes" in train(*nearest, x=X, y=(200 * X[:, 0]).round())[0]
    assert "is a classifier" in train(*nearest, "metric: mae", status=2, x=X, y=RARE)[0]


def test_class_numbers_are_never_taken_for_the_quantities_that_they_stand_for():
    ages = np.resize([20, 35, 80], len(X))
    with pytest.raises(InputError, match="regression=True"):
        measure(Ridge(), from_samples("mine", X, ages))
    assert measure(Ridge(), from_samples("mine", X, ages, regression=True), [1]).series[0].errors[0] > 20


def test_the_metric_setting_is_every_tasks(cli, rows):
    cli("train", "tasks=[digits]", "tasks.digits.sizes=[30]", "repeats=1", "metric=f1")
    assert [row["metric"] for row in rows("outputs/measurements.csv")] == ["f1"]


def test_missing_values_reach_a_model_that_takes_them(train):
    gaps = np.where(np.arange(500)[:, None] % 2, np.nan, X)
    (row,) = train("sklearn.tree.DecisionTreeClassifier", "sizes: [100]", x=gaps, y=np.arange(500) % 2)[1]
    assert float(row["error"]) == 0


def test_a_groups_label_cannot_be_learnt_from_its_other_samples(train):
    groups = np.repeat(np.arange(500), 4)
    task = "sklearn.neighbors.KNeighborsClassifier, n_neighbors: 1", "sizes: [1.0]"
    assert float(train(*task, x=X[groups], y=groups % 2)[1][-1]["error"]) < 0.05
    held_out = train(*task, x=X[groups], y=groups % 2, groups=groups)[1][-1]
    assert float(held_out["error"]) == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("seed", range(20))
def test_groups_of_any_size_lie_on_one_side_and_every_class_is_trained(seed):
    random = np.random.default_rng(seed)
    count = random.integers(4, 60)
    groups = np.repeat(np.arange(count), random.integers(1, 30, count))
    labels = groups % 2 if seed % 2 else random.integers(3, size=len(groups))
    data = from_samples("mine", groups[:, None], labels, groups=groups.astype(str))
    assert not set(data.train_x.ravel()) & set(data.test_x.ravel())
    assert set(data.train_y) == set(data.test_y) == set(labels)
    assert len(data.test_y) / len(labels) == pytest.approx(0.2, abs=2 / count)
