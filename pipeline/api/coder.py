"""Passing a data set through a codec for stage one, which may not import data/ itself."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import data
from ..errors import InputError
from ..io.packet_file import read_bits, read_packets, write_packets
from ..measuring.datasets import Dataset, content_digest


@dataclass(frozen=True)
class PacketCoder:
    """It keeps the packets in `folder`, if there is one, so that workers and later runs only decode them."""

    task: str
    folder: Path | None = None

    def known_bits(self, key: str) -> float | None:
        return read_bits(self.folder / f"{key}.npz") if self.folder else None

    def decoded(self, dataset: Dataset, codec: Any, name: str, key: str) -> Dataset:
        if not self.folder or not hasattr(codec, "encode"):
            return self._coded(dataset, codec, name)
        file = self.folder / f"{key}.npz"
        remembering = _Remembering(codec, read_packets(file))
        known = len(remembering.packets)
        decoded = self._coded(dataset, remembering, name)
        if len(remembering.packets) > known:
            # Nobody decodes a lossless codec's packets again.
            lossless = getattr(codec, "lossless", False)
            write_packets(file, {} if lossless else remembering.packets, decoded.bits_per_sample)
        return decoded

    def _coded(self, dataset: Dataset, codec: Any, name: str) -> Dataset:
        try:
            if not isinstance(dataset, data.Dataset):
                arrays = dataset.train_x, dataset.train_y, dataset.test_x, dataset.test_y
                dataset = data.Dataset(*arrays, dataset.bits_per_sample)
            return data.code_dataset(dataset, codec, name)
        except data.DatasetError as error:
            raise InputError(f"task {self.task!r}: {error}") from error


class _Remembering:
    """A codec that encodes no packet twice."""

    def __init__(self, codec: Any, packets: dict[str, bytes]) -> None:
        self._codec, self.packets = codec, packets

    def encode(self, samples: Any) -> bytes:
        digest = content_digest(samples)
        if digest not in self.packets:
            self.packets[digest] = self._codec.encode(samples)
        return self.packets[digest]

    def __getattr__(self, name: str) -> Any:
        if name == "_codec":  # a copy is made without `__init__`
            raise AttributeError(name)
        return getattr(self._codec, name)
