import pickle
import re
from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from curveplan import Curve, Curves, InputError, fit, fit_curve
from curveplan.io.shipped import shipped_curves
from curveplan.reporting.curves import plot_curves
from curveplan.series import Series
from matplotlib.figure import Figure

SIZES = (100, 400, 1600)
OAK = Series("oak", SIZES, (0.4, 0.2, 0.1), "quick", bits_per_sample=800.0)
SMALL = replace(OAK, codec="small", errors=(0.8, 0.4, 0.2), bits_per_sample=8.0)
MEDIUM = replace(OAK, codec="medium", errors=(0.6, 0.3, 0.15), bits_per_sample=80.0)
PRICES = Series("prices", SIZES, (4000, 2000, 1000), metric="mae")


def measured(*series):
    return SimpleNamespace(series=series)


def fitted(*series, form="power"):
    notes = []
    return fit(measured(*series), form, note=notes.append), notes


def test_a_file_a_frame_and_measurements_give_one_curve(tmp_path, capsys):
    frame = pd.DataFrame({"task": "oak", "samples": SIZES, "error": OAK.errors})
    frame.to_csv(tmp_path / "runs.csv", index=False)
    for source in (measured(OAK), frame, tmp_path / "runs.csv", str(tmp_path / "runs.csv")):
        assert fit(source) == {"oak": fit_curve(SIZES, OAK.errors, "forecast")}
    assert capsys.readouterr().err.count("runs.csv") == 2  # how it was read


def test_what_scikit_learn_returns_is_fitted_on_its_test_scores():
    test_scores = np.add.outer(1 - np.array(OAK.errors), [-0.01, 0.01])
    (curve,) = fit((np.array(SIZES), np.ones((3, 2)), test_scores), "power").values()
    assert (curve.a, curve.b) == pytest.approx((4, 0.5))


def test_several_results_of_measure_are_fitted_together():
    assert list(fit([measured(OAK), measured(PRICES)])) == ["oak", "prices"]
    with pytest.raises(InputError, match="task 'oak' was measured twice"):
        fit([measured(OAK), measured(OAK)])


@pytest.mark.parametrize("setting", [{"metric": "f1"}, {"where": {"model": "svm"}}, {"profile": "cpu"}])
def test_a_setting_for_tables_is_not_ignored(setting):
    with pytest.raises(InputError, match=f"{next(iter(setting))} says how to read a table"):
        fit(measured(OAK), **setting)


def test_a_task_holds_a_curve_for_each_codec():
    curves, notes = fitted(SMALL, MEDIUM, OAK)
    by_codec = curves["oak"].codecs
    assert [(name, round(curve.a, 6)) for name, curve in by_codec.items()] == [
        ("raw", 4),
        ("medium", 6),
        ("small", 8),
    ]
    assert {type(curve) for curve in by_codec.values()} == {Curve}
    assert (curves["oak"], notes) == (by_codec["raw"], [])
    assert asdict(curves["oak"].refitted("forecast")) == asdict(
        fitted(OAK, SMALL, MEDIUM, form="forecast")[0]["oak"]
    )


@pytest.mark.parametrize("unlike", [{"profile": "cpu"}, {"metric": "f1"}])
def test_a_codec_that_was_measured_otherwise_is_not_offered(unlike):
    curves, (note,) = fitted(OAK, MEDIUM, replace(SMALL, **unlike))
    assert list(curves["oak"].codecs) == ["raw", "medium"]
    assert "'small'" in note and f"one {next(iter(unlike))}" in note


def test_an_unusable_task_is_skipped_unless_it_is_the_only_one():
    short = Series("short", (100, 200), (0.3, 0.2))
    curves, (note,) = fitted(short, OAK, form="floor")
    assert list(curves) == ["oak"]
    assert note.startswith("Skipped task 'short': form=floor needs errors at 3")
    with pytest.raises(InputError, match="task 'short'"):
        fitted(short, form="floor")


