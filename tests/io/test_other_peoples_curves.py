"""Oak's errors are 0.4, 0.2 and 0.1 at 100, 400 and 1,600 samples, and elm's a fifth of that."""

import json
import random
import re
import shlex
from itertools import product

import numpy as np
import pandas as pd
import pytest
from curveplan import InputError
from curveplan.io.measurements.reader import read_measurements

SIZES = (100, 400, 1600)
OAK, ELM = (0.4, 0.2, 0.1), (0.08, 0.04, 0.02)
RUNS = [
    {"n": n, "oak": oak, "elm": elm, "k": k}
    for k, (n, oak, elm) in enumerate(zip(SIZES, OAK, ELM, strict=True))
]


def filled(header, *rows):
    """Each row once for each size. {oak} is oak's error and {Oak} its accuracy; {k} counts the sizes."""
    runs = [run | {"Oak": f"{1 - run['oak']:.2f}", "Elm": f"{1 - run['elm']:.2f}"} for run in RUNS]
    return header + "\n" + "".join(row.format(**run) + "\n" for row in rows for run in runs)


def curves(source, **settings):
    """The distinct points of each task, which must lie at `SIZES`."""
    found = {}
    for series in read_measurements(source, **settings).series:
        sizes, found[series.task] = zip(
            *sorted(set(zip(series.samples, np.round(series.errors, 12), strict=True))), strict=True
        )
        assert sizes == SIZES
    return found


@pytest.mark.parametrize(
    "name",
    [
        *(
            "n_train",
            "Training Samples",
            "labels_used",
            "numTrainExamples",
            "NTRAIN",
            "# labeled",
            "train/rows",
        ),
        *("params.train_size", "dataset_size", "budget", "n_birds", "Number of training images", "N"),
    ],
)
def test_the_size_is_found_among_other_counts(saved, name):
    header = f"n_test,batch_size,n_epochs,samples/s,n_positive,{name},acc"
    assert curves(saved(filled(header, "5{k},3{k},1{k},9{k},7{k},{n},{Oak}"))) == {"mine": OAK}


@pytest.mark.parametrize(
    ("name", "metric"),
    [
        *(("val_mean", "accuracy"), ("Top-1 Accuracy", "accuracy"), ("mean_test_score", "accuracy")),
        *(("macro_f1", "f1"), ("F1-score", "f1"), ("metrics/mAP50(B)", "map"), ("ROC AUC", "auc")),
        *(("R²", "r2"), ("testR2", "r2"), ("test_mae", "mae"), ("Root mean squared error", "rmse")),
        *(
            ("cv_mse_mean", "mse"),
            ("eval/loss", "loss"),
            ("test err.", "error"),
            ("1 - accuracy", "accuracy"),
        ),
    ],
)
def test_the_score_is_found_and_never_a_spread_a_time_or_a_training_score(saved, name, metric):
    value = "{Oak}" if metric in ("accuracy", "f1", "map", "auc", "r2") and name[0] != "1" else "{oak}"
    header = f"samples,train_acc,acc_std,test_time,test_samples,val_std,{name}"
    path = saved(filled(header, "{n},0.9{k},0.0{k}1,0.{k}5,5{k},0.0{k}2," + value))
    assert curves(path) == {"mine": OAK}
    assert read_measurements(path).series[0].metric == metric


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("n,accuracy,val_accuracy", "{n},0.99,{Oak}"),
        ("n,accuracy,loss,val_loss", "{n},0.99,0.01,{oak}"),
        ("n,val_acc,test_acc", "{n},{Elm},{Oak}"),
        ("n,err,acc", "{n},0.01,{Oak}"),
        ("n,val_mean,val_err", "{n},{Oak},0.0{k}1"),
        ("n,top5_acc,top1_acc", "{n},{Elm},{Oak}"),
        ("n,majority_acc,val_score", "{n},0.5,{Oak}"),
        ("n,n_train,acc", "5{k},{n},{Oak}"),
        ("train_size,n_train,f1", "0.{k}5,{n},{Oak}"),
        ("n,neg_mean_absolute_error", "{n},-{oak}"),
        ("round,birds,seed,acc", "{k},{n},7{k},{Oak}"),
        ("fraction_known,birds,acc", "{n}e-4,{n},{Oak}"),
        ("n,train,test", "{n},0.01,{oak}"),
        *(
            ("n,acc", "{n}," + cell)
            for cell in ("{Oak} ± 0.03", "{Oak}+/-.1", "{Oak} (0.02)", "tensor({Oak})")
        ),
    ],
)
def test_the_right_one_of_several_columns_is_taken(saved, header, row):
    assert curves(saved(filled(header, row))) == {"mine": OAK}


