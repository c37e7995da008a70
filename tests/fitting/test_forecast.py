import numpy as np
import pytest
from curveplan import fit_curve
from curveplan.fitting import forecast
from curveplan.fitting.constants import PRIOR
from curveplan.fitting.points import group_runs
from scipy.stats import norm

SIZES = 100 * 2.0 ** np.arange(7)


def test_the_posterior_equals_a_brute_force_sum():
    """The level is integrated numerically here, and the walk is summed from its small steps."""
    samples, errors = np.repeat(SIZES[:4], 2), [0.41, 0.45, 0.3, 0.35, 0.29, 0.26, 0.2, 0.24]
    points = group_runs(samples, errors)
    evidence = forecast.evidence_of(points)
    back, recent = np.log(SIZES[3] / SIZES[:4]), evidence.recent
    step = back[0] / 3000
    lever = back[:, None] - step * (np.arange(3000) + 0.5)
    slope_steps, level_steps = np.maximum(lever, 0), 1.0 * (lever > 0)
    walk = step * (slope_steps @ slope_steps.T + 0.03 * level_steps @ level_steps.T) + 3e-4 * np.eye(4)

    b, share, level = np.meshgrid(forecast._EXPONENTS, forecast._SHARES, np.linspace(0, 0.4, 401))
    residuals = points.means - level[..., None] * (1 + share[..., None] * np.expm1(b[..., None] * back))
    weights = 0
    for drift in forecast._DRIFTS:
        covariance = recent * drift**2 * walk + np.diag(points.variances())
        distances = np.sum(residuals @ np.linalg.inv(covariance) * residuals, axis=-1)
        density = np.exp(-distances / 2) / np.sqrt(np.linalg.det(covariance))
        weights += density * norm.pdf(np.log(drift), PRIOR.log_drift)
    weights *= b**PRIOR.exponent_power * np.exp(
        (PRIOR.share_tilt + PRIOR.share_tilt_per_error * recent) * share
    )

    posterior = forecast.posterior_of(evidence, PRIOR)
    for ratio in (1.0, 2.0, 8.0):
        expected = np.average(level * (1 - share + share * ratio**-b), weights=weights)
        assert posterior.ahead(ratio) == pytest.approx(expected, rel=1e-4)


def test_the_curve_meets_the_posterior_mean_at_the_largest_size_and_at_its_reach(awkward_runs):
    for seed in range(50):
        samples, errors = awkward_runs(seed)
        points, ratios = group_runs(samples, errors).coarsened(), np.array([1, forecast.REACH])
        wanted = forecast.posterior_of(forecast.evidence_of(points), PRIOR).ahead(ratios)
        found = fit_curve(samples, errors, "forecast").predict(ratios * samples.max())
        assert found == pytest.approx(wanted, abs=1e-8), seed


@pytest.mark.parametrize(("a", "b", "floor"), [(2, 0.4, 0), (2, 0.5, 0.1), (0.9, 0.1, 0), (30, 0.9, 0.02)])
def test_clean_points_overrule_the_prior(a, b, floor):
    curve, ahead = fit_curve(SIZES, a * SIZES**-b + floor, "forecast"), 8 * SIZES[-1]
    assert curve.predict(ahead) == pytest.approx(a * ahead**-b + floor, abs=0.01)


def test_a_flat_pilot_is_expected_to_gain_the_more_the_noisier_it_is():
    def gain(noise):
        curve = fit_curve(np.repeat(SIZES[:3], 2), np.tile([0.4 - noise, 0.4 + noise], 3), "forecast")
        return curve.predict(400) - curve.predict(3200)

    assert 0 < gain(0.001) < gain(0.02) < gain(0.1)


def test_copies_of_a_row_are_not_taken_for_runs_without_noise():
    errors = [0.4, 0.28, 0.3, 0.2, 0.21, 0.15, 0.16]
    once, thrice = (fit_curve(np.repeat(SIZES, n), np.repeat(errors, n), "forecast") for n in (1, 3))
    assert thrice.interval(50_000) == pytest.approx(once.interval(50_000))


def test_pooling_keeps_the_ends_and_every_run():
    rng = np.random.default_rng(0)
    samples, errors = rng.integers(10, 500, 2000), rng.uniform(size=2000)
    points = group_runs(samples, errors).coarsened(10)
    assert len(points.sizes) == 10
    assert np.all(np.diff(points.sizes) > 0)
    assert points.sizes[[0, -1]].tolist() == [samples.min(), samples.max()]
    assert points.counts @ points.means == pytest.approx(errors.sum())