def test_one_reason_to_skip_many_tasks_is_given_once_with_a_count():
    _, (note,) = fitted(OAK, *(Series(f"short{n}", (100,), (0.3,)) for n in range(63)))
    assert note.startswith("Skipped 63 curves (task 'short0', ") and note.count("form=power needs") == 1


def test_missing_trials_are_said():
    assert fitted(replace(OAK, missing_trials=2))[1][0].startswith(
        "2 of the 5 trials of task 'oak' are missing"
    )


def test_tasks_are_in_the_papers_order_then_the_files_or_if_trained_by_name():
    names = ["yew", "cifar10", "ash", "digits"]
    assert list(fitted(*(replace(OAK, task=name) for name in names))[0]) == [
        "digits",
        "cifar10",
        "yew",
        "ash",
    ]
    trained = (replace(OAK, task=name, recipe="f00d") for name in names)
    assert list(fitted(*trained)[0]) == ["digits", "cifar10", "ash", "yew"]


def test_curves_are_saved_loaded_and_pickled_whole(tmp_path):
    curves = fitted(OAK, SMALL, PRICES)[0]
    curves.save(tmp_path / "curves.json")
    for copy in (Curves.load(tmp_path / "curves.json"), pickle.loads(pickle.dumps(curves))):
        assert (type(copy), type(copy["oak"].codecs["small"])) == (Curves, Curve)
        assert list(map(asdict, copy.values())) == list(map(asdict, curves.values()))


def test_a_curve_prints_as_its_numbers():
    assert str(Curve(2.0, 0.5)) == repr(Curve(2.0, 0.5)) == "Curve(a=2.0, b=0.5, floor=0.0, form='power')"
    assert len({Curve(2.0, 0.5), Curve(2, 0.5, 0), fit_curve(SIZES, OAK.errors)}) == 2


def test_the_table_names_codecs_and_metrics_and_the_limit_of_the_calibration():
    curves = fitted(OAK, SMALL, replace(PRICES, task="<b>prices"))[0]
    rows = [line.split()[:5] for line in str(curves).splitlines()]
    assert ["oak", "small", "error", "8.00", "8.00"] in rows
    assert ["<b>prices", "raw", "MAE", "-", "40,000"] in rows
    assert "For MAE, they are only a guide" in str(curves)
    assert "only a guide" not in curves["oak"]._repr_html_()
    assert "<td>&lt;b&gt;prices</td>" in curves._repr_html_()
    assert "<td>2.00</td>" in Curve(2, 0.5)._repr_html_()


def test_one_line_says_when_the_forecast_differs():
    sizes = 100 * 2.0 ** np.arange(7)
    levelling, straight = (Series("t", tuple(sizes), tuple(e)) for e in (30 / sizes + 0.05, 2 * sizes**-0.3))
    assert str(fitted(levelling)[0]).count("form=forecast expects") == 1
    assert str(fitted(levelling)[0]).count("form=") == 2  # that line, and the table's title
    curve = fitted(levelling)[0]["t"]
    expected = float(re.search(r"expects error ([\d.]+) at 51,200", curve.form_advice(51_200))[1])
    assert expected == pytest.approx(30 / 51_200 + 0.05, rel=0.1)
    assert curve.form_advice(6400) is None
    assert "expects" not in str(fitted(levelling, form="forecast")[0]) + str(fitted(straight)[0])


def test_the_noise_is_the_standard_deviation_behind_the_interval():
    curve = fit_curve(SIZES * 2, [0.41, 0.21, 0.11, 0.39, 0.19, 0.09])
    assert curve.predict(400) + 1.645 * curve.noise(400) == pytest.approx(curve.interval(400)[1], rel=1e-4)
    assert Curve(2, 0.5).noise(400) == 0


