"""The shipped constants on other people's curves. `benchmarks/curves.py` cross-validates them."""

import runpy
from collections import Counter
from functools import cache, partial

import pytest
from curveplan import fit_curve
from curveplan.fitting.constants import PRIOR, SAFETY_MARGINS, TAILS, WIDTHS
from curveplan.fitting.curve import FORMS
from curveplan.fitting.fit import fit_points
from curveplan.fitting.sample_size import required_size
from curves import coverage, loss_scores
from curves_constants import derive, prepare
from curves_trials import FOLDS, folds_of, read_measured, target_scores, trials_of


@pytest.fixture(scope="module")
def measured(shared):
    return read_measured(shared / "curves")


@pytest.fixture(scope="module")
def trials(measured):
    return trials_of(measured)


@cache
def forecast(samples, errors):
    return fit_curve(samples, errors, "forecast")


def judged(shared, file):
    score = runpy.run_path(str(shared / "curves" / "judge.py"))["score"]
    return score(shared / "curves" / file, lambda samples, errors: forecast(tuple(samples), tuple(errors)))


def test_forecast_passes_the_judge_on_lcdb(shared):
    scores = judged(shared, "public.csv")
    assert scores["error"] <= 0.042
    assert scores["regret"] <= 0.0085
    assert 0.89 <= scores["coverage"] <= 0.95
    assert scores["width"] <= 0.16


@pytest.mark.parametrize(
    ("file", "error", "width"), [("deep.csv", 0.024, 0.10), ("medical.csv", 0.009, 0.06)]
)
def test_smooth_curves_get_narrow_intervals(shared, file, error, width):
    scores = judged(shared, file)
    assert scores["error"] <= error
    assert scores["regret"] <= 0.003
    assert scores["width"] <= width and scores["coverage"] >= 0.85


def test_fine_tuning_curves_are_missed_by_little_and_on_both_sides(trials):
    chosen = [trial for trial in trials if trial.curve.file == "finetuning.csv"]
    scores = loss_scores(chosen, [fit_points(trial.seen, "forecast", trial.curve.metric) for trial in chosen])
    assert scores["miss"] <= 0.035
    assert 0.25 <= scores["too high"] <= 0.75


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cut", ["pilot", "sparse"])
def test_intervals_cover_at_2_4_and_8_times_the_pilot(trials, form, cut):
    chosen = [trial for trial in trials if (trial.curve.file, trial.cut) == ("public.csv", cut)]
    fits = [fit_points(trial.seen, form) for trial in chosen]
    for place in ("2x", "4x", "8x"):
        assert 0.85 <= coverage(chosen, fits, "public.csv", cut, place)[0] <= 0.95, place
    for level in (0.5, 0.8, 0.95):
        assert coverage(chosen, fits, "public.csv", cut, "4x", level)[0] == pytest.approx(level, abs=0.1)


def test_the_shipped_constants_are_what_the_script_derives(trials):
    prior, widths, tails, safety = derive(prepare(trials))
    assert [*prior, *widths, *tails] == pytest.approx([*PRIOR, *WIDTHS, *TAILS], rel=0.03, abs=0.015)
    assert safety == pytest.approx(SAFETY_MARGINS, abs=0.06)


@pytest.mark.parametrize(("confidence", "least_hit", "most_hit"), [(0.5, 0.5, 0.6), (0.8, 0.78, 0.9)])
def test_samples_for_passes_its_judge(shared, monkeypatch, trials, confidence, least_hit, most_hit):
    monkeypatch.syspath_prepend(shared / "curves")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    score = runpy.run_path(str(shared / "curves" / "targets.py"))["score"]
    scores = score(
        shared / "curves/public.csv",
        lambda x, y, error: forecast(tuple(x), tuple(y)).samples_for(error, confidence),
    )
    assert least_hit <= scores["hit"] <= most_hit
    assert scores["answered"] >= 0.55

    pilots = [trial for trial in trials if (trial.curve.file, trial.cut) == ("public.csv", "pilot")]
    answers = [
        partial(required_size, fit_points(t.seen, "forecast"), t.seen, confidence=confidence) for t in pilots
    ]
    assert target_scores(pilots, answers) == pytest.approx(tuple(scores.values()), rel=0.02)  # unrounded


def test_no_trial_sees_what_it_must_predict(trials):
    assert len(trials) > 1000
    assert not any(set(trial.seen.sizes) & set(trial.sizes) for trial in trials)


def test_each_files_data_sets_are_spread_over_the_folds(measured):
    folds = folds_of(measured)
    used = Counter(file for file, _ in {(curve.file, folds[curve.data_set]) for curve in measured})
    assert used == {"public.csv": FOLDS, "deep.csv": FOLDS, "finetuning.csv": FOLDS, "medical.csv": 3}
