"""`curveplan need`, and how it and `fit` are told to read a file."""

import json
import re
from pathlib import Path

import pytest
from curveplan import fit_curve

SIZES = [100, 200, 400, 800, 1600]
ERRORS = [4 * size**-0.5 for size in SIZES]


def write(**columns):
    rows = [["samples", *columns], *zip(SIZES, *columns.values(), strict=True)]
    Path("oak.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return "measurements=oak.csv"


def words(result):
    return " ".join(result.out.split())


@pytest.mark.parametrize(
    ("column", "scores", "target"),
    [
        ("error", ERRORS, "0.07"),
        ("accuracy", [1 - error for error in ERRORS], "0.93"),
        ("accuracy", [100 - 100 * error for error in ERRORS], "93"),
        ("f1", [1 - error for error in ERRORS], "93%"),
    ],
)
def test_the_target_is_in_the_files_own_score(cli, column, scores, target):
    needed = fit_curve(SIZES, ERRORS).samples_for(0.07)
    result = cli("need", write(**{column: scores}), f"target={target}")
    best = fit_curve(SIZES, ERRORS).samples_for(0.07, 0.5)
    assert f"The best estimate is {best:,} samples in all, which is {best - 1600:,} more" in words(result)
    assert f"collect {needed:,} to be 80% sure" in words(result)
    assert "oak.csv" in result.err


def test_a_loss_keeps_its_unit_and_is_said_to_be_uncalibrated(cli):
    losses = [1000 * error for error in ERRORS]
    needed = fit_curve(SIZES, losses, metric="mae").samples_for(70, 0.5)
    said = words(cli("need", write(test_mae=losses), "target=70", "confidence=0.5"))
    assert "Samples for MAE 70 or less" in said
    assert f"1,600 100 {needed:,} " in said
    assert "For MAE, they are only a guide" in said


def test_a_target_that_is_met_is_said_first(cli):
    said = words(cli("need", write(accuracy=[0.8, 0.88, 0.93, 0.955, 0.96]), "target=0.95"))
    assert said.startswith("oak: The target was met at 800 samples, where the accuracy was 0.955")


@pytest.mark.filterwarnings("default::curveplan.ImplausibleWarning")
def test_an_accuracy_as_the_target_of_error_rates_is_understood_and_said_to_be(cli):
    result = cli("need", write(error=ERRORS), "target=0.93")
    assert "taken as an accuracy" in " ".join(result.err.split())
    assert words(result) == words(cli("need", write(error=ERRORS), "target=0.07"))


@pytest.mark.filterwarnings("default::curveplan.ImplausibleWarning")
def test_a_high_target_that_could_be_an_error_rate_is_not_answered_silently(cli):
    result = cli("need", write(error=[0.95, 0.6, 0.3, 0.2, 0.15]), "target=0.9")
    assert "read as an error rate; for an accuracy, write target=0.1" in " ".join(result.err.split())


def test_a_far_target_comes_with_what_to_expect_and_what_to_measure_next(cli):
    said = words(cli("need", write(accuracy=[0.8 - error for error in ERRORS]), "target=0.99"))
    assert "unlikely to be reached with fewer than 17,600 samples" in said
    assert 0.7 < float(re.search(r"At 12,800 samples, the forecast accuracy is (0\.\d+)", said)[1]) < 0.8
    assert "measure 6,400 samples next, with 3 repeats" in said


def test_a_short_pilot_rules_out_no_target_and_gives_the_power_laws_estimate(cli):
    Path("steep.csv").write_text("samples,error\n100,0.4\n400,0.2\n1600,0.1\n")
    said = words(cli("need", "steep.csv", "target=0.02"))
    assert "These runs cannot decide" in said and "unlikely" not in said
    assert "If the curve does not level off, it takes about 40,000 samples" in said


def test_a_far_best_estimate_lies_within_its_range(cli):
    said = words(cli("need", write(error=ERRORS), "target=0.027"))
    sizes = re.search(r"best estimate is ([\d,]+) .* range is ([\d,]+) to ([\d,]+); .* rough guide", said)
    best, low, high = (int(size.replace(",", "")) for size in sizes.groups())
    assert low < best < high


def test_no_forecast_is_offered_that_is_worse_than_a_measured_score(cli):
    said = words(cli("need", write(test_mae=[30, 9.12, 28, 25, 26]), "target=5"))
    assert "the forecast is no better than at 200 samples, where the MAE was 9.12" in said
    assert "forecast MAE is" not in said


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([], "no target.*target=0.95"),
        (["target=high"], "target must be a number"),
        (["target=250"], "target is 250.*from 0 to 1"),
        (["target=0.1", "confidence=80"], "confidence is 80.*such as 0.9"),
    ],
)
def test_a_bad_question_is_refused(cli, settings, message):
    assert re.search(message, cli("need", write(error=ERRORS), *settings, status=2).err)


def test_one_target_is_not_applied_to_two_metrics(cli):
    source = write(val_mae=ERRORS, val_f1=[1 - error for error in ERRORS])
    refusal = cli("need", source, "columns.score=[val_mae,val_f1]", "target=0.9", status=2).err
    assert "columns.score=NAME" in refusal
    assert "F1 0.9 or more" in words(cli("need", source, "columns.score=val_f1", "target=0.9"))


def test_fit_reads_a_file_as_it_is_told(cli):
    rows = [
        f"{size / 1600},{model},{scale * error}"
        for model, scale in [("a", 100), ("b", 7)]
        for size, error in zip(SIZES, ERRORS, strict=True)
    ]
    Path("runs.csv").write_text("\n".join(["x,kind,y", *rows]))
    settings = (
        "columns.samples=x columns.score=y columns.task=[kind] +where.kind=a metric=rmse full_size=1600"
    )
    result = cli("fit", "measurements=runs.csv", *settings.split())
    (curve,) = json.loads(Path("outputs/curves.json").read_text())["curves"].values()
    assert (curve["metric"], curve["a"], curve["b"]) == ("rmse", pytest.approx(400), pytest.approx(0.5))
    assert "RMSE = a * samples^-b" in result.out


def test_a_curve_that_has_shown_no_fall_promises_none_far_out(cli):
    runs = [
        (size, 0.065 - 0.001 * at + noise)
        for at, size in enumerate((20, 60, 160, 450))
        for noise in (-0.01, 0, 0.01)
    ]
    Path("flat.csv").write_text("samples,error\n" + "".join(f"{size},{error}\n" for size, error in runs))
    said = words(cli("need", "flat.csv", "target=0.05"))
    assert "The best estimate is" not in said and "measure 1,800 samples next" in said