@pytest.mark.parametrize(
    ("header", "rows", "names"),
    [
        ("method,n,acc", ("oak,{n},{Oak}", "elm,{n},{Elm}"), ("oak", "elm")),
        ("task,features,n,acc", ("t,oak,{n},{Oak}", "t,elm,{n},{Elm}"), ("t / oak", "t / elm")),
        ("lr,seed,n,acc", ("0.1,0,{n},{Oak}", "0.5,0,{n},{Elm}"), ("lr=0.1", "lr=0.5")),
        ("lr,seed,n,acc", ("0.1,0,{n},{Oak}", "0.5,1,{n},{Elm}"), ("lr=0.1", "lr=0.5")),
        ("tuned,n,acc", ("False,{n},{Oak}", "True,{n},{Elm}"), ("tuned=False", "tuned=True")),
        ("run,n,acc", ("vit16_n{n}_s0,{n},{Oak}", "vit32_n{n}_s0,{n},{Elm}"), ("vit16", "vit32")),
        ("n,oak_acc,elm_acc,oak_acc_std", ("{n},{Oak},{Elm},0.0{k}",), ("oak", "elm")),
        ("n,Oak (v2),Elm", ("{n},{Oak},{Elm}",), ("Oak (v2)", "Elm")),
        ("n,metric,error", ("{n},mae,{oak}", "{n},r2,{Elm}"), ("mae", "r2")),
        (
            "n,metric,value",
            ("{n},val_f1,{Oak}", "{n},train_f1,0.99", "{n},val_auc,{Elm}"),
            ("val_f1", "val_auc"),
        ),
    ],
)
def test_different_things_are_kept_apart(saved, header, rows, names):
    assert curves(saved(filled(header, *rows))) == dict(zip(names, (OAK, ELM), strict=True))


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("fold,n,acc", ("0,{n},{Oak}", "1,{n},{Oak}", "mean,{n},0.5")),
        ("Name,n,acc", ("lucky-sun-{k},{n},{Oak}",)),
        ("run,n,acc", ("run-a,{n},{Oak}", "run-b,{n},{Oak}")),
        ("model,n,acc", ("net_{n},{n},{Oak}",)),
        ("seed,best_epoch,n,acc", ("0,1{k},{n},{Oak}", "1,2{k},{n},{Oak}")),
        ("split,n,score", ("train,{n},0.99", "validation,{n},{Oak}")),
        ("State,n,acc", ("finished,{n},{Oak}", "crashed,{n},0.1")),
        ("n,fold1_acc,fold2_acc", ("{n},{Oak},{Oak}",)),
    ],
)
def test_repeats_make_one_curve(saved, header, rows):
    assert curves(saved(filled(header, *rows))) == {"mine": OAK}


def test_any_design_comes_back_curve_by_curve(saved):
    rng = random.Random(0)
    factors = {
        "model": ["svm", "tree"],
        "inputs": ["raw", "pca", "fft"],
        "depth": [2, 8],
        "augment": [True, False],
    }
    for _ in range(40):
        chosen = rng.sample(sorted(factors), rng.randint(1, 3))
        rows, expected = [], set()
        for at, levels in enumerate(product(*map(factors.get, chosen))):
            expected.add(frozenset((n, (at + 1) / 64 + 1 / n) for n in SIZES))
            for n, seed in product(SIZES, range(2)):
                run = {"n_train": n, "seed": seed, "test_error": (at + 1) / 64 + 1 / n}
                rows.append(dict(zip(chosen, levels, strict=True)) | run | {"stopped_at": rng.randrange(99)})
        frame = pd.DataFrame(rng.sample(rows, len(rows)))
        series = read_measurements(saved(frame[rng.sample(list(frame), frame.shape[1])].to_csv())).series
        assert len(series) == len(expected)
        assert {frozenset(zip(each.samples, each.errors, strict=True)) for each in series} == expected


FRAME = pd.DataFrame({"model": ["oak"] * 3 + ["elm"] * 3, "n_train": SIZES * 2, "test_error": OAK + ELM})
BY_MODEL = {"oak": OAK, "elm": ELM}


