"""The `forecast` form: Bayesian extrapolation of a learning curve's local trend on log-log axes.

Let X be the largest measured size and t = log(x / X). Near X, the logarithm of the error is taken to be

    level - slope * (1 - exp(-decay * t)) / decay

This is the damped trend of Gardner and McKenzie (1985), "Forecasting trends in time series". A decay of 0 is
a power law, a positive one levels off, and a negative one steepens. Real curves follow it only locally, so
the points may drift from it as an integrated random walk on the way back from X. Distant sizes then say
little about what comes next, unless the points show that there is little drift.

The level is integrated out in closed form, and the slope, the decay, the drift and the noise by quadrature.
The forecast continues the trend with their posterior means. Steep falls seldom last, least of all those from
a high error, so ahead of X the slope s also flattens: ds/dt = -(decay + flattening * s) * s. Points that
follow the trend almost exactly are not flattened.
"""

from dataclasses import dataclass

import numpy as np

from ..power_law import Floats, error_at
from .constants import Prior
from .points import OFFSET, TYPICAL_ERROR, Points

REACH = 8.0  # (a, b, floor) agrees with the forecast at X and at this many times X

_DECAYS = np.array([-0.7, -0.4, -0.2, 1e-9, 0.2, 0.4, 0.65, 1.0])
_DRIFTS = np.geomspace(0.0003, 0.7, 9)
_STEEPEST, _SLOPE_NODES = 1.5, (np.arange(10) + 0.5) / 10
_SMALL_SLOPE = 0.05  # the prior is uniform below this slope, and log-uniform above it
# The variance of one run's log error, where no repeats show it, and its log prior.
_NOISES = np.geomspace(0.0003, 0.15, 5) ** 2
_OF_NOISES = -0.5 * ((np.log(_NOISES) / 2 + 5.5) / 1.5) ** 2
# A seed often shifts its whole curve, so only a share of the scatter between repeats may be noise.
_NOISE_SHARES = np.array([0.01, 0.06, 0.3, 1.5])
_OF_NOISE_SHARES = -0.5 * (np.log(_NOISE_SHARES) + 2.5) ** 2
_EXACT_DRIFT = 0.008  # at which the flattening is halved
_LEAST_DECAY = -0.2
_DECAY_SPREAD = 0.5  # the standard deviation of the decay's prior

_AHEAD = np.array([2.0, 4.0, 16.0])
_AHEAD_WEIGHT = 3.0  # of misses at those multiples of X, against misses at the measured sizes
_LARGEST_EXPONENT = 1.6


@dataclass(frozen=True)
class Evidence:
    """The likelihood of the points on a grid whose axes are the drift, the noise, the decay and the slope."""

    offset: float  # added to the errors before their logarithms were taken
    recent: float  # the error near the largest size
    variances: Floats  # of each size's mean error, with a row for each noise
    log_weights: Floats  # the likelihood times the noise's prior and the width of the slope's cell
    levels: Floats
    slopes: Floats


@dataclass(frozen=True)
class Posterior:
    """The trend from the largest size onwards, and how uncertain the measurements are."""

    offset: float
    level: float
    slope: float
    decay: float
    flattening: float
    variances: Floats  # of each size's mean error

    def ahead(self, ratios: Floats | float) -> Floats:
        """Return the error at these multiples of the largest size."""
        fall = self.slope * _damped(np.log(ratios), self.decay or 1e-12)
        logs = self.level - np.log1p(self.flattening * fall) / self.flattening
        return np.asarray(np.maximum(np.exp(logs) - self.offset, 0))


