import csv
import tracemalloc

import numpy as np
import pytest
from curveplan import fit_curve
from curveplan.fitting.least_squares import STEEPEST
from scipy.optimize import brentq, least_squares, nnls


def squared_error(curve, samples, errors):
    return np.sum((curve.predict(samples) - errors) ** 2)


def scipy_optimum(samples, errors, form):
    """The least squared error found by scipy: a scan of b with NNLS, then a descent from its best few."""
    ratios, free = samples / samples.min(), 2 if form == "floor" else 1

    def columns(b):
        return np.column_stack([ratios**-b, np.ones_like(ratios)][:free])

    scan = [(*nnls(columns(b), errors)[::-1], b) for b in np.geomspace(0.003, STEEPEST, 40)]
    scan.sort(key=lambda row: row[0])
    losses = [scan[0][0] ** 2]
    for _, linear, b in scan[:6:5]:
        bounds = (0, [STEEPEST, *[np.inf] * free])
        found = least_squares(
            lambda p: columns(p[0]) @ p[1:] - errors, [b, *linear], bounds=bounds, max_nfev=25
        )
        losses.append(2 * found.cost)
    return min(losses)


@pytest.mark.parametrize(
    ("task", "a", "b"),
    [
        ("svm_digits", 5.238, 0.722),
        ("cnn_mnist", 7.428, 0.694),
        ("resnet_cifar10", 7.841, 0.436),
        ("pointnet_modelnet40", 0.913, 0.234),
    ],
)
def test_the_authors_pairs_are_reproduced(shared, task, a, b):
    with (shared / "curves" / "authors.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["task"] == task]
    x, y = np.array([(row["samples"], row["error"]) for row in rows], dtype=float).T
    curve = fit_curve(x, y)
    assert (curve.a, curve.b, curve.floor) == pytest.approx((a, b, 0), abs=1e-3)

    # Two of the given values of a are off in their last digit, so solve the normal equations too.
    def best_a(b):
        return x**-b @ y / np.sum(x ** (-2 * b))

    exact_b = brentq(lambda b: (best_a(b) * x**-b - y) @ (x**-b * np.log(x)), 0.1, 1, xtol=1e-14)
    assert (curve.a, curve.b) == pytest.approx((best_a(exact_b), exact_b), rel=1e-6)


@pytest.mark.parametrize("form", ["power", "floor"])
def test_scipy_finds_nothing_better(awkward_runs, form):
    for seed in range(60):
        samples, errors = awkward_runs(seed)
        ours = squared_error(fit_curve(samples, errors, form), samples, errors)
        assert ours <= scipy_optimum(samples, errors, form) * (1 + 1e-8) + 1e-17, seed


def test_the_deeper_of_two_valleys_is_found():
    samples, errors = np.array([10, 20, 1e4, 2e4]), np.array([0.9, 0.2, 0.3, 0.3])
    shapes = samples ** -np.linspace(0, 5, 50_001)[:, None]
    losses = errors @ errors - (shapes @ errors) ** 2 / (shapes**2).sum(axis=1)
    assert np.sum((losses[1:-1] < losses[:-2]) & (losses[1:-1] < losses[2:])) == 2
    assert fit_curve(samples, errors).b == pytest.approx(1e-4 * losses.argmin(), abs=1e-4)


@pytest.mark.parametrize("smallest", [1, 50, 1e7, 1e15])
@pytest.mark.parametrize(("form", "floor"), [("power", 0), ("floor", 0), ("floor", 0.07)])
@pytest.mark.parametrize("b", [0.05, 0.5, 3])
def test_an_exact_curve_is_recovered_at_any_scale(smallest, form, floor, b):
    samples, a = smallest * 2.0 ** np.arange(7), 0.8 * smallest**b
    curve = fit_curve(samples, a * samples**-b + floor, form)
    assert (curve.a, curve.b) == pytest.approx((a, b), rel=1e-5)
    assert curve.floor == pytest.approx(floor, abs=1e-6)


def test_two_sizes_give_the_line_through_their_means():
    curve = fit_curve([100, 100, 400], [0.3, 0.5, 0.2])
    assert (curve.a, curve.b) == pytest.approx((4, 0.5))


@pytest.mark.parametrize("form", ["power", "floor"])
@pytest.mark.parametrize("errors", [[0.1, 0.1, 0.2, 0.6], [0.25] * 4, [0.0] * 4, [1.0] * 4])
def test_points_that_do_not_fall_give_the_mean_of_the_runs(form, errors):
    curve = fit_curve([10, 10, 20, 40], errors, form)
    assert (curve.a, curve.b, curve.floor) == (pytest.approx(np.mean(errors)), 0, 0)


def test_a_drop_to_zero_stops_at_the_steepest_exponent():
    curve = fit_curve([10, 20, 40], [0.5, 0, 0])
    assert (curve.b, curve.predict(10)) == pytest.approx((STEEPEST, 0.5), rel=1e-5)


def test_many_sizes_take_little_memory():
    samples = np.arange(100.0, 50_100)
    tracemalloc.start()
    curve = fit_curve(samples, 3 * samples**-0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (curve.a, curve.b) == pytest.approx((3, 0.5))
    assert peak < 50 * samples.nbytes
