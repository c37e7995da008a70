import numpy as np
import pytest
from curveplan.data import Dataset, DatasetError, DatasetUnavailable, npz

X = np.arange(40.0).reshape(20, 2) + 0.5
Y = np.arange(20) % 2
PIXELS = np.random.default_rng(0).integers(256, size=(20, 3, 6, 5), dtype=np.uint8)


@pytest.fixture
def load(tmp_path):
    def save_and_load(arrays, **settings):
        np.savez(tmp_path / "mine.npz", **arrays)
        return npz(tmp_path / "mine.npz", **settings)

    return save_and_load


def both(x, y=Y):
    return {"train_x": x, "train_y": y, "test_x": x[:2], "test_y": y[:2]}


@pytest.mark.parametrize(
    "keys",
    [
        "train_x train_y test_x test_y",
        "x_train y_train x_test y_test",
        "X y X_val y_val",
        "train_images train_labels test_images test_labels",
    ],
)
def test_a_given_split_is_kept(load, keys):
    data = load(dict(zip(keys.split(), (X[:15], Y[:15], X[15:], Y[15:]), strict=True)))
    found = data.train_x, data.train_y, data.test_x, data.test_y, data.bits_per_sample
    for actual, expected in zip(found, (X[:15], Y[:15], X[15:], Y[15:], 129), strict=True):
        np.testing.assert_array_equal(actual, expected)


def test_arrays_that_are_not_used_are_named(load, capsys):
    assert len(load(both(X) | {"val_x": X, "val_y": Y}).test_y) == 2
    assert "val_x, val_y" in capsys.readouterr().err


def test_the_split_takes_its_share_of_each_class_and_loses_no_sample(load):
    rng = np.random.default_rng(0)
    for _ in range(40):
        counts, fraction = rng.integers(2, 30, rng.integers(2, 6)), rng.uniform(0.01, 0.99)
        y = rng.permutation(np.repeat(np.arange(len(counts)), counts))
        data = load({"x": np.arange(len(y)), "y": y}, test_fraction=fraction)
        train, test = data.train_x[:, 0], data.test_x[:, 0]
        assert sorted([*train, *test]) == list(range(len(y)))
        assert (y[train] == data.train_y).all() and (y[test] == data.test_y).all()
        tested = np.bincount(data.test_y)
        assert (abs(tested - fraction * counts) < 1).all() and (tested > 0).all() and (tested < counts).all()


def test_the_split_never_changes(load):
    """Stored measurements are found by the data's digest."""
    order = np.random.RandomState(0).permutation(20)
    expected = sorted([*order[order % 2 == 0][:2], *order[order % 2 == 1][:2]])
    assert load({"x": np.arange(20), "y": Y}).test_x[:, 0].tolist() == expected == [1, 8, 18, 19]


@pytest.mark.parametrize(
    "y",
    [
        Y * 5 - 1,
        Y + 1.0,
        Y == 1,
        Y[:, None],
        np.eye(2)[Y],
        np.array(["cat", "é"])[Y],
        np.array([b"a", b"b"])[Y],
    ],
)
def test_labels_of_any_kind_are_numbered_in_sorted_order(load, y):
    np.testing.assert_array_equal(load(both(X, y)).train_y, Y.astype(np.int64), strict=True)


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (PIXELS, PIXELS),
        (PIXELS.transpose(0, 2, 3, 1), PIXELS),
        (PIXELS.astype(np.int64), PIXELS),
        (PIXELS / 255, PIXELS),
        (PIXELS.astype(np.float32) / 255, PIXELS),
        (PIXELS[:, 0], PIXELS[:, :1]),
        (PIXELS - 127.5, (PIXELS - 127.5).astype(np.float32)),
        (PIXELS / 256, (PIXELS / 256).astype(np.float32)),
    ],
)
def test_images_become_channels_first_and_bytes_where_that_loses_nothing(load, x, expected):
    np.testing.assert_array_equal(load(both(x)).train_x, expected, strict=True)


def test_clouds_are_centred_and_scaled_unless_raw(load):
    shapes = np.random.default_rng(0).normal(size=(20, 50, 3))
    shapes -= shapes.mean(axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=2).max(axis=1)[:, None, None]
    stored = shapes * 300 + 1e9
    np.testing.assert_allclose(load(both(stored)).train_x, shapes, atol=1e-6)
    np.testing.assert_array_equal(load(both(stored), layout="raw").train_x, stored)


@pytest.mark.parametrize(
    ("x", "bits"),
    [
        (PIXELS, 90 * 8),
        (PIXELS / 255, 90 * 8),
        (X, 2 * 64),
        (X.astype(np.float32), 2 * 32),
        (X > 9, 2),
        (X.astype(int) - 20, 2 * 6),
        (np.ones((20, 7, 3)), 21 * 32),
    ],
)
def test_bits_per_sample_default_to_the_values_and_the_label(load, x, bits):
    assert load(both(x)).bits_per_sample == bits + 1
    assert load(both(x, np.arange(20) % 5)).bits_per_sample == bits + 3
    assert load(both(x), bits_per_sample=1e3).bits_per_sample == 1000


