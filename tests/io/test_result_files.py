"""Result files with failed fits, amounts in place of counts, labelled repeats and less usual metrics."""

import json

import numpy as np
import pytest
from curveplan import Curves, fit
from curveplan.io.measurements import read_runs
from curveplan.io.measurements.reader import read_measurements
from curveplan.metrics import METRICS
from matplotlib.figure import Figure


@pytest.fixture
def read(saved):
    def only_series(header, *rows, **settings):
        (series,), notes = read_measurements(saved("\n".join([header, *rows])), **settings)
        return series, " ".join(notes)

    return only_series


@pytest.mark.parametrize(
    ("column", "scores", "kept"),
    [
        ("test_accuracy", [0, 0, 0.81, 0.84, 0, 0.9], [20, 20, 40]),
        ("test_f1", [0, 0, 0.61, 0, 0.7, 0.72], [10, 10, 20, 40, 40]),  # F1 may truly start at 0
        ("test_r2", [0.4, 0, 0.52, 0.55, 0.6, 0.61], [10, 20, 20, 40, 40]),
        ("test_neg_mean_absolute_error", [0, -9, -7, -7.2, -5, -6], [10, 20, 20, 40, 40]),
        ("test_accuracy", [0, 1, 0, 1, 1, 1], [10, 10, 20, 20, 40, 40]),  # leave-one-out
        ("test_error", [0.2, 0.1, 0.1, 0, 0, 0.01], [10, 10, 20, 20, 40, 40]),
    ],
)
def test_the_zero_of_a_failed_fit_is_skipped_and_a_true_zero_is_kept(read, column, scores, kept):
    rows = [f"{10 * 2 ** (at // 2)},{at % 2},{score}" for at, score in enumerate(scores)]
    series, notes = read(f"train_size,fold,{column}", *rows)
    assert list(series.samples) == kept
    assert ("failed fit" in notes) == (len(kept) < 6)


@pytest.mark.parametrize(
    ("column", "settings", "unit"),
    [
        ("train_hours", {}, "hours"),
        ("Audio (minutes)", {}, "minutes"),
        ("data_gb", {}, "GB"),
        ("train_hours", {"columns": {"samples": "train_hours"}}, "hours"),
        ("tape", {"columns": {"samples": "tape"}}, "units"),
    ],
)
def test_an_amount_of_data_is_kept_exactly(read, column, settings, unit):
    series, _ = read(f"{column},wer", "0.25,0.8", "1,0.4", "2.25,0.27", "16,0.1", "64,0.05", **settings)
    assert (series.samples, series.size_unit) == ((0.25, 1, 2.25, 16, 64), unit)


@pytest.mark.parametrize("header", ["gpu_hours,epochs_run,val_acc", "train_hours,epoch,val_acc"])
def test_the_time_that_training_took_is_not_an_amount_of_data(read, header):
    with pytest.raises(ValueError, match="is named as the size"):
        read(header, "0.5,1,0.6", "1.5,2,0.7", "2.5,3,0.8")


def test_a_curve_in_hours_answers_in_hours_and_is_stored(saved, tmp_path):
    curves = fit(saved("hours,wer\n" + "".join(f"{h},{0.2 * h**-0.5}\n" for h in (0.125, 0.25, 0.5, 1, 2))))
    curves.save(tmp_path / "curves.json")
    assert json.loads((tmp_path / "curves.json").read_text())["format"] == 3
    curve = Curves.load(tmp_path / "curves.json")["mine"].refitted("power")
    assert curve.samples_for(0.2 * 2.5**-0.5, 0.5) == pytest.approx(2.5, rel=0.01)
    assert curve.plot(Figure().subplots()).get_xlabel() == "hours"


