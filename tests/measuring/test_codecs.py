import sys
from pathlib import Path

import numpy as np
import pytest
from curveplan.data import digits
from curveplan.io.recipe_json import read_recipe
from curveplan.measuring import recipe as recipes
from curveplan.measuring.campaign import run_trials
from curveplan.measuring.trial import trials_of
from sklearn.neighbors import KNeighborsClassifier

MODULE = """
from pathlib import Path

import numpy as np
from sklearn.neighbors import KNeighborsClassifier


def count(what):
    with Path(__file__).with_name(what).open("a") as log:
        log.write(".")


class Nearest(KNeighborsClassifier):
    def fit(self, x, y):
        count("fits")
        return super().fit(x, y)


class Bytes:
    lossless = True

    def encode(self, samples):
        count("packets")
        return samples.astype(np.uint8).tobytes()

    def decode(self, packet):
        return np.frombuffer(packet, np.uint8).reshape(-1, 64).astype(float)


class Bits:
    def __init__(self, level=8, width=64):
        self.level, self.width = level, width

    def encode(self, samples):
        count("packets")
        return np.packbits(samples >= self.level).tobytes()

    def decode(self, packet):
        return np.unpackbits(np.frombuffer(packet, np.uint8)).reshape(-1, self.width).astype(float)
"""
TASKS = """
scans:
  data: {_target_: curveplan.data.digits}
  model: {_target_: own_codecs.Nearest, n_neighbors: 1}
  sizes: [20, 80]
  coded_sizes: [300]
  codecs:
    bytes: {_target_: own_codecs.Bytes}
    bits: {_target_: own_codecs.Bits}
"""
PACKETS = 10 + 8  # of 1,000 training samples and 797 test samples


@pytest.fixture
def train(cli, monkeypatch):
    Path("own_codecs.py").write_text(MODULE)
    Path("own.yaml").write_text(TASKS)

    def run(*settings, status=0):
        monkeypatch.setattr(recipes, "_datasets", {})  # as in a new process
        return cli("train", "task_file=own.yaml", *settings, status=status)

    yield run
    sys.modules.pop("own_codecs", None)


def counted(what):
    """Since the last call."""
    count = len(Path(what).read_text()) if Path(what).exists() else 0
    Path(what).unlink(missing_ok=True)
    return count


def curves(rows):
    found = {}
    for row in rows("outputs/measurements.csv"):
        found.setdefault(row["codec"], {})[int(row["samples"])] = float(row["error"])
    return found


def test_each_codec_has_a_curve_on_the_same_subsets_and_its_real_bits(train, rows):
    train("codecs=all", "seed=3")
    data, order = digits(), np.random.default_rng(3).permutation(1000)
    for codec, decoded in (("raw", lambda x: x), ("bytes", lambda x: x), ("bits", lambda x: 1.0 * (x >= 8))):
        for size in (20, 80, 300):
            model = KNeighborsClassifier(1).fit(
                decoded(data.train_x[order[:size]]), data.train_y[order[:size]]
            )
            error = 1 - model.score(decoded(data.test_x), data.test_y)
            assert curves(rows)[codec][size] == pytest.approx(error)
    bits = {row["codec"]: float(row["bits_per_sample"]) for row in rows("outputs/measurements.csv")}
    assert bits == pytest.approx({"raw": 324, "bytes": 512 + 4, "bits": 64 + 4}, abs=0.5)
    assert counted("fits") == 6


def test_the_default_run_is_raw_alone_and_a_lossless_codec_reuses_it(train, rows):
    train()
    assert (counted("fits"), counted("packets"), list(curves(rows))) == (2, 0, ["raw"])
    train("codecs=[bytes]")
    assert counted("fits") == 1
    assert [list(curves(rows)[codec]) for codec in ("raw", "bytes")] == [[20, 80], [20, 80, 300]]
    train("codecs=[raw,bytes]")
    assert counted("fits") == 0
    assert curves(rows)["raw"] == curves(rows)["bytes"]


def test_data_is_coded_once_for_all_workers_and_later_runs(train, rows):
    train("codecs=all", "workers=1")
    assert counted("packets") == 2 * PACKETS
    on_worker = rows("outputs/measurements.csv")
    train("codecs=all", "repeats=2")
    assert counted("packets") == 0
    for file in Path("outputs/coded").iterdir():
        file.write_bytes(file.read_bytes()[:100])
    Path("outputs/measurements.csv").unlink()
    train("codecs=all")
    assert counted("packets") == 2 * PACKETS
    assert rows("outputs/measurements.csv") == on_worker


def test_a_changed_codec_is_measured_anew_and_alone(train):
    train("codecs=all")
    counted("fits")
    train("codecs=all", "+tasks.scans.codecs.bits.level=4")
    assert counted("fits") == 3


def test_a_stored_recipe_trains_on_the_decoded_samples_again(train, rows):
    train("codecs=[bits]")
    stored = read_recipe(next(Path("outputs/recipes").iterdir()))
    recipe = stored.rebuilt()
    assert recipe.matches(stored)
    campaign = run_trials(trials_of(recipe, [80], 0, 1), progress=False)
    assert list(campaign.errors.values()) == [curves(rows)["bits"][80]]


def test_a_task_without_the_codec_is_measured_raw(train, rows):
    train("tasks=[digits]", "tasks.digits.sizes=[30]", "repeats=1", "codecs=[bits]")
    measured = {(row["task"], row["codec"]) for row in rows("outputs/measurements.csv")}
    assert measured == {("digits", "raw"), ("scans", "bits")}


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("codecs=[raw,bots]", "no task has a codec 'bots'; did you mean 'bits'"),
        ("+tasks.scans.codecs.bits.width=32", "codec 'bits': samples of shape"),
        ("+tasks.scans.codecs.bits.depth=1", "cannot build its codec 'bits'"),
        ("tasks.scans.codecs.bits._target_=builtins.dict", "codec 'bits' needs the methods encode"),
        ("+tasks.scans.codecs.raw._target_=own_codecs.Bits", "'raw' cannot name a codec"),
        ("+tasks.scans.codecs.webp.quality=10", "codecs.webp needs a _target_"),
        ("tasks.scans.coded_sizes=[2000]", "size 2,000 is more than the 1,000 samples"),
    ],
)
def test_a_fault_is_refused_before_any_training(train, setting, message):
    assert message in train("codecs=all", setting, status=2).err
    assert counted("fits") == 0
