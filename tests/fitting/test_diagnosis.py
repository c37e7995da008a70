import numpy as np
import pytest
from curveplan import InputError, fit_curve
from curveplan.fitting.curve import FORMS, Curve
from curveplan.fitting.fit import fit_series
from curveplan.fitting.paper import paper_curves
from curveplan.series import Series

SIZES = 100 * 2.0 ** np.arange(7)


def fitted(means, form="power", noise=None):
    """The task with these mean errors at `SIZES`: one run at each, or two that lie `noise` either side."""
    offsets = [0] if noise is None else [-noise, noise]
    samples = np.repeat(SIZES[: len(means)], len(offsets))
    return fit_series(Series("task", tuple(samples), tuple(np.add.outer(means, offsets).ravel())), form)


def kinds(task):
    return [line.split(":")[0] for line in task.warnings]


def test_quality_by_hand():
    quality = fitted([0.1, 0.2, 0.6], noise=0.01).quality  # rising, so the fit is the mean, 0.3
    assert quality.rmse == pytest.approx(np.sqrt((0.04 + 0.01 + 0.09) / 3))
    assert quality.r_squared == pytest.approx(0)
    assert quality.worst_residual == pytest.approx(0.3)
    assert quality.seed_spread == pytest.approx(np.std([-0.01, 0.01], ddof=1))
    level = fitted([0.3, 0.3, 0.3]).quality
    assert (level.r_squared, level.seed_spread) == (None, None)


def test_the_backtest_fits_without_the_largest_sizes():
    means = 3 * SIZES**-0.6 + 0.1
    backtest = fitted(means).backtest
    assert backtest.held_out == (3200, 6400)
    for form in FORMS:
        misses = fit_curve(SIZES[:5], means[:5], form).predict(SIZES[5:]) - means[5:]
        assert backtest.errors[form] == pytest.approx(np.abs(misses).mean())
    assert backtest.best == "floor"
    assert backtest.errors["floor"] < 1e-7


def test_a_backtest_needs_four_sizes():
    assert fitted([0.4, 0.3, 0.2]).backtest is None
    assert fitted([0.4, 0.3, 0.2, 0.15]).backtest.held_out == (800,)


@pytest.mark.parametrize("form", FORMS)
def test_a_sound_curve_seldom_gets_a_warning(form):
    rng, samples = np.random.default_rng(0), np.repeat(SIZES, 3)
    draws = [2 * samples**-0.35 * rng.normal(1, 0.03, len(samples)) for _ in range(20)]
    tasks = [fit_series(Series("task", tuple(samples), tuple(errors)), form) for errors in draws]
    assert not any(task.warnings for task in tasks)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("means", "kind"),
    [
        ([0.3, 0.3, 0.3], "flat"),
        ([0, 0, 0], "flat"),
        ([0.9, 0.895, 0.89, 0.89], "flat"),
        ([0.2, 0.25, 0.3], "rising"),
        ([0.5, 0.3, 0.2, 0.2, 0.3], "rising"),
        ([0.9, 0.9, 0.88, 0.85, 0.2, 0.1], "badly fitted"),
    ],
)
def test_a_curves_fault_is_said_in_one_line(form, means, kind):
    task = fitted(means, form)
    assert kinds(task) == [kind]
    assert not any("\n" in line for line in task.warnings)


def test_a_rise_names_its_sizes():
    assert "from 0.2 at 400 to 0.3 at 800 samples" in fitted([0.5, 0.3, 0.2, 0.3]).warnings[0]


def test_differences_within_the_noise_of_the_seeds_count_for_nothing():
    assert kinds(fitted([0.3, 0.32, 0.34], noise=0.001)) == ["rising"]
    assert kinds(fitted([0.3, 0.32, 0.34], noise=0.05)) == ["flat"]
    assert kinds(fitted([0.34, 0.32, 0.3], noise=0.001)) == []
    assert kinds(fitted([0.34, 0.32, 0.3], noise=0.05)) == ["flat"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "errors",
    [
        (0.15, 0.95, 0.3, 0.32, 0.2, 0.21, 0.1, 0.11),  # several-fold
        (0.1, 0.7, 0.36, 0.37, 0.3, 0.31, 0.25, 0.26),  # less, but clear from the second size on
    ],
)
def test_a_noisy_first_size_does_not_make_a_falling_curve_flat(form, errors):
    assert "flat" not in kinds(
        fit_series(Series("task", (10, 10, 100, 100, 400, 400, 1600, 1600), errors), form)
    )


def test_a_small_error_that_still_falls_is_not_flat():
    assert kinds(fitted([0.004, 0.002, 0.001])) == []


def test_a_fault_names_its_task():
    with pytest.raises(InputError, match=r"task 'birds': form=power needs .* 2 or more"):
        fit_series(Series("birds", (100, 100), (0.3, 0.2)))


@pytest.mark.parametrize(("samples", "outside"), [(99, "below"), (100, None), (6400, None), (6401, "above")])
def test_a_size_outside_the_measured_range_is_flagged(samples, outside):
    task = fitted(2 * SIZES**-0.4)
    verdict = task.assess(samples)
    assert verdict.error == pytest.approx(2 * samples**-0.4)
    assert verdict.interval == task.interval(samples, 0.9)
    assert verdict.outside_range == outside
    assert verdict.flags == ((f"{outside} the measured range (100 to 6,400 samples)",) if outside else ())


def test_the_papers_svm_is_worse_than_chance_at_its_stored_samples():
    verdict = paper_curves()["digits"].assess(10)
    assert (round(verdict.error, 2), verdict.worse_than_chance, verdict.interval) == (1.18, True, None)


@pytest.mark.parametrize(
    ("classes", "samples", "worse"),
    [(2, 3, True), (2, 5, False), (10, 3, False), (None, 2, False), (None, 0, True)],
)
def test_chance_depends_on_the_classes(classes, samples, worse):
    verdict = Curve(1, 0.5, classes=classes).assess(samples)
    assert (verdict.worse_than_chance, len(verdict.flags), verdict.outside_range) == (worse, int(worse), None)
