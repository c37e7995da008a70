"""Geometry: from a triangle mesh to a cloud of points in the unit sphere."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Clouds = NDArray[np.float32]

# Cyclic, so that each is a rotation and no shape is mirrored.
AXES_FOR_Y_UP = {"x": [2, 0, 1], "y": [0, 1, 2], "z": [1, 2, 0]}


def into_unit_sphere(clouds: NDArray[Any]) -> Clouds:
    """Move each cloud's mean to the origin and its farthest point to a distance of 1."""
    centred = clouds - clouds.mean(axis=-2, keepdims=True, dtype=np.float64)
    radius = np.linalg.norm(centred, axis=-1, keepdims=True).max(axis=-2, keepdims=True)
    return np.asarray(centred / np.where(radius > 0, radius, 1), np.float32)


def sample_surface(
    vertices: NDArray[np.float64], triangles: NDArray[np.int64], points: int, seed: int
) -> NDArray[np.float64]:
    """Points spread uniformly by area, up to a shift and a scale."""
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