def test_a_plot_goes_on_the_users_axes_in_the_curves_metric():
    ax = Figure().subplots()
    assert fitted(PRICES)[0]["prices"].plot(ax=ax) is ax
    assert (ax.get_title(), ax.get_ylabel()) == ("prices", "MAE")
    sizes, errors = ax.lines[0].get_data()
    assert errors == pytest.approx(40_000 * sizes**-0.5)


def test_lines_are_named_and_differ_without_colour():
    ax = fitted(OAK, SMALL, replace(OAK, task="_$x$"))[0].plot(Figure().subplots())
    assert [text.get_text().strip() for text in ax.get_legend().texts] == [
        "oak, raw",
        "oak, small",
        "_$x$, raw",
    ]
    assert len({line.get_marker() for line in ax.get_legend().get_lines()}) == 3


@pytest.mark.parametrize("series", [(OAK, SMALL, PRICES), (PRICES, replace(OAK, errors=(0.9, 0.5, 0.45)))])
def test_no_text_leaves_the_figure(tmp_path, monkeypatch, series):
    saved = []
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, *_, **__: saved.append((figure, figure.get_tightbbox()))
    )
    plot_curves(tmp_path / "curves.png", fitted(*series, form="forecast")[0])
    ((figure, drawn),) = saved
    assert np.all(drawn.min >= 0) and np.all(drawn.max <= figure.get_size_inches())


def test_shipped_curves_that_are_compared_share_a_profile(tmp_path, monkeypatch):
    rows = [
        f"oak,{size},{a * size**-0.5},{profile},{codec}"
        for profile, codec, a in [
            ("quick", "raw", 5),
            ("quick", "small", 8),
            ("cpu", "raw", 4),
            ("cpu", "small", 7),
        ]
        for size in SIZES
    ]
    (tmp_path / "measurements.csv").write_text("\n".join(["task,samples,error,profile,codec", *rows]))
    monkeypatch.setattr("curveplan.io.shipped.shipped_folder", lambda: tmp_path)
    for coded, wanted in [(False, {"raw": 4}), (True, {"raw": 5, "small": 8})]:
        by_codec = shipped_curves(["oak"], "power", coded=coded)["oak"].codecs
        assert {name: curve.a for name, curve in by_codec.items()} == pytest.approx(wanted)
        assert {curve.source for curve in by_codec.values()} == {"shipped"}


@pytest.mark.parametrize(
    "numbers", [(-1, 0.5), (1, -0.5), (1, 0.5, -0.1), (np.nan, 1), (1, np.inf), (None, 1)]
)
def test_a_curve_with_impossible_numbers_is_refused(numbers):
    with pytest.raises(InputError, match=r"^(a|b|floor) "):
        Curve(*numbers)


def test_fit_curve_applies_the_diagnosis_that_fit_does():
    flat = Series("flat", (100, 200, 400, 800), (0.30, 0.31, 0.30, 0.305))
    curve = fit_curve(flat.samples, flat.errors)
    assert curve.samples_for(0.2) == np.inf
    assert curve.warnings == fitted(flat)[0]["flat"].warnings != ()


def test_the_frame_has_a_row_for_each_task_and_codec():
    frame = fitted(OAK, SMALL, PRICES)[0].to_frame()
    assert list(frame["codec"].items()) == [("oak", "raw"), ("oak", "small"), ("prices", "raw")]
    assert frame.loc["oak", "a"].tolist() == pytest.approx([4, 8])
    assert frame.loc["prices", ["metric", "smallest_size", "largest_size"]].tolist() == ["mae", 100, 1600]


def test_the_suffix_chooses_the_format(tmp_path):
    curves = fitted(OAK, SMALL)[0]
    curves.save(tmp_path / "curves.csv")
    assert pd.read_csv(tmp_path / "curves.csv")["a"].tolist() == pytest.approx([4, 8])
    curves.save(tmp_path / "curves.png")
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r"saved as \.json"):
        curves.save(tmp_path / "curves.xlsx")
    assert not (tmp_path / "curves.xlsx").exists()
