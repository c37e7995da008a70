"""How many samples reach a target. `test_public_curves.py` checks how often they do."""

import math

import numpy as np
import pytest
from curveplan import Curve, ImplausibleWarning, InputError, fit_curve
from curveplan.fitting.curve import FORMS
from curveplan.fitting.sample_size import next_measurement, required_size

SIZES = 100 * 2.0 ** np.arange(6)
pytestmark = pytest.mark.filterwarnings("error")


def oak(form="forecast"):
    return fit_curve(SIZES, 4 * SIZES**-0.5, form)


def test_a_lower_target_or_a_higher_confidence_never_needs_fewer(awkward_runs):
    for seed in range(30):
        samples, errors = awkward_runs(seed)
        curve, targets = fit_curve(samples, errors, "forecast"), np.linspace(1, 0, 25) ** 2 * errors.max()
        points, levels = curve.points(), (0.01, 0.3, 0.5, 0.8, 0.99)
        needed = np.array(
            [[required_size(curve, points, error, level) for error in targets] for level in levels]
        )
        assert np.all(needed[1:] >= needed[:-1]) and np.all(needed[:, 1:] >= needed[:, :-1]), seed
        assert needed.min() >= samples.min() * (1 - 1e-9), seed


def test_at_even_odds_the_answer_is_the_first_size_at_which_the_forecast_meets_the_target():
    curve = oak()
    for error in (0.06, 0.04, 0.03):
        needed = curve.samples_for(error, 0.5)
        assert curve.predict(needed) <= error < curve.predict(needed - 1)


@pytest.mark.parametrize("size", [100, 150, 400, 2500, 3200])
def test_a_target_that_was_met_is_read_off_the_measurements(size):
    assert oak().samples_for(4 * size**-0.5, 0.5) == size


def test_a_dip_that_did_not_last_does_not_count():
    curve = fit_curve(SIZES, [0.5, 0.1, 0.4, 0.3, 0.2, 0.1], "forecast")
    assert curve.samples_for(0.2, 0.5) == 1600


def test_no_size_below_the_measured_ones_is_promised():
    with pytest.warns(ImplausibleWarning, match="worse than everything measured"):
        assert oak().samples_for(0.9) == 100


def test_a_target_that_was_met_needs_no_more_at_any_confidence():
    curve = fit_curve(SIZES[:4], [0.8, 0.88, 0.93, 0.951], metric="accuracy")
    assert (
        400
        < curve.samples_for(score=0.95, confidence=0.5)
        < curve.samples_for(score=0.95, confidence=0.99)
        == 800
    )


@pytest.mark.parametrize(("metric", "best_at_one"), [("recall", True), ("r2", True), ("mae", False)])
def test_a_score_is_in_the_curves_own_metric(metric, best_at_one):
    errors = 4 * SIZES**-0.5
    curve = fit_curve(SIZES, 1 - errors if best_at_one else errors, metric=metric)
    assert curve.samples_for(score=0.95 if best_at_one else 0.05, confidence=0.5) == pytest.approx(
        6400, rel=0.02
    )
    with pytest.warns(ImplausibleWarning, match="worse than every"):
        assert curve.samples_for(score=0.45) == 100


def test_a_score_given_as_an_error_is_not_answered_silently():
    curve = fit_curve(SIZES, 1 - 4 * SIZES**-0.5, metric="accuracy")
    with pytest.warns(ImplausibleWarning, match=r"0.95 is read as an error rate.*score=0.95"):
        curve.samples_for(0.95)


@pytest.mark.parametrize("curve", [oak(), Curve(4, 0.5)])
def test_a_high_score_for_a_curve_of_error_rates_is_an_accuracy(curve):
    assert curve.samples_for(score=0.95) == curve.samples_for(0.05) == curve.samples_for(score=0.05)


def test_a_low_score_on_a_hard_task_is_an_accuracy():
    curve = fit_curve(SIZES[:4], [0.95, 0.85, 0.75, 0.65])
    assert 800 < curve.samples_for(score=0.4) == curve.samples_for(0.6) < math.inf


@pytest.mark.parametrize("targets", [{}, {"error": 0.1, "score": 0.9}])
def test_there_is_exactly_one_target(targets):
    with pytest.raises(InputError, match="one target"):
        oak().samples_for(**targets)


def test_noisier_runs_need_more_repeats_next():
    def advice(noise):
        errors = np.add.outer(2 * SIZES**-0.3, [-noise, noise]).ravel()
        return next_measurement(fit_curve(np.repeat(SIZES, 2), errors, "forecast"), math.inf)

    assert (advice(0.002), advice(0.1)) == ((13_000, 3), (13_000, 10))


def test_a_level_curve_reaches_nothing_lower():
    errors = np.tile([0.299, 0.301], 6)
    assert fit_curve(np.repeat(SIZES, 2), errors).samples_for(0.2) == math.inf == oak().samples_for(0)


@pytest.mark.parametrize("form", FORMS)
def test_the_form_changes_no_answer(form):
    assert oak(form).samples_for(0.05) == oak().samples_for(0.05, confidence=0.8) > 6400


@pytest.mark.parametrize(
    ("curve", "error", "needed"),
    [
        (Curve(4, 0.5), 0.05, 6400),
        (Curve(4, 0.5, 0.1), 0.15, 6400),
        (Curve(4, 0.5, 0.1), 0.1, math.inf),
        (Curve(4, 1e-4), 0.1, math.inf),
        (Curve(0.2, 0), 0.2, 0),
        (Curve(0.2, 0), 0.1, math.inf),
    ],
)
def test_a_curve_without_runs_is_inverted(curve, error, needed):
    assert curve.samples_for(error) == curve.samples_for(error, 0.5) == needed


@pytest.mark.parametrize(
    ("curve", "error", "confidence", "message"),
    [
        (Curve(4, 0.5), 0.1, 0.8, "cannot say how sure.*leave out confidence"),
        (oak(), 5, 0.8, "error must be at most 1"),
        (oak(), math.nan, 0.8, "error must be a finite number"),
        (oak(), 0.1, 80, "confidence is 80.*between 0 and 1"),
    ],
)
def test_bad_questions_are_refused(curve, error, confidence, message):
    with pytest.raises(InputError, match=message):
        curve.samples_for(error, confidence)
