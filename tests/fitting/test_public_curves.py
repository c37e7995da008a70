"""The shipped constants on other people's curves. `benchmarks/curves.py` cross-validates them."""

import runpy

import pytest
from curveplan import fit_curve
from curveplan.fitting.constants import CAUTION, PRIOR, TAILS, WIDTHS
from curveplan.fitting.curve import FORMS
from curveplan.fitting.fit import fit_points
from curveplan.fitting.sample_size import SampleSizeEstimator
from curves import coverage
from curves_constants import derive, prepare
from curves_trials import FOLDS, folds_of, read_measured, target_scores, trials_of


@pytest.fixture(scope="module")
def measured(shared):
    return read_measured(shared / "curves")


@pytest.fixture(scope="module")
def trials(measured):
    return trials_of(measured)


def judged(shared, file):
    score = runpy.run_path(str(shared / "curves" / "judge.py"))["score"]
    return score(shared / "curves" / file, lambda samples, errors: fit_curve(samples, errors, "forecast"))


def test_forecast_passes_the_judge_on_lcdb(shared):
    scores = judged(shared, "public.csv")
    assert scores["error"] <= 0.045
    assert scores["regret"] <= 0.0085
    assert 0.85 <= scores["coverage"] <= 0.95
    assert scores["width"] <= 0.16


def test_forecast_passes_the_judge_on_deep_networks(shared):
    scores = judged(shared, "deep.csv")
    assert scores["error"] <= 0.030
    assert scores["regret"] <= 0.003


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
    prior, widths, tails, caution = derive(prepare(trials))
    assert [*prior, *widths, *tails] == pytest.approx([*PRIOR, *WIDTHS, *TAILS], rel=0.03, abs=0.015)
    assert caution == pytest.approx(CAUTION, abs=0.06)


@pytest.mark.parametrize(("confidence", "least_hit", "most_hit"), [(0.5, 0.45, 0.6), (0.8, 0.78, 0.9)])
def test_samples_for_passes_its_judge(shared, monkeypatch, trials, confidence, least_hit, most_hit):
    monkeypatch.syspath_prepend(shared / "curves")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    score = runpy.run_path(str(shared / "curves" / "targets.py"))["score"]
    scores = score(
        shared / "curves/public.csv",
        lambda x, y, error: fit_curve(x, y, "forecast").samples_for(error, confidence),
    )
    assert least_hit <= scores["hit"] <= most_hit
    assert scores["answered"] >= 0.55

    pilots = [trial for trial in trials if (trial.curve.file, trial.cut) == ("public.csv", "pilot")]
    answers = [
        SampleSizeEstimator.of(fit_points(t.seen, "forecast"), t.seen, confidence).samples_for for t in pilots
    ]
    assert target_scores(pilots, answers) == pytest.approx(tuple(scores.values()))


def test_no_trial_sees_what_it_must_predict(trials):
    assert len(trials) > 1000
    assert not any(set(trial.seen.sizes) & set(trial.sizes) for trial in trials)


def test_each_file_has_data_sets_in_every_fold(measured):
    folds = folds_of(measured)
    assert len(folds) == 105 + 5
    assert len({(curve.file, folds[curve.data_set]) for curve in measured}) == 2 * FOLDS
