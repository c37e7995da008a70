import numpy as np
import pandas as pd
import pytest
from curveplan.data import DatasetError
from curveplan.data.tabular import table
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    bark = rng.choice(["rough", "smooth", "None"], 200)
    girth = rng.uniform(1, 9, 200).round(3)
    girth[::7] = np.nan
    kind = np.where(bark == "rough", "chêne", "elm")
    return pd.DataFrame({"girth": girth, "bark": bark, "site": np.arange(200) // 10, "kind": kind})


def both_sides(data):
    return pd.concat([data.train_x, data.test_x], ignore_index=True), np.r_[data.train_y, data.test_y]


def rows(x, y):
    return sorted(map(repr, zip(x["girth"], x["bark"], x["site"].astype(int), y.tolist(), strict=True)))


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("t.csv", lambda frame, path: frame.to_csv(path)),
        (
            "t.csv",
            lambda frame, path: frame.to_csv(path, sep=";", decimal=",", encoding="cp1252", na_rep="?"),
        ),
        ("t.tsv", lambda frame, path: frame.to_csv(path, sep="\t", encoding="utf-16", index=False)),
        ("t.xlsx", lambda frame, path: frame.to_excel(path, startrow=2, index=False)),
    ],
)
def test_every_way_of_saving_gives_back_the_frame(frame, tmp_path, name, save):
    save(frame, tmp_path / name)
    x, y = both_sides(table(tmp_path / name, "Kind", categories_as="text"))
    assert list(x) == ["girth", "bark", "site"]
    assert rows(x, y) == rows(frame, (frame["kind"] == "elm").to_numpy(int))


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (HistGradientBoostingClassifier(max_iter=20), {}),
        (RandomForestClassifier(5, max_features=None, random_state=0), {}),
        (LogisticRegression(), {"categories_as": "one_hot", "drop": "girth"}),
    ],
)
def test_models_learn_from_the_categories(frame, tmp_path, model, settings):
    frame.to_csv(tmp_path / "t.csv", index=False)
    data = table(tmp_path / "t.csv", "kind", **settings)
    assert model.fit(data.train_x, data.train_y).score(data.test_x, data.test_y) == 1


def test_a_sample_costs_the_same_however_it_is_coded(frame, tmp_path):
    frame.to_csv(tmp_path / "t.csv", index=False)
    for coding in ("codes", "one_hot", "text"):
        assert table(tmp_path / "t.csv", "kind", categories_as=coding).bits_per_sample == 32 + 2 + 5 + 1


def test_no_group_lies_on_both_sides(frame, tmp_path):
    frame.assign(echo=frame["site"]).to_csv(tmp_path / "t.csv", index=False)
    data = table(tmp_path / "t.csv", "kind", groups="site")
    assert "site" not in data.train_x and not set(data.train_x["echo"]) & set(data.test_x["echo"])


def test_quantities_and_rows_with_no_target(frame, tmp_path, capsys):
    frame.to_csv(tmp_path / "t.csv", index=False)
    _, y = both_sides(table(tmp_path / "t.csv", "girth"))
    assert sorted(y) == sorted(frame["girth"].dropna())
    assert "lines 2, 9, 16, 23, 30 and 24 more: skipped, with no target" in capsys.readouterr().err
    assert table(tmp_path / "t.csv", "site", regression=True).train_y.dtype == float


def test_one_column_shows_what_the_point_in_another_means(tmp_path):
    (tmp_path / "t.csv").write_text("price;girth;kind\n" + "1.250;0,5;oak\n2.000;1,5;elm\n" * 3)
    assert set(table(tmp_path / "t.csv", "kind").train_x["price"]) == {1250, 2000}


def test_a_table_with_no_header_loses_no_row(frame, tmp_path):
    frame[1:].to_csv(tmp_path / "t.data", index=False, header=False)
    assert len(both_sides(table(tmp_path / "t.data", 4))[1]) == 199


def test_free_text_is_left_out_unless_it_is_asked_for(frame, tmp_path, capsys):
    frame.assign(remark=[f"seen on day {day}" for day in range(200)]).to_csv(tmp_path / "t.csv", index=False)
    assert "remark" not in table(tmp_path / "t.csv", "kind").train_x
    assert "free text: 'remark'" in capsys.readouterr().err
    assert table(tmp_path / "t.csv", "kind", categories_as="text").train_x["remark"].str.contains("day").all()