@pytest.mark.parametrize(
    "text",
    [
        *(FRAME.to_json(orient=orient) for orient in ("records", "columns", "split", "index", "table")),
        FRAME.to_json(orient="records", lines=True),
        FRAME.to_string(index=False),
        FRAME.groupby(["model", "n_train"]).agg(["mean", "std"]).to_csv(),
        FRAME.pivot(index="model", columns="n_train", values="test_error").add_prefix("error@").to_csv(),
        json.dumps({name: {"sizes": SIZES, "errors": own} for name, own in BY_MODEL.items()}),
        json.dumps({name: dict(zip(SIZES, own, strict=True)) for name, own in BY_MODEL.items()}),
        json.dumps(
            {"sizes": SIZES} | {name: dict(zip(SIZES, own, strict=True)) for name, own in BY_MODEL.items()}
        ),
        json.dumps(
            [{"n": run["n"], "models": {name: {"error": run[name]} for name in BY_MODEL}} for run in RUNS]
        ),
        json.dumps(
            {"sizes": SIZES} | {name: [{"n": r["n"], "error": r[name]} for r in RUNS] for name in BY_MODEL}
        ),
        json.dumps({"sizes": SIZES, "error": BY_MODEL, "config": {"batch_size": 8}}),
        json.dumps(
            [
                {"model": name, "runs": [{"n": r["n"], "error": [r[name]] * 3} for r in RUNS]}
                for name in BY_MODEL
            ]
        ),
        "".join(
            f"## {name}\nProse, with 3 commas.\n\n"
            + filled("| n | error |\n|--:|:-:|", f"| {{n}} | **{{{name}}}** |")
            for name in BY_MODEL
        ),
        "model,n,error\noak,100,.4\n,400,.2\n,1600,.1\nelm,100,.08\n,400,.04\n,1600,.02\n",
    ],
    ids=lambda text: ascii(text[:25]),
)
def test_other_layouts(saved, text):
    assert curves(saved(text, "results.txt")) == BY_MODEL


def test_a_workbook_with_a_sheet_for_each_model(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "runs.xlsx") as book:
        pd.DataFrame({"about": ["three sizes"]}).to_excel(book, sheet_name="Notes")
        for name, own in FRAME.groupby("model"):
            own.drop(columns="model").to_excel(book, sheet_name=name, startrow=2, startcol=1, index=False)
        for cell in book.sheets["oak"]["C"]:
            cell.number_format = "0.0%"
    assert curves(path) == BY_MODEL
    assert curves(path, where={"sheet": "elm"}) == {"runs": ELM}


def test_frames_and_scikit_learns_learning_curve():
    from sklearn.linear_model import Ridge
    from sklearn.model_selection import learning_curve

    assert curves(FRAME) == curves(FRAME.set_index(["model", "n_train"])) == BY_MODEL
    x = np.random.default_rng(0).normal(size=(200, 9))
    result = learning_curve(Ridge(), x, x.sum(axis=1), scoring="neg_mean_squared_error", return_times=True)
    with pytest.raises(InputError, match="add metric=NAME"):
        read_measurements(result)
    (series,) = read_measurements(result, metric="mse").series
    assert series.samples == tuple(np.repeat(result[0], 5)) and series.errors == tuple(-result[2].ravel())


def test_codecs_have_a_series_and_a_price_each(saved):
    path = saved(
        filled("task,samples,error,codec,bits_per_sample", "t,{n},{elm},,6276", "t,{n},{oak},webp,232.5")
    )
    series = read_measurements(path).current().series
    assert [(s.task, s.codec, s.bits_per_sample, s.errors) for s in series] == [
        ("t", "raw", 6276, ELM),
        ("t", "webp", 232.5, OAK),
    ]


def test_our_own_rows_are_as_fitted_and_codecs_of_an_older_recipe_are_left_out(saved):
    header = "task,samples,error,profile,recipe,codec,metric,missing_trials,bits_per_sample"
    rows = [
        f"t,{{n}},{{Oak}},cpu,{origin},f1,2,232.125" for origin in ("old+x,jpeg", "new,raw", "new+y,webp")
    ]
    series, notes = read_measurements(saved(filled(header, *rows))).current()
    assert [(s.codec, s.metric, s.errors, s.missing_trials, s.bits_per_sample) for s in series] == [
        (codec, "f1", (0.6, 0.8, 0.9), 2, 232.125) for codec in ("raw", "webp")
    ]
    assert "'jpeg'" in notes[-1]


def as_settings(argument):
    key, value = shlex.split(argument)[0].lstrip("+").split("=", 1)
    value = [name for name in value[1:-1].split(",") if name] if value.startswith("[") else value
    section, _, name = key.partition(".")
    return {section: {name: value}} if name else {key: 1600 if value == "N" else value}


