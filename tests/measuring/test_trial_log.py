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
    assert 0 < len(calls) <= 5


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


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.703", "70.3"), ("0.703", ""), (",", ";"), (",200,", ",-2,"), ("cifar10,200,", "Cifar10,200,")],
)
def test_an_edited_file_is_left_to_the_general_reader(tmp_path, old, new):
    (tmp_path / "m.csv").write_text((shipped_folder() / "measurements.csv").read_text().replace(old, new))
    assert read_series(tmp_path / "m.csv") is None


@pytest.fixture
def excel(monkeypatch):
    """While its list is not empty, measurements.csv can be read but not written, as on Windows."""
    is_open, open_file, replace = [True], Path.open, Path.replace

    def check(path, writes):
        if is_open and writes and path.name == LOG.name:
            raise PermissionError(13, "Permission denied", str(path))

    def opened(path, mode="r", *given, **named):
        return check(path, "r" not in mode) or open_file(path, mode, *given, **named)

    monkeypatch.setattr(Path, "open", opened)
    monkeypatch.setattr(Path, "replace", lambda path, target: check(target, True) or replace(path, target))
    return is_open


@pytest.mark.parametrize("closed_in_time", [True, False])
def test_a_locked_file_loses_no_result(cli, project, excel, monkeypatch, closed_in_time):
    excel.clear()
    cli("train", FOREST, "repeats=3", "out=calm")
    cli("train", FOREST, "repeats=1")
    project.fits()
    excel.append(True)
    monkeypatch.setattr(trial_log.time, "sleep", lambda _: closed_in_time and excel.clear())
    assert "Excel" in cli("train", FOREST, "repeats=3", status=0 if closed_in_time else 1).err
    assert len(project.fits()) == 6
    if not closed_in_time:
        excel.clear()
        cli("train", FOREST, "repeats=3")
        assert project.fits() == []
    assert LOG.read_bytes() == Path("calm", LOG.name).read_bytes()
    assert list(Path("outputs").glob("*.csv")) == [LOG]
