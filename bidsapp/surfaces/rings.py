"""The faces around each vertex of a closed mesh, and the sums that run over them."""

from typing import NamedTuple

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.compiled import compiled
from bidsapp.surfaces.mesh import Mesh
from bidsapp.surfaces.vectors import cross, minus, plus, put, row, scaled, unit


class Rings(NamedTuple):
    """Vertex v has the entries from `starts[v]` up to `starts[v + 1]`, one for each of its faces.

    An entry names the face, and its two other corners in order. So `first` lists v's neighbours.
    """

    starts: Array
    faces: Array
    first: Array
    second: Array

    @classmethod
    def of(cls, mesh: Mesh) -> "Rings":
        return cls(*_sorted_corners(mesh.faces, len(mesh.points)))

    def smoothed(self, values: Array, rounds: int) -> Array:
        """Each round replaces a value by the mean of itself and its neighbours."""
        return _smoothed(self, np.array(values, np.float32), rounds)

    def around(self, chosen: Array, steps: int = 1) -> Array:
        """The chosen vertices, and all within so many edges of them."""
        return np.asarray(self.smoothed(chosen, steps) > 0)


@compiled
def _sorted_corners(faces: Array, count: int) -> tuple[Array, Array, Array, Array]:
    ends = np.zeros(count + 1, np.uint32)
    for face in range(len(faces)):
        for corner in range(3):
            ends[faces[face, corner]] += 1
    for vertex in range(count):
        ends[vertex + 1] += ends[vertex]
    # Unsigned, which spares numba a test for negative indices.
    entries = np.empty((3, 3 * len(faces)), np.uint32)
    for face in range(len(faces)):
        for corner in range(3):
            ends[faces[face, corner]] -= 1
            entry = ends[faces[face, corner]]
            entries[0, entry] = face
            entries[1, entry], entries[2, entry] = faces[face, corner - 2], faces[face, corner - 1]
    return ends, entries[0], entries[1], entries[2]


@compiled
def _smoothed(rings: Rings, values: Array, rounds: int) -> Array:
    starts, _, first, _ = rings
    result = np.empty_like(values)
    for _round in range(rounds):
        for vertex in range(len(values)):
            total = values[vertex]
            for entry in range(starts[vertex], starts[vertex + 1]):
                total += values[first[entry]]
            result[vertex] = total / (1.0 + starts[vertex + 1] - starts[vertex])
        values, result = result, values
    return values


@compiled
def laplacian(rings: Rings, points: Array) -> Array:
    """The way from each vertex to the mean of its neighbours."""
    starts, _, first, _ = rings
    result = np.empty_like(points)
    for vertex in range(len(points)):
        total = 0.0, 0.0, 0.0
        for entry in range(starts[vertex], starts[vertex + 1]):
            total = plus(total, row(points, first[entry]), 1.0)
        mean = scaled(total, 1 / (starts[vertex + 1] - starts[vertex]))
        put(result, vertex, minus(mean, row(points, vertex)))
    return result


@compiled
def smooth_at(rings: Rings, points: Array, chosen: Array, rounds: int) -> None:
    """Move some vertices, by their numbers, halfway to the mean of their neighbours, in place."""
    starts, _, first, _ = rings
    for _round in range(rounds):
        for vertex in chosen:
            mean, share = (
                scaled(row(points, vertex), 0.5),
                0.5 / (starts[vertex + 1] - starts[vertex]),
            )
            for entry in range(starts[vertex], starts[vertex + 1]):
                mean = plus(mean, row(points, first[entry]), share)
            put(points, vertex, mean)


@compiled
def normals(rings: Rings, points: Array) -> Array:
    """Outwards, with each face weighted by its area."""
    starts, _, first, second = rings
    result = np.empty_like(points)
    for vertex in range(len(points)):
        total = 0.0, 0.0, 0.0
        for entry in range(starts[vertex], starts[vertex + 1]):
            total = plus(total, cross(row(points, first[entry]), row(points, second[entry])), 1.0)
        put(result, vertex, unit(total))
    return result
