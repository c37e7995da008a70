"""What holds for a curve of any form, whatever its points."""

import subprocess
import sys

import numpy as np
import pytest
from curveplan import Curve, InputError, fit_curve
from curveplan.fitting.curve import FORMS

every_form = pytest.mark.parametrize("form", FORMS)
SAMPLES, ERRORS = [100, 200, 400, 800], [0.30, 0.22, 0.15, 0.11]
pytestmark = pytest.mark.filterwarnings("error")


@every_form
def test_curves_are_convex_and_intervals_nest_around_them(awkward_runs, form):
    for seed in range(150):
        samples, errors = awkward_runs(seed)
        curve = fit_curve(samples, errors, form)
        assert np.isfinite(curve.a) and min(curve.a, curve.b, curve.floor) >= 0 and curve.floor <= 1, seed
        sizes = np.concatenate([[0, 1e-300, 1, 1e300, np.inf], samples, 8 * samples])
        (low50, high50), (low95, high95) = curve.interval(sizes, 0.5), curve.interval(sizes, 0.95)
        ladder = [
            np.zeros_like(sizes),
            low95,
            low50,
            np.minimum(curve.predict(sizes), 1),
            high50,
            high95,
            np.ones_like(sizes),
        ]
        assert np.all(np.diff(ladder, axis=0) >= 0), seed


@every_form
def test_intervals_widen_with_the_distance_from_the_data(awkward_runs, form):
    for seed in range(100):
        samples, errors = awkward_runs(seed)
        curve, ratios = fit_curve(samples, errors, form), 2.0 ** np.arange(10)
        for sizes in (samples.max() * ratios, samples.min() / ratios):
            low, high = curve.interval(sizes)
            assert np.all((np.diff(high - low) > 0) | (high - low == 1)[1:]), seed


@every_form
def test_noisier_runs_give_a_wider_interval(form):
    def width(noise):
        low, high = fit_curve(SAMPLES * 2, np.add.outer([-noise, noise], ERRORS).ravel(), form).interval(400)
        return high - low

    assert width(0.05) > 2 * width(0.002)


@every_form
def test_the_order_of_the_runs_changes_nothing(awkward_runs, form):
    for seed in range(10):
        samples, errors = awkward_runs(seed)
        order = np.random.default_rng(seed).permutation(len(samples))
        assert fit_curve(samples[order], errors[order], form) == fit_curve(samples, errors, form)


@every_form
def test_the_unit_of_size_changes_nothing(form):
    small, huge = fit_curve(SAMPLES, ERRORS, form), fit_curve(np.multiply(SAMPLES, 1e15), ERRORS, form)
    assert huge.predict(5e18) == pytest.approx(small.predict(5e3))
    assert huge.interval(5e18) == pytest.approx(small.interval(5e3))


@every_form
def test_no_errors_at_all_predict_none_but_leave_some_doubt(form):
    curve = fit_curve(SAMPLES, [0, 0, 0, 0], form)
    assert curve.predict([0, 100, 1e6]).tolist() == [0, 0, 0]
    low, high = curve.interval(6400)
    assert low == 0 < high < 0.02


@every_form
@pytest.mark.parametrize("samples", [[1, 2, 1e18], [1e18 - 256, 1e18 - 128, 1e18], [1, 1 + 1e-15, 1 + 2e-15]])
def test_sizes_may_be_as_far_apart_or_as_close_as_numbers_allow(form, samples):
    curve = fit_curve(samples, [0.5, 0.3, 0.1], form)
    low, high = curve.interval(samples[-1])
    assert low <= curve.predict(samples[-1]) <= high
    assert 0 <= curve.predict(samples[-1]) < 0.5


@pytest.mark.parametrize(("form", "fewest"), [("power", 2), ("floor", 3), ("forecast", 2)])
def test_the_fewest_sizes(form, fewest):
    curve = fit_curve(SAMPLES[:fewest], ERRORS[:fewest], form)
    assert curve.predict(SAMPLES[:fewest]) == pytest.approx(ERRORS[:fewest], abs=0.02)
    for count in (0, fewest - 1):
        with pytest.raises(InputError, match=f"{fewest} or more different sizes, and has {count}"):
            fit_curve(SAMPLES[:count] * 5, ERRORS[:count] * 5, form)


@pytest.mark.parametrize(
    ("samples", "errors", "message"),
    [
        ([10, 20], [0.5, np.nan], r"errors\[1\] is nan"),
        ([10, 20], [0.5, None], r"errors\[1\] is nan"),
        ([10, 20], [50, 30], r"errors\[0\] is 50.*divide a percentage"),
        ([10, 20], [0.5, -0.1], r"errors\[1\] is -0.1"),
        ([0, 20], [0.5, 0.3], r"samples\[0\] is 0"),
        ([10, np.nan], [0.5, 0.3], r"samples\[1\] is nan"),
        ([10, np.inf], [0.5, 0.3], r"samples\[1\] is inf"),
        ([10, 10**400], [0.5, 0.3], "samples must hold real numbers"),
        (["ten", 20], [0.5, 0.3], "samples must hold real numbers"),
        ([10, 20], [0.5, 0.3j], "errors must hold real numbers"),
        ([10, 20], [[0.5, 0.4], [0.3]], "errors must hold real numbers"),
        ([10, 20, 40], [0.5, 0.3], "one of each per training run"),
        ([[10, 20]], [[0.5, 0.3]], "flat lists"),
    ],
)
def test_bad_points_are_named(samples, errors, message):
    with pytest.raises(InputError, match=message):
        fit_curve(samples, errors)


def test_a_misspelt_form_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean 'forecast'"):
        fit_curve(SAMPLES, ERRORS, "forcast")


@pytest.mark.parametrize("level", [0, 1, 90, np.nan, [0.5, 0.9]])
def test_a_level_is_a_probability(level):
    with pytest.raises(InputError, match="between 0 and 1"):
        fit_curve(SAMPLES, ERRORS).interval(1000, level)


@pytest.mark.parametrize("samples", [-1, np.nan, [10, -1]])
def test_there_is_no_prediction_for_what_is_not_a_count(samples):
    with pytest.raises(InputError, match="0 or more"):
        Curve(1, 0.5).predict(samples)


def test_a_number_gives_numbers_and_an_array_gives_arrays():
    curve = fit_curve(SAMPLES, ERRORS)
    assert {type(curve.predict(5000)), *map(type, curve.interval(5000))} == {float}
    assert curve.predict([[1, 2]]).shape == curve.interval([[1, 2]])[0].shape == (1, 2)


def test_a_curve_without_points_refuses_to_invent_an_interval():
    with pytest.raises(InputError, match="no interval"):
        Curve(1, 0.5).interval(100)


def test_fitting_and_reading_import_no_heavy_library(tmp_path):
    script = f"""
import sys, curveplan
curve = curveplan.fit_curve({SAMPLES}, {ERRORS})
curve.assess(5000), curve.samples_for(0.1)
print(*sys.modules)
curveplan.Curves(task=curve).save("curves.json")
curveplan.Curves.load("curves.json")
print(*sys.modules)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    after_fitting, after_reading = (set(line.split()) for line in run.stdout.splitlines())
    heavy = {"torch", "mlflow", "scipy", "sklearn", "numba", "matplotlib", "pandas", "hydra"}
    assert (heavy | {"pydantic"}) & after_fitting == heavy & after_reading == set()
