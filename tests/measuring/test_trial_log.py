from pathlib import Path

import pytest
from curveplan.io import trial_log
from curveplan.io.shipped import shipped_folder
from curveplan.io.trial_log import read_series

FOREST = "task_file=forest.yaml"
LOG = Path("outputs/measurements.csv")


def test_the_file_is_not_read_or_rewritten_for_each_trial(cli, rows, project, monkeypatch):
    calls = []
    for name in ("_read_rows", "_write_rows"):
        real = getattr(trial_log, name)
        monkeypatch.setattr(trial_log, name, lambda *given, real=real: calls.append(real) or real(*given))
    cli("train", FOREST, "repeats=15")
    assert len(rows(LOG)) == 45
    assert 0 < len(calls) <= 4


@pytest.mark.parametrize(("cut", "trained"), [(1, []), (30, [80])])
def test_a_last_row_that_was_cut_short_is_trained_again(cli, project, cut, trained):
    cli("train", FOREST)
    whole = LOG.read_bytes()
    LOG.write_bytes(whole[:-cut])
    project.fits()
    cli("train", FOREST)
    assert project.fits() == trained
    assert LOG.read_bytes().strip() == whole.strip()


@pytest.mark.parametrize(
    "folder", [shipped_folder(), *sorted(Path(__file__).parents[1].glob("stored/*-[12]"))]
)
def test_every_row_of_a_released_file_is_read_into_its_series(rows, folder):
    path = folder / "measurements.csv"
    read = [
        (series.task, series.codec, series.recipe, series.bits_per_sample, size, error)
        for series in read_series(path)
        for size, error in zip(series.samples, series.errors, strict=True)
    ]
    numbers = "bits_per_sample", "samples", "error"
    written = [
        (row["task"], row.get("codec", "raw"), row["recipe"], *(float(row[name]) for name in numbers))
        for row in rows(path)
    ]
    assert sorted(read) == sorted(written)


@pytest.mark.parametrize(("old", "new"), [("0.703", "70.3"), ("0.703", ""), (",", ";"), (",200,", ",-2,")])
def test_an_edited_file_is_left_to_the_general_reader(tmp_path, old, new):
    (tmp_path / "m.csv").write_text((shipped_folder() / "measurements.csv").read_text().replace(old, new))
    assert read_series(tmp_path / "m.csv") is None
