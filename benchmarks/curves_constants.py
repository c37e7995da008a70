"""Derive the constants of pipeline/fitting/constants.py from the curves in ../shared/curves.

python benchmarks/curves_constants.py
"""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
from curveplan.fitting import least_squares
from curveplan.fitting.constants import SAFETY_MARGINS, Prior, Tails, Widths
from curveplan.fitting.curve import Curve
from curveplan.fitting.fit import fit_points
from curveplan.fitting.forecast import Evidence, evidence_of, nearest_curve, posterior_of
from curveplan.fitting.intervals import GROWTH, LEVEL, band_of
from curveplan.fitting.points import OFFSET, Points
from curveplan.fitting.sample_size import DEFAULT_CONFIDENCE, required_size
from curveplan.metrics import ERROR_RATE
from curves_trials import Trial, read_measured, target_scores, trials_of
from scipy.optimize import least_squares as minimise_squares
from scipy.optimize import minimize

# Each file counts about as much as this many LCDB curves, although its own are fewer and more alike.
FILE_WEIGHTS = {"public.csv": 300, "deep.csv": 75, "finetuning.csv": 45, "medical.csv": 9}
# A typical miss in each file. Misses well above it count in proportion, so that wild curves do not decide.
TYPICAL_MISS = {"public.csv": 0.04, "deep.csv": 0.02, "finetuning.csv": 0.008, "medical.csv": 0.012}
# Curves fall short of a forecast more often than they beat it, but by less. With this extra weight on
# optimistic misses, about half of the forecasts are too high, as an answer at even odds requires.
OPTIMISM_WEIGHT = 1.5
# A miss below this is as good as none: it is one example in a test set of a few thousand.
RESOLUTION = 3e-4
PLACE_WEIGHTS = {("forecast", "8x"): 5}
HIT_ERROR = 0.02  # about the standard error of the share of answers that reach their target
MARGINS = (np.arange(1, 41) / 20).tolist()


@dataclass(frozen=True)
class Prepared:
    """A trial with all that no constant changes. Its errors are rescaled as the fit rescales them."""

    trial: Trial
    points: Points
    truth: np.ndarray
    evidence: Evidence

    @property
    def file(self):
        return self.trial.curve.file


def prepare(trials):
    prepared = []
    for trial in trials:
        unit = trial.seen.unit(trial.curve.metric)
        points = trial.seen.in_units_of(unit).coarsened()
        prepared.append(Prepared(trial, points, trial.truth / unit, evidence_of(points)))
    return prepared


def derive(prepared):
    """The prior, the widths, the tails and the safety margins, rounded as they are shipped."""
    prior = derive_prior(prepared)
    # LCDB's curves are the least predictable for their roughness, so they alone set the widths.
    lcdb = [case for case in prepared if case.file == "public.csv"]
    of_fit = (prior, *derive_band(lcdb, prior, derive_roughness_power(prepared, prior)))
    return (*of_fit, derive_safety_margins([case.trial for case in lcdb], of_fit))


def misses_ahead(cases, prior):
    """The forecast's miss at each held-out size beyond those seen."""
    return np.concatenate(
        [posterior_of(case.evidence, prior).ahead(ratios) - truth for case, ratios, truth in cases]
    )


def extrapolations(prepared):
    """Each trial that looks ahead with its ratios and truths, and the trial behind each of their misses."""
    cases = []
    for case in prepared:
        ratios = case.trial.sizes / case.points.sizes[-1]
        if np.any(ratios > 1):
            cases.append((case, ratios[ratios > 1], case.truth[ratios > 1]))
    return cases, [case for case, ratios, _ in cases for _ in ratios]


def derive_prior(prepared):
    """The prior whose forecast best predicts the errors at 2, 4 and 8 times the sizes seen."""
    cases, owners = extrapolations(prepared)
    counts = Counter(case.file for case in owners)
    weights = np.array([FILE_WEIGHTS[case.file] / counts[case.file] for case in owners])
    scales = np.array([TYPICAL_MISS[case.file] for case in owners])

    def residuals(values):  # whose squares are an asymmetric pseudo-Huber loss
        misses = misses_ahead(cases, Prior(*values)) / scales
        losses = np.where(misses < 0, OPTIMISM_WEIGHT, 1) * (np.hypot(misses, 0.4) - 0.4)
        return np.sign(misses) * np.sqrt(weights * losses)

    neutral = Prior(log_drift=-3, decay=0.1, slope_tilt=1, flattening=2)
    return Prior(*minimise_squares(residuals, neutral, ftol=1e-4, x_scale="jac").x.round(2).tolist())


