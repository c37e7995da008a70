"""ModelNet40, from the HDF5 release of sampled points or from the original meshes."""

import io
import zipfile
from pathlib import Path, PurePosixPath

import numpy as np

from .clouds import Clouds
from .dataset import Dataset, Labels, checked_labels
from .download import DOWNLOAD_AGAIN, RemoteFile, fetch
from .errors import DatasetError, DatasetUnavailable, blaming, check_choice, whole_number
from .folders import Entry, visible_entries
from .meshes import load_meshes
from .storage import data_root

HDF5_ARCHIVE = RemoteFile(
    "modelnet40_ply_hdf5_2048.zip",
    ("https://huggingface.co/datasets/Msun/modelnet40/resolve/d5dc795541800feeb7a4b3bd3142729a0d2adf7a/",),
    "sha256:f01b8189281fae5790e39deb9f3eca86e446b771bdc665c6ad05f28d039b20e7",
)
MESH_ARCHIVE = RemoteFile("ModelNet40.zip", ("https://modelnet.cs.princeton.edu/",), None)
_HDF5_POINTS = 2048
# The paper sends 2,000 points of each shape, however many the model looks at.
_BITS_PER_SAMPLE = (2000 * 3 * 4 + 1) * 8
_CLASSES = 40


def modelnet40(points: int = 1024, root: str | Path | None = None, *, source: str = "auto") -> Dataset:
    """CAD models in 40 classes, as clouds of shape (points, 3).

    `source` is `hdf5` (the first `points` points of each stored cloud), `meshes` (sampled by
    area) or `auto`: whichever is in place, HDF5 first, and else whichever can be downloaded.

    >>> modelnet40(points=256).test_x.shape  # doctest: +SKIP
    (2468, 256, 3)
    """
    points = whole_number("points", points)
    check_choice("source", source, ("auto", "hdf5", "meshes"))
    if source == "auto" and points <= _HDF5_POINTS:
        releases = [HDF5_ARCHIVE, MESH_ARCHIVE]
    else:
        releases = [HDF5_ARCHIVE if source == "hdf5" else MESH_ARCHIVE]
    root = data_root(root)
    release, path = _locate(releases, root) or _download(releases, root / "modelnet40")
    if path.is_dir():
        return _read(release, path, points, root)
    # Nothing is extracted, so no member's name can reach the disk.
    with blaming(path, DOWNLOAD_AGAIN), zipfile.ZipFile(path) as archive:
        top = zipfile.Path(archive)
        return _read(
            release, top / f"{path.stem}/" if (top / f"{path.stem}/").exists() else top, points, root
        )


def _locate(releases: list[RemoteFile], root: Path) -> tuple[RemoteFile, Path] | None:
    home = root / "modelnet40"
    for release in releases:
        stem = Path(release.name).stem
        marker = "train_files.txt" if release is HDF5_ARCHIVE else "*/train"
        # Windows unpacks x.zip to x/x.
        for folder in (home / stem, home / stem / stem, home, root / stem):
            if any(folder.glob(marker)):
                return release, folder
        for archive in (home / release.name, root / release.name):
            if archive.is_file():
                return release, archive
    return None


def _download(releases: list[RemoteFile], home: Path) -> tuple[RemoteFile, Path]:
    failures = []
    for release in releases:
        try:
            fetch("ModelNet40", [release], home)
        except DatasetUnavailable as failure:
            failures.append(failure)
        else:
            return release, home / release.name
    message = str(failures[0])
    for release, other in zip(releases[1:], failures[1:], strict=True):
        reason = f" (which failed too: {other.__cause__})" if other.__cause__ else ""
        message += f"\n  or {release.urls[0]}{reason}"
    raise DatasetUnavailable(message)


def _read(release: RemoteFile, folder: Entry, points: int, root: Path) -> Dataset:
    if release is HDF5_ARCHIVE:
        train, test = (_read_split(folder, split, points) for split in ("train", "test"))
        return Dataset(*train, *test, _BITS_PER_SAMPLE)
    classes = sum(entry.is_dir() for entry in visible_entries(folder))
    if classes != _CLASSES:
        raise DatasetError(
            f"{folder} has {classes} class folders, not {_CLASSES}; "
            "unpack all of ModelNet40 there, or load a part of it with curveplan.data.mesh_folder"
        )
    return load_meshes(folder, points, up="z", bits_per_sample=_BITS_PER_SAMPLE, root=root)


def _read_split(folder: Entry, split: str, points: int) -> tuple[Clouds, Labels]:
    listing = folder / f"{split}_files.txt"
    remedy = "delete this whole copy of ModelNet40, and it is downloaded again"
    with blaming(listing, remedy):
        # The lines are paths in somebody else's checkout.
        names = [PurePosixPath(line).name for line in listing.read_bytes().decode("utf-8-sig").split()]
        if not names:
            raise ValueError("it lists no files")
    shards = []
    for name in names:
        with blaming(folder / name, remedy):
            shards.append(_read_shard(folder / name, points))
    return np.concatenate([x for x, _ in shards]), np.concatenate([y for _, y in shards])


def _read_shard(shard: Entry, points: int) -> tuple[Clouds, Labels]:
    import h5py

    # Read from memory: HDF5's file locks fail on many network disks, and a zip seeks slowly.
    with h5py.File(io.BytesIO(shard.read_bytes()), "r") as file:
        if "data" not in file or "label" not in file or file["data"].shape[2:] != (3,):
            raise ValueError("it lacks 'label', or 'data' of the shape (N, points, 3)")
        stored = file["data"].shape[1]
        if stored < points:
            raise DatasetError(
                f"{shard} has {stored:,} points for each shape; set points to at most that, or source=meshes"
            )
        clouds = np.asarray(file["data"][:, :points], np.float32)
        if not np.isfinite(clouds).all():
            raise ValueError("some of its coordinates are not finite")
        return clouds, checked_labels(file["label"][:], count=len(clouds), classes=_CLASSES)
