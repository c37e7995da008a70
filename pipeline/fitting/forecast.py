"""The `forecast` form: the posterior mean of where a curve goes next.

Let X be the largest measured size. Around X the error is taken to be

    level * (1 - share + share * (x / X) ** -b)

where `share` is the part that more data can remove. Real curves follow this only locally, so they
may drift from it, as a random walk, on the way back from X: distant sizes say little about what
comes next, unless the points show that there is little drift. The level is integrated out in closed
form; share, b, the drift and (without repeats) the noise are summed over a grid.
"""

from dataclasses import dataclass

import numpy as np

from ..power_law import Floats
from .constants import Prior
from .points import Points

REACH = 8.0  # (a, b, floor) agrees with the posterior mean at X and at this many times X

_EXPONENTS = np.geomspace(0.08, 1.6, 16)
_SHARES = np.linspace(0, 1, 25)[1:] ** 1.5  # closer together near 0, to tell slow from flat
_DRIFTS = np.geomspace(0.0015, 0.6, 7)
_NOISES = np.geomspace(0.0015, 0.15, 4)
_GAINS = np.outer(1 - REACH**-_EXPONENTS, _SHARES)  # by `REACH` times X, as a part of the level
_LEAST_LEVEL = 0.005  # drift and noise shrink with the error, but do not vanish with it

_AHEAD = np.array([2.0, 4.0, 16.0])
_AHEAD_WEIGHT = 3.0  # of misses at those multiples of X, against misses at the measured sizes
_CANDIDATES = np.geomspace(0.005, _EXPONENTS[-1], 240)


@dataclass(frozen=True)
class Evidence:
    """What the points alone say. The grids' axes are the drift, the noise, b and the share."""

    recent: float  # the error near the largest size
    variances: Floats  # of each size's mean; a row for each noise, or one row if repeats show it
    likelihoods: Floats
    weighted_levels: Floats  # the likelihood times the best level


@dataclass(frozen=True)
class Posterior:
    """What the points and the prior say together."""

    level: float  # the mean error at the largest size
    heights: Floats  # the mean removable error there, split over `_EXPONENTS`
    gain_spread: float  # standard deviation of the fall in error from there to `REACH` times that size
    scale: float  # the unit of the drift and the noise
    drift: float  # in units of error
    variances: Floats  # of each size's mean

    def ahead(self, ratios: Floats | float) -> Floats:
        """The mean error at these multiples of the largest size."""
        return np.asarray(self.level - (1 - np.power.outer(ratios, -_EXPONENTS)) @ self.heights)


def evidence_of(points: Points) -> Evidence:
    """Time is cubic in the number of sizes, so pass `points.coarsened()`."""
    back = np.log(points.sizes[-1] / points.sizes)
    recent = max(points.recent(), _LEAST_LEVEL)
    if points.has_repeats:
        variances = points.variances()[None]
    else:  # smaller subsets vary more, and copies of a row are not further runs
        variances = np.outer(recent * _NOISES**2, np.exp(back / 2) / (points.counts - points.repeats))
    drifting = (recent * _DRIFTS**2)[:, None, None, None] * _walk_covariance(back)
    factors = np.linalg.cholesky(drifting + variances[:, None] * np.eye(len(back)))

    # After whitening, the generalised least squares for each curve's level is a few dot products.
    columns = np.column_stack([points.means, np.ones_like(back), np.expm1(np.outer(back, _EXPONENTS))])
    whitened = np.linalg.inv(factors) @ columns
    errors, ones, rises = whitened[..., :1], whitened[..., 1:2], whitened[..., 2:]

    def dot(left: Floats, right: Floats) -> Floats:
        return np.asarray((left * right).sum(axis=2))[..., None]

    precision = dot(ones, ones) + 2 * _SHARES * dot(ones, rises) + _SHARES**2 * dot(rises, rises)
    overlap = dot(ones, errors) + _SHARES * dot(rises, errors)
    levels = overlap / precision
    logs = -0.5 * (dot(errors, errors) - overlap * levels + np.log(precision))
    logs -= np.log(factors.diagonal(axis1=2, axis2=3)).sum(axis=2)[..., None, None]
    likelihoods = np.exp(np.maximum(logs - logs.max(), -300))  # denormal numbers are slow
    return Evidence(recent, variances, likelihoods, likelihoods * np.clip(levels, 0, 1))


