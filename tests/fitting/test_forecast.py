from itertools import product

import numpy as np
import pytest
from curveplan import fit_curve
from curveplan.fitting import forecast
from curveplan.fitting.constants import PRIOR
from curveplan.fitting.points import group_runs
from scipy.integrate import solve_ivp
from scipy.stats import multivariate_normal, norm, t

SIZES = 100 * 2.0 ** np.arange(7)


def test_the_posterior_equals_a_brute_force_sum():
    """The level and the slope are integrated on a fine grid here, and the walks summed from small steps."""
    samples, errors = np.repeat(SIZES[:4], 2), [0.41, 0.45, 0.3, 0.35, 0.29, 0.26, 0.2, 0.24]
    points = group_runs(samples, errors)
    back = np.log(SIZES[3] / SIZES[:4])
    step = back[0] / 3000
    lever = np.maximum(back[:, None] - step * (np.arange(3000) + 0.5), 0)
    kicks = [(1, lever**2 / 2), (0.1, lever), (0.1, np.sign(lever))]
    walk = step * sum(weight * kick @ kick.T for weight, kick in kicks) + 3e-4 * np.eye(4)

    grid = forecast._DECAYS, np.linspace(0.005, 1.495, 150), np.linspace(-2, -1, 201)
    decay, slope, level = np.meshgrid(*grid)
    trend = level[..., None] + (slope / decay)[..., None] * np.expm1(decay[..., None] * back)
    residuals, weights = np.log(points.means) - trend, 0
    for drift, share in product(forecast._DRIFTS, forecast._NOISE_SHARES):
        covariance = drift**2 * walk + share * np.diag(points.variances() / points.smoothed() ** 2)
        density = multivariate_normal(cov=covariance).pdf(residuals)
        weights += density * t.pdf(np.log(drift), 4, PRIOR.log_drift) * norm.pdf(np.log(share), -2.5)
    weights *= norm.pdf(decay, PRIOR.decay, 0.5) / (slope + 0.05)
    weights *= np.exp((points.recent() / 0.3 - 1) * PRIOR.slope_tilt * slope)

    posterior = forecast.posterior_of(forecast.evidence_of(points), PRIOR)
    expected = [np.average(values, weights=weights) for values in (level, slope, decay)]
    assert [posterior.level, posterior.slope, posterior.decay] == pytest.approx(expected, abs=0.005)


def test_the_trend_ahead_solves_its_differential_equation():
    posterior = forecast.Posterior(0.0, -1.0, 0.4, -0.1, 2.0, np.zeros(1))
    solved = solve_ivp(lambda _, y: [-y[1], -(-0.1 + 2 * y[1]) * y[1]], (0, np.log(8)), [-1, 0.4], rtol=1e-8)
    assert posterior.ahead(8.0) == pytest.approx(np.exp(solved.y[0, -1]))


@pytest.mark.parametrize("b", [0.1, 0.5, 0.9])
def test_an_exact_power_law_is_not_flattened(b):
    errors = 0.5 * (SIZES / 100) ** -b
    assert fit_curve(SIZES, errors, "forecast").predict(8 * 6400) == pytest.approx(
        errors[-1] * 8**-b, rel=0.03
    )


def test_rough_points_widen_the_interval_ahead():
    def width(wobble):
        errors = 2 * SIZES**-0.3 * (1 + wobble * np.array([1, -1, 1, -1, 1, 0, 0]))
        return np.ptp(fit_curve(SIZES, errors, "forecast").interval(8 * 6400))

    assert 3 * width(0) < width(0.02) < width(0.1) / 3


def test_the_curve_meets_the_posterior_mean_at_the_largest_size_and_at_its_reach(awkward_runs):
    for seed in range(50):
        samples, errors = awkward_runs(seed)
        points, ratios = group_runs(samples, errors).coarsened(), np.array([1, forecast.REACH])
        wanted = forecast.posterior_of(forecast.evidence_of(points), PRIOR).ahead(ratios)
        wanted[1] = max(wanted[1], wanted[0] * forecast.REACH**-1.6)  # a power law cannot fall to 0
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