def test_a_slip_in_a_column_of_numbers_is_named_and_its_remedy_works(frame, tmp_path):
    frame.astype(object).replace({"site": {19: -1}}).assign(girth=["low", *range(199)]).to_csv(
        tmp_path / "t.csv"
    )
    with pytest.raises(DatasetError, match=r"line 2: 'low' is not a number.*missing: \['low'\]"):
        table(tmp_path / "t.csv", "kind")
    x, _ = both_sides(table(tmp_path / "t.csv", "kind", missing=["low", -1]))
    assert x.isna().sum().tolist() == [1, 0, 10]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "as in target: 'kind'"),
        ({"target": "sort"}, "no column 'sort', which target names; choose from 'girth', 'bark'"),
        ({"target": "kind", "features": ["girth", "kind"]}, "also among the features"),
        ({"target": "kind", "drop": ["girth", "bark", "site"]}, "no column to learn from"),
        ({"target": "kind", "sheet": "May"}, "no sheet 'May'; leave sheet out"),
        ({"target": "kind", "categories_as": "words"}, "categories_as must be one of"),
        ({"target": "kind", "regression": True}, "use a classifier"),
    ],
)
def test_bad_settings_are_refused_with_a_remedy(frame, tmp_path, settings, message):
    frame.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(DatasetError, match=message):
        table(tmp_path / "t.csv", **settings)


def sensor_log(rows=400, start=0):
    rng = np.random.default_rng(start)
    frame = pd.DataFrame(rng.normal(size=(rows, 2)).cumsum(axis=0), columns=["a", "b"])
    stamps = pd.date_range("2024-03-01", periods=start + rows, freq="h")[start:]
    return frame.assign(when=stamps, hour=start + np.arange(rows), state=np.arange(rows) // 20 % 2)


@pytest.mark.parametrize(
    "layout", ["%Y-%m-%dT%H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%Y %H:%M:%S"]
)
def test_a_log_holds_out_its_latest_rows_even_if_it_lists_them_first(tmp_path, layout):
    sensor_log()[::-1].to_csv(tmp_path / "log.csv", date_format=layout)
    data = table(tmp_path / "log.csv", "state")
    assert list(data.train_x) == ["a", "b", "hour"]
    assert sorted(data.test_x.hour) == list(range(320, 400))
    assert data.bits_per_sample == 32 + 32 + 9 + 1


def test_several_files_are_joined_by_column_name_and_ordered_by_time(tmp_path):
    sensor_log(start=400).to_parquet(tmp_path / "a.parquet")
    sensor_log().iloc[:, ::-1].to_csv(tmp_path / "b.csv", index=False)
    (tmp_path / "README.md").write_text("Two logs")
    for path in (tmp_path, [tmp_path / "a.parquet", tmp_path / "b.csv"], tmp_path / "?.*"):
        assert table(path, "state").test_x.hour.tolist() == list(range(640, 800))
    assert table(tmp_path, "state", test="b.csv").test_x.hour.tolist() == list(range(400))


def test_a_time_series_that_is_split_at_random_warns(tmp_path, recwarn):
    log = sensor_log()[["a", "b", "state"]]
    log.sample(frac=1, random_state=0).sort_values("state", kind="stable").to_csv(
        tmp_path / "t.csv", index=False
    )
    table(tmp_path / "t.csv", "state")
    log.to_csv(tmp_path / "t.csv", index=False)
    assert table(tmp_path / "t.csv", "state", split="time").test_x.index.tolist() == list(range(320, 400))
    assert not recwarn
    with pytest.warns(UserWarning, match="looks like a time series"):
        table(tmp_path / "t.csv", "state")


@pytest.mark.parametrize("target", ["kind", 4])
def test_row_names_from_r_are_not_a_feature(tmp_path, target):
    rows = "".join(f'"{n + 1}",{n % 7}.5,{n % 3},{n % 2}\n' for n in range(50))
    (tmp_path / "r.csv").write_text('"u","v","kind"\n' + rows)
    data = table(tmp_path / "r.csv", target)
    assert (list(data.train_x), len(data.train_y) + len(data.test_y)) == (["u", "v"], 50)


@pytest.mark.parametrize(
    ("names", "classes"), [(["Café", "café", "Cafe\u0301 ", "Shop", "SHOP"], 2), (["AA", "Aa", "aa"], 3)]
)
def test_spellings_of_one_name_are_one_class(tmp_path, names, classes):
    (tmp_path / "t.csv").write_text("u,kind\n" + "".join(f"1,{name}\n" for name in names * 4), "utf-8")
    assert table(tmp_path / "t.csv", "kind").classes == classes


def test_a_quote_in_tab_separated_text_may_be_an_ordinary_character(tmp_path):
    texts = ['"Meet me', "soon", 'he said "no" twice', 'five"']
    (tmp_path / "t.tsv").write_text("kind\ttext\n" + "".join(f"{n % 2}\t{texts[n % 4]}\n" for n in range(40)))
    data = table(tmp_path / "t.tsv", "kind", categories_as="text")
    assert (len(data.train_y), set(data.train_x.text)) == (32, set(texts))
