"""Score the three forms on other people's curves, cross-validated by data set.

Every curve is fitted with constants derived without its data set. The first table comes from the
judge in ../shared/curves.

    python benchmarks/curves.py
"""

import runpy
import time
from collections import Counter

import numpy as np
from curveplan import fit_curve
from curveplan.fitting.curve import FORMS
from curveplan.fitting.fit import fit_points, fit_series
from curveplan.fitting.sample_size import SampleSizeEstimator
from curveplan.metrics import ERROR_RATE, METRICS
from curveplan.series import Series
from curves_constants import derive, prepare
from curves_trials import FILES, FOLDER, FOLDS, folds_of, read_measured, target_scores, trials_of

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
CONFIDENCES = (0.5, 0.8, 0.9)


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
    waiting = iter(
        (trial, fit)
        for trial, fit in zip(trials, fits, strict=True)
        if (trial.curve.file, trial.cut) == (file, "pilot")
    )

    def fitted(samples, errors):
        trial, fit = next(waiting)
        assert np.array_equal(np.unique(samples), trial.seen.sizes), "the judge's pilot is not this one"
        assert np.isclose(errors.sum(), trial.seen.counts @ trial.seen.means)
        return fit

    return runpy.run_path(str(FOLDER / "judge.py"))["score"](FOLDER / file, fitted)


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
    print("file        form      error   regret  (equal bits)  coverage  width")
    for file in FILES:
        for form in FORMS:
            s = judged(file, trials, fits[form])
            print(
                f"{file:11} {form:9} {s['error']:.4f}  {s['regret']:.4f}  ({s['regret of equal bits']:.4f})"
                f"      {s['coverage']:6.1%}    {s['width']:.3f}"
            )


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
    for file, cut in [(FILES[0], "pilot"), (FILES[0], "early"), (FILES[0], "sparse"), (FILES[1], "pilot")]:
        chosen = [
            pair
            for pair in zip(trials, fits, strict=True)
            if (pair[0].curve.file, pair[0].cut) == (file, cut)
        ]
        cells = []
        for confidence in CONFIDENCES:
            answers = [
                SampleSizeEstimator.of(
                    fit, trial.seen, confidence, constants[trial.curve.data_set][-1]
                ).samples_for
                for trial, fit in chosen
            ]
            cells.append(target_scores([trial for trial, _ in chosen], answers))
        print(f"{file:11} {cut:7}", *("| {:.2f} {:.2f} {:.2f}".format(*cell) for cell in cells))


def print_other_units(trials):
    """The error rates again, fitted as if they were losses, whose scale tells nothing."""
    fits = [fit_points(trial.seen, "forecast", METRICS["loss"]) for trial in trials]
    scores = judged(FILES[0], trials, fits)
    print(
        "\nas losses, with the shipped constants:", *(f"{name} {value:.4f}" for name, value in scores.items())
    )


def print_warnings(curves):
    """With the shipped constants. Advice is right if the form it names misses less at the largest size."""
    kinds, right = Counter(), 0
    for curve in (curve for curve in curves if curve.file == "public.csv"):
        largest, truth = curve.points.sizes[-1], curve.points.means[-1]
        samples, errors = curve.runs[curve.runs[:, 0] <= largest / 8].T
        task = fit_series(Series("pilot", tuple(samples), tuple(errors)))
        for line in task.warnings:
            kinds["another form" if line.startswith("form=") else line.split(":")[0]] += 1
            if line.startswith("form="):
                advised = fit_curve(samples, errors, task.backtest.best)
                right += abs(advised.predict(largest) - truth) < abs(task.predict(largest) - truth)
    print(f"\nwarnings on the power fits of public.csv's pilots: {dict(kinds)}")
    print(f"the other form did predict the largest size better {right} times")


def print_times(curves):
    print("\nCPU milliseconds for a pilot's fit and interval:", ", ".join(FORMS))
    for file in FILES:
        pilots = [c.runs[c.runs[:, 0] <= c.points.sizes[-1] / 8] for c in curves if c.file == file]
        pilots = [runs for runs in pilots if len(np.unique(runs[:, 0])) >= 3]
        times = []
        for form in FORMS:
            start = time.process_time()
            for runs in pilots:
                fit_curve(*runs.T, form).interval(8 * runs[:, 0].max())
            times.append((time.process_time() - start) / len(pilots))
        print(f"{file:11}", *(f"{1e3 * seconds:.1f}" for seconds in times))


def main():
    curves = read_measured()
    trials = trials_of(curves)
    constants = held_out_constants(curves, trials)
    fits = {
        form: [
            fit_points(trial.seen, form, ERROR_RATE, *constants[trial.curve.data_set][:-1])
            for trial in trials
        ]
        for form in FORMS
    }
    print_judge(trials, fits)
    print_intervals(trials, fits)
    print_targets(trials, fits["forecast"], constants)
    print_other_units(trials)
    print_warnings(curves)
    print_times(curves)


if __name__ == "__main__":
    main()