def _walk_covariance(back: Floats) -> Floats:
    """A random walk of the slope, a weaker one of the error itself, and a trace of white noise."""
    near, far = np.minimum.outer(back, back), np.maximum.outer(back, back)
    return np.asarray(near**2 * (3 * far - near) / 6 + 0.03 * near + 3e-4 * np.eye(len(back)))


def posterior_of(evidence: Evidence, prior: Prior) -> Posterior:
    """Weigh the grid by the prior. Where repeats show the noise, its prior is one factor that cancels."""
    of_drift = np.exp(-0.5 * (np.log(_DRIFTS) - prior.log_drift) ** 2)
    of_noise = np.exp(-0.5 * ((np.log(_NOISES) - prior.log_noise) / 1.5) ** 2)[: len(evidence.variances)]
    of_scales = np.outer(of_drift, of_noise)
    of_share = np.exp((prior.share_tilt + prior.share_tilt_per_error * evidence.recent) * _SHARES)
    of_shape = np.outer(_EXPONENTS**prior.exponent_power, of_share)

    flat = (of_scales.size, of_shape.size)
    likelihoods = evidence.likelihoods.reshape(flat)
    by_shape = (of_scales.ravel() @ likelihoods).reshape(of_shape.shape) * of_shape
    by_scale = (likelihoods @ of_shape.ravel()).reshape(of_scales.shape) * of_scales
    levels = (of_scales.ravel() @ evidence.weighted_levels.reshape(flat)).reshape(of_shape.shape) * of_shape
    total = by_shape.sum()
    by_shape, by_scale, levels = by_shape / total, by_scale / total, levels / total

    level, scale = float(levels.sum()), evidence.recent**0.5
    gain_variance = np.vdot(by_shape, (_GAINS - np.vdot(by_shape, _GAINS)) ** 2)
    return Posterior(
        level=level,
        heights=levels @ _SHARES,
        gain_spread=level * float(gain_variance) ** 0.5,
        scale=scale,
        drift=scale * float(by_scale.sum(axis=1) @ _DRIFTS),
        variances=by_scale.sum(axis=0) @ evidence.variances,
    )


def nearest_curve(posterior: Posterior, points: Points) -> tuple[float, float, float]:
    """One (a, b, floor) for the planner, since a mean of power laws is not a power law.

    It meets the posterior mean at X and at `REACH` times X. That leaves b free, which is chosen to
    follow both the rest of the posterior mean and the measured points, where a plan may also land.
    """
    if posterior.level < 1e-12:
        return 0.0, 0.0, 0.0
    heights = (posterior.level - posterior.ahead(REACH)) / (1 - REACH**-_CANDIDATES)
    possible = heights <= posterior.level * (1 + 1e-9)  # true of the steepest, at least
    exponents, heights = _CANDIDATES[possible], np.minimum(heights[possible], posterior.level)

    def misses(ratios: Floats, wanted: Floats) -> Floats:
        predicted = posterior.level + heights[:, None] * (ratios ** -exponents[:, None] - 1)
        return np.asarray(np.abs(predicted - wanted).mean(axis=1))

    behind = misses(points.sizes / points.sizes[-1], points.means)
    best = np.argmin(behind + _AHEAD_WEIGHT * misses(_AHEAD, posterior.ahead(_AHEAD)))
    b, height = float(exponents[best]), float(heights[best])
    return height * float(points.sizes[-1]) ** b, b, posterior.level - height
