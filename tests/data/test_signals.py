"""The signals loader, on generated files in the layouts that public data sets use."""

import json

import cbor2
import numpy as np
import pandas as pd
import pytest
import soundfile
from curveplan.data import DatasetError, signals, timeseries
from scipy.io import wavfile

RNG = np.random.default_rng(0)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def everything(data):
    return np.concatenate([data.train_x, data.test_x]), np.concatenate([data.train_y, data.test_y])


def tone(path, hz, rate_hz, seconds=0.25, channels=1, subtype="PCM_16"):
    path.parent.mkdir(parents=True, exist_ok=True)
    wave = 0.5 * np.cos(2 * np.pi * hz * np.arange(round(seconds * rate_hz)) / rate_hz)
    soundfile.write(path, np.tile(wave[:, None], channels), rate_hz, subtype)


WINDOW = RNG.integers(-900, 900, (30, 3)) / 100
STAMPED = [[10 * at, *row] for at, row in enumerate(WINDOW)]
DIALECTS = {
    "bare.csv": lines(WINDOW, ", "),
    "no_extension": lines(WINDOW, "\t"),
    "aligned.txt": "".join(f"{x:8.2f}{y:8.2f}{z:8.2f}\n" for x, y, z in WINDOW),
    "german.csv": "x;y;z\n" + lines(WINDOW, ";").replace(".", ","),
    "trailing.csv": "x,y,z,\n" + lines(WINDOW).replace("\n", ",\n"),
    "timed.csv": "timestamp,x,y,z\n" + lines(STAMPED),
    "unnamed_time.csv": lines(STAMPED),
    "units.csv": "Time (ms),x,y,z\nms,g,g,g\n" + lines(STAMPED) + "\n",
    "commented.csv": "# Task: walk\n# Rate: 100\n# Columns: time,x,y,z\n" + lines(STAMPED),
    "pandas.csv": pd.DataFrame(WINDOW).to_csv(),
    "pandas_unindexed.csv": pd.DataFrame(WINDOW).to_csv(index=False),
    "from_r.csv": '"x","y","z"\n' + lines([f'"{at + 1}"', *row] for at, row in enumerate(WINDOW)),
    "windows.csv": "\ufeff" + lines(WINDOW).replace("\n", "\r\n"),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_a_folder_of_windows_gives_the_same_values_in_every_dialect(tmp_path, name):
    for path in (f"{label}/{copy}{name}" for label in ("idle", "walk") for copy in "abc"):
        write(tmp_path / path, DIALECTS[name])
    write(tmp_path / "README", "Recorded in 2020, at 100 Hz\n")
    write(tmp_path / "walk/notes.txt", "The strap was loose.\nIt was tightened later.\n")
    data = signals(tmp_path)
    x, y = everything(data)
    np.testing.assert_array_equal(x, np.tile(WINDOW.astype(np.float32), (6, 1, 1)))
    assert (np.bincount(y).tolist(), data.bits_per_sample) == ([3, 3], 30 * 3 * 12 + 1)


def test_numbered_files_hold_out_the_latest_of_each_class(tmp_path):
    for label, number in np.ndindex(2, 15):
        write(tmp_path / f"c{label}/{number}.csv", lines([[number, 1], [number, -1]]))
    assert signals(tmp_path).test_x[:, 0, 0].tolist() == [12, 13, 14] * 2
    assert signals(tmp_path, split="random").test_x[:, 0, 0].tolist() != [12, 13, 14] * 2


@pytest.mark.parametrize(
    ("values", "bits"),
    [
        (np.round(RNG.integers(-8000, 8000, 4000) / 2048, 6), 14),
        (np.round(RNG.integers(-30000, 30000, 40000) * 0.000598, 6), 16),
        (RNG.integers(0, 1024, 4000), 10),
        ((RNG.integers(-900, 900, 4000) * 0.0023956).astype(np.float32).astype(float), 32),
        (RNG.normal(size=4000), 32),
    ],
)
def test_raw_bits_are_those_of_the_sensor(tmp_path, values, bits):
    for label in "ab":
        write(tmp_path / label / "log.csv", lines(values[:, None]))
    assert signals(tmp_path, window=100).bits_per_sample == 100 * bits + 1


def test_clips_keep_their_values_and_cost_their_own_length(tmp_path):
    for digit, speaker, take in np.ndindex(2, 3, 2):
        tone(tmp_path / f"{digit}_s{speaker}_{take}.wav", 300 + 100 * speaker, 8000, 0.2 + 0.1 * take)
    data = signals(tmp_path, "{label}_{group}_*.wav")
    assert (data.train_x.shape, data.rate_hz, data.bits_per_sample) == ((8, 2400, 1), 8000, 2000 * 16 + 1)
    (speaker,) = set(data.test_groups)
    clip = wavfile.read(tmp_path / f"0_{speaker}_0.wav")[1] / 2**15
    np.testing.assert_array_equal(data.test_x[0, :, 0], np.pad(clip, (0, 800)))
    assert len(signals(tmp_path, "{label}_*.wav", test="*_[0].wav").test_y) == 6


def test_mixed_rates_widths_and_channels_keep_their_pitch(tmp_path):
    formats = [(16000, 1, "PCM_16")] * 3 + [(44100, 2, "PCM_24"), (8000, 1, "PCM_U8")]
    for label, hz in (("low", 400), ("high", 1200)):
        for at, (rate_hz, channels, subtype) in enumerate(formats):
            tone(tmp_path / label / f"{at}a.wav", hz, rate_hz, channels=channels, subtype=subtype)
    tone(tmp_path / "_background_noise_/hum.wav", 50, 16000)
    for asked, rate_hz in ((None, 16000), (4000, 4000)):
        x, y = everything(signals(tmp_path, rate_hz=asked))
        assert x.shape == (10, rate_hz // 4, 1)
        assert (4 * abs(np.fft.rfft(x[..., 0])).argmax(axis=1) == np.where(y, 400, 1200)).all()


def activity_log(subject, rows=400, rate_hz=50):
    """The first channel tells the subject, and the second the time."""
    seconds = (np.arange(rows) + RNG.uniform(-0.3, 0.3, rows)) / rate_hz
    return pd.DataFrame(
        {
            "who": subject + RNG.uniform(0, 0.1, rows),
            "wave": np.sin(2 * np.pi * seconds),
            "timestamp": np.rint(1.7e12 + 1e6 * subject + 1e3 * seconds).astype(np.int64),
            "label": np.where(np.arange(rows) * 4 // rows % 2, "walk", "sit"),
        }
    )


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(("pattern", "split"), [("{group}/*", None), ("*/*", "random"), ("*/*", None)])
def test_no_subject_or_file_is_on_both_sides(tmp_path, suffix, pattern, split):
    for subject in range(5):
        (tmp_path / f"s{subject}").mkdir()
        getattr(activity_log(subject), f"to_{suffix}")(tmp_path / f"s{subject}/run.{suffix}")
    data = signals(tmp_path, pattern, target="label", window=50, step=25, split=split)
    train, test = (set(x[:, 0, 0].astype(int)) for x in (data.train_x, data.test_x))
    assert (len(train), len(test), train & test) == (4, 1, set())
    assert data.train_x.shape == (60, 50, 2)
    assert data.rate_hz == pytest.approx(50, rel=0.01)


def test_overlapping_windows_share_no_row_across_a_time_split(tmp_path):
    log = activity_log(0, rows=2000).assign(who=np.arange(2000), label=np.arange(2000) // 100 % 2)
    log.to_csv(tmp_path / "log.csv", index=False)
    data = signals(tmp_path / "log.csv", target="label", features=["who"], window=40, step=10)
    assert data.train_x.max() + 1 == data.test_x.min()
    with pytest.raises(DatasetError, match="set split: time"):
        signals(tmp_path / "log.csv", target="label", window=40, split="random")


def test_windows_by_duration_are_even_whatever_the_rate_and_skip_pauses(tmp_path):
    for subject, rate_hz in enumerate([50, 50, 200, 20]):
        log = activity_log(subject, rows=round(8.2 * rate_hz), rate_hz=rate_hz)
        later = log.assign(timestamp=log.timestamp + 60_250)
        pd.concat([log, later]).to_csv(tmp_path / f"{subject}.csv", index=False)
    x, _ = everything(signals(tmp_path, "{group}.csv", target="label", window="1 s", rate_hz=50))
    assert x.shape == (4 * 16, 50, 2)
    assert abs(x[:, :, 1] - np.sin(2 * np.pi * np.arange(50) / 50)).max() < 0.15


def test_wisdm_records_end_in_semicolons_and_may_share_a_line(tmp_path):
    rows = [
        f"{user},{'Jog' if at < 40 else 'Sit'},{49105962326000 + at * 5 * 10**7},{user}.5,{at % 7}.25,-1.0;"
        for user in range(5)
        for at in range(80)
    ]
    rows[5], rows[9] = rows[5].replace("-1.0;", "-1.0,;"), rows[9].replace("-1.0;", ";")
    write(tmp_path / "raw.txt", "\n".join(rows[:100]) + "\n\n".join(rows[100:]))
    data = signals(tmp_path / "raw.txt", target=2, time=3, groups=1, window="1 s")
    assert (data.train_x.shape, data.test_x.shape) == ((16, 20, 3), (4, 20, 3))
    assert (everything(data)[0][..., 2] == -1).all()


def test_ucr_files_keep_their_split_in_the_best_format(tmp_path):
    tmp_path /= "Gun"
    write(tmp_path / "Gun_TRAIN.tsv", "1\t0.5\t0.25\t2\n-1\t3\t4\tNaN\n1\t1\t1\t1\n")
    write(tmp_path / "Gun_TEST.tsv", "-1\t7\t8\t9\n")
    write(tmp_path / "Gun_TRAIN.txt", "  1.0e+00  5.0e-01\n")
    write(tmp_path / "README.md", "# Gun\n")
    write(tmp_path / "Gun_eq_TRAIN.tsv", "1\t2\n")
    for path in (tmp_path, tmp_path / "Gun_TRAIN.tsv"):
        data = signals(path)
        assert data.train_x[..., 0].tolist() == [[0.5, 0.25, 2], [3, 4, 0], [1, 1, 1]]
        assert (data.train_y.tolist(), data.test_y.tolist()) == ([1, 0, 1], [0])


@pytest.mark.parametrize(
    ("kind", "labels", "y"), [("class", ["up", "down"], [1, 0]), ("target", [0.5, 2], [0.5, 2])]
)
def test_uea_files_have_channels_missing_values_and_timestamps(tmp_path, kind, labels, y):
    head = f"# Made up: for a test\n@problemName P\n@{kind}Label true\n@data\n"
    write(tmp_path / "P_TRAIN.ts", f"{head}1,?,3:4,5,6:{labels[0]}\n2,3:4,5:{labels[1]}\n")
    write(
        tmp_path / "P_TEST.ts", f"{head}(2020-01-01 00:00,7),(2020-01-01 00:01,8):(0,1),(1,2):{labels[0]}\n"
    )
    data = signals(tmp_path)
    assert data.train_x.tolist() == [[[1, 4], [2, 5], [3, 6]], [[2, 4], [3, 5], [0, 0]]]
    assert (data.test_x.tolist(), data.train_y.tolist()) == ([[[7, 1], [8, 2], [0, 0]]], y)


@pytest.mark.parametrize("is_listed", [False, True])
def test_an_edge_impulse_export(tmp_path, is_listed):
    sensors, listing = [{"name": name, "units": "m/s2"} for name in ("accX", "accY", "accZ")], []
    for part, name in (("training", "idle"), ("training", "wave"), ("testing", "wave")):
        path = f"{part}/{name}.3rejvth7.ingestion-58-l4fdq.json"
        payload = {"interval_ms": 16, "sensors": sensors, "values": WINDOW.tolist()}
        write(tmp_path / path, json.dumps({"protected": {"ver": "v1"}, "signature": "0", "payload": payload}))
        ranges = [
            {"startIndex": 0, "endIndex": 9, "label": "b"},
            {"startIndex": 10, "endIndex": 29, "label": "a"},
        ]
        label = (
            {"type": "label", "label": "b"} if name == "idle" else {"type": "multi-label", "labels": ranges}
        )
        listing.append({"path": path, "category": part, "label": label})
    if is_listed:
        write(tmp_path / "info.labels", json.dumps({"version": 1, "files": listing}))
    data = signals(tmp_path, window="160 ms")
    np.testing.assert_allclose(data.test_x.reshape(30, 3), WINDOW, rtol=1e-6)
    assert (data.rate_hz, data.train_y.tolist()) == (
        62.5,
        [1, 1, 1, 1, 0, 0] if is_listed else [0, 0, 0, 1, 1, 1],
    )


def test_uci_har_has_a_file_for_each_channel(tmp_path):
    for part, subjects in (("train", "1\n1\n"), ("test", "2\n2\n")):
        for name, text in (("y", "1\n2\n"), ("subject", subjects), ("X", "9 9\n9 9\n")):
            write(tmp_path / part / f"{name}_{part}.txt", text)
        for axis, text in (("x", " 1e0 2e0\n 3e0 4e0\n"), ("y", " 5e0 6e0\n 7e0 8e0\n")):
            write(tmp_path / part / f"Inertial Signals/acc_{axis}_{part}.txt", text)
    data = signals(tmp_path)
    assert data.test_x.tolist() == [[[1, 5], [2, 6]], [[3, 7], [4, 8]]]


def test_parquet_with_a_whole_series_in_each_cell(tmp_path):
    frame = pd.DataFrame({"x": list(WINDOW), "y": list(-WINDOW), "kind": ["a", "b"] * 15})
    frame.to_parquet(tmp_path / "all.parquet")
    x, _ = everything(signals(tmp_path / "all.parquet", target="kind"))
    assert x.shape == (30, 3, 2)
    assert sorted(x[:, 0, 0]) == sorted(WINDOW[:, 0].astype(np.float32)) == sorted(-x[:, 0, 1])


@pytest.mark.parametrize(
    ("files", "settings", "message"),
    [
        ({"s1/a/1.csv": "1,2\n", "s2/b/1.csv": "1,2\n"}, {}, "unclear what the label"),
        ({"a/1.csv": "1,2\n3,4\n", "b/1.csv": "1,2,3\n"}, {}, r"b/1.csv has the columns"),
        ({"a/1.csv": "1,2\n3,4\n5,oops\n7,8\n"}, {}, r"1.csv, row 3: 'oops' is not a number"),
        ({"a/1.csv": "1,2\n" * 3000 + "3,4,5,6\n"}, {}, r"1.csv.*same columns"),
        ({"a/1.wav": "RIFF"}, {}, r"1.wav.*save it again as WAV"),
        ({"a/1.csv": "1,2\n"}, {"pattern": "*.wav"}, r"no file that matches.*'a/1.csv'"),
        ({"a/1.csv": "1,2\n"}, {"pattern": "{user}/*"}, "only {label} and {group}"),
        ({"a/1.csv": "1,2\n", "b/1.csv": "1,2\n"}, {"window": "2 s"}, "set rate_hz"),
        ({"a/1.csv": "1,2\n", "b/1.csv": "1,2\n"}, {"window": 5}, "keep window within 1 rows"),
        ({"a/1.csv": "1,2\n", "b/1.csv": "1,2\n"}, {"split": "group"}, "needs at least two groups"),
        ({"1.csv": "x,y\n1,a\n2,b\n"}, {"target": "y"}, "set window"),
        ({"A_TRAIN.ts": "", "B_TRAIN.ts": ""}, {}, r"several data sets \(A, B\)"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(tmp_path, files, settings, message):
    for name, text in files.items():
        write(tmp_path / name, text)
    with pytest.raises(DatasetError, match=message):
        signals(tmp_path, **settings)


def test_too_many_windows_are_refused_before_they_are_made(tmp_path, monkeypatch):
    activity_log(0).to_csv(tmp_path / "log.csv")
    monkeypatch.setattr(timeseries, "MAX_VALUES", 10_000)
    with pytest.raises(DatasetError, match="limit of 10,000 values; set a larger step"):
        signals(tmp_path, target="label", window=100, step=1)


def test_a_subject_column_gives_the_groups_and_a_channel_may_rise(tmp_path):
    for subject in range(5):
        log = activity_log(subject).assign(User=subject, T=np.arange(400) * (1 - 2 * (subject % 2)))
        log.drop(columns="timestamp").to_csv(tmp_path / f"{'abcde'[subject]}.csv")
    data = signals(tmp_path, target="label", window=50)
    assert (data.train_x.shape, len(set(data.test_groups)), len(set(data.test_x[:, 0, 0] // 1))) == (
        (32, 50, 3),
        1,
        1,
    )
    assert data.test_groups[0] in "01234"


@pytest.mark.parametrize("suffix", ["json", "cbor"])
def test_edge_impulse_audio_is_audio_and_a_class_that_is_only_tested_is_left_out(tmp_path, suffix):
    payload = {
        "interval_ms": 0.0625,
        "sensors": [{"name": "audio", "units": "wav"}],
        "values": [8192, -64] * 9,
    }
    content = (
        json.dumps({"payload": payload}).encode() if suffix == "json" else cbor2.dumps({"payload": payload})
    )
    for name in ("training/on", "training/off", "testing/on", "testing/anomaly"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.00000004.wav.2ukptr77.{suffix}").write_bytes(content)
    data = signals(tmp_path)
    assert (data.kind, data.rate_hz, data.bits_per_sample) == ("audio", 16000, 18 * 16 + 1)
    assert (data.test_x[0, :2, 0].tolist(), data.test_y.tolist()) == ([0.25, -(2**-9)], [1])


MINUTES = np.arange(200)
LOG = pd.DataFrame({"x": MINUTES * 7 % 31 / 4, "label": np.where(MINUTES // 10 % 2, "on", "off")})
DATED = LOG.assign(time=pd.date_range("2024-03-13 10:00", periods=200, freq="min"))
LOGS = {
    "spreadsheet days": LOG.assign(time=(45364.416667 + MINUTES / 1440).round(6)),
    "minutes": LOG.assign(time_min=MINUTES),
    "newest first": LOG.assign(time=1_700_000_000 + 60 * MINUTES)[::-1],
    "shuffled": DATED.sample(frac=1, random_state=0),
    "totals": pd.concat([DATED, pd.DataFrame({"x": [LOG.x.sum()], "time": ["Total"]})]),
}


@pytest.mark.parametrize("name", LOGS)
def test_a_log_gives_the_same_windows_however_it_was_exported(tmp_path, name):
    LOGS[name].to_csv(tmp_path / "log.csv", index=False)
    data = signals(tmp_path, target="label", window="10 min")
    np.testing.assert_array_equal(everything(data)[0].ravel(), LOG.x)
    assert (60 * data.rate_hz, data.bits_per_sample) == (pytest.approx(1, 1e-3), 10 * 6 + 1)


def test_the_interleaved_rows_of_devices_are_separated_and_may_share_timestamps(tmp_path):
    rows = np.arange(2000)
    log = {"timestamp": 1_700_000_000 + rows // 100, "device_id": rows % 5, "x": rows % 5 + 0.5}
    pd.DataFrame(log | {"label": rows // 500 % 2}).to_csv(tmp_path / "log.csv", index=False)
    data = signals(tmp_path, target="label", window=20)
    assert (data.rate_hz, data.train_x.shape, data.test_x.shape) == (20, (80, 20, 1), (20, 20, 1))
    assert np.unique(data.test_x).tolist() == [float(data.test_groups[0]) + 0.5]


def test_a_file_of_one_line_is_one_channel(tmp_path):
    for label, copy in np.ndindex(2, 3):
        write(tmp_path / f"c{label}/{copy}.csv", lines([WINDOW[:, 0]]))
    assert signals(tmp_path).train_x.shape == (4, 30, 1)