def evidence_of(points: Points) -> Evidence:
    """Evaluate the likelihood. The time is cubic in the number of sizes, so pass `points.coarsened()`."""
    offset = max(2 * OFFSET - float(points.means.min()), 0)  # none unless needed, since it bends a power law
    back, logs = np.log(points.sizes[-1] / points.sizes), np.log(points.means + offset)
    squares = (points.smoothed() + offset) ** 2
    if points.has_repeats:
        noises, of_noises = np.outer(_NOISE_SHARES, points.variances() / squares), _OF_NOISE_SHARES
        variances = np.outer(np.sqrt(_NOISE_SHARES), points.variances())  # new seeds would shift it again
    else:  # smaller subsets vary more, and copies of a row are not further runs
        noises, of_noises = np.outer(_NOISES, np.exp(back / 4) / (points.counts - points.repeats)), _OF_NOISES
        variances = noises * squares
    covariances = _DRIFTS[:, None, None, None] ** 2 * _drift_covariance(back)
    factors = np.linalg.cholesky(covariances + noises[:, None] * np.eye(len(back)))

    # After whitening, generalised least squares for the level and the slope is a few dot products.
    columns = np.column_stack([logs, np.ones_like(back), -_damped(-back[:, None], _DECAYS)])
    whitened = np.linalg.inv(factors) @ columns
    ones, others = whitened[..., 1:2], np.delete(whitened, 1, axis=-1)
    precision = (ones**2).sum(axis=2, keepdims=True)
    means = (ones * others).sum(axis=2, keepdims=True) / precision
    centred = others - ones * means
    errors, rises = centred[..., :1], centred[..., 1:]

    def dot(left: Floats, right: Floats) -> Floats:
        return np.asarray((left * right).sum(axis=2))[..., None]

    # The slope's likelihood is Gaussian, so its nodes span three standard errors either side of the best.
    curvature = np.maximum(dot(rises, rises), 1e-12)
    best, reach = dot(errors, rises) / curvature, 3 / np.sqrt(curvature)
    low = np.clip(best - reach, 0, 0.9 * _STEEPEST)
    high = np.clip(np.maximum(best, 0) + reach, low + 1e-9, _STEEPEST)
    slopes = low + (high - low) * _SLOPE_NODES
    squared_misfit = dot(errors, errors) - curvature * slopes * (2 * best - slopes)
    log_volume = (
        np.log(factors.diagonal(axis1=2, axis2=3)).sum(axis=2)[..., None, None] + np.log(precision) / 2
    )
    log_weights = np.log(high - low) + of_noises[:, None, None] - squared_misfit / 2 - log_volume
    levels = means[..., :1] - slopes * means[..., 0, 1:, None]
    return Evidence(
        offset, points.recent(), variances, log_weights - np.log(slopes + _SMALL_SLOPE), levels, slopes
    )


def posterior_of(evidence: Evidence, prior: Prior) -> Posterior:
    """Weigh the grid by the prior, and take the means."""
    # Student's t has the heavy tails that let a few exact points overrule it.
    of_drift = -2.5 * np.log1p((np.log(_DRIFTS) - prior.log_drift) ** 2 / 4)
    of_decay = -0.5 * ((_DECAYS - prior.decay) / _DECAY_SPREAD) ** 2
    tilt = prior.slope_tilt * (evidence.recent / TYPICAL_ERROR - 1)
    logs = evidence.log_weights + tilt * evidence.slopes + (of_drift[:, None, None, None] + of_decay[:, None])
    weights = np.exp(np.maximum(logs - logs.max(), -100))  # denormal numbers are slow
    weights /= weights.sum()
    marginal = weights.sum(axis=3)
    slope, decay = float(np.vdot(weights, evidence.slopes)), float(marginal.sum(axis=(0, 1)) @ _DECAYS)
    drift = float(np.exp(marginal.sum(axis=(1, 2)) @ np.log(_DRIFTS)))
    flattening = prior.flattening * ((evidence.recent + OFFSET) / TYPICAL_ERROR) ** 0.5
    flattening *= drift**2 / (drift**2 + _EXACT_DRIFT**2)
    level = float(np.vdot(weights, evidence.levels))
    variances = marginal.sum(axis=(0, 2)) @ evidence.variances
    return Posterior(evidence.offset, level, slope, max(decay, _LEAST_DECAY), flattening, variances)


def nearest_curve(posterior: Posterior, points: Points) -> tuple[float, float, float]:
    """Return the convex (a, b, floor) that stands for the forecast, since the planner needs that form.

    It meets the forecast at X and at `REACH` times X. That leaves b free, which is chosen to follow both the
    rest of the forecast and the measured points, where a plan may also land.
    """
    level, end = posterior.ahead(np.array([1, REACH])).tolist()
    if not points.means.any() or level < 1e-12:
        return 0.0, 0.0, 0.0
    if end >= level * (1 - 1e-12):
        return level, 0.0, 0.0
    end = max(end, level * REACH**-_LARGEST_EXPONENT)
    exponents = np.geomspace(np.log(level / end) / np.log(REACH), _LARGEST_EXPONENT, 240)[:, None]
    heights = np.minimum((level - end) / (1 - REACH**-exponents), level)  # the first has no floor

    def misses(ratios: Floats, wanted: Floats) -> Floats:
        return np.asarray(np.abs(error_at(ratios, heights, exponents, level - heights) - wanted).mean(axis=1))

    behind = misses(points.sizes / points.sizes[-1], points.means)
    best = np.argmin(behind + _AHEAD_WEIGHT * misses(_AHEAD, posterior.ahead(_AHEAD)))
    b, height = exponents[best].item(), heights[best].item()
    return height * float(points.sizes[-1]) ** b, b, level - height


def _damped(distance: Floats, decay: Floats | float) -> Floats:
    return np.asarray(-np.expm1(-decay * distance) / decay)


def _drift_covariance(back: Floats) -> Floats:
    """Random walks of the curvature, the slope and the level, and a trace of white noise."""
    near, far = np.minimum.outer(back, back), np.maximum.outer(back, back)
    curvature = near**3 * (10 * far**2 - 5 * near * far + near**2) / 120
    return np.asarray(
        curvature + 0.1 * near**2 * (3 * far - near) / 6 + 0.1 * near + 3e-4 * np.eye(len(back))
    )
