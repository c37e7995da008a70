"""The loader for folders of meshes: mesh file readers, surface sampling and a cache of point clouds."""

import hashlib
import io
import logging
import re
import uuid
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .dataset import Dataset
from .download import data_root, user_cache
from .errors import check_choice, file_errors, whole_number
from .folders import Entry, list_samples, suffix_of
from .progress import Progress
from .splitting import TEST_FRACTION, existing_path

_logger = logging.getLogger(__name__)

_SAMPLER_VERSION = 1  # raise it whenever the same mesh would give other points
_REMEDY = "repair or remove that mesh"

SUFFIXES = (".glb", ".obj", ".off", ".ply", ".stl")
Mesh = tuple[NDArray[np.float64], NDArray[np.int64]]
# The letters announce texture coordinates, colours and normals, which follow x, y and z on a line.
_OFF_HEADER = re.compile(rb"\s*(?:ST)?C?N?OFF")
Clouds = NDArray[np.float32]
# Cyclic, so that each is a rotation and no shape is mirrored.
AXES_FOR_Y_UP = {"x": [2, 0, 1], "y": [0, 1, 2], "z": [1, 2, 0]}


def mesh_folder(
    path: str | Path,
    points: int = 1024,
    *,
    up: str = "z",
    test_fraction: float = TEST_FRACTION,
    bits_per_sample: float | None = None,
) -> Dataset:
    """Load a folder that has a subfolder of meshes for each class, sampling each surface by area.

    Parameters
    ----------
    path : str or Path
        The folder, laid out as `CLASS/`, `SPLIT/CLASS/` or `CLASS/SPLIT/`.
    points : int, default 1024
        The number of points in each cloud.
    up : {"x", "y", "z"}, default "z"
        The axis that points up in the files. In the clouds it is y.
    test_fraction : float, default 0.2
        The share of the samples that is held out, if the data have no test set of their own.
    bits_per_sample : float, optional
        The cost of sending one sample, in bits. The default counts its values and its label.

    Returns
    -------
    Dataset
        Point clouds in the unit sphere, as float32 of shape (points, 3).

    Raises
    ------
    DatasetUnavailable
        If `path` does not exist.
    DatasetError
        If a file or a setting is unusable.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name in ("nut/1.off", "nut/2.off", "bolt/1.off", "bolt/2.off"):
    ...         Path(folder, name).parent.mkdir(exist_ok=True)
    ...         _ = Path(folder, name).write_text("OFF 3 1 0\\n0 0 0\\n1 0 0\\n0 1 0\\n3 0 1 2")
    ...     data = mesh_folder(folder, points=256)
    >>> data.train_x.shape, data.classes, data.bits_per_sample
    ((2, 256, 3), 2, 24577)
    """
    points = whole_number("points", points)
    check_choice("up", up, tuple(AXES_FOR_Y_UP))
    folder = existing_path(path, "a folder of meshes per class")
    return load_meshes(folder, points, up, test_fraction, bits_per_sample, data_root())


def load_meshes(
    folder: Entry, points: int, up: str, test_fraction: float, bits_per_sample: float | None, root: Path
) -> Dataset:
    files, split = list_samples(folder, SUFFIXES, test_fraction)
    name = f"{_digest(_SAMPLER_VERSION, str(folder), points)}.npz"
    caches = [base / "sampled_meshes" / name for base in (root, user_cache())]
    x = _clouds(files, points, caches)[..., AXES_FOR_Y_UP[up]]
    return split.dataset(x, bits_per_sample, 32 * x[0].size, kind="clouds")


def _clouds(files: list[Entry], points: int, caches: list[Path]) -> Clouds:
    keys = [_cache_key(file) for file in files]
    known = {key: cloud for cache in caches for key, cloud in _read_cache(cache).items()}
    missing = {key: file for key, file in zip(keys, files, strict=True) if key not in known}
    progress = Progress("Sampling meshes", len(missing))
    try:
        for key, file in missing.items():
            known[key] = _sample(file, points)
            progress.update()
    finally:  # one bad mesh, or Ctrl-C, does not cost the minutes spent on the others
        if progress.done:
            _write_cache(caches, {key: known[key] for key in keys if key in known})
    return np.stack([known[key] for key in keys])


def _sample(file: Entry, points: int) -> Clouds:
    with file_errors(file, _REMEDY):
        vertices, triangles = read_mesh(file.read_bytes(), suffix_of(file))
        # Seeded by the mesh itself, so its cloud depends on no other file and on no path.
        seed = zlib.crc32(vertices.astype("<f8").tobytes())
        return into_unit_sphere(sample_surface(vertices, triangles, points, seed))


def _cache_key(file: Entry) -> str:
    if not isinstance(file, Path):
        member = file.root.getinfo(file.at)
        return _digest(member.filename, member.file_size, member.CRC)
    with file_errors(file, _REMEDY):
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
    """Write the clouds to the first of the cache files that is writable."""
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
    _logger.info(f"The sampled meshes could not be kept in {caches[0].parent}; they will be sampled again")


