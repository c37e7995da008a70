from dataclasses import replace

import numpy as np
import pytest
from curveplan import data
from curveplan.data import (
    CoarseSignal,
    CoarseValues,
    Dataset,
    LogMel,
    LosslessSignal,
    SpectralBands,
    code_dataset,
)

RNG = np.random.default_rng(0)
WALKS = RNG.integers(-9, 10, (120, 50, 3)).cumsum(axis=1).astype(np.float32) / 512
WINDOWS = Dataset(WALKS[:100], np.arange(100) % 4, WALKS[100:], np.arange(20) % 4, 2100, rate_hz=1000)


class Bits:
    """A reader of bits one at a time, as the documented formats would be read in C."""

    def __init__(self, packet):
        self.text, self.at = "".join(f"{byte:08b}" for byte in packet), 0

    def take(self, width):
        self.at += width
        return int("0" + self.text[self.at - width : self.at], 2)

    def sequence(self, count):
        if not self.take(1):
            return [0] * count
        parameters = [self.take(5) for _ in range(0, count, 32)]
        numbers = [self.take(parameters[at // 32]) for at in range(count)]
        for at in range(count):
            while not self.take(1):
                numbers[at] += 1 << parameters[at // 32]
        return [-(u + 1) // 2 if u % 2 else u // 2 for u in numbers]


def test_the_lossless_format_is_the_documented_one():
    bits = Bits(LosslessSignal().calibrate(WALKS).encode(WALKS[:2]))
    for sample in WALKS[:2]:
        assert bits.take(32) == 50
        for channel in sample.T:
            assert np.cumsum(bits.sequence(50)).tolist() == (512 * channel).tolist()
            assert bits.sequence(50) == [0] * 50
        bits.take(-bits.at % 8)
    assert bits.at == len(bits.text)


def test_the_quantized_format_is_the_documented_one():
    codec = CoarseSignal(bits=3, factor=10).calibrate(WALKS)
    bits, means = Bits(codec.encode(WALKS[:2])), WALKS[:2].reshape(10, 10, 3).mean(axis=1)
    assert [[bits.take(3) for _ in range(3)] for _ in means] == abs(means[..., None] - codec.levels).argmin(
        2
    ).tolist()
    assert len(bits.text) == 96


@pytest.mark.parametrize("seed", range(8))
def test_lossless_coding_restores_any_single_precision_values(seed):
    rng = np.random.default_rng(seed)
    x = (rng.normal(size=(6, rng.integers(1, 100), 2)) * 10.0 ** rng.integers(-30, 30)).astype(np.float32)
    x[0], x[1, 40:], x[2, 0], x[3, 0] = 0, 0, [np.nan, np.inf], [3e38, -1e-45]
    codec = LosslessSignal().calibrate(x[4:] if seed % 2 else np.rint(x[4:]))
    np.testing.assert_array_equal(codec.decode(codec.encode(x)), x)


def test_lossless_coding_comes_near_the_entropy():
    bits = code_dataset(WINDOWS, LosslessSignal(), "delta").bits_per_sample
    assert 150 * np.log2(19) < bits < 150 * (np.log2(19) + 1)


def test_the_quantizer_reaches_the_published_error_for_a_normal_variable():
    x = RNG.normal(size=(200, 200, 1))
    for bits, mean_square in ((1, 0.3634), (2, 0.1175), (3, 0.03454)):  # Max 1960, table I
        codec = CoarseSignal(bits).calibrate(x)
        assert np.square(codec.decode(codec.encode(x)) - x).mean() == pytest.approx(mean_square, rel=0.08)


def test_padding_is_neither_sent_nor_part_of_the_features():
    padded = np.pad(WALKS + 1, ((0, 0), (0, 150), (0, 0)))
    codec = CoarseSignal(bits=4).calibrate(padded)
    assert len(codec.encode(padded[:1])) == 4 + 75
    assert not codec.decode(codec.encode(padded))[:, 50:].any()
    for features in (SpectralBands(segments=4), LogMel(rate_hz=500)):
        np.testing.assert_array_equal(features.transform(padded), features.transform(WALKS + 1))


def test_a_tone_falls_in_the_band_of_its_frequency():
    tones = np.cos(2 * np.pi * np.outer([250, 1250, 3250], np.arange(2000)) / 8000)[..., None]
    assert SpectralBands(bands=8).transform(tones)[:, 2:].argmax(axis=1).tolist() == [0, 2, 6]
    mels = 2595 * np.log10(1 + np.array([250, 1250, 3250, 4000]) / 700)
    loudest = LogMel(bands=20, segments=1, rate_hz=8000).transform(tones).argmax(axis=1)
    assert loudest.tolist() == np.rint(21 * mels[:3] / mels[3] - 1).tolist()


@pytest.mark.parametrize("codec", [CoarseSignal(), SpectralBands(), LogMel(), LosslessSignal()])
def test_the_test_set_has_no_effect_on_what_training_receives(codec):
    first, second = (code_dataset(replace(WINDOWS, test_x=k * WALKS[100:]), codec, "c") for k in (1, 100))
    np.testing.assert_array_equal(first.train_x, second.train_x)
    assert first.bits_per_sample == second.bits_per_sample


def test_small_packets_cost_more():
    def bits(dataset, codec, count):
        return code_dataset(dataset, codec, "c", packet_samples=count).bits_per_sample

    assert [bits(WINDOWS, CoarseSignal(4, 10), count) for count in (1, 100)] == [8 + 8 + 64, 0.08 + 2 + 60]
    assert bits(WINDOWS, CoarseValues(2), 1) > 2 * bits(WINDOWS, CoarseValues(2), 100)


def test_embeddings_are_projected_on_axes_of_the_training_set(monkeypatch):
    import timm
    from curveplan.data.codecs import quantized

    network = timm.create_model("resnet10t", num_classes=0).eval()  # untrained, so nothing is downloaded
    monkeypatch.setattr(quantized, "_pretrained_network", lambda name: network)
    x = RNG.integers(256, size=(30, 1, 12, 12), dtype=np.uint8)
    images = Dataset(x[:20], np.arange(20) % 2, x[20:], np.arange(10) % 2, 1153)
    codec = data.ImageEmbedding(bits=4, components=8, side=32)
    coded = code_dataset(images, codec, "embedding")
    assert (coded.test_x.shape, coded.bits_per_sample) == ((10, 8), 32 + 8 * 4 / 20)
    correlations = np.corrcoef(codec.calibrate(x[:20]).transform(x[:20]).T)
    np.testing.assert_allclose(correlations, np.eye(8), atol=1e-3)
