"""Score the three forms on published curves, cross-validated by data set.

Every curve is fitted with constants derived without its data set. The first table comes from the
judge in ../shared/curves.

    python benchmarks/curves.py
"""

import runpy
from functools import partial

import numpy as np
from curveplan.fitting.curve import FORMS
from curveplan.fitting.fit import fit_points
from curveplan.fitting.sample_size import required_size
from curves_constants import derive, prepare
from curves_trials import FILES, FOLDER, FOLDS, folds_of, read_measured, target_scores, trials_of

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
CONFIDENCES = (0.2, 0.5, 0.8, 0.9)


def held_out_constants(curves, trials):
    """For each data set, the constants derived from the other folds."""
    folds, prepared = folds_of(curves), prepare(trials)
    by_fold = [
        derive([case for case in prepared if folds[case.trial.curve.data_set] != fold])
        for fold in range(FOLDS)
    ]
    return {data_set: by_fold[fold] for data_set, fold in folds.items()}


def judged(file, trials, fits):
    """The judge's scores of `fits`, one for each trial. It asks for the pilots in the order of the file."""
    waiting = iter(pairs(trials, fits, file, "pilot"))

    def fitted(samples, errors):
        trial, fit = next(waiting)
        assert np.array_equal(np.unique(samples), trial.seen.sizes), "the judge's pilot is not this one"
        assert np.isclose(errors.sum(), trial.seen.counts @ trial.seen.means)
        return fit

    return runpy.run_path(str(FOLDER / "judge.py"))["score"](FOLDER / file, fitted)


def pairs(trials, fits, file, cut):
    return [
        pair for pair in zip(trials, fits, strict=True) if (pair[0].curve.file, pair[0].cut) == (file, cut)
    ]


def loss_scores(trials, fits):
    """The judge reads only error rates. Here the miss and the width are shares of the true loss."""
    rows = []
    for trial, fit in pairs(trials, fits, "finetuning.csv", "pilot"):
        size, truth = trial.curve.points.sizes[-1], trial.curve.points.means[-1]
        miss, (low, high) = fit.predict(size) / truth - 1, fit.interval(size)
        rows.append((abs(miss), miss > 0, low <= truth <= high, (high - low) / truth))
    misses, too_high, inside, widths = np.array(rows).T
    return {
        "miss": misses.mean(),
        "too high": too_high.mean(),
        "coverage": inside.mean(),
        "width": np.median(widths),
    }


def coverage(trials, fits, file, cut, place, level=0.9):
    """The share of held-out means inside their interval, its median width, and the mean miss."""
    rows = []
    for trial, fit in zip(trials, fits, strict=True):
        if (trial.curve.file, trial.cut) == (file, cut) and place in trial.places:
            chosen = np.array(trial.places) == place
            sizes, truth = trial.sizes[chosen], trial.truth[chosen]
            low, high = fit.interval(sizes, level)
            misses = np.abs(np.minimum(fit.predict(sizes), 1) - truth)
            rows.append(np.column_stack([(low <= truth) & (truth <= high), high - low, misses]))
    inside, widths, misses = np.concatenate(rows).T
    return inside.mean(), np.median(widths), misses.mean()


def print_judge(trials, fits):
    for file in FILES:
        for form in FORMS:
            is_loss = file == "finetuning.csv"
            scores = loss_scores(trials, fits[form]) if is_loss else judged(file, trials, fits[form])
            print(f"{file:15} {form:9}", ", ".join(f"{name} {value:.4f}" for name, value in scores.items()))


def print_intervals(trials, fits):
    print("\npublic.csv: coverage, median width and mean miss of", ", ".join(FORMS))
    ahead = [(cut, place) for cut in ("pilot", "sparse") for place in ("2x", "4x", "8x")]
    for cut, place in [*ahead, ("sparse", "between"), ("late", "between"), ("late", "below")]:
        cells = [coverage(trials, fits[form], "public.csv", cut, place) for form in FORMS]
        print(f"{cut:7}{place:8}", *("| {:4.0%} {:.3f} {:.4f}".format(*cell) for cell in cells))
    print("\ncoverage at 4x the pilot, at the levels", *LEVELS)
    for form in FORMS:
        shares = [coverage(trials, fits[form], "public.csv", "pilot", "4x", level)[0] for level in LEVELS]
        print(f"{form:9}", *(f"{share:4.0%}" for share in shares))


def print_targets(trials, fits, constants):
    print("\nsamples_for: hit, answered and extra at the confidences", *CONFIDENCES)
    for file, cut in [(FILES[0], "early"), (FILES[0], "sparse"), *((file, "pilot") for file in FILES)]:
        chosen, cells = pairs(trials, fits, file, cut), []
        for level in CONFIDENCES:
            answers = [
                partial(required_size, fit, t.seen, confidence=level, safety=constants[t.curve.data_set][-1])
                for t, fit in chosen
            ]
            cells.append(target_scores([trial for trial, _ in chosen], answers))
        print(f"{file:15} {cut:7}", *("| {:.2f} {:.2f} {:.2f}".format(*cell) for cell in cells))


def main():
    curves = read_measured()
    trials = trials_of(curves)
    constants = held_out_constants(curves, trials)
    fits = {
        form: [
            fit_points(trial.seen, form, trial.curve.metric, *constants[trial.curve.data_set][:-1])
            for trial in trials
        ]
        for form in FORMS
    }
    print_judge(trials, fits)
    print_intervals(trials, fits)
    print_targets(trials, fits["forecast"], constants)


if __name__ == "__main__":
    main()