def test_the_default_bits_of_digits_are_the_papers(load):
    from sklearn.datasets import load_digits

    assert load(dict(zip("xy", load_digits(return_X_y=True), strict=True))).bits_per_sample == 324


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"arr_0": X, "arr_1": Y}, "has the arrays arr_0, arr_1; name them x and y"),
        ({"x": X, "y": Y, "test_x": X}, "name them"),
        ({"x": X, "y": Y[:-1]}, "20 samples but 19 labels"),
        ({"x": np.where(X == 7.5, np.inf, X), "y": Y}, r"x\[3\] holds infinity"),
        ({"x": X, "y": np.where(Y, np.nan, Y)}, r"y\[1\] holds NaN"),
        ({"x": X[:0], "y": Y[:0]}, "a row for each sample"),
        ({"x": X.astype(str), "y": Y}, "convert it to real numbers"),
        ({"x": X, "y": Y + 1j}, "give real numbers or text"),
        ({"x": X, "y": Y, "groups": Y[:-1]}, "one value for each sample"),
        ({"x": X, "y": Y, "groups": Y}, "at least two groups"),
        (both(X) | {"groups": Y}, "train_groups and test_groups"),
        (both(X) | {"train_groups": np.arange(20), "test_groups": [19, 20]}, "group '19' is in both"),
        ({"x": X, "y": X}, "not one-hot"),
        ({"x": X, "y": Y * 0}, "has 1 class"),
        ({"x": X, "y": np.arange(20)}, "no samples to test on"),
        ({"x": np.zeros((20, 3, 8, 3)), "y": Y}, "set layout"),
        (both(X) | {"test_y": [1, 2]}, "class 2 has test samples but no training"),
        (both(X) | {"test_y": ["0", "1"]}, "labels are text"),
        (both(PIXELS) | {"test_x": PIXELS[:2] / 255}, "save both alike"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(load, arrays, message):
    with pytest.raises(DatasetError, match=rf"mine\.npz.*{message}"):
        load(arrays)


@pytest.mark.parametrize(
    "setting",
    [{"test_fraction": 20}, {"bits_per_sample": 0}, {"bits_per_sample": "8k"}, {"layout": "clouds"}],
)
def test_bad_settings_are_named(load, setting):
    with pytest.raises(DatasetError, match=next(iter(setting))):
        load({"x": X, "y": Y}, **setting)


def test_pickled_objects_are_never_loaded(load, trap):
    with pytest.raises(DatasetError, match="y holds Python objects"):
        load({"x": X, "y": np.array([trap] * 20)})


def test_a_missing_or_foreign_file(tmp_path):
    with pytest.raises(DatasetUnavailable, match="correct the path"):
        npz(tmp_path / "x.npy")
    np.save(tmp_path / "x.npy", X)
    with pytest.raises(DatasetError, match=r"not a whole \.npz"):
        npz(tmp_path / "x.npy")


@pytest.mark.parametrize(("x", "y"), [(X.tolist(), Y), (X, Y[:-1]), (X, Y[:, None]), (X[:0], Y[:0])])
def test_a_dataset_built_by_the_user_is_checked(x, y):
    with pytest.raises(DatasetError, match="test_x"):
        Dataset(X, Y, x, y, 8)


def three_axis_arrays():
    rng = np.random.default_rng(0)
    noise, steps = rng.normal(size=(40, 64, 3)), np.arange(64)[:, None]
    scanned = noise.cumsum(axis=1)
    yield np.sin(0.3 * steps + rng.uniform(0, 6, (40, 1, 3))) + 0.5 * noise, "signals"
    yield np.sin(2.8 * steps) + 0.5 * noise, "signals"
    yield [0, 0, 9.8] + 0.1 * noise, "signals"
    yield noise * rng.uniform(1, 9, (40, 1, 3)), "clouds"
    yield np.take_along_axis(noise, noise[..., :1].argsort(axis=1), axis=1), "clouds"
    yield scanned / np.linalg.norm(scanned, axis=2).max(axis=1)[:, None, None], "clouds"


@pytest.mark.parametrize(("x", "kind"), list(three_axis_arrays()))
def test_three_axis_windows_are_told_from_point_clouds(tmp_path, x, kind):
    np.savez(tmp_path / "a.npz", train_x=x, train_y=np.arange(40) % 2, test_x=x, test_y=np.arange(40) % 2)
    data = npz(tmp_path / "a.npz")
    assert (data.kind, np.array_equal(data.train_x, x)) == (kind, kind == "signals")
