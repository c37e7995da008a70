"""Sending a whole data set through a codec, packet by packet."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..dataset import Dataset, is_table
from ..errors import DatasetError, whole_number
from ..progress import Progress

PACKET_SAMPLES = 100


class Codec(Protocol):
    """The interface of a codec. Any object with these two methods is one.

    A codec may also set ``lossless = True``. That claim is checked, and the raw trials are then reused.
    One that learns from data has ``calibrate(samples, rate_hz)``, which is given the training samples and
    returns the codec to use. One that changes the shape of a sample may name its own `model`.

    Examples
    --------
    >>> from curveplan.data import digits
    >>> class BlackAndWhite:
    ...     def encode(self, samples):
    ...         return np.packbits(samples > 8).tobytes()
    ...     def decode(self, packet):
    ...         return np.unpackbits(np.frombuffer(packet, np.uint8)).reshape(-1, 64)
    >>> code_dataset(digits(), BlackAndWhite(), "ink").bits_per_sample
    68.08
    """

    def encode(self, samples: Any, /) -> bytes:
        """Encode one packet.

        Parameters
        ----------
        samples : ndarray or DataFrame
            The samples, along the first axis.

        Returns
        -------
        bytes
            What the device sends.
        """

    def decode(self, packet: bytes, /) -> Any:
        """Decode one packet.

        Parameters
        ----------
        packet : bytes
            The output of `encode`.

        Returns
        -------
        ndarray or DataFrame
            The samples as the model receives them.
        """


def code_dataset(
    dataset: Dataset,
    codec: Codec,
    name: str,
    *,
    packet_samples: int = PACKET_SAMPLES,
    cache: list[bytes] | None = None,
) -> Dataset:
    """Pass a data set through a codec, packet by packet, and measure its cost.

    A packet holds its number of samples, their labels in whole bytes, and the output of `encode`.

    Parameters
    ----------
    dataset : Dataset
        The raw samples.
    codec : Codec
        The codec.
    name : str
        The codec's name in messages.
    packet_samples : int, default 100
        The number of samples that the device codes together.
    cache : list of bytes, optional
        The packets of an earlier call with the same arguments, which are not encoded again. An empty
        list is filled with them.

    Returns
    -------
    Dataset
        The decoded samples. `bits_per_sample` is the mean over the training set.

    Raises
    ------
    DatasetError
        If the codec fails, or does not return one sample for each that it was given.

    Examples
    --------
    >>> from curveplan.data import Lossless, digits
    >>> 150 < code_dataset(digits(), Lossless(), "lossless").bits_per_sample < 250
    True
    """
    if not all(callable(getattr(codec, method, None)) for method in ("encode", "decode")):
        raise DatasetError(f"codec {name!r} needs the methods encode(samples) and decode(bytes)")
    packet_samples = whole_number("packet_samples", packet_samples)
    count_bytes = math.ceil(packet_samples.bit_length() / 8)
    if hasattr(codec, "calibrate"):
        with _codec_errors(name):
            codec = codec.calibrate(dataset.train_x, dataset.rate_hz)
    # The receiver is a copy that has coded no sample, so it knows only the calibration and the bytes.
    receiver = codec
    with suppress(TypeError):  # it holds something that cannot be copied, such as a C library's handle
        receiver = copy.deepcopy(codec)
    lossless, label_bits = getattr(codec, "lossless", False), dataset.label_bits
    progress = Progress(f"Coding with {name}", len(dataset.train_y) + len(dataset.test_y))
    cached = iter(list(cache or ()))
    packets = [] if cache is None else cache
    packets.clear()

    def send(samples: Any) -> tuple[Any, int]:
        """Return the decoded samples in their original order, and the bytes sent."""
        # A set that is sorted by class would compress too well, and a packet's range would tell its class.
        order = np.random.RandomState(0).permutation(len(samples))  # a stream that numpy never changes
        arrived, sent_bytes = [], 0
        for rows in np.split(order, range(packet_samples, len(order), packet_samples)):
            packet = next(cached, None) or codec.encode(samples.take(rows, axis=0))
            if not isinstance(packet, bytes | bytearray | memoryview):
                raise TypeError(f"encode must return bytes, not {type(packet).__name__}")
            packets.append(bytes(packet))
            sent_bytes += count_bytes + math.ceil(len(rows) * label_bits / 8) + len(packets[-1])
            decoded = _checked(receiver.decode(packets[-1]), samples.take(rows, axis=0), lossless)
            if not lossless:
                arrived.append(decoded)
            progress.update(len(rows))
        return samples if lossless else _joined(arrived, np.argsort(order), samples), sent_bytes

    with _codec_errors(name):
        (train_x, sent_bytes), (test_x, _) = send(dataset.train_x), send(dataset.test_x)
        if train_x.shape[1:] != test_x.shape[1:]:
            raise ValueError("decode must give every sample the same shape")
    kind = dataset.kind if train_x.shape == dataset.train_x.shape else None
    return replace(
        dataset, train_x=train_x, test_x=test_x, bits_per_sample=8 * sent_bytes / len(train_x), kind=kind
    )


@contextmanager
def _codec_errors(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a user's codec may raise anything
        raise DatasetError(f"codec {name!r}: {str(error) or type(error).__name__}") from error


def _checked(decoded: Any, original: Any, lossless: bool) -> Any:
    if not is_table(decoded):
        decoded = np.asarray(decoded)
    is_reshaped = decoded.shape != original.shape
    has_every_sample = decoded.shape[:1] == original.shape[:1] and decoded.ndim >= min(original.ndim, 2)
    if not has_every_sample or (lossless and is_reshaped):
        raise ValueError(
            f"samples of shape {original.shape} came back as {decoded.shape}; "
            "decode must return one sample for each, and a lossless codec their shape too"
        )
    missing, was_missing = _missing(decoded), _missing(original)
    if is_reshaped:
        missing, was_missing = (np.asarray(m.reshape(len(m), -1).any(axis=1)) for m in (missing, was_missing))
    if (missing & ~was_missing).any():
        raise ValueError("decode gave NaN or infinity for a value that was there")
    if lossless:
        sent, received = (np.asarray(samples)[~was_missing] for samples in (original, decoded))
        if (missing != was_missing).any() or (sent != received).any():
            raise ValueError("it says that it is lossless, but it changes samples; remove `lossless`")
    return decoded


def _missing(samples: Any) -> NDArray[np.bool_]:
    values = np.asarray(samples)
    if values.dtype.hasobject:
        import pandas as pd

        cells = pd.DataFrame(values.ravel()).replace([np.inf, -np.inf], np.nan)
        return np.asarray(cells.isna()).reshape(values.shape)
    return ~np.isfinite(values) if values.dtype.kind in "fc" else np.zeros(values.shape, bool)


def _joined(packets: list[Any], order: NDArray[Any], original: Any) -> Any:
    if not is_table(original) or packets[0].shape[1:] != original.shape[1:]:
        return np.concatenate(packets)[order]
    import pandas as pd

    tables = (pd.DataFrame(packet).set_axis(original.columns, axis=1) for packet in packets)
    table = pd.concat(tables).take(order).set_axis(original.index).infer_objects()
    # Each packet knows only its own categories.
    return table.astype({name: dtype for name, dtype in original.dtypes.items() if dtype == "category"})
