"""What measuring needs of a data set, and the ones that this process has loaded."""

import hashlib
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

_DATASETS_KEPT = 24  # the built-in tasks under all their codecs


class Dataset(Protocol):
    """What a task's `data` must build. Its samples are an array or a DataFrame."""

    @property
    def train_x(self) -> Any: ...
    @property
    def train_y(self) -> NDArray[Any]: ...
    @property
    def test_x(self) -> Any: ...
    @property
    def test_y(self) -> NDArray[Any]: ...
    @property
    def bits_per_sample(self) -> float: ...


class Coder(Protocol):
    """Passes a data set through a codec. `key` stands for the two together."""

    def decoded(self, dataset: Dataset, codec: Any, name: str, key: str) -> Dataset: ...

    def known_bits(self, key: str) -> float | None:
        """The bits per sample, if an earlier run has found them."""


_kept: dict[str, Dataset] = {}


def kept(key: str, load: Callable[[], Dataset]) -> Dataset:
    """So that a process loads or decodes each data set once."""
    _kept[key] = dataset = _kept.pop(key) if key in _kept else load()
    if len(_kept) > _DATASETS_KEPT:
        del _kept[next(iter(_kept))]
    return dataset


def data_digest(task: str, dataset: Dataset) -> str:
    """The data counts by its content, so a data set that has only moved keeps its measurements."""
    arrays = ("train_x", "train_y", "test_x", "test_y")
    if missing := [name for name in (*arrays, "bits_per_sample") if not hasattr(dataset, name)]:
        raise InputError(f"task {task!r}: data has no {missing[0]}; return a curveplan.data.Dataset")
    return content_digest(*(getattr(dataset, name) for name in arrays))


def content_digest(*parts: Any) -> str:
    """Of arrays and DataFrames."""
    digest = hashlib.sha256()
    for part in parts:
        columns = [part]
        if hasattr(part, "iloc"):
            columns = [np.array(list(map(str, part.columns))), *(np.asarray(c) for _, c in part.items())]
        for column in columns:
            # An array of objects holds addresses, not content.
            array = np.ascontiguousarray(column.astype(str) if column.dtype == object else column)
            digest.update(f"{array.dtype}{array.shape}".encode())
            digest.update(array.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def rows_at(samples: Any, index: NDArray[np.int64]) -> Any:
    return samples.iloc[index] if hasattr(samples, "iloc") else samples[index]
