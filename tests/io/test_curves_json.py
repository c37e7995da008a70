import json
import random
from dataclasses import asdict, replace
from pathlib import Path

import pytest
from curveplan import InputError
from curveplan.fitting.curve import FORMS, Curve
from curveplan.fitting.fit import fit_series
from curveplan.fitting.paper import paper_curves
from curveplan.io.curves_json import read_curves, write_curves
from curveplan.series import Series

SERIES = Series(
    "цифры $x$", (30, 30, 60, 120, 240), (0.5, 0.4, 0.3, 0.2, 0.15), "quick", "f00d", 1000, 10, 324.0
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "curves.json"


def with_entry(entry):
    return '{"format": 1, "curves": {"birds": ' + entry + "}}"


@pytest.mark.parametrize("form", FORMS)
def test_everything_survives_a_round_trip(path, awkward_runs, form):
    tasks = [fit_series(Series(f"task {seed}", *map(tuple, awkward_runs(seed))), form) for seed in range(25)]
    tasks += [fit_series(SERIES, form, "shipped"), *paper_curves().values()]
    write_curves(path, {f"{at} {task.task}": task for at, task in enumerate(tasks)})
    read = read_curves(path)
    for at, (task, (name, found)) in enumerate(zip(tasks, read.items(), strict=True)):
        assert name == f"{at} {task.task}"
        assert asdict(found) == asdict(task) | {"task": name}
        assert found.assess(5000) == task.assess(5000)


def test_the_file_has_the_promised_shape(path):
    task = fit_series(SERIES)
    write_curves(path, {task.task: task})
    document = json.loads(path.read_text(encoding="utf-8"))
    entry = document["curves"][task.task]
    assert (document["format"], entry["a"], entry["b"], entry["floor"]) == (1, task.a, task.b, 0)
    assert entry["profile"] == "quick"


@pytest.mark.parametrize(
    ("changes", "version"),
    [
        ({"metric": "accuracy"}, 1),
        ({"metric": "f1"}, 2),
        ({"metric": "mae", "errors": (5e4, 4e4, 3e4, 2.5e4, 2.4e4)}, 2),
        ({"codec": "webp"}, 2),
    ],
)
def test_the_format_rises_only_where_the_first_would_be_misread(path, changes, version):
    curve = fit_series(replace(SERIES, **changes), "forecast")
    write_curves(path, {curve.task: curve})
    assert json.loads(path.read_text(encoding="utf-8"))["format"] == version
    assert asdict(read_curves(path)[curve.task]) == asdict(curve)


def test_codecs_nest_under_their_task(path):
    coarse = fit_series(
        replace(SERIES, codec="coarse", bits_per_sample=40.0, errors=(0.6, 0.5, 0.4, 0.3, 0.3))
    )
    curve = replace(fit_series(SERIES), other_codecs=(coarse,))
    write_curves(path, {curve.task: curve})
    document = json.loads(path.read_text(encoding="utf-8"))
    entry = document["curves"][curve.task]
    assert (document["format"], entry["codec"], entry["codecs"]["coarse"]["bits_per_sample"]) == (
        2,
        "raw",
        40,
    )
    assert asdict(read_curves(path)[curve.task]) == asdict(curve)


def test_a_hand_written_codec_takes_its_tasks_metric(path):
    path.write_text(
        with_entry('{"a": 9, "b": 1, "metric": "mae", "codecs": {"x": {"a": 9, "b": 1, "floor": 7}}}')
    )
    assert read_curves(path)["birds"].codecs["x"] == Curve(9, 1, 7, "floor", metric="mae")


def test_a_file_of_the_first_release_is_raw_and_keeps_its_intervals():
    (curve,) = read_curves(Path(__file__).parents[1] / "stored/format-1/curves.json").values()
    assert (list(curve.codecs), curve.metric) == (["raw"], "error")
    released = [0.45980722, 1.0, 0.071981194, 0.133325462, 0.0, 0.024503789]  # as it gives them
    assert [*curve.interval(10), *curve.interval(200), *curve.interval(8000, 0.6)] == pytest.approx(released)
    assert curve.samples_for(0.1) < curve.samples_for(0.05) < 1000


def test_a_stored_band_keeps_its_meaning(path):
    band = '{"sizes": [100, 400], "half_widths": [0.01, 0.03], "below": 0.0, "above": 0.04, "tail": 0.5}'
    path.write_text(with_entry('{"a": 0.5, "b": 0, "band": ' + band + "}"))
    curve = read_curves(path)["birds"]
    assert curve.interval(10) == pytest.approx((0.49, 0.51))
    assert curve.interval(200)[1] == pytest.approx(0.5 + 0.0005**0.5)
    assert curve.interval(3200) == pytest.approx((0.45, 0.55))
    assert curve.interval(400 * 8**16)[1] == pytest.approx(0.5 + (0.03**2 + 0.32**2) ** 0.5)
    assert curve.interval(400, 0.5) == pytest.approx((0.49, 0.51))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_hand_written_file_needs_only_a_and_b(path, encoding):
    entries = (
        '"é": {"a": 2, "b": 5e-1, "note": "mine"}, "owls": {"a": 1, "b": 1, "floor": 0.1, "classes": null}'
    )
    path.write_text('{"format": 1, "curves": {' + entries + "}}", encoding=encoding)
    assert read_curves(path) == {
        "é": Curve(2, 0.5),
        "owls": Curve(1, 1, 0.1, "floor"),
    }


def test_hand_written_points_give_the_measured_range(path):
    path.write_text(with_entry('{"a": 2, "b": 0.5, "samples": [400, 100], "errors": [0.1, 0.2]}'))
    assert read_curves(path)["birds"].size_range == (100, 400)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 4, "models": []}', "format 4.*upgrade curveplan"),
        ('{"format": "1", "curves": {}}', "must be the number 1"),
        ('{"format": true, "curves": {}}', "must be the number 1"),
        ('{"format": 1, "tasks": []}', "not a curves file"),
        ("[1, 2]", "not a curves file"),
        ('{"format": 1, "curves": {}}', "curves is empty"),
        ('{"format": 1,\n "curves": {"birds": {"a": 1', "line 2.*not valid JSON"),
        pytest.param("[" * 100_000, "nested", id="deep"),
        ('{"curves": {"x": {"a": 1, "b": 1}, "x": {"a": 1, "b": 1}}}', "duplicate key 'x'"),
        ('{"curves": {"x": {"a": 1, "b": 1}, "x ": {"a": 1, "b": 1}}}', "'x ' repeats another"),
        ('{"curves": {"": {"a": 1, "b": 1}}}', "is empty"),
        ('{"curves": {"\\ud800": {"a": 1, "b": 1}}}', "half of a character"),
        (with_entry("[1, 2]"), "'birds': the entry is .* a mapping of a, b"),
        (with_entry('{"a": 1}'), "'birds': b is missing"),
        (with_entry('{"a": 1, "b": -0.5}'), "b is -0.5; it must be a number, 0 or more"),
        (with_entry('{"a": NaN, "b": 1}'), "a is nan"),
        (with_entry('{"a": 1e999, "b": 1}'), "a is inf"),
        pytest.param(with_entry('{"b": 1, "a": 1' + "0" * 5000 + "}"), "a is inf", id="digits"),
        (with_entry('{"a": true, "b": 1}'), "a is True"),
        (with_entry('{"a": 1, "b": 1, "floor": 5}'), "floor is 5; it must be a number from 0 to 1"),
        (with_entry('{"a": 1, "b": 1, "flor": 0.1}'), "did you mean 'floor'"),
        (with_entry('{"a": 1, "b": 1, "form": "powr"}'), "did you mean 'power'"),
        (with_entry('{"a": 1, "b": 1, "classes": 2.5}'), "classes is 2.5"),
        (with_entry('{"a": 1, "b": 1, "samples": [10]}'), "samples and errors differ in length"),
        (with_entry('{"a": 1, "b": 1, "samples": [10], "errors": [30]}'), r"errors\[0\] is 30"),
        (with_entry('{"a": 1, "b": 1, "size_range": [9, 1]}'), "the smallest first"),
        (with_entry('{"a": 1, "b": 1, "size_range": [9]}'), r"\[smallest, largest\]"),
        (with_entry('{"a": 1, "b": 1, "band": {"sizes": [1]}}'), "band.half_widths is missing"),
        (with_entry('{"a": 1, "b": 1, "metric": "rsme"}'), "did you mean 'rmse'"),
        (with_entry('{"a": 1, "b": 1, "codecs": {"webp": {"a": 1}}}'), "codecs.webp.b is missing"),
        (with_entry('{"a": 1, "b": 1, "codecs": {"raw": {"a": 1, "b": 1}}}'), "codecs.raw repeats"),
        (with_entry('{"a": 1, "b": 1, "codecs": {"x": {"a": 1, "b": 1, "floor": 2}}}'), "x.floor is 2"),
        (with_entry('{"a": 1, "b": 1, "codecs": {"x": {"a": 1, "b": 1, "profile": "cpu"}}}'), "one profile"),
        (with_entry('{"a": 1, "b": 1, "codecs": {"x": {"a": 1, "b": 1, "metric": "f1"}}}'), "one metric"),
    ],
)
def test_a_damaged_file_is_refused_by_name(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=rf"curves\.json.*{message}"):
        read_curves(path)


