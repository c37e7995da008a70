"""Sending a whole data set through a codec, packet by packet."""

import copy
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..dataset import Dataset, is_table
from ..errors import DatasetError
from ..progress import Progress

PACKET_SAMPLES = 100
_COUNT_BYTES = 1  # says how many labels a packet starts with


class Codec(Protocol):
    """The interface of a codec. Any object with these two methods is one.

    A codec may also set ``lossless = True``. That claim is checked, and the raw trials are then reused.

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


def code_dataset(dataset: Dataset, codec: Codec, name: str, *, cache: list[bytes] | None = None) -> Dataset:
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
        If the codec fails, or does not return the samples that it was given.

    Examples
    --------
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
        for rows in np.split(order, range(PACKET_SAMPLES, len(order), PACKET_SAMPLES)):
            packet = next(cached, None) or codec.encode(samples.take(rows, axis=0))
            if not isinstance(packet, bytes | bytearray | memoryview):
                raise TypeError(f"encode must return bytes, not {type(packet).__name__}")
            packets.append(bytes(packet))
            sent_bytes += _COUNT_BYTES + math.ceil(len(rows) * label_bits / 8) + len(packets[-1])
            decoded = _checked(receiver.decode(packets[-1]), samples.take(rows, axis=0), lossless)
            if not lossless:
                arrived.append(decoded)
            progress.update(len(rows))
        return samples if lossless else _joined(arrived, np.argsort(order), samples), sent_bytes

    try:
        (train_x, sent_bytes), (test_x, _) = send(dataset.train_x), send(dataset.test_x)
    except Exception as error:  # a user's codec may raise anything
        raise DatasetError(f"codec {name!r}: {str(error) or type(error).__name__}") from error
    return replace(dataset, train_x=train_x, test_x=test_x, bits_per_sample=8 * sent_bytes / len(train_x))


def _checked(decoded: Any, original: Any, lossless: bool) -> Any:
    if not is_table(decoded):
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


def _missing(samples: Any) -> NDArray[np.bool_]:
    values = np.asarray(samples)
    if values.dtype.hasobject:
        import pandas as pd

        return np.asarray(pd.DataFrame(values.ravel()).replace([np.inf, -np.inf], np.nan).isna()).reshape(
            values.shape
        )
    return ~np.isfinite(values) if values.dtype.kind in "fc" else np.zeros(values.shape, bool)


def _joined(packets: list[Any], order: NDArray[Any], original: Any) -> Any:
    if not is_table(original):
        return np.concatenate(packets)[order]
    import pandas as pd

    tables = (pd.DataFrame(packet).set_axis(original.columns, axis=1) for packet in packets)
    table = pd.concat(tables).take(order).set_axis(original.index).infer_objects()
    # Each packet knows only its own categories.
    return table.astype({name: dtype for name, dtype in original.dtypes.items() if dtype == "category"})
