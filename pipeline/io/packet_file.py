"""coded/KEY.npz: the packets that a codec made of a data set. It only saves work, and may be deleted."""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .syntax.writing import write_atomically

_UNUSABLE = (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile)


def write_packets(path: Path, packets: Mapping[str, bytes], bits_per_sample: float) -> None:
    """`packets` goes by the digest of the samples that each was made of."""
    content = io.BytesIO()
    np.savez(
        content,
        bits_per_sample=bits_per_sample,
        digests=np.array(list(packets), str),
        ends=np.cumsum([len(packet) for packet in packets.values()], dtype=np.int64),
        content=np.frombuffer(b"".join(packets.values()), np.uint8),
    )
    write_atomically(path, content.getvalue())


def read_packets(path: Path) -> dict[str, bytes]:
    """None at all, if the file is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            pieces = np.split(stored["content"], stored["ends"])
            return dict(zip(stored["digests"].tolist(), map(bytes, pieces), strict=False))
    except _UNUSABLE:
        return {}


def read_bits(path: Path) -> float | None:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            bits: float = stored["bits_per_sample"].item()
            return bits
    except _UNUSABLE:
        return None