def read_mesh(content: bytes, suffix: str) -> Mesh:
    if suffix == ".off":
        return _read_off(content)
    if suffix == ".ply":
        _refuse_truncated_ply(content)

    import trimesh

    # Given bytes and no path, trimesh cannot follow a mesh's references to other files.
    mesh = trimesh.load_mesh(io.BytesIO(content), file_type=suffix[1:], process=False, skip_materials=True)
    return np.asarray(mesh.vertices, np.float64), np.asarray(mesh.faces, np.int64)


def _refuse_truncated_ply(content: bytes) -> None:
    """Refuse a truncated ASCII PLY file, since trimesh detects truncation only in binary files."""
    header, _, body = content.partition(b"end_header")
    if re.search(rb"format\s+ascii", header):
        declared = sum(map(int, re.findall(rb"(?m)^element\s+\S+\s+(\d+)", header)))
        if sum(bool(line.strip()) for line in body.splitlines()) < declared:
            raise ValueError(f"it ends before its {declared:,} vertices and faces do")


def _read_off(content: bytes) -> Mesh:
    """Read an OFF file. trimesh is not used, because it silently reads a truncated file as a smaller mesh."""
    content = re.sub(rb"#[^\r\n]*", b"", content.removeprefix(b"\xef\xbb\xbf"))
    # ModelNet often glues the counts to the header, as in `OFF3514 3546 0`.
    if not (header := _OFF_HEADER.match(content)):
        raise ValueError("it does not start with OFF")
    lines = [line for line in content[header.end() :].splitlines() if line.strip()]
    counts = lines[0].split()[:2] if lines else []
    if len(counts) < 2 or not all(count.isdigit() for count in counts):
        raise ValueError("the numbers of vertices and faces do not follow OFF")
    vertex_count, face_count = map(int, counts)
    if len(lines) - 1 < vertex_count + face_count:
        raise ValueError(f"it ends before its {vertex_count:,} vertices and {face_count:,} faces do")
    if vertex_count == 0:
        raise ValueError("it has no vertices")
    vertices = np.loadtxt(lines[1 : 1 + vertex_count], usecols=(0, 1, 2), ndmin=2)
    return vertices, _triangles(lines[1 + vertex_count :][:face_count])


def _triangles(face_lines: list[bytes]) -> NDArray[np.int64]:
    if face_lines and all(line.startswith(b"3 ") for line in face_lines):
        return np.loadtxt(face_lines, np.int64, usecols=(1, 2, 3), ndmin=2)
    triangles = []
    for line in face_lines:
        count, *fields = line.split()
        corners = [int(field) for field in fields[: int(count)]]  # a colour may follow
        if len(corners) != int(count):
            raise ValueError(f"a face has {len(corners)} of its {int(count)} corners")
        triangles += [(corners[0], *corners[k : k + 2]) for k in range(1, len(corners) - 1)]
    return np.array(triangles, np.int64).reshape(-1, 3)


def into_unit_sphere(clouds: NDArray[Any]) -> Clouds:
    """Move each cloud's mean to the origin and its farthest point to a distance of 1."""
    centred = clouds - clouds.mean(axis=-2, keepdims=True, dtype=np.float64)
    radius = np.linalg.norm(centred, axis=-1, keepdims=True).max(axis=-2, keepdims=True)
    return np.asarray(centred / np.where(radius > 0, radius, 1), np.float32)


def sample_surface(
    vertices: NDArray[np.float64], triangles: NDArray[np.int64], points: int, seed: int
) -> NDArray[np.float64]:
    """Sample points uniformly by area, from a shifted and scaled copy of the mesh."""
    if len(triangles) == 0:
        raise ValueError("it has no faces")
    if triangles.min() < 0 or triangles.max() >= len(vertices):
        raise ValueError("a face names a vertex that does not exist")
    corners = vertices[triangles]
    if not np.isfinite(corners).all():
        raise ValueError("some of its coordinates are not finite")
    # Centre and scale first: real meshes have coordinates near 1e11, and areas square them.
    corners -= corners.min(axis=(0, 1)) / 2 + corners.max(axis=(0, 1)) / 2
    corners /= np.abs(corners).max() or 1
    origins, edges = corners[:, 0], corners[:, 1:] - corners[:, :1]
    area_so_far = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1).cumsum()
    if area_so_far[-1] < 1e-12:
        raise ValueError("its faces have no area")

    draws = np.random.RandomState(seed).random_sample((points, 3))  # a stream that numpy never changes
    chosen = np.searchsorted(area_so_far / area_so_far[-1], draws[:, 0], side="right")
    steps = draws[:, 1:]
    # Half of the parallelogram lies outside the triangle, and folds onto it.
    steps = np.where(steps.sum(axis=1, keepdims=True) > 1, 1 - steps, steps)
    return np.asarray(origins[chosen] + (steps[:, :, None] * edges[chosen]).sum(axis=1))
