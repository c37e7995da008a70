# ruff: noqa: RUF001
import csv
import io
import random
import re
import unicodedata
from collections import defaultdict
from dataclasses import replace

import pytest
from curveplan import InputError
from curveplan.io.files import write_csv
from curveplan.io.measurements import read_runs, sources
from curveplan.io.measurements.reader import read_measurements
from curveplan.io.shipped import shipped_folder
from curveplan.io.trial_log import COLUMNS
from curveplan.series import Series

EXPECTED = (Series("é", (100, 1000, 25000), (0.412, 0.2, 0.085)),)
ROWS = "é,100,0.412\né,1000,0.2\né,25000,0.085\n"
CLEAN = "task,samples,error\n" + ROWS


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , ").replace("\n", " \n\n"),
        CLEAN.replace("\n", ",,\n") + ",,,\n",
        CLEAN.replace("é", unicodedata.normalize("NFD", "é"), 1),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        'ERROR,Task,"Samples"\n"0,412",é,1e2\n"0,2",é,1000.0\n8.5E-2,é,"2,5E+04"\n',
        "task;samples;error\né;100;41,2 %\né;1\xa0000;20%\né;25’000;%8,5\n",
        "task,samples,Error (%)\né,100,41.2\né,1_000,20%\né,２５０００,8.5\n",
        ",task,samples,error\n0,é,100,.412\n1,é,1000,.2\n2,é,25000,.085\n",
    ],
)
def test_other_spellings_give_the_same_series_without_a_note(saved, text):
    series, (account,) = read_measurements(saved(text))
    assert series == EXPECTED and account.startswith("Read 3 runs")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ('The 5" run, error; samples\n\n' + CLEAN, "line 1: skipped, above the header"),
        ("task,samples,accuracy\né,100,0.588\né,1000,0.8\né,25000,0.915\n", "accuracy from 'accuracy'"),
        ("task,samples,err,accuracy\né,100,.01,.588\né,1000,.01,.8\né,25000,.01,.915\n", "Not used: 'err'"),
        ("task,samples,acc_pct\né,100,58.8\né,1000,80\né,25000,91.5\n", "accuracy from 'acc_pct'"),
        ("task,samples,error\n,count,[%]\né,100,41.2\né,1000,20\né,25000,8.5\n", "line 2: taken as units"),
        ("task;samples;error\né;100;0,412\né;1.000;0,2\né;25.000;0,085\n", "'1.000' are read as 1000"),
        ('task,samples,error\né,100,.412\né,"1,000",.2\né,"25,000",.085\n', "'1,000' are read as 1000"),
        ("task,samples,error\né,100.000,.412\né,1000.000,.2\né,25000.000,.085\n", "are read as 100\\)"),
        ("Dataset,Sample size,Test error\n" + ROWS, "samples from 'Sample size'"),
        ("task,train_size,error\n" + ROWS, "samples from 'train_size'"),
        ("task,samples,error,lr\n" + ROWS.replace("\n", ",3\n"), "Not used: 'lr'"),
        ("task,samples,error,classes\n" + ROWS.replace("\n", ",cat/dog\n"), "classes is not one possible"),
        ("task,samples,error,train_size\n" + ROWS.replace("\n", ",500\n"), "train_size is not one possible"),
        ("task,samples,error,seed\n" + ROWS, "lines 2, 3, 4: fewer cells"),
        (CLEAN + "é,9,NaN\né,10,\nexported today\n", "lines 5, 6, 7: skipped, with no error"),
        (CLEAN + "# é,9,0.5\n", "line 5: skipped as a comment"),
        (CLEAN + "Total,26100,0.697\n", "line 5: skipped as a summary"),
        (CLEAN.replace("é,1000", "\ufeffTask,samples,error\né,1000"), "line 3: skipped, the header again"),
        ("samples,error\n" + ROWS.replace("é,", ""), "one curve, 'é'"),
        ("samples,accuracy\n100,58.8\n1000,80\n25000,91.5\n", "'accuracy' .in percent"),
        ("task,samples,error\né,0.1k,.412\né,1 K,.2\né,0.025M,.085\n", "Read 3 runs"),
        *[(f"{CLEAN}é,5,{score}\n", "line 5: skipped, .* out of range") for score in ("120%", "−0.1")],
        (CLEAN + "é,5,#DIV/0!\n", "line 5: skipped, .* not a number"),
        *[
            (f"{CLEAN}é,{size},0.1\n", "line 5: skipped, .* not a count")
            for size in ("0.5", "0", "-1", "1e999", "10³", "", "all", "5 apples")
        ],
        (CLEAN + ",5,0.1\n", "line 5: skipped, since the task is empty"),
    ],
)
def test_what_is_skipped_or_inferred_is_noted(saved, text, note):
    series, notes = read_measurements(saved(text, "é.csv"))
    assert tuple(replace(each, metric="error") for each in series) == EXPECTED
    assert re.search(note, "\n".join(notes))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("task,samples,error,seed\na,5,0.1,0\na,5,0.2,1\na,5,0.3,0\n", "line 4: the task, size and seed"),
        *[
            (f"task,samples,error\na b,5,0.1\n{twin},9,0.1\n", f"separate tasks: 'a b' and '{twin}'")
            for twin in ("A B", "a b.", "a  b", "ａ ｂ")
        ],
        ("task,samples,error,recipe\na,5,0.1,r\nTotal,5,0.1,\n", "line 3: skipped as a summary"),
        ("samples,error %\n5,0.9\n9,0.5\n", "0.9 is read as 0.9%"),
        ('samples,error,remark\n5,0.3,"a\n7,0.2,b"\n9,0.1,c\n', "line 2: a quoted cell runs on"),
    ],
)
def test_likely_mistakes_are_pointed_out(saved, text, note):
    assert note in "\n".join(read_measurements(saved(text)).notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "é,5,41.2\n", "line 5: error '41.2' is above 1 but has no percent sign"),
        ("samples,accuracy\n5,91\n6,92\n5,0.9\n6,0.92\n", "line 2: accuracy '91' is above 1"),
        ("samples,error\n5,120%\n", "line 2: .* out of range"),
        ("samples,error\n5,#DIV/0!\n", "no column named as a test"),
        ("samples,error\n5,3%\n9,0.8\n", "line 3: error '0.8' has no percent sign"),
        (CLEAN + "é,5,0,25\n", "line 5: 4 cells, but the header has 3"),
        ("task,samples,error,\né,5,0,25\n", "line 2: 4 cells"),
        ("task,samples,error,seed\né,5,0,25\né,9,0,15\n", "line 2: .*decimal comma"),
        ("task,samples,error,seed\né,1,000,0.25\n", "line 2: error '000' .*thousands"),
        (CLEAN + "é,1.000,0.1\n", "line 5: samples '1.000' could be 1000 or 1;"),
        ("samples;error\n1,500;20%\n", "line 2: .* could be 1500 or 1.5;"),
        ("samples,error\n0,0.1\n", "line 2: .* not a count"),
        (CLEAN + '"é,5,0.1\né,6,0.1\n', "line 5: a quote"),
        (CLEAN + "x" * 1001 + ",5,0.1\n", "line 5: .* 1,000 characters"),
        (CLEAN + "," * 100_001, "line 5: longer than the limit"),
        ("task,samples,error,Error\na,5,.1,.2\n", "could each hold the error"),
        ("samples,error" + ",x" * 999, "line 1: .* 1,000 columns"),
        ("task,samples (%),error\na,5,.1\n", "is a share"),
        ("task,samples,eror\n" + ROWS, "did you mean 'error'"),
        (ROWS, "none of 'é', '100', '0.412'"),
        ("task,samples,error\n", "no measurements"),
        ("\n \n", "is empty"),
    ],
    ids=lambda value: ascii(value[-40:]),
)
def test_ambiguous_files_are_refused_with_the_row_and_the_cause(saved, text, message):
    with pytest.raises(InputError, match=r"mine\.csv.*" + message):
        read_measurements(saved(text))


