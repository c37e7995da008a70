"""The Dataset class, which every loader returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import DatasetError, check_choice, positive_number

Labels = NDArray[np.int64]
Samples = Any  # a numpy array or a pandas DataFrame, with a row for each sample

_REAL_TARGET_BITS = 32
_KINDS = ("table", "signals", "audio", "images", "clouds")
MAX_SIGNAL_CHANNELS = 16  # an array with more is taken for grey images
_MAX_CONVERTER_BITS = 24


@dataclass(frozen=True, eq=False)
class Dataset:
    """A training set and a test set.

    Parameters
    ----------
    train_x, test_x : ndarray or DataFrame
        The samples, along the first axis. Images are uint8 of shape (N, channels, height, width). Point
        clouds are float32 of shape (N, points, 3), y up, in the unit sphere. Signals and audio have the shape
        (N, steps, channels), and shorter ones end in zeros. A DataFrame may hold text.
    train_y, test_y : ndarray
        Class labels from 0 to ``classes - 1`` as int64, or float targets.
    bits_per_sample : float
        The cost of sending one sample and its label, in bits.
    renumbered : bool, default False
        Whether the labels were numbered from other names, and so are not quantities.
    kind : {"table", "signals", "audio", "images", "clouds"}, optional
        What the samples are, which decides the default model and codecs. By default it is inferred.
    rate_hz : float, optional
        The sample rate of signals or audio.
    test_groups : ndarray, optional
        For each test sample, the subject, file or stretch of time whose samples are not independent.

    Raises
    ------
    DatasetError
        If a set is empty, or its samples and labels differ in number.

    Examples
    --------
    >>> Dataset(np.eye(3), np.arange(3), np.eye(3)[:1], np.arange(1), bits_per_sample=5).classes
    3
    """

    train_x: Samples
    train_y: NDArray[Any]
    test_x: Samples
    test_y: NDArray[Any]
    bits_per_sample: float
    renumbered: bool = False
    kind: str | None = None
    rate_hz: float | None = None
    test_groups: NDArray[Any] | None = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, (*_KINDS, None))
        positive_number("bits_per_sample", self.bits_per_sample)
        for split, x, y in (("train", self.train_x, self.train_y), ("test", self.test_x, self.test_y)):
            if not (isinstance(x, np.ndarray) or is_table(x)) or not isinstance(y, np.ndarray):
                raise DatasetError(f"{split}_x and {split}_y must be numpy arrays; use numpy.asarray")
            if y.size == 0 or y.shape != x.shape[:1]:
                raise DatasetError(
                    f"{split}_x has the shape {x.shape} and {split}_y {y.shape}; "
                    "give at least one sample, and one label for each"
                )

    @property
    def classes(self) -> int:
        """The number of classes."""
        return int(max(self.train_y.max(), self.test_y.max())) + 1

    @property
    def label_bits(self) -> int:
        """The cost of sending one label or target, in bits."""
        return label_bits(np.concatenate([self.train_y, self.test_y]))


def label_bits(labels: NDArray[Any]) -> int:
    """Count the fewest bits that tell the labels apart. A real number is sent in single precision.

    >>> label_bits(np.arange(10)), label_bits(np.array([-3.0, 200.0])), label_bits(np.array([0.5]))
    (4, 8, 32)
    """
    if labels.dtype.kind != "f":
        return (len(np.unique(labels)) - 1).bit_length()
    whole = (int(labels.max()) - int(labels.min())).bit_length()
    return _REAL_TARGET_BITS if (labels % 1).any() else min(whole, _REAL_TARGET_BITS)


def has_fractions(values: NDArray[Any]) -> bool:
    """Whether any value is a number that is not whole, so that the values cannot be classes."""
    return values.dtype.kind == "f" and bool((values % 1 > 0).any())


def is_table(samples: object) -> bool:
    """Whether it is a DataFrame, without importing pandas."""
    return hasattr(samples, "iloc") and hasattr(samples, "columns")


def infer_kind(samples: Samples) -> str:
    """Tell tables, images, signals and point clouds apart by their shape and values."""
    if samples.ndim != 3:
        return "images" if samples.ndim == 4 else "table"
    _, steps, channels = samples.shape
    if samples.dtype == np.uint8:
        return "images"
    if channels == 3:
        return "signals" if _is_ordered_in_time(samples[:: math.ceil(len(samples) / 200)]) else "clouds"
    return "signals" if channels <= MAX_SIGNAL_CHANNELS and steps >= 4 * channels else "images"


def _is_ordered_in_time(samples: NDArray[Any]) -> bool:
    """Whether rows of three values are the steps of a three-axis sensor, and not the points of a cloud.

    A sensor's consecutive steps are correlated, or vary little about a steady offset such as gravity. A
    scanner's points are correlated too, but clouds are usually scaled to one size or sorted along an axis.
    """
    x = samples.astype(np.float64)
    if np.isnan(x).any():
        return True
    steps, centred = x.shape[1], x - x.mean(axis=1, keepdims=True)
    radii = (np.linalg.norm(each, axis=2).max(axis=1) for each in (x, centred))
    is_scaled = any(np.ptp(size) <= 0.01 * size.max() for size in (*radii, np.ptp(x, axis=1).max(axis=1)))
    if steps < 8 or is_scaled or (np.diff(x, axis=1) >= 0).all(axis=(0, 1)).any():
        return False
    power = np.square(centred).sum(axis=1) + 1e-300
    lagged = ((centred[:, lag:] * centred[:, :-lag]).sum(axis=1) / power for lag in (1, 2, 3))
    is_correlated = max(np.square(correlation).mean() for correlation in lagged) > 0.05 + 3 / steps
    return bool(is_correlated or np.linalg.norm(x.mean(axis=(0, 1))) > 10 * np.sqrt(np.median(power) / steps))


def grid_step(values: NDArray[Any]) -> float | None:
    """Find the resolution of the converter that gave these values, if they are all multiples of one.

    >>> grid_step(np.round(np.arange(-40, 90) / 2048, 6)) * 2048, grid_step(np.sqrt(np.arange(99)))
    (1.0, None)
    """
    levels = np.unique(values[np.isfinite(values)]).astype(np.float64)
    gaps = np.diff(levels)
    if not len(gaps):
        return None
    counts = np.rint(gaps / gaps.min())
    near = counts <= 4  # over longer gaps, rounding in the file could add up to a whole step
    measured = gaps[near].sum() / counts[near].sum()
    measured = float(np.ptp(levels) / np.rint(gaps / measured).sum())
    decimal = (10.0**-digits for digits in range(8) if 10.0**-digits < 1.1 * measured)
    for step in (2.0 ** round(math.log2(measured)), measured, *decimal):
        multiples = levels / step
        tolerance = 0.1 if len(levels) > 20 else 1e-3  # a few values come near to some grid by chance
        if (
            abs(multiples).max() < 2**_MAX_CONVERTER_BITS
            and abs(multiples - np.rint(multiples)).max() < tolerance
        ):
            return step
    return None


def sensor_bits(channels: NDArray[Any]) -> int:
    """Estimate the bits in which a sensor delivered one step of `channels`, of shape (steps, channels).

    Values on a grid cost the even number of bits that holds their range, as a converter's width is even.
    Channels with the same grid come from one converter. All else costs 32 bits: single precision.

    >>> sensor_bits(np.c_[np.arange(-900, 100), np.arange(1000) % 50] / 512)
    24
    """
    grids: dict[str, list[NDArray[Any]]] = {}
    bits = 0
    for values in channels.T:
        step, known = grid_step(values), values[np.isfinite(values)]
        # Exact single-precision numbers off a binary grid were delivered as such by the sensor's driver.
        if step is None or (math.log2(step) % 1 and np.allclose(known.astype(np.float32), known, 1e-11, 0)):
            bits += 32
        else:
            grids.setdefault(f"{step:.3g}", []).append(np.rint([known.min() / step, known.max() / step]))
    for ranges in grids.values():
        width = int(np.abs(ranges).max()).bit_length() + bool(np.min(ranges) < 0)
        bits += len(ranges) * (width + width % 2)
    return bits


def rows_of(samples: Samples, index: Any) -> Samples:
    """Select samples of an array or a DataFrame by a slice, positions or a mask."""
    return samples.iloc[index] if is_table(samples) else samples[index]


def checked_labels(labels: Any, *, count: int, classes: int) -> Labels:
    """Check that a built-in data set has `count` labels, all in range, and return them."""
    array = np.asarray(labels).ravel()
    if len(array) != count or count == 0:
        raise ValueError(f"it has {len(array):,} labels for {count:,} samples")
    if array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= classes:
        raise ValueError(f"its labels are not all whole numbers from 0 to {classes - 1}")
    return array.astype(np.int64)
