"""Codecs that reduce a sample to a fixed number of values, and send each in a fixed number of bits.

The byte format is specified in docs/signals.md.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import DatasetError, positive_number, whole_number
from .images import channels_first

_Array = NDArray[Any]
_CALIBRATION_SAMPLES = 2000
_LLOYD_ITERATIONS = 10
_FOREST = {"_target_": "curveplan.models.random_forest"}
_LINEAR = {"_target_": "curveplan.models.linear_model"}


def to_bits(codes: _Array, width: int) -> NDArray[np.uint8]:
    """Spread whole numbers into `width` bits each, most significant first."""
    return ((codes.reshape(-1, 1).astype(np.int64) >> np.arange(width)[::-1]) & 1).astype(np.uint8).ravel()


def from_bits(bits: _Array) -> NDArray[np.int64]:
    """Read the last axis of an array of bits as a whole number."""
    return np.asarray(bits.astype(np.int64) @ (1 << np.arange(bits.shape[-1])[::-1]))


def unpadded_lengths(samples: _Array) -> NDArray[np.intp]:
    """Count each signal's steps up to the zeros that pad it. An all-zero signal has one step."""
    if samples.ndim != 3:
        raise ValueError(f"it takes signals of shape (N, steps, channels), not {samples.shape}")
    is_used = (samples != 0).any(axis=2)
    is_used[:, 0] = True
    return np.asarray(samples.shape[1] - is_used[:, ::-1].argmax(axis=1))


