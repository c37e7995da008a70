"""A folder of meshes as point clouds. Each mesh is sampled once, and its cloud is kept."""

import hashlib
import uuid
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from .clouds import AXES_FOR_Y_UP, Clouds, into_unit_sphere, sample_surface
from .dataset import Dataset
from .errors import blaming, check_choice, whole_number
from .folders import Entry, list_samples, suffix_of
from .labelled import TEST_FRACTION, assemble, existing_path
from .mesh_formats import SUFFIXES, read_mesh
from .progress import Progress, tell
from .storage import data_root, user_cache

_SAMPLER_VERSION = 1  # raise it whenever the same mesh would give other points
_REMEDY = "repair or remove that mesh"


def mesh_folder(
    path: str | Path,
    points: int = 1024,
    *,
    up: str = "z",
    test_fraction: float = TEST_FRACTION,
    bits_per_sample: float | None = None,
) -> Dataset:
    """Meshes in a subfolder for each class, sampled by area into clouds of shape (points, 3).

    `up` is the axis that points up in the files. In the clouds it is y.

    >>> data = mesh_folder("parts", points=256)  # doctest: +SKIP
    >>> data.train_x.shape[1:], data.classes, data.bits_per_sample  # doctest: +SKIP
    ((256, 3), 2, 24577)
    """
    points = whole_number("points", points)
    check_choice("up", up, tuple(AXES_FOR_Y_UP))
    folder = existing_path(path, "a folder of meshes per class")
    return load_meshes(folder, points, up=up, test_fraction=test_fraction, bits_per_sample=bits_per_sample)


def load_meshes(
    folder: Entry,
    points: int,
    *,
    up: str,
    bits_per_sample: float | None,
    test_fraction: float = TEST_FRACTION,
    root: Path | None = None,
) -> Dataset:
    listing = list_samples(folder, SUFFIXES, test_fraction)
    name = f"{_digest(_SAMPLER_VERSION, str(folder), points)}.npz"
    caches = [base / "sampled_meshes" / name for base in (data_root(root), user_cache())]
    x = _clouds(listing.files, points, caches)[..., AXES_FOR_Y_UP[up]]
    return assemble(x, listing.labels, listing.in_test, bits_per_value=32, bits_per_sample=bits_per_sample)


def _clouds(files: list[Entry], points: int, caches: list[Path]) -> Clouds:
    keys = [_cache_key(file) for file in files]
    known = {key: cloud for cache in caches for key, cloud in _read_cache(cache).items()}
    missing = {key: file for key, file in zip(keys, files, strict=True) if key not in known}
    progress = Progress("Sampling meshes", len(missing))
    try:
        for key, file in missing.items():
            known[key] = _sample(file, points)
            progress.update(1)
    finally:  # one bad mesh, or Ctrl-C, does not cost the minutes spent on the others
        if progress.done:
            _write_cache(caches, {key: known[key] for key in keys if key in known})
    return np.stack([known[key] for key in keys])


def _sample(file: Entry, points: int) -> Clouds:
    with blaming(file, _REMEDY):
        vertices, triangles = read_mesh(file.read_bytes(), suffix_of(file))
        # Seeded by the mesh itself, so its cloud depends on no other file and on no path.
        seed = zlib.crc32(vertices.astype("<f8").tobytes())
        return into_unit_sphere(sample_surface(vertices, triangles, points, seed))


def _cache_key(file: Entry) -> str:
    if not isinstance(file, Path):
        member = file.root.getinfo(file.at)
        return _digest(member.filename, member.file_size, member.CRC)
    with blaming(file, _REMEDY):
        status = file.stat()
    # A copy or an unpacked file can keep the old modification time, but not the old ctime.
    return _digest(str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def _read_cache(cache: Path) -> dict[str, Clouds]:
    try:
        with cache.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            return dict(zip(stored["keys"].tolist(), stored["clouds"], strict=True))
    except Exception:  # missing, or damaged in any way: it is only a cache
        return {}


def _write_cache(caches: list[Path], clouds: dict[str, Clouds]) -> None:
    """Write to the first place that allows it."""
    for cache in caches:
        draft = cache.with_name(f".{uuid.uuid4().hex}.npz")
        try:
            cache.parent.mkdir(parents=True, exist_ok=True)
            np.savez(draft, keys=list(clouds), clouds=np.stack(list(clouds.values())))
            draft.replace(cache)
            return
        except OSError:
            continue
        finally:
            with suppress(OSError):
                draft.unlink()
    tell(f"The sampled meshes could not be kept in {caches[0].parent}; they will be sampled again")
