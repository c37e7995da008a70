"""Constants fitted to published learning curves. `benchmarks/curves_constants.py` derives them.

docs/curves.md credits the curves.
"""

from typing import NamedTuple


class Prior(NamedTuple):
    """The prior of `forecast.py`."""

    log_drift: float  # the centre of its Student's t distribution
    decay: float  # the mean of a normal distribution
    slope_tilt: float  # how strongly a high error favours a steep slope
    flattening: float  # at a typical error, the decay ahead grows by this many times the slope


class Widths(NamedTuple):
    """The weight of each source of uncertainty in a 90% interval's half-width, in `intervals.py`."""

    misfit: float  # the curve's residuals near a size
    noise: float  # the standard error of the mean there
    roughness_above: float  # the error at the largest size, times a power of the points' roughness
    disagreement_above: float  # the distance from the curve to the forecast
    rise_below: float  # how much the curve climbs below the smallest size
    roughness_below: float  # as `roughness_above`, at the smallest size
    roughness_power: float  # that power, which is not a weight


class Tails(NamedTuple):
    """For each form: a half-width grows as the odds of its level to this power."""

    power: float
    floor: float
    forecast: float


class SafetyMargins(NamedTuple):
    """The allowances of `sample_size.py` at a confidence of 0.8."""

    margin: float  # the error is raised by this part of the 90% interval's half-width
    margin_of_single_runs: float  # or by this part, where no repeats show the noise
    multiple: float  # of the samples. Chosen, not derived: a larger one answers more often, and overshoots


PRIOR = Prior(log_drift=-2.62, decay=0.53, slope_tilt=4.66, flattening=1.52)
WIDTHS = Widths(
    misfit=1.32,
    noise=2.45,
    roughness_above=6.36,
    disagreement_above=1.51,
    rise_below=0.71,
    roughness_below=10.4,
    roughness_power=0.98,
)
TAILS = Tails(power=0.49, floor=0.53, forecast=0.54)
SAFETY_MARGINS = SafetyMargins(margin=0.35, margin_of_single_runs=0.65, multiple=1.6)
