"""Derive the constants of pipeline/fitting/constants.py from the curves in ../shared/curves.

python benchmarks/curves_constants.py
"""

from dataclasses import dataclass

import numpy as np
from curveplan.fitting import least_squares
from curveplan.fitting.constants import CAUTION, Prior, Tails, Widths
from curveplan.fitting.curve import Curve
from curveplan.fitting.fit import fit_points
from curveplan.fitting.forecast import Evidence, evidence_of, nearest_curve, posterior_of
from curveplan.fitting.intervals import LEVEL, band_of
from curveplan.fitting.points import Points
from curveplan.fitting.sample_size import DEFAULT_CONFIDENCE, SampleSizeEstimator
from curveplan.metrics import ERROR_RATE
from curves_trials import Trial, read_measured, target_scores, trials_of
from scipy.optimize import least_squares as minimise_squares
from scipy.optimize import minimize

# Misses well above this count in proportion, not squared, so that a few wild curves do not decide.
OUTLIER = 0.02
# A miss below this is as good as none: it is one example in a test set of a few thousand.
RESOLUTION = 3e-4
MARGINS = (np.arange(2, 41) / 20).tolist()


@dataclass(frozen=True)
class Prepared:
    """A trial with all that no constant changes."""

    trial: Trial
    points: Points
    evidence: Evidence
    fitted: tuple[Curve, ...]  # the two least-squares forms


def prepare(trials):
    prepared = []
    for trial in trials:
        points = trial.seen.coarsened()
        fits = [least_squares.least_squares(trial.seen, with_floor=floor) for floor in (False, True)]
        prepared.append(Prepared(trial, points, evidence_of(points), tuple(Curve(*fit) for fit in fits)))
    return prepared


def derive(prepared):
    """The prior, the widths, the tails and the caution, rounded as they are shipped."""
    prior = derive_prior(prepared)
    # The deep curves are smoother than most. Bands that allowed for them would be too narrow for the rest.
    lcdb = [case for case in prepared if case.trial.curve.file == "public.csv"]
    of_fit = (prior, *derive_band(lcdb, prior))
    return (*of_fit, derive_caution([case.trial for case in lcdb], of_fit))


def derive_prior(prepared):
    """The prior whose posterior mean best predicts the errors at 2, 4 and 8 times the sizes seen."""
    cases = []
    for case in prepared:
        ratios = case.trial.sizes / case.points.sizes[-1]
        if np.any(ratios > 1):
            cases.append((case.evidence, ratios[ratios > 1], case.trial.truth[ratios > 1]))

    def misses(values):
        prior = Prior(*values)
        return np.concatenate([posterior_of(seen, prior).ahead(at) - truth for seen, at, truth in cases])

    neutral = Prior(log_drift=-3, log_noise=-4, exponent_power=0, share_tilt=0, share_tilt_per_error=0)
    best = minimise_squares(misses, neutral, loss="soft_l1", f_scale=OUTLIER, ftol=1e-4)
    return Prior(*best.x.round(2).tolist())


def derive_band(prepared, prior):
    """Quantile regression of the misses of all three forms, in logs so that every curve counts alike."""
    parts, needed, forms = [], [], []
    units = [Widths(*unit) for unit in np.eye(len(Widths._fields)).tolist()]
    for case in prepared:
        posterior, sizes, truth = posterior_of(case.evidence, prior), case.trial.sizes, case.trial.truth
        curves = (*case.fitted, Curve(*nearest_curve(posterior, case.points)))
        for form, curve in zip(Tails._fields, curves, strict=True):
            forms += [form] * len(sizes)
            # A squared half-width is linear in the squared weights, so unit weights give its parts.
            bands = [band_of(curve.predict, case.points, posterior, unit, 1.0) for unit in units]
            parts.append(np.column_stack([band.half_width(sizes) ** 2 for band in bands]))
            # The half-width that just holds the truth, given that an interval is moved inside [0, 1].
            miss = truth - np.minimum(curve.predict(sizes), 1)
            needed.append(np.minimum(np.abs(miss), np.where(miss > 0, truth, 1 - truth) / 2))
    parts, needed = np.concatenate(parts), np.log(np.maximum(np.concatenate(needed), RESOLUTION))

    def excess(log_weights):
        return needed - 0.5 * np.log(parts @ np.exp(2 * log_weights))

    def pinball(log_weights):
        return np.mean(np.maximum(LEVEL * excess(log_weights), (LEVEL - 1) * excess(log_weights)))

    best = minimize(pinball, np.full(len(units), -1.0), method="Powell", bounds=[(-6, 3)] * len(units)).x
    levels = np.array([0.5, 0.8, 0.95, 0.99])
    log_odds = np.log(levels / (1 - levels) * (1 - LEVEL) / LEVEL)
    quantiles = [np.quantile(excess(best)[np.array(forms) == form], levels) for form in Tails._fields]
    tails = np.array(quantiles) @ log_odds / (log_odds @ log_odds)
    return Widths(*np.exp(best).round(2).tolist()), Tails(*tails.round(2).tolist())


def derive_caution(trials, of_fit):
    """The margins at which as many answers reach their target as the confidence promises."""

    def least_margin(*cuts):
        chosen = [trial for trial in trials if trial.cut in cuts]
        fits = [fit_points(trial.seen, "forecast", ERROR_RATE, *of_fit) for trial in chosen]

        def is_enough(margin):
            caution = CAUTION._replace(margin=margin, margin_of_single_runs=margin)
            answers = [
                SampleSizeEstimator.of(fit, trial.seen, DEFAULT_CONFIDENCE, caution).samples_for
                for trial, fit in zip(chosen, fits, strict=True)
            ]
            return target_scores(chosen, answers)[0] >= DEFAULT_CONFIDENCE

        return next(margin for margin in MARGINS if is_enough(margin))

    return CAUTION._replace(
        margin=least_margin("pilot", "early"), margin_of_single_runs=least_margin("sparse")
    )


if __name__ == "__main__":
    derived = derive(prepare(trials_of(read_measured())))
    for name, value in zip(("PRIOR", "WIDTHS", "TAILS", "CAUTION"), derived, strict=True):
        print(f"{name} = {value}")