def test_the_limit_on_lines(saved, monkeypatch):
    monkeypatch.setattr(sources, "LIMITS", sources.LIMITS._replace(lines=4))
    assert read_measurements(saved(CLEAN)).series == EXPECTED
    with pytest.raises(InputError, match="limit of 4 lines"):
        read_measurements(saved(CLEAN + "é,5,0.1\n"))


def our_file(path, runs):
    rows = [[*run[:3], 0, *run[3:], 1000, 10, 324.5, "cpu", "fp32", 2, "raw", "error", 0] for run in runs]
    write_csv(path, COLUMNS, rows)
    return read_measurements(path)


@pytest.mark.parametrize(
    "name",
    [
        "=1+1",
        "-x",
        "@a",
        "'quoted",
        "'=x",
        'a "b", c;d',
        "007",
        "nan",
        "${oc.env:HOME}",
        "数字",
        "total",
        "# 1",
    ],
)
def test_our_own_files_come_back_exactly(tmp_path, name):
    read = our_file(tmp_path / "m.csv", [(name, 30, 24 / 797, "quick", "1e5")])
    assert read.series == (Series(name, (30,), (24 / 797,), "quick", "1e5", 1000, 10, 324.5),)
    assert read.notes[1:] == ()


def test_recipes_are_never_mixed_and_the_latest_is_current(tmp_path):
    read = our_file(
        tmp_path / "m.csv",
        [
            ("b", 10, 0.1, "quick", "r1"),
            ("a", 10, 0.2, "quick", "r2"),
            ("b", 10, 0.3, "cpu", "r3"),
            ("a", 10, 0.4, "quick", "r4"),
            ("b", 20, 0.5, "quick", "r1"),
        ],
    )
    assert (len(read.series), read.notes[1:]) == (4, ())
    series, (_, note) = read.current()
    assert [(s.task, s.errors) for s in series] == [("b", (0.1, 0.5)), ("a", (0.4,))]
    assert "2 row(s)" in note and "'r3'" in note and "'r2'" in note
    assert [s.recipe for s in read.current("cpu").series] == ["r3"]
    assert read.current("paper").series == ()
    assert read.current().current() == read.current()


