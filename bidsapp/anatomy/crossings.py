"""Surfaces as the points at which they cross the edges between voxels."""

from dataclasses import dataclass

import numpy as np
import torch  # noqa: F401  Loaded first, its OpenMP also holds pykdtree to a step's threads.
from pykdtree.kdtree import KDTree

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.resample import as_tensor
from bidsapp.imaging.grids.volume import Array, Grid, Volume, indices_of
from bidsapp.threads import in_parts

# In voxels. A sharp border's slope leans towards the diagonals, and its area comes out 3% short.
NORMAL_SIGMA = 0.7
QUERIES_AT_ONCE = 2**16


@dataclass(frozen=True)
class Edges:
    """Pairs of voxels that share a face, by their places in a flattened array on `grid`."""

    inner: Array
    outer: Array
    grid: Grid

    def __len__(self) -> int:
        return len(self.inner)

    def crossings(self, values: Array) -> Array:
        """The points in the world at which the values pass one half."""
        inner, outer = values.ravel()[self.inner], values.ravel()[self.outer]
        start, end = (positions(places, self.grid) for places in (self.inner, self.outer))
        return np.asarray(start + ((inner - 0.5) / (inner - outer))[:, None] * (end - start))

    def areas_mm2(self, values: Array) -> Array:
        """The area that each crossing stands for: a slanted surface crosses more edges."""
        flat = blur(as_tensor(values), NORMAL_SIGMA).numpy().ravel()
        slope = np.zeros((3, len(self)), np.float32)
        for row, step in zip(slope, _strides(self.grid.shape), strict=True):
            for places in (self.inner, self.outer):
                row += flat.take(places + step, mode="clip") - flat.take(places - step, mode="clip")
            row += 1e-6 * (np.abs(self.inner - self.outer) == step)
        in_mm = np.linalg.norm(np.linalg.inv(self.grid.affine[:3, :3]).T @ slope, axis=0)
        return np.asarray(self.grid.voxel_mm3 * in_mm / np.abs(slope).sum(axis=0), np.float32)


def _strides(shape: tuple[int, ...]) -> tuple[int, int, int]:
    return shape[1] * shape[2], shape[2], 1


def positions(places: Array, grid: Grid) -> Array:
    """The world points (N, 3) of places in a flattened array."""
    indices, affine = indices_of(places, grid.shape).T, grid.affine.astype(np.float32)
    return np.ascontiguousarray((affine[:3, :3] @ indices.astype(np.float32) + affine[:3, 3:]).T)


def values_at(volume: Volume, points: Array) -> Array:
    """The values of the voxels that are nearest to world points (N, 3)."""
    inverse = np.linalg.inv(volume.affine).astype(np.float32)
    indices = np.rint(inverse[:3, :3] @ points.T + inverse[:3, 3:]).astype(np.int32)
    return volume.data.take(np.ravel_multi_index(tuple(indices), volume.data.shape, "clip"))


def edges_between(inner: Array, outer: Array, grid: Grid) -> Edges:
    """From each voxel of one mask to its neighbours in another. The array's border starts none."""
    inside = np.zeros(grid.shape, bool)
    inside[1:-1, 1:-1, 1:-1] = inner[1:-1, 1:-1, 1:-1]
    places, flat = np.flatnonzero(inside), outer.ravel()
    steps = [sign * stride for stride in _strides(grid.shape) for sign in (1, -1)]
    starts = [places[flat[places + step]] for step in steps]
    ends = [start + step for start, step in zip(starts, steps, strict=True)]
    return Edges(np.concatenate(starts), np.concatenate(ends), grid)


def face_neighbours(mask: Array) -> Array:
    """All pairs of a mask's voxels that share a face, numbered in C order: (2, N)."""
    padded = np.pad(mask, ((0, 1),) * 3)
    places = np.flatnonzero(padded)
    numbers = np.full(padded.size, -1, np.int32)
    numbers[places] = own = np.arange(len(places), dtype=np.int32)
    others = np.concatenate([numbers[places + step] for step in _strides(padded.shape)])
    return np.stack([np.tile(own, 3)[others >= 0], others[others >= 0]])


def nearest_of(surface: Array, points: Array, limit: float | None = None) -> tuple[Array, Array]:
    """The distance to the nearest point of `surface`, infinite beyond `limit`, and its index."""
    distances, indices = np.full(len(points), np.inf), np.full(len(points), len(surface))
    if len(surface) and len(points):
        tree = KDTree(np.ascontiguousarray(surface, np.float32))

        def fill(part: slice) -> None:
            some = np.ascontiguousarray(points[part], np.float32)
            distances[part], indices[part] = tree.query(some, distance_upper_bound=limit)

        in_parts(fill, len(points), QUERIES_AT_ONCE)
    return distances, indices
