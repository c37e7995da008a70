"""The paper's five data sets."""

import os
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from .dataset import Dataset
from .errors import DatasetUnavailable
from .idx import read_idx


def _folder(root: str | Path | None, name: str) -> Path:
    folder = Path(root or os.environ.get("CURVEPLAN_DATA") or platformdirs.user_cache_dir("curveplan")) / name
    if not folder.is_dir():
        raise DatasetUnavailable(f"{name} is missing: put its files in {folder}")
    return folder


def digits() -> Dataset:
    from sklearn.datasets import load_digits

    x, y = load_digits(return_X_y=True)
    y = y.astype(np.int64)
    return Dataset(x[:1000], y[:1000], x[1000:], y[1000:], 324)


def _idx_set(folder: Path) -> Dataset:
    parts: list[Any] = []
    for split in ("train", "t10k"):
        parts.append(read_idx(folder / f"{split}-images-idx3-ubyte.gz", (28, 28))[:, None])
        parts.append(read_idx(folder / f"{split}-labels-idx1-ubyte.gz", ()).astype(np.int64))
    return Dataset(parts[0], parts[1], parts[2], parts[3], 6276)


def mnist(root: str | Path | None = None) -> Dataset:
    return _idx_set(_folder(root, "mnist"))


def fashion_mnist(root: str | Path | None = None) -> Dataset:
    return _idx_set(_folder(root, "fashion_mnist"))


class _ArraysOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        allowed = {"_reconstruct": np.empty(0).__reduce__()[0], "ndarray": np.ndarray, "dtype": np.dtype}
        if module.split(".")[0] != "numpy" or name not in allowed:
            raise pickle.UnpicklingError(f"it asks to run {module}.{name}")
        return allowed[name]


def cifar10(root: str | Path | None = None) -> Dataset:
    folder = _folder(root, "cifar10") / "cifar-10-batches-py"
    parts: list[Any] = []
    for names in ([f"data_batch_{k}" for k in range(1, 6)], ["test_batch"]):
        batches = []
        for name in names:
            with (folder / name).open("rb") as file:
                batches.append(_ArraysOnly(file, encoding="latin1").load())
        parts.append(np.concatenate([batch["data"] for batch in batches]).reshape(-1, 3, 32, 32))
        parts.append(np.concatenate([batch["labels"] for batch in batches]).astype(np.int64))
    return Dataset(parts[0], parts[1], parts[2], parts[3], 24584)


def modelnet40(points: int = 1024, root: str | Path | None = None) -> Dataset:
    import h5py

    folder = _folder(root, "modelnet40") / "modelnet40_ply_hdf5_2048"
    parts: list[Any] = []
    for split in ("train", "test"):
        clouds, labels = [], []
        for line in (folder / f"{split}_files.txt").read_text().split():
            with h5py.File(folder / Path(line).name, "r") as file:
                clouds.append(file["data"][:, :points])
                labels.append(file["label"][:].ravel())
        parts += [np.concatenate(clouds).astype(np.float32), np.concatenate(labels).astype(np.int64)]
    return Dataset(parts[0], parts[1], parts[2], parts[3], 192008)
