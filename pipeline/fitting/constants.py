"""Constants fitted to published learning curves. `benchmarks/curves_constants.py` derives them.

The curves are those of LCDB (Mohr et al., 2022), of Alabdulmohsin et al. (2022) and of Hoiem et
al. (2021); docs/curves.md credits them in full.
"""

from typing import NamedTuple


class Prior(NamedTuple):
    """The prior of `forecast.py`. Drift and noise are in units of the square root of the error."""

    log_drift: float  # the centre of a log-normal
    log_noise: float  # likewise, of one run at the largest size; used when there are no repeats
    exponent_power: float  # the density of log b is b to this power
    share_tilt: float  # the log density of the removable share rises by this much from 0 to 1
    share_tilt_per_error: float  # and by this much more for each unit of error still left


class Widths(NamedTuple):
    """How much each sign of doubt adds to a 90% interval's half-width, in `intervals.py`."""

    misfit: float  # the curve's residuals near a size
    noise: float  # the standard error of the mean there
    spread_above: float  # the posterior's own doubt about the gain ahead
    dissent_above: float  # the distance from the curve to the posterior mean
    scale_above: float  # the square root of the error: even a clean curve may change its ways
    rise_below: float  # how much the curve climbs below the smallest size
    drift_below: float  # how far the points have wandered from any one power law


class Tails(NamedTuple):
    """For each form: a half-width grows as the odds of its level to this power."""

    power: float
    floor: float
    forecast: float


class Caution(NamedTuple):
    """The allowances of `sample_size.py` at a confidence of 0.8."""

    margin: float  # the error is raised by this part of the 90% interval's half-width
    margin_of_single_runs: float  # or by this part, where no repeats show the noise
    multiple: float  # of the samples. Chosen, not derived: a larger one answers more often, and overshoots


PRIOR = Prior(
    log_drift=-2.48, log_noise=-5.6, exponent_power=4.13, share_tilt=2.82, share_tilt_per_error=5.64
)
WIDTHS = Widths(
    misfit=1.43,
    noise=1.75,
    spread_above=2.04,
    dissent_above=1.32,
    scale_above=0.02,
    rise_below=0.68,
    drift_below=5.07,
)
TAILS = Tails(power=0.39, floor=0.41, forecast=0.44)
CAUTION = Caution(margin=0.4, margin_of_single_runs=1.2, multiple=1.5)