def pinball(excess):
    """The loss of quantile regression, with its corner rounded for the optimiser."""
    return (LEVEL - 0.5) * excess + np.hypot(excess, 0.05) / 2


def derive_roughness_power(prepared, prior):
    """How the relative miss grows with the roughness: a quantile regression that weighs the files alike."""
    cases, owners = extrapolations(prepared)
    counts = Counter(case.file for case in owners)
    weights = np.array([1 / counts[case.file] for case in owners])
    levels, roughness = np.log(
        [(case.points.means[-1] + OFFSET, case.points.roughness()) for case in owners]
    ).T
    distances = np.log(np.log(np.concatenate([ratios for _, ratios, _ in cases])))
    needed = np.log(np.maximum(np.abs(misses_ahead(cases, prior)), RESOLUTION)) - levels - GROWTH * distances
    best = minimize(lambda x: weights @ pinball(needed - x[0] - x[1] * roughness), [0, 0.5])
    return round(float(best.x[1]), 2)


def derive_band(prepared, prior, roughness_power):
    """Quantile regression of the misses of all three forms, in logs so that every curve counts alike."""
    parts, needed, forms, weights = [], [], [], []
    units = [Widths(*unit, roughness_power) for unit in np.eye(len(Widths._fields) - 1).tolist()]
    for case in prepared:
        posterior, sizes, truth = posterior_of(case.evidence, prior), case.trial.sizes, case.truth
        fits = [least_squares.least_squares(case.points, with_floor=floor) for floor in (False, True)]
        for form, numbers in zip(Tails._fields, (*fits, nearest_curve(posterior, case.points)), strict=True):
            curve = Curve(*numbers)
            forms += [form] * len(sizes)
            # Nearer sizes are covered more easily, and the forecast is the form to use far out.
            weights += [PLACE_WEIGHTS.get((form, place), 1) for place in case.trial.places]
            # A squared half-width is linear in the squared weights, so unit weights give its parts.
            bands = [band_of(curve.predict, case.points, posterior, unit, 1.0) for unit in units]
            parts.append(np.column_stack([band.half_width(sizes) ** 2 for band in bands]))
            # The half-width that just holds the truth, given that an interval is moved inside [0, 1].
            miss = truth - np.minimum(curve.predict(sizes), 1)
            needed.append(np.minimum(np.abs(miss), np.where(miss > 0, truth, 1 - truth) / 2))
    parts, needed = np.concatenate(parts), np.log(np.maximum(np.concatenate(needed), RESOLUTION))

    def excess(log_weights):
        return needed - 0.5 * np.log(parts @ np.exp(2 * log_weights) + RESOLUTION**2)

    best = minimize(lambda x: np.average(pinball(excess(x)), weights=weights), np.zeros(len(units))).x
    levels = np.array([0.3, 0.5, 0.8, 0.95])
    log_odds = np.log(levels / (1 - levels) * (1 - LEVEL) / LEVEL)
    quantiles = [np.quantile(excess(best)[np.array(forms) == form], levels) for form in Tails._fields]
    tails = np.array(quantiles) @ log_odds / (log_odds @ log_odds)
    return Widths(*np.exp(best).round(2).tolist(), roughness_power), Tails(*tails.round(2).tolist())


def derive_safety_margins(trials, of_fit):
    """The margins at which as many answers reach their target as the confidence promises."""

    def least_margin(cut):
        chosen = [trial for trial in trials if trial.cut == cut]
        fits = [fit_points(trial.seen, "forecast", ERROR_RATE, *of_fit) for trial in chosen]

        def is_enough(margin):
            safety = SAFETY_MARGINS._replace(margin=margin, margin_of_single_runs=margin)
            answers = [
                partial(required_size, fit, trial.seen, confidence=DEFAULT_CONFIDENCE, safety=safety)
                for trial, fit in zip(chosen, fits, strict=True)
            ]
            return target_scores(chosen, answers)[0] >= DEFAULT_CONFIDENCE + HIT_ERROR

        return next(margin for margin in MARGINS if is_enough(margin))

    return SAFETY_MARGINS._replace(
        margin=max(least_margin("pilot"), least_margin("early")), margin_of_single_runs=least_margin("sparse")
    )


if __name__ == "__main__":
    derived = derive(prepare(trials_of(read_measured())))
    for name, value in zip(("PRIOR", "WIDTHS", "TAILS", "SAFETY_MARGINS"), derived, strict=True):
        print(f"{name} = {value}")
