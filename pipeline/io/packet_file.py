"""Reading and writing coded/KEY.npz, a disposable cache of a data set's encoded packets."""

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .files import write_atomically

_UNUSABLE = (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile)


def write_packets(path: Path, packets: Sequence[bytes], bits_per_sample: float, is_reshaped: bool) -> None:
    content = io.BytesIO()
    np.savez(
        content,
        bits_per_sample=bits_per_sample,
        is_reshaped=is_reshaped,
        packet_ends=np.cumsum([len(packet) for packet in packets], dtype=np.int64),
        content=np.frombuffer(b"".join(packets), np.uint8),
    )
    write_atomically(path, content.getvalue())


def read_packets(path: Path) -> list[bytes]:
    """Return the packets in the order of sending, or none if the file is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return list(map(bytes, np.split(stored["content"], stored["packet_ends"])[:-1]))
    except _UNUSABLE:
        return []


def read_summary(path: Path) -> tuple[float, bool] | None:
    """Return the bits per sample, and whether the codec changes the shape of a sample."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return stored["bits_per_sample"].item(), stored["is_reshaped"].item()
    except _UNUSABLE:
        return None
