"""MNIST and Fashion-MNIST, from IDX files that are gzipped or not."""

import gzip
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .dataset import Dataset, Labels, checked_labels
from .download import DOWNLOAD_AGAIN, RemoteFile, fetch
from .errors import DatasetError, blaming
from .storage import data_root

_BITS_PER_SAMPLE = 28 * 28 * 8 + 4
_STEMS = (
    "train-images-idx3-ubyte",
    "train-labels-idx1-ubyte",
    "t10k-images-idx3-ubyte",
    "t10k-labels-idx1-ubyte",
)
_GZIP_MAGIC = b"\x1f\x8b"
_UNSIGNED_BYTES = 0x08


@dataclass(frozen=True)
class Release:
    title: str
    folder: str
    torchvision_folder: str
    mirrors: tuple[str, ...]
    md5s: tuple[str, ...]  # in the order of _STEMS
    first_labels: tuple[int, ...]  # the two sets share their file names, and are told apart by these


MNIST = Release(
    "MNIST",
    "mnist",
    "MNIST/raw",
    ("https://ossci-datasets.s3.amazonaws.com/mnist/", "https://storage.googleapis.com/cvdf-datasets/mnist/"),
    (
        "f68b3c2dcbeaaa9fbdd348bbdeb94873",
        "d53e105ee54ea40749a09fcbcd1e9432",
        "9fb629c4189551a2d022fa330f9573f3",
        "ec29112dd5afa0611ce80d1b7f02629c",
    ),
    (5, 0, 4, 1, 9, 2, 1, 3, 1, 4, 3, 5),
)
FASHION_MNIST = Release(
    "Fashion-MNIST",
    "fashion_mnist",
    "FashionMNIST/raw",
    (
        "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com/",
        "https://raw.githubusercontent.com/zalandoresearch/fashion-mnist/master/data/fashion/",
    ),
    (
        "8d4fb7e6c68d591d4c3dfef9ec88bf0d",
        "25c81989df183df01b3e8a0aad5dffbe",
        "bef4ecab320f06d8554ea6380940ec79",
        "bb300cfdad3c16e7a12a480ee83cd310",
    ),
    (9, 0, 0, 3, 0, 2, 7, 2, 5, 5, 0, 9),
)


def mnist(root: str | Path | None = None) -> Dataset:
    """Handwritten digits, read from `root/mnist` and downloaded to it if need be.

    >>> mnist().train_x.shape  # doctest: +SKIP
    (60000, 1, 28, 28)
    """
    return _load(MNIST, data_root(root))


def fashion_mnist(root: str | Path | None = None) -> Dataset:
    """Clothes, read from `root/fashion_mnist` and downloaded to it if need be.

    >>> fashion_mnist().train_x.shape  # doctest: +SKIP
    (60000, 1, 28, 28)
    """
    return _load(FASHION_MNIST, data_root(root))


def _load(release: Release, root: Path) -> Dataset:
    paths = _locate(release, root)
    train_x, train_y = _read_pair(*paths[:2])
    for other in (MNIST, FASHION_MNIST):
        if other.title != release.title and tuple(train_y[: len(other.first_labels)]) == other.first_labels:
            raise DatasetError(
                f"{paths[1].parent} holds {other.title}, not {release.title}; "
                f"move those files to {root / other.folder}"
            )
    return Dataset(train_x, train_y, *_read_pair(*paths[2:]), _BITS_PER_SAMPLE)


def _locate(release: Release, root: Path) -> list[Path]:
    home = root / release.folder
    for folder in (home, home / "raw", home / release.torchvision_folder, root / release.torchvision_folder):
        found = [path for stem in _STEMS if (path := _find(folder, stem))]
        if len(found) == len(_STEMS):
            return found
    missing = [
        RemoteFile(f"{stem}.gz", release.mirrors, f"md5:{md5}")
        for stem, md5 in zip(_STEMS, release.md5s, strict=True)
        if not _find(home, stem)
    ]
    fetch(release.title, missing, home)
    return [_find(home, stem) or home / f"{stem}.gz" for stem in _STEMS]


def _find(folder: Path, stem: str) -> Path | None:
    # Unpacking on Windows restores the name stored in the gzip header, which has a dot.
    names = (stem, f"{stem}.gz", stem.replace("-idx", ".idx"))
    return next((folder / name for name in names if (folder / name).is_file()), None)


def _read_pair(image_file: Path, label_file: Path) -> tuple[NDArray[np.uint8], Labels]:
    with blaming(image_file, DOWNLOAD_AGAIN):
        images = _read_idx(image_file, (28, 28))
    with blaming(label_file, DOWNLOAD_AGAIN):
        return images[:, None], checked_labels(_read_idx(label_file, ()), count=len(images), classes=10)


def _read_idx(path: Path, item_shape: tuple[int, ...]) -> NDArray[np.uint8]:
    content = path.read_bytes()
    # Go by content: browsers unpack a download and keep its name.
    if content.startswith(_GZIP_MAGIC):
        content = gzip.decompress(content)
    rank = len(item_shape) + 1
    start = 4 + 4 * rank
    if len(content) < start or content[:4] != bytes([0, 0, _UNSIGNED_BYTES, rank]):
        raise ValueError(f"it is not an IDX file of {'images' if item_shape else 'labels'}")
    shape = tuple(int(size) for size in np.frombuffer(content, ">u4", rank, offset=4))
    if shape[1:] != item_shape:
        raise ValueError(f"its images have the shape {shape[1:]}, not {item_shape}")
    if len(content) - start != math.prod(shape):
        raise ValueError(f"it has {len(content) - start:,} bytes of data, not {math.prod(shape):,}")
    return np.frombuffer(content, np.uint8, offset=start).reshape(shape).copy()
