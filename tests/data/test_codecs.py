"""Codecs, against what the arithmetic says that they may lose and cost."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from curveplan.data import (
    JPEG,
    CoarsePixels,
    CoarsePoints,
    CoarseValues,
    Dataset,
    DatasetError,
    Lossless,
    WebP,
    code_dataset,
)
from PIL import Image


def through(codec, samples):
    return codec.decode(codec.encode(samples))


def smooth_images(count, *shape):
    slopes = np.random.default_rng(0).uniform(0, 120, (2, count, *shape[:-2], 1, 1))
    down, across = np.linspace(0, 1, shape[-2])[:, None], np.linspace(0, 1, shape[-1])
    return (slopes[0] * down + slopes[1] * across).astype(np.uint8)


def table(rows=250):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "weight": np.where(random.random(rows) < 0.1, np.nan, random.normal(70, 9, rows)),
            "age": random.integers(20, 90, rows),
            "visits": pd.array([None, *random.integers(0, 3, rows - 1)], "Int64"),
            "smoker": random.random(rows) < 0.5,
            "town": pd.Categorical(["Århus", None, *random.choice(["Bonn", "Graz"], rows - 2)]),
            "note": pd.array([None, *random.choice(["a\nb", ""], rows - 1)], "string"),
        }
    )


def dataset_of(x, train=230):
    y = np.arange(len(x)) % 10
    return Dataset(x[:train], y[:train], x[train:], y[train:], 999)


class Doubles:
    """Eight bytes for each of two features, and then whatever `change` does."""

    def __init__(self, change=np.copy, lossless=False):
        self.change, self.lossless = change, lossless

    def encode(self, samples):
        return samples.tobytes()

    def decode(self, packet):
        return self.change(np.frombuffer(packet).reshape(-1, 2))


VECTORS = np.random.default_rng(0).normal(size=(250, 2))


@pytest.mark.parametrize("dtype", ["u1", "i2", ">i4", "i8", "u8", "f2", "f4", "f8", "c8", "?", "U3", "M8[s]"])
@pytest.mark.parametrize("shape", [(1,), (7, 3), (5, 2, 3)])
def test_lossless_gives_any_bits_back(dtype, shape):
    random = np.random.default_rng(0)
    small = random.integers(0, 9, shape).astype(dtype)
    noise = np.frombuffer(random.bytes(small.nbytes), dtype).reshape(shape) if dtype not in "?U3" else small
    for samples in (small, noise, np.asfortranarray(noise)):
        decoded = through(Lossless(), samples)
        assert (decoded.dtype, decoded.shape, decoded.tobytes()) == (samples.dtype, shape, samples.tobytes())


def test_lossless_keeps_text_missing_values_and_a_tables_types():
    mixed = np.array([["a", 1.5, None], ["", np.int64(2), True]], object)
    assert through(Lossless(), mixed).tolist() == mixed.tolist()
    pd.testing.assert_frame_equal(through(Lossless(), table()), table())


@pytest.mark.parametrize("bits", [1, 3, 8, 12])
def test_coarse_values_miss_by_at_most_half_a_step_of_each_feature(bits):
    samples = np.random.default_rng(bits).normal([0, 1e6, -5, 3], [10.0 ** (-5 * bits), 10, 1e4, 0], (100, 4))
    decoded = through(CoarseValues(bits), samples)
    assert (abs(decoded - samples) <= 0.501 * np.ptp(samples, axis=0) / (2**bits - 1)).all()
    assert max(len(set(feature)) for feature in decoded.T) <= 2**bits


def test_coarse_values_clip_to_a_given_range():
    decoded = through(CoarseValues(2, low=0, high=30), np.array([[-9, 4, 6, 16, 99]]))
    assert decoded.tolist() == [[0, 0, 10, 20, 30]]
    assert through(CoarseValues(), np.array([-np.inf, 1, 2, np.inf])).tolist() == [1, 1, 2, 2]


def test_a_coarse_table_changes_only_the_numbers_that_need_more_levels():
    original = table()
    decoded = code_dataset(dataset_of(original), CoarseValues(3), "rows").train_x
    exact = ["visits", "smoker", "town", "note"]
    pd.testing.assert_frame_equal(decoded[exact], original[exact][:230])
    assert decoded.dtypes.equals(original.dtypes)
    assert decoded.weight.isna().equals(original.weight[:230].isna())
    assert 0 < (decoded.age - original.age[:230]).abs().max() <= 5


def test_coarse_pixels_are_pillows_resizing_and_a_rounding():
    images = smooth_images(3, 1, 12, 20)
    for image, decoded in zip(images, through(CoarsePixels(side=10), images), strict=True):
        small = Image.fromarray(image[0]).resize((10, 6), Image.Resampling.BOX)
        assert abs(np.asarray(small.resize((20, 12), Image.Resampling.BILINEAR), int) - decoded[0]).max() <= 2
    ramp = np.arange(256, dtype=np.uint8).reshape(1, 16, 16)
    assert np.array_equal(through(CoarsePixels(bits=2), ramp), np.rint(ramp / 85) * 85)


@pytest.mark.parametrize("shape", [(7, 3, 32, 32), (1, 1, 28, 19), (5, 16, 16), (100, 1, 200, 16)])
def test_pictures_come_back_in_order_and_cost_less_at_a_lower_quality(shape):
    images = smooth_images(*shape)
    assert np.array_equal(through(WebP(lossless=True), images), images)
    for codec in (WebP, JPEG):
        assert abs(through(codec(90), images).astype(int) - images).mean() < 3
        assert len(codec(10).encode(images)) < len(codec(90).encode(images))
        assert through(codec(90, side=8), images).shape == shape


@pytest.mark.parametrize("codec", [WebP(50, side=8), CoarsePixels(8, 3)])
def test_images_may_have_their_channels_last(codec):
    images = smooth_images(4, 3, 12, 20)
    last = through(codec, images.transpose(0, 2, 3, 1))
    assert np.array_equal(last.transpose(0, 3, 1, 2), through(codec, images))


def test_a_packet_of_pictures_holds_an_ordinary_file():
    for codec, kind in ((WebP(), "WEBP"), (JPEG(), "JPEG")):
        file = Image.open(io.BytesIO(codec.encode(smooth_images(4, 3, 8, 6)).partition(b"\n")[2]))
        assert (file.format, file.size) == (kind, (6, 32))


@pytest.mark.parametrize(("points", "bits"), [(None, 4), (10, 2), (99, 20)])
def test_each_coarse_point_lies_within_half_a_cell_of_a_real_one(points, bits):
    clouds = np.random.default_rng(0).uniform(-1, 1, (6, 40, 3))
    decoded = through(CoarsePoints(points, bits), clouds)
    apart = abs(decoded[:, :, None] - clouds[:, None]).max(axis=3) <= 1 / (2**bits - 1)
    assert decoded.shape == clouds.shape and apart.any(axis=2).all()
    assert all(len(np.unique(cloud, axis=0)) <= (points or 40) for cloud in decoded)
    assert (apart.any(axis=1).sum(axis=1) >= min(points or 40, 40)).all()


def test_the_cost_is_the_bytes_of_packets_of_a_hundred_with_their_labels():
    coded = code_dataset(dataset_of(VECTORS), Doubles(np.round), "rounded")
    packets = [1 + count * 4 // 8 + count * 16 for count in (100, 100, 30)]
    assert coded.bits_per_sample == 8 * sum(packets) / 230
    assert np.array_equal(np.concatenate([coded.train_x, coded.test_x]), VECTORS.round())


def test_a_set_that_is_sorted_compresses_no_better_for_it():
    rows = np.random.default_rng(0).integers(0, 256, (10, 200), np.uint8)
    orders = np.repeat(rows, 101, axis=0), np.tile(rows, (101, 1))
    by_class, mixed = (code_dataset(dataset_of(x, 1000), Lossless(), "z").bits_per_sample for x in orders)
    assert by_class == pytest.approx(mixed, rel=0.05)


class Remembers:
    kept = None

    def encode(self, samples):
        self.kept = samples
        return b""

    def decode(self, packet):
        return self.kept


@pytest.mark.parametrize(
    ("codec", "reason"),
    [
        (Doubles(lambda x: x[1:]), r"\(100, 2\) came back as \(99, 2\)"),
        (Doubles(lambda x: x[:, :1], lossless=True), r"\(100, 2\) came back as \(100, 1\)"),
        (Doubles(lambda x: np.where(x > 2, np.nan, x)), "NaN"),
        (Doubles(np.round, lossless=True), "says that it is lossless"),
        (Doubles(lambda x: 1 / 0), "division by zero"),
        (Remembers(), "came back as"),
        (WebP(), "uint8 images.*use CoarseValues"),
        (CoarsePoints(), r"\(N, points, 3\)"),
        (len, "needs the methods"),
    ],
)
def test_a_bad_codec_is_refused_by_name(codec, reason):
    with pytest.raises(DatasetError, match=f"codec 'mine'.*{reason}"):
        code_dataset(dataset_of(VECTORS), codec, "mine")


@pytest.mark.parametrize(
    ("codec", "settings"),
    [
        (WebP, {"quality": 101}),
        (WebP, {"quality": 10, "lossless": True}),
        (JPEG, {"side": 0}),
        (CoarsePixels, {"bits": 9}),
        (CoarsePoints, {"points": 1.5}),
        (CoarseValues, {"low": 3}),
        (CoarseValues, {"bits": "4"}),
    ],
)
def test_a_bad_setting_is_named(codec, settings):
    with pytest.raises(DatasetError, match=next(iter(settings))):
        codec(**settings)


def test_a_sensor_needs_no_torch():
    script = (
        "import sys, numpy as np; from curveplan import data as d\n"
        "for c in d.Lossless, d.CoarseValues, d.CoarsePixels, d.WebP, d.JPEG:\n"
        "    c().encode(np.zeros((1, 4, 3), 'u1'))\n"
        "d.CoarsePoints().encode(np.zeros((1, 4, 3)))\n"
        "assert not {'torch', 'mlflow', 'sklearn'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