def _per_length(samples: _Array, transform: Callable[[_Array], _Array]) -> _Array:
    """Transform signals without their padding, in batches of equal length."""
    samples = np.asarray(samples)
    lengths, size = unpadded_lengths(samples), max(1, 2**20 // math.prod(samples.shape[1:]))
    order = np.argsort(lengths, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1)
    batches = (rows[at : at + size] for rows in runs for at in range(0, len(rows), size))
    parts = [
        transform(np.nan_to_num(samples[rows, : lengths[rows[0]]].astype(np.float64))) for rows in batches
    ]
    return np.concatenate(parts)[np.argsort(order)].astype(np.float32)


def _segment_means(values: _Array, segments: int) -> _Array:
    """Average axis 1 over `segments` stretches of nearly equal length. Shorter input is repeated."""
    edges = np.arange(segments + 1) * values.shape[1] // segments
    return np.asarray(np.add.reduceat(values, edges[:-1], axis=1) / np.maximum(np.diff(edges), 1)[:, None])


@dataclass
class _Quantized:
    """A transform followed by a Lloyd-Max scalar quantizer (Lloyd 1982) for each column of its output."""

    bits: int = 4

    def __post_init__(self) -> None:
        self.bits = whole_number("bits", self.bits, 1, 8)

    def transform(self, samples: _Array) -> _Array:
        raise NotImplementedError

    def calibrate(self, samples: _Array, rate_hz: float | None = None) -> Self:
        """Choose the quantizer's levels from training samples.

        Parameters
        ----------
        samples : ndarray
            The training samples. At most 2,000 of them are used.
        rate_hz : float, optional
            Their sample rate, for a codec that needs it and was not given one.

        Returns
        -------
        codec
            A copy that can encode and decode. Its `levels` hold a row for each quantized column.
        """
        codec = copy.copy(self)
        chosen = np.random.RandomState(0).permutation(len(samples))[:_CALIBRATION_SAMPLES]
        values = codec._fit_transform(np.asarray(samples)[chosen], rate_hz)
        codec.shape = values.shape[1:]
        columns = values.reshape(-1, values.shape[-1]).T
        codec.levels = np.array([_lloyd_max(column[np.isfinite(column)], 2**self.bits) for column in columns])
        return codec

    def encode(self, samples: _Array) -> bytes:
        """Encode one packet.

        Parameters
        ----------
        samples : ndarray
            The samples, along the first axis.

        Returns
        -------
        bytes
            What the device sends.
        """
        return np.packbits(to_bits(self._codes(self.transform(samples)), self.bits)).tobytes()

    def decode(self, packet: bytes) -> _Array:
        """Decode one packet.

        Parameters
        ----------
        packet : bytes
            The output of `encode`.

        Returns
        -------
        ndarray of float32
            The samples as the model receives them.
        """
        bits, sample_bits = np.unpackbits(np.frombuffer(packet, np.uint8)), math.prod(self.shape) * self.bits
        codes = from_bits(bits[: len(bits) // sample_bits * sample_bits].reshape(-1, *self.shape, self.bits))
        return self._values(codes)

    def _fit_transform(self, samples: _Array, rate_hz: float | None) -> _Array:
        values = self.transform(samples)
        if values[0].size * self.bits < 8:  # or the bits that fill the last byte would pass for a sample
            raise DatasetError(f"a sample would have under 8 bits; raise the bits or the size of {self}")
        return values

    def _codes(self, values: _Array) -> _Array:
        if not hasattr(self, "levels"):
            raise DatasetError("the codec has no levels yet; use codec.calibrate(training_samples)")
        thresholds = (self.levels[:, 1:] + self.levels[:, :-1]) / 2
        return np.stack([np.searchsorted(row, values[..., at]) for at, row in enumerate(thresholds)], axis=-1)

    def _values(self, codes: _Array) -> _Array:
        return np.asarray(self.levels[np.arange(len(self.levels)), codes])

    shape: tuple[int, ...] = field(init=False, repr=False, compare=False)
    levels: _Array = field(init=False, repr=False, compare=False)


def _lloyd_max(values: _Array, count: int) -> NDArray[np.float32]:
    """Start from levels of equal probability, and move each to the mean of the values nearest to it."""
    values = np.sort(values[:: math.ceil(len(values) / 200_000)]).astype(np.float64)
    levels, sums = np.quantile(values, (np.arange(count) + 0.5) / count), np.append(0, values.cumsum())
    for _ in range(_LLOYD_ITERATIONS):
        edges = np.r_[0, np.searchsorted(values, (levels[1:] + levels[:-1]) / 2, side="right"), len(values)]
        sizes = np.diff(edges)
        levels = np.sort(np.where(sizes > 0, np.diff(sums[edges]) / np.maximum(sizes, 1), levels))
    return np.asarray(levels, np.float32)


@dataclass
class CoarseSignal(_Quantized):
    """Resample a signal by averaging runs of steps, and quantize each channel.

    Decoding interpolates back to the original steps, so the task's own model is used. If the training
    samples differ in length, each sample starts with its number of steps in 32 bits.

    Parameters
    ----------
    bits : int, default 4
        Bits for each value, from 1 to 8.
    factor : int, default 1
        The number of steps that are averaged into one. A factor of 10 turns 100 Hz into 10 Hz.

    Raises
    ------
    DatasetError
        If a setting is out of range.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(100, 50, 6))
    >>> codec = CoarseSignal(bits=4, factor=10).calibrate(x)
    >>> len(codec.encode(x[:1])), codec.decode(codec.encode(x[:1])).shape
    (15, (1, 50, 6))
    """

    version = 1

    factor: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.factor = whole_number("factor", self.factor)

    def transform(self, samples: _Array) -> _Array:
        """Resample without quantizing.

        Parameters
        ----------
        samples : ndarray of shape (N, steps, channels)
            The signals.

        Returns
        -------
        ndarray of shape (N, ceil(steps / factor), channels)
            The mean of each run of steps. The last run may be shorter.
        """
        starts = np.arange(0, samples.shape[1], self.factor)
        sums = np.add.reduceat(np.nan_to_num(np.asarray(samples, np.float32)), starts, axis=1)
        return np.asarray(sums / np.diff(starts, append=samples.shape[1])[:, None], np.float32)

    def _fit_transform(self, samples: _Array, rate_hz: float | None) -> _Array:
        lengths, self._steps = unpadded_lengths(samples), samples.shape[1]
        self._length_bits = 32 if (lengths < self._steps).mean() > 0.1 else 0
        values = super()._fit_transform(samples, rate_hz)
        values[np.arange(values.shape[1]) * self.factor >= lengths[:, None]] = np.nan  # padding sets no level
        return values

    def encode(self, samples: _Array) -> bytes:
        """Encode one packet.

        Parameters
        ----------
        samples : ndarray of shape (N, steps, channels)
            The signals.

        Returns
        -------
        bytes
            What the device sends.
        """
        codes, parts = self._codes(self.transform(samples)), []
        lengths = unpadded_lengths(samples) if self._length_bits else np.full(len(samples), self._steps)
        for length, sample in zip(lengths, codes, strict=True):
            sent = sample[: math.ceil(length / self.factor)]
            parts += [to_bits(length, self._length_bits), to_bits(sent, self.bits)]
        return np.packbits(np.concatenate(parts)).tobytes()

    def decode(self, packet: bytes) -> _Array:
        """Decode one packet.

        Parameters
        ----------
        packet : bytes
            The output of `encode`.

        Returns
        -------
        ndarray of shape (N, steps, channels)
            The signals, interpolated to their original steps.
        """
        bits, channels, samples = np.unpackbits(np.frombuffer(packet, np.uint8)), self.shape[1], []
        while len(bits) >= 8:
            length = int(from_bits(bits[: self._length_bits])) or self._steps
            starts = np.arange(0, length, self.factor)
            end = self._length_bits + len(starts) * channels * self.bits
            values = self._values(from_bits(bits[self._length_bits : end].reshape(-1, channels, self.bits)))
            centres = starts + (np.diff(starts, append=length) - 1) / 2
            samples.append(np.zeros((self._steps, channels), np.float32))
            samples[-1][:length] = np.transpose(
                [np.interp(np.arange(length), centres, each) for each in values.T]
            )
            bits = bits[end:]
        return np.stack(samples)


@dataclass
class SpectralBands(_Quantized):
    """Send each channel's mean, standard deviation and log power in equal frequency bands.

    The waveform cannot be recovered, so the uploaded data serve only models of these features.

    Parameters
    ----------
    bits : int, default 4
        Bits for each feature, from 1 to 8.
    bands : int, default 8
        The number of bands between zero and half the sample rate.
    segments : int, default 0
        Also send the mean of this many consecutive stretches, which keeps the signal's coarse shape.
    model : estimator or config, optional
        The model that trains on the features. The default is `curveplan.models.random_forest`.

    Raises
    ------
    DatasetError
        If a setting is out of range.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(100, 200, 3))
    >>> codec = SpectralBands(bits=4, bands=6).calibrate(x)
    >>> len(codec.encode(x[:1])), codec.decode(codec.encode(x[:1])).shape
    (12, (1, 24))
    """

    version = 1

    bands: int = 8
    segments: int = 0
    model: Any = field(default_factory=_FOREST.copy, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.bands = whole_number("bands", self.bands)
        self.segments = whole_number("segments", self.segments, 0)

    def transform(self, samples: _Array) -> _Array:
        """Compute the features without quantizing them.

        Parameters
        ----------
        samples : ndarray of shape (N, steps, channels)
            The signals.

        Returns
        -------
        ndarray of shape (N, (2 + bands + segments) * channels)
            The mean, standard deviation, bands and segments in turn, each for every channel.
        """
        return _per_length(samples, self._features)

    def _features(self, x: _Array) -> _Array:
        mean = x.mean(axis=1, keepdims=True)
        window = np.hanning(x.shape[1] + 2)[1:-1, None]
        spectrum = np.fft.rfft((x - mean) * window, max(x.shape[1], 2), axis=1)
        power = _segment_means(np.square(abs(spectrum[:, 1:])) / x.shape[1], self.bands)
        parts = [mean, x.std(axis=1, keepdims=True), np.log(power + 1e-30)]
        parts += [_segment_means(x, self.segments)] if self.segments else []
        return np.concatenate(parts, axis=1).reshape(len(x), -1)


@dataclass
class LogMel(_Quantized):
    """Send a clip's log-mel spectrogram, averaged over a few stretches of time.

    Frames of 32 ms start every 10 ms, and channels are mixed down. The clip's mean level is subtracted, so
    loudness is not sent. The audio cannot be recovered, so the data serve only models of these features.

    Parameters
    ----------
    bits : int, default 4
        Bits for each feature, from 1 to 8.
    bands : int, default 20
        The number of triangular mel bands between zero and half the sample rate.
    segments : int, default 8
        The number of equal stretches into which the clip is divided.
    rate_hz : float, optional
        The sample rate. The default is the data set's.
    model : estimator or config, optional
        The model that trains on the features. The default is `curveplan.models.linear_model`.

    Raises
    ------
    DatasetError
        If a setting is out of range, or no sample rate is known.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(20, 4000, 1))
    >>> codec = LogMel(bits=3, bands=16, segments=5, rate_hz=8000).calibrate(x)
    >>> len(codec.encode(x[:1])), codec.decode(codec.encode(x[:1])).shape
    (30, (1, 80))
    """

    version = 1

    bands: int = 20
    segments: int = 8
    rate_hz: float | None = None
    model: Any = field(default_factory=_LINEAR.copy, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.bands, self.segments = whole_number("bands", self.bands), whole_number("segments", self.segments)

    def transform(self, samples: _Array) -> _Array:
        """Compute the features without quantizing them.

        Parameters
        ----------
        samples : ndarray of shape (N, steps, channels)
            The clips.

        Returns
        -------
        ndarray of shape (N, segments * bands)
            The natural logarithm of the power in each band, for each stretch in turn.
        """
        rate_hz = positive_number("rate_hz", self.rate_hz)
        frame, hop = max(round(0.032 * rate_hz), 16), max(round(0.010 * rate_hz), 5)
        # Each filter rises from its lower neighbour's centre and falls to its upper neighbour's.
        centres_hz = 700 * np.expm1(np.linspace(0, math.log1p(rate_hz / 2 / 700), self.bands + 2))
        frequencies_hz, window = np.fft.rfftfreq(frame, 1 / rate_hz), np.hanning(frame)
        filters = np.transpose(
            [np.interp(frequencies_hz, centres_hz, peak) for peak in np.eye(self.bands + 2)[1:-1]]
        )

        def features(x: _Array) -> _Array:
            mono = np.pad(x.mean(axis=2), ((0, 0), (0, max(0, frame - x.shape[1]))))
            frames = np.lib.stride_tricks.sliding_window_view(mono, frame, axis=1)[:, ::hop]
            power = np.square(abs(np.fft.rfft(frames * window))) @ filters
            levels = np.log(power + 1e-8 * power.max(axis=(1, 2), keepdims=True) + 1e-30)  # a range of 80 dB
            levels -= levels.mean(axis=(1, 2), keepdims=True)
            return _segment_means(levels, self.segments).reshape(len(x), -1)

        return _per_length(samples, features)

    def _fit_transform(self, samples: _Array, rate_hz: float | None) -> _Array:
        self.rate_hz = self.rate_hz or rate_hz
        return super()._fit_transform(samples, rate_hz)


@dataclass
class ImageEmbedding(_Quantized):
    """Send the leading principal components of a pretrained network's embedding of each image.

    It needs timm, which downloads the weights on first use, and a device that can run the network. The
    image cannot be recovered, so the uploaded data serve only models of these features.

    Parameters
    ----------
    bits : int, default 4
        Bits for each component, from 1 to 8.
    components : int, default 48
        The number of principal components, which are fitted on the training set.
    network : str, default "resnet18.a1_in1k"
        The name of a network in timm.
    side : int, default 128
        The side, in pixels, to which images are resized for the network.
    model : estimator or config, optional
        The model that trains on the features. The default is `curveplan.models.linear_model`.

    Raises
    ------
    DatasetError
        If a setting is out of range.

    Examples
    --------
    >>> codec = ImageEmbedding(bits=4, components=48)
    >>> codec.bits * codec.components  # bits for each image
    192
    """

    version = 1

    components: int = 48
    network: str = "resnet18.a1_in1k"
    side: int = 128
    model: Any = field(default_factory=_LINEAR.copy, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.components = whole_number("components", self.components, 8)
        self.side = whole_number("side", self.side, 32, 1024)

    def transform(self, samples: _Array) -> _Array:
        """Compute the components without quantizing them. The codec must have been calibrated.

        Parameters
        ----------
        samples : ndarray of uint8
            Grey or RGB images.

        Returns
        -------
        ndarray of shape (N, components)
            The embeddings, projected on the principal axes.
        """
        return np.asarray((self._embeddings(samples) - self._mean) @ self._axes)

    def _fit_transform(self, samples: _Array, rate_hz: float | None) -> _Array:
        embeddings = self._embeddings(samples)
        self._mean = embeddings.mean(axis=0)
        axes = np.linalg.svd(embeddings - self._mean, full_matrices=False)[2][: self.components]
        # The sign of an axis is arbitrary, and every process must choose the same one.
        self._axes = axes.T * np.sign(axes[np.arange(len(axes)), abs(axes).argmax(axis=1)])
        return np.asarray((embeddings - self._mean) @ self._axes)

    def _embeddings(self, samples: _Array) -> _Array:
        import torch

        if samples.dtype != np.uint8 or samples.ndim < 3 or channels_first(samples).shape[1] not in (1, 3):
            raise ValueError(
                f"it takes grey or RGB images as uint8, not {samples.dtype} of shape {samples.shape}"
            )
        network, parts = _pretrained_network(self.network), []
        mean, spread = (torch.tensor(network.pretrained_cfg[key]).view(3, 1, 1) for key in ("mean", "std"))
        for start in range(0, len(samples), 50):
            batch = torch.tensor(channels_first(samples)[start : start + 50].copy())
            images = torch.nn.functional.interpolate(batch / 255, self.side, mode="bilinear", antialias=True)
            with torch.inference_mode():
                parts.append(
                    network(((images - mean) / spread).contiguous(memory_format=torch.channels_last))
                )
        return np.asarray(torch.cat(parts).numpy())


@cache
def _pretrained_network(name: str) -> Any:
    try:
        import timm
    except ImportError:
        raise DatasetError('image embeddings need timm; pip install "curveplan[pretrained]"') from None
    return timm.create_model(name, pretrained=True, num_classes=0).eval()