@pytest.mark.parametrize("name", ["authors", "deep", "public"])
def test_published_curves_read_as_the_csv_module_reads_them(shared, name):
    expected = defaultdict(list)
    with (shared / "curves" / f"{name}.csv").open() as file:
        for row in csv.DictReader(file):
            expected[row["task"]].append((float(row["samples"]), float(row["error"])))
    series, notes = read_measurements(shared / "curves" / f"{name}.csv")
    assert {s.task: list(zip(s.samples, s.errors, strict=True)) for s in series} == expected
    assert notes[1:] == ()


def save_in_some_style(rng, runs):
    """`runs` are (task, samples, errors in 10,000), as a spreadsheet of some country would save them."""
    point, thousands = rng.choice([(".", ","), (".", "'"), (",", "."), (",", "\xa0"), (".", ""), (",", "")])
    accuracy, percent = rng.random() < 0.5, rng.choice(["", "cell", "header"])
    measure = ("accuracy" if accuracy else "error") + (" (%)" if percent == "header" else "")
    rows = [
        [rng.choice([str.lower, str.upper, str.title])(n) for n in ("task", "samples", measure, "remark")]
    ]
    for task, samples, wrong in runs:
        count = 10_000 - wrong if accuracy else wrong
        value = f"{count / 100:.2f}" if percent else f"{count / 10_000:.4f}"
        value = value.replace(".", point) + "%" * (percent == "cell")
        rows.append([task, f"{samples:,}".replace(",", thousands), value, rng.choice(["", "a;b", 'c,"d"'])])
    order, text = rng.sample(range(4), 4), io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=rng.choice(",;\t"), quoting=quoting)
    writer.writerows([["Pilot, May 2024"], []][: rng.randrange(3)])
    for row in rows:
        writer.writerows([[row[at] for at in order], [""] * 4][: rng.choice([1, 1, 2])])
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))


def test_any_mix_of_styles_gives_the_exact_values(saved):
    rng = random.Random(0)
    for _ in range(400):
        runs = [
            (task, int(10 ** rng.uniform(0, 7)), rng.randint(0, 10_000))
            for task in rng.sample(["café", "a, b; c", 'say "x"', "Größe", "2024"], 2)
            for _ in range(rng.randint(1, 4))
        ]
        content = save_in_some_style(rng, runs)
        series = read_measurements(saved(content)).series
        read = [(s.task, *point) for s in series for point in zip(s.samples, s.errors, strict=True)]
        assert read == [(task, samples, wrong / 10_000) for task, samples, wrong in runs], content


def test_damaged_files_give_sound_values_or_a_short_message(saved, mutations):
    rows = "".join(f"é,{10**k},0.{9 - k},0,quick,r,100000,10,324,cpu,fp32,2,raw,error,0\n" for k in range(5))
    outcomes = set()
    for content in mutations(f"{','.join(COLUMNS)}\n{rows}".encode(), 800):
        try:
            series, notes = read_measurements(path := saved(content))
        except InputError as error:
            assert str(path) in str(error) and str(error).isprintable() and len(str(error)) < 700, content
            outcomes.add("refused")
            continue
        outcomes.add("read")
        assert all(0 <= e <= 1 for s in series for e in s.errors), content
        assert all(n >= 1 for s in series for n in s.samples), content
        filled_lines = sum(bool(line.strip(b'", \t')) for line in content.splitlines())
        assert notes[1:] or sum(len(s.samples) for s in series) == filled_lines - 1, content
    assert outcomes == {"read", "refused"}


def test_our_own_file_is_read_directly_and_as_the_general_reader_reads_it(monkeypatch):
    path = shipped_folder() / "measurements.csv"
    inferred = read_measurements(path).current("quick").series
    monkeypatch.delattr("curveplan.io.measurements.reader.read_measurements")
    assert read_runs(path, "quick").series == inferred != ()
