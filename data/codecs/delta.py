"""Lossless coding of signals: differences between steps, in Rice codes (Rice 1979, as in FLAC).

The byte format is specified in docs/signals.md.
"""

import copy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..dataset import grid_step
from ..errors import DatasetError
from .quantized import from_bits, to_bits, unpadded_lengths

_Array = NDArray[Any]
_BLOCK = 32
_PARAMETER_BITS = 5
_LENGTH_BITS = 32
_MAX_COUNT = 2**30


@dataclass
class LosslessSignal:
    """Code signals without loss, as Rice-coded differences between the sensor's integer counts.

    The resolution of each channel is found in the training set. Values that are off that grid still come
    back exactly, at a higher cost. The samples must be exact in single precision.

    Examples
    --------
    >>> x = np.rint(500 * np.sin(np.arange(6000) / 50)).reshape(30, 200, 1) / 2048
    >>> codec = LosslessSignal().calibrate(x)
    >>> np.array_equal(codec.decode(codec.encode(x)), x), 8 * len(codec.encode(x)) / x.size < 6
    (True, True)
    """

    version = 1
    lossless = True

    resolutions: _Array = field(init=False, repr=False, compare=False)
    steps: int = field(init=False, repr=False, compare=False)

    def calibrate(self, samples: _Array, rate_hz: float | None = None) -> Self:
        """Find each channel's resolution in training samples.

        Parameters
        ----------
        samples : ndarray of shape (N, steps, channels)
            The training samples.
        rate_hz : float, optional
            Has no effect.

        Returns
        -------
        LosslessSignal
            A copy that can encode and decode.
        """
        codec, some = copy.copy(self), samples[:: max(1, samples.size // 2**20)]
        channels = np.nan_to_num(some.reshape(-1, samples.shape[-1]).T.astype(np.float64), posinf=0, neginf=0)
        codec.resolutions = np.array([grid_step(each) or each.std() / 2**12 or 1.0 for each in channels])
        codec.steps = samples.shape[1]
        return codec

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
        if not hasattr(self, "resolutions"):
            raise DatasetError("the codec has no resolutions yet; use codec.calibrate(training_samples)")
        if not np.array_equal(samples.astype(np.float32), samples, equal_nan=True):
            raise ValueError(
                "it takes values that are exact in single precision; convert them, or use Lossless"
            )
        packet = []
        for sample, length in zip(samples.astype(np.float32), unpadded_lengths(samples), strict=True):
            parts = [to_bits(length, _LENGTH_BITS)]
            for values, step in zip(sample[:length].T, self.resolutions, strict=True):
                scaled = np.nan_to_num(values.astype(np.float64) / step)
                counts = np.rint(scaled).clip(-_MAX_COUNT, _MAX_COUNT)
                parts += _rice_encoded(np.diff(counts.astype(np.int64), prepend=0))
                parts += _rice_encoded(_ordinals(values) - _ordinals(counts * step))
            packet.append(np.packbits(np.concatenate(parts)).tobytes())
        return b"".join(packet)

    def decode(self, packet: bytes) -> _Array:
        """Decode one packet.

        Parameters
        ----------
        packet : bytes
            The output of `encode`.

        Returns
        -------
        ndarray of shape (N, steps, channels)
            The signals, as float32.
        """
        bits, at, samples = np.unpackbits(np.frombuffer(packet, np.uint8)), 0, []
        ones = np.flatnonzero(bits)
        while at < len(bits):
            length, at = int(from_bits(bits[at : at + _LENGTH_BITS])), at + _LENGTH_BITS
            samples.append(np.zeros((self.steps, len(self.resolutions)), np.float32))
            for channel, step in zip(samples[-1].T, self.resolutions, strict=True):
                differences, at = _rice_decoded(bits, ones, at, length)
                corrections, at = _rice_decoded(bits, ones, at, length)
                ordinals = _ordinals(differences.cumsum() * step) + corrections
                channel[:length] = (abs(ordinals) | (ordinals < 0) << 31).astype(np.uint32).view(np.float32)
            at += -at % 8
        return np.stack(samples)


def _ordinals(values: _Array) -> NDArray[np.int64]:
    """Number the single-precision values so that neighbours differ by one."""
    pattern = values.astype(np.float32).view(np.int32).astype(np.int64)
    return np.where(pattern < 0, -(pattern & 0x7FFFFFFF), pattern)


def _rice_encoded(numbers: NDArray[np.int64]) -> list[_Array]:
    if not numbers.any():
        return [np.zeros(1, np.uint8)]
    unsigned = np.where(numbers < 0, -2 * numbers - 1, 2 * numbers)
    starts = np.arange(0, len(numbers), _BLOCK)
    means = np.add.reduceat(unsigned, starts) // np.diff(starts, append=len(numbers))
    parameters = np.clip(np.frexp(means)[1] - 1, 0, 2**_PARAMETER_BITS - 1)  # the floor of the mean's log2
    widths = np.repeat(parameters, _BLOCK)[: len(numbers)]
    owners, shifts = _bit_places(widths)
    ends = np.cumsum((unsigned >> widths) + 1)
    unary = np.zeros(ends[-1], np.uint8)
    unary[ends - 1] = 1
    low_bits = (unsigned[owners] >> shifts & 1).astype(np.uint8)
    return [np.ones(1, np.uint8), to_bits(parameters, _PARAMETER_BITS), low_bits, unary]


def _rice_decoded(bits: _Array, ones: _Array, at: int, count: int) -> tuple[NDArray[np.int64], int]:
    """Return `count` numbers and the position after them. `ones` lists the positions of the 1 bits."""
    if not bits[at]:
        return np.zeros(count, np.int64), at + 1
    end = at + 1 + _PARAMETER_BITS * -(-count // _BLOCK)
    widths = np.repeat(from_bits(bits[at + 1 : end].reshape(-1, _PARAMETER_BITS)), _BLOCK)[:count]
    owners, shifts = _bit_places(widths)
    place_values = bits[end : end + len(owners)].astype(np.int64) << shifts
    low = np.bincount(owners, place_values, count).astype(np.int64)
    stops = ones[np.searchsorted(ones, end + len(owners)) :][:count]
    unsigned = (np.diff(stops, prepend=end + len(owners) - 1) - 1) << widths | low
    return np.where(unsigned & 1, -(unsigned + 1) // 2, unsigned // 2), int(stops[-1]) + 1


def _bit_places(widths: _Array) -> tuple[_Array, _Array]:
    """For fields of these widths laid end to end, return each bit's field and its place value in it."""
    owners = np.repeat(np.arange(len(widths)), widths)
    return owners, np.cumsum(widths)[owners] - 1 - np.arange(len(owners))
