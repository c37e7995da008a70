"""Sending a whole data set through a codec, packet by packet."""

import copy
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..dataset import Dataset
from ..errors import DatasetError
from ..progress import Progress

PACKET_SAMPLES = 100
_COUNT_BYTES = 1  # says how many labels a packet starts with


class Codec(Protocol):
    """A codec may also say `lossless = True`. That is checked, and then nothing is trained again."""

    def encode(self, samples: Any, /) -> bytes: ...

    def decode(self, packet: bytes, /) -> Any: ...


def code_dataset(dataset: Dataset, codec: Codec, name: str) -> Dataset:
    """What arrives when `dataset` is sent through `codec`, and the mean bits of a training sample.

    A packet holds its count of samples, their labels in whole bytes, and what `encode` made of them.

    >>> from curveplan.data import Lossless, digits
    >>> 150 < code_dataset(digits(), Lossless(), "lossless").bits_per_sample < 250
    True
    """
    if not all(callable(getattr(codec, method, None)) for method in ("encode", "decode")):
        raise DatasetError(f"codec {name!r} needs the methods encode(samples) and decode(bytes)")
    # The receiver is a copy that has seen no sample, so all that it knows is in the bytes.
    receiver = codec
    with suppress(TypeError):  # it holds something that cannot be copied, such as a C library's handle
        receiver = copy.deepcopy(codec)
    label_bits = dataset.label_bits
    progress = Progress(f"Coding with {name}", len(dataset.train_y) + len(dataset.test_y))
    try:
        train_x, sent_bytes = _send(dataset.train_x, codec, receiver, label_bits, progress)
        test_x, _ = _send(dataset.test_x, codec, receiver, label_bits, progress)
    except Exception as error:  # a user's codec may raise anything
        raise DatasetError(f"codec {name!r}: {str(error) or type(error).__name__}") from error
    return replace(dataset, train_x=train_x, test_x=test_x, bits_per_sample=8 * sent_bytes / len(train_x))


def _send(
    samples: Any, sender: Codec, receiver: Codec, label_bits: int, progress: Progress
) -> tuple[Any, int]:
    """The decoded samples in their old order, and the bytes sent."""
    # Shuffled: a set that is sorted by class compresses too well, and a packet's range would tell its class.
    order = np.random.RandomState(0).permutation(len(samples))  # a stream that numpy never changes
    lossless, arrived, sent_bytes = getattr(sender, "lossless", False), [], 0
    for rows in np.split(order, range(PACKET_SAMPLES, len(order), PACKET_SAMPLES)):
        packet = sender.encode(samples.take(rows, axis=0))
        if not isinstance(packet, bytes | bytearray | memoryview):
            raise TypeError(f"encode must return bytes, not {type(packet).__name__}")
        packet = bytes(packet)
        sent_bytes += _COUNT_BYTES + math.ceil(len(rows) * label_bits / 8) + len(packet)
        decoded = _checked(receiver.decode(packet), samples.take(rows, axis=0), lossless)
        if not lossless:
            arrived.append(decoded)
        progress.update(len(rows))
    return samples if lossless else _joined(arrived, np.argsort(order), samples), sent_bytes


def _checked(decoded: Any, original: Any, lossless: bool) -> Any:
    if not hasattr(decoded, "columns"):
        decoded = np.asarray(decoded)
    if decoded.shape != original.shape:
        raise ValueError(
            f"samples of shape {original.shape} came back as {decoded.shape}; "
            "decode must restore their count and their shape"
        )
    missing, was_missing = _missing(decoded), _missing(original)
    if (missing & ~was_missing).any():
        raise ValueError("decode gave NaN or infinity for a value that was there")
    if lossless:
        present = ~was_missing
        if (missing != was_missing).any() or (
            np.asarray(decoded)[present] != np.asarray(original)[present]
        ).any():
            raise ValueError("it says that it is lossless, but it changes samples; remove `lossless`")
    return decoded


def _missing(samples: Any) -> NDArray[np.bool]:
    values = np.asarray(samples)
    if values.dtype.hasobject:
        import pandas as pd

        return np.asarray(pd.DataFrame(values.ravel()).replace([np.inf, -np.inf], np.nan).isna()).reshape(
            values.shape
        )
    return ~np.isfinite(values) if values.dtype.kind in "fc" else np.zeros(values.shape, bool)


def _joined(packets: list[Any], order: NDArray[Any], original: Any) -> Any:
    if not hasattr(original, "columns"):
        return np.concatenate(packets)[order]
    import pandas as pd

    tables = (pd.DataFrame(packet).set_axis(original.columns, axis=1) for packet in packets)
    table = pd.concat(tables).take(order).set_axis(original.index).infer_objects()
    # Each packet knows only its own categories.
    return table.astype({name: dtype for name, dtype in original.dtypes.items() if dtype == "category"})