@pytest.mark.parametrize(("column", "label"), [("split", "run_{}"), ("group", "Fold {}"), ("exp", "seed-{}")])
def test_numbered_labels_are_repeats_whatever_their_column_is_called(read, column, label):
    rows = [
        f"{label.format(run)},{n},{4 * n**-0.5 + run / 100}" for run in range(3) for n in (100, 400, 1600)
    ]
    series, notes = read(f"{column},tr_size,mae", *rows)
    assert len(series.samples) == 9 and f"repeats by '{column}'" in notes


@pytest.mark.parametrize(
    ("column", "sizes", "samples"),
    [
        ("size", (4, 16, 64), (4, 16, 64)),
        ("n_train", (10, 50, 100), (10, 50, 100)),
        ("size", (10, 50, 100), (200, 1000, 2000)),
        ("size (%)", (4, 16, 64), (80, 320, 1280)),
    ],
)
def test_small_sizes_are_percentages_only_if_something_marks_them(read, column, sizes, samples):
    rows = [f"{size},{score}" for size, score in zip(sizes, (0.6, 0.8, 0.9), strict=True)]
    assert read(f"{column},accuracy", *rows, full_size=2000)[0].samples == samples


@pytest.mark.parametrize(
    ("column", "label"),
    [
        ("test_recall", "recall"),
        ("val_precision", "precision"),
        ("mIoU", "IoU"),
        ("test_matthews_corrcoef", "MCC"),
        ("test_balanced_accuracy", "balanced accuracy"),
        ("test_average_precision", "average precision"),
        ("test_explained_variance", "explained variance"),
        ("spearman", "correlation"),
        ("test_r2", "R^2"),
    ],
)
def test_a_score_keeps_its_name_in_tables_and_plots(saved, column, label):
    curves = fit(saved(f"n_train,{column}\n100,0.6\n400,0.8\n1600,0.9\n"), "power")
    assert (curves["mine"].a, curves["mine"].b) == pytest.approx((4, 0.5))
    assert f"1 - {label} = a" in str(curves)
    assert curves.plot(Figure().subplots()).get_ylabel() == f"1 - {label}"


def test_metric_chooses_among_secondary_scores(read):
    series, _ = read(
        "n_train,accuracy,precision,recall", "100,0.7,0.5,0.6", "400,0.9,0.7,0.8", metric="recall"
    )
    assert (series.metric, series.errors) == ("recall", (0.4, 0.2))


def test_an_edited_file_of_ours_keeps_every_metric(saved):
    rows = [f"{name};{n};{4 / n**0.5};cpu;r1;{name}" for name in METRICS for n in (100, 400)]
    series = read_measurements(saved("\n".join(["task;samples;error;profile;recipe;metric", *rows]))).series
    assert [(each.task, each.metric) for each in series] == [(name, name) for name in METRICS]
    assert np.allclose([each.errors for each in series], [0.4, 0.2])


def test_the_frozen_sample_of_format_3_opens(request):
    curves = Curves.load(request.config.rootpath / "tests/stored/format-3/curves_in_hours.json")
    speech, birds = curves["speech"], curves["birds"]
    assert (speech.size_unit, speech.size_range, birds.metric) == ("hours", (0.25, 16), "recall")
    assert (speech.predict(4), birds.predict(1600)) == pytest.approx((0.2, 0.1))
    assert speech.interval(64) == pytest.approx((0.044444, 0.055556), abs=1e-6)


def test_a_table_of_amounts_is_found_below_a_title(read):
    series, _ = read("Speech results,,", "hours,wer,", "0.5,0.6,", "2,0.3,")
    assert series.samples == (0.5, 2)


def test_a_respelt_task_in_our_own_file_loses_no_run_silently(saved, request):
    ours = (request.config.rootpath / "tests/stored/format-1/measurements.csv").read_text()
    task = ours.splitlines()[1].split(",")[0]
    (series,) = read_runs(saved(ours.replace(f"\n{task},", f"\n{task} ,", 1))).series
    assert len(series.samples) == len(ours.splitlines()) - 1
    assert "look alike" in " ".join(
        read_runs(saved(ours.replace(f"\n{task},", f"\n{task.upper()},", 1))).notes
    )
