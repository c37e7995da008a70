"""Scores that are not error rates."""

import numpy as np
import pytest
from curveplan import Curve, InputError, fit_curve
from curveplan.fitting.curve import FORMS
from curveplan.fitting.fit import fit_series
from curveplan.series import Series

SIZES = np.array([100, 400, 1600, 6400])
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("metric", "scores", "a"),
    [
        *((name, 1 - 4 * SIZES**-0.5, 4) for name in ("accuracy", "f1", "map", "AUC")),
        ("r2", 1 - 30 * SIZES**-0.5, 30),  # from -2 to 0.625
        *((name, 4e5 * SIZES**-0.5, 4e5) for name in ("mae", "rmse", "mse", "loss")),
    ],
)
def test_a_power_law_is_recovered_in_every_metric(metric, scores, a):
    curve = fit_curve(SIZES, scores, metric=metric)
    assert (curve.a, curve.b) == pytest.approx((a, 0.5))
    low, high = curve.interval(100)
    assert 0 <= low < a / 10 < high < a / 8


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("factor", [2.0**-60, 2.0**60])
def test_a_change_of_unit_changes_only_the_unit(awkward_runs, form, factor):
    for seed in range(25):
        samples, errors = awkward_runs(seed)
        if not errors.any():
            continue
        one, other = (
            fit_series(Series("task", tuple(samples), tuple(unit * errors), metric="mae"), form)
            for unit in (1, factor)
        )
        sizes, target = samples.max() * np.array([0.5, 1, 8]), 0.9 * errors[-1]
        assert other.predict(sizes) / factor == pytest.approx(one.predict(sizes)), seed
        assert np.divide(other.interval(sizes), factor) == pytest.approx(np.array(one.interval(sizes))), seed
        assert other.samples_for(factor * target) == pytest.approx(one.samples_for(target)), seed
        assert [line[:12] for line in other.warnings] == [line[:12] for line in one.warnings], seed


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("losses", [[0, 0, 0, 0], [1e40, 3, 2, 1], [1, 2, 3, 1e40], [5, 1e-300, 0, 0]])
def test_wild_losses_give_finite_curves(form, losses):
    curve = fit_series(Series("task", tuple(SIZES), tuple(losses), metric="loss"), form)
    low, high = curve.interval(20_000)
    assert 0 <= low <= curve.predict(20_000) <= high < np.inf


@pytest.mark.parametrize(
    ("metric", "scores", "message"),
    [
        ("f1", [61, 88], r"errors\[0\] is 61.*divide a percentage"),
        ("r2", [-3, 1.5], r"errors\[1\] is 1.5; it must be 1 or less"),
        ("mae", [3, -1], r"errors\[1\] is -1; it must be 0 or more"),
        ("loss", [np.inf, 1], r"errors\[0\] is inf"),
        ("rsme", [3, 1], "did you mean 'rmse'"),
    ],
)
def test_an_impossible_score_is_named(metric, scores, message):
    with pytest.raises(InputError, match=message):
        fit_curve([10, 20], scores, metric=metric)


@pytest.mark.parametrize(
    ("metric", "error", "flags"),
    [
        ("rmse", 700, ()),
        ("f1", 0.8, ()),
        ("f1", 1.2, ("predicted 1 - F1 is above 1",)),
        ("auc", 0.6, ("predicted 1 - AUC is worse than chance (0.5)",)),
        ("r2", 1.2, ("predicted 1 - R^2 is worse than chance (1)",)),
    ],
)
def test_chance_depends_on_the_metric(metric, error, flags):
    assert Curve(error, 0, metric=metric, classes=2).assess(100).flags == flags