@pytest.mark.filterwarnings("error")
def test_any_one_wrong_value_is_refused_or_harmless(path):
    write_curves(path, {SERIES.task: fit_series(SERIES)})
    original, rng, refused = path.read_text(encoding="utf-8"), random.Random(0), 0
    for _ in range(400):
        document = json.loads(original)
        parent = document["curves"][SERIES.task]
        key = rng.choice([*parent, *["band"] * 5])
        while isinstance(parent[key], dict | list) and parent[key] and rng.random() < 0.8:
            parent = parent[key]
            key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        parent[key] = rng.choice([None, True, -1, 0, 1e-300, 1e300, float("nan"), "x", [], [1], {}])
        path.write_text(json.dumps(document))
        try:
            task = read_curves(path)[SERIES.task]
        except InputError:
            refused += 1
            continue
        verdict = task.assess(5000)
        assert verdict.error >= 0
        assert verdict.interval is None or 0 <= verdict.interval[0] <= verdict.interval[1] <= 1
    assert 200 < refused < 400


def test_a_missing_file_is_named(path):
    with pytest.raises(InputError, match=r"curves\.json"):
        read_curves(path)


def test_two_curves_of_one_name_leave_the_old_file(path):
    write_curves(path, paper_curves())
    with pytest.raises(InputError, match="'x ' repeats another"):
        write_curves(path, dict.fromkeys(["x", "x "], Curve(1, 1)))
    assert read_curves(path) == paper_curves()