@pytest.mark.parametrize(
    ("text", "offer"),
    [
        (filled("k,m,acc", "{n},{k}00,{Oak}"), "columns.samples=k"),
        (filled("Train rows,Train examples,acc", "{n},9{k},{Oak}"), "'columns.samples=Train rows'"),
        (filled("n,test_acc,Test acc", "{n},{Oak},{Elm}"), "columns.score=test_acc"),
        (filled("n,train_acc", "{n},{Oak}"), "columns.score=train_acc"),
        ("model,n,error\nnorth,100,.4\nsouth,400,.2\neast,1600,.1\n", "'columns.task=[]'"),
        ("n,error\n100,40\n400,20\n1600,10\n", "metric=error"),
        ("fraction,error\n0.0625,.4\n0.25,.2\n1.0,.1\n", "full_size=N"),
        ("size,error\n6.25%,.4\n25%,.2\n100%,.1\n", "full_size=N"),
        ("train_pct,error\n6.25,.4\n25,.2\n100,.1\n", "full_size=N"),
    ],
)
def test_a_refusal_offers_a_setting_that_works(saved, text, offer):
    with pytest.raises(InputError, match=re.escape(offer)):
        read_measurements(saved(text))
    assert curves(saved(text), **as_settings(offer)) == {"mine": OAK}


def test_the_settings_choose_rows_scores_and_curves(saved):
    path = saved(filled("site,lr,n,acc,f1", "north,0.10,{n},{Oak},{Elm}", "south,0.2,{n},0.5,0.5"))
    assert curves(path, where={"LR": 0.1}) == {"mine": OAK}
    assert curves(path, where={"site": "north"}, metric="f1") == {"mine": ELM}
    assert curves(path, where={"site": ["North"]}, columns={"score": ["acc", 5]}) == {"acc": OAK, "f1": ELM}
    assert list(curves(path, columns={"task": ["lr", "site"]})) == ["lr=0.10 / north", "lr=0.2 / south"]
    assert len(read_measurements(path, columns={"task": []}).series) == 1


def test_rows_that_differ_are_never_averaged_in_silence(saved):
    notes = read_measurements(saved(filled("lr,n,acc", "0.{k}1,{n},{Oak}", "0.{k}2,{n},{Elm}"))).notes
    assert "differ in 'lr'" in notes[1] and "columns.task=[lr]" in notes[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"score": "f1"}}, "no column 'f1', which columns.score names; choose from 'n', 'acc'"),
        ({"columns": {"sample": "n"}}, "did you mean 'samples'"),
        ({"columns": {"score": []}}, "columns.score is empty"),
        ({"columns": "n"}, "columns must be a mapping"),
        ({"where": {"n": 5}}, "no row has '5' under 'n'; choose from '100', '400', '1600'"),
        ({"metric": "mae"}, "metric=mae contradicts the name 'acc'"),
        ({"metric": "rsme"}, "did you mean 'rmse'"),
        ({"full_size": 1000}, "line 4: n '1600' is more than full_size=1000"),
        ({"full_size": 0.5}, "full_size must be a whole number"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(saved, settings, message):
    with pytest.raises(InputError, match=message):
        read_measurements(saved(filled("n,acc", "{n},{Oak}")), **settings)


def test_each_kind_of_file_that_users_brought(shared):
    files = [
        path
        for path in sorted((shared / "files").glob("[01]*"))
        if path.name[:3] not in ("04_", "06_", "06b")
    ]
    assert len(files) == 16
    for path in files:
        settings = {"full_size": 1600} if path.name[:2] in ("07", "17") else {}
        first = read_measurements(path, **settings).series[0]
        assert sorted(set(zip(first.samples, first.errors, strict=True))) == list(
            zip(SIZES, OAK, strict=True)
        ), path


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(
            {"oak": [{"n": n, "run": f"a_{n}", "f1": [0.5, 0.6]} for n in SIZES], "elm": {"5": 1, "9": 1}}
        ),
        "# runs\n"
        + filled("| model | pct | metric | value |\n|-|-|-|-|", "| | {k}5% | val_f1 | {Oak} ± 0.1 |"),
        "model,10,20,1k\n,acc,acc,acc\noak,.5,.6,.7\n,.6,.7,.8\n",
    ],
    ids=["json", "markdown", "wide"],
)
def test_damaged_files_give_sound_values_or_a_message(saved, mutations, text):
    outcomes = set()
    for content in mutations(text.encode(), 150):
        try:
            series = read_measurements(saved(content), full_size=2000).series
        except InputError as error:
            outcomes.add("mine.csv" in str(error) and "refused")
        else:
            outcomes.add(
                all(min(s.samples) >= 1 and min(s.errors) >= 0 for s in series) and bool(series) and "read"
            )
    assert outcomes == {"read", "refused"}
