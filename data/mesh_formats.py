"""Reading a mesh file's vertices and triangles."""

import io
import re

import numpy as np
from numpy.typing import NDArray

SUFFIXES = (".glb", ".obj", ".off", ".ply", ".stl")

Mesh = tuple[NDArray[np.float64], NDArray[np.int64]]

# The letters announce texture coordinates, colours and normals, which follow x, y and z on a line.
_OFF_HEADER = re.compile(rb"\s*(?:ST)?C?N?OFF")


def read_mesh(content: bytes, suffix: str) -> Mesh:
    if suffix == ".off":
        return _read_off(content)
    if suffix == ".ply":
        _refuse_cut_off_ply(content)

    import trimesh

    # Given bytes and no path, trimesh cannot follow a mesh's references to other files.
    mesh = trimesh.load_mesh(io.BytesIO(content), file_type=suffix[1:], process=False, skip_materials=True)
    return np.asarray(mesh.vertices, np.float64), np.asarray(mesh.faces, np.int64)


def _refuse_cut_off_ply(content: bytes) -> None:
    """trimesh notices this only in a binary file."""
    header, _, body = content.partition(b"end_header")
    if re.search(rb"format\s+ascii", header):
        declared = sum(map(int, re.findall(rb"(?m)^element\s+\S+\s+(\d+)", header)))
        if sum(bool(line.strip()) for line in body.splitlines()) < declared:
            raise ValueError(f"it ends before its {declared:,} vertices and faces do")


def _read_off(content: bytes) -> Mesh:
    """trimesh reads a cut-off OFF file as a smaller mesh, without a word."""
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
