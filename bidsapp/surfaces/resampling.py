"""Carrying values between two meshes on a sphere."""

from dataclasses import dataclass

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.compiled import compiled
from bidsapp.surfaces.mesh import Mesh
from bidsapp.surfaces.rings import Rings
from bidsapp.surfaces.vectors import cross, dot, put, row, scaled


@dataclass(frozen=True)
class Places:
    """For some points, the corners (N, 3) of the faces that hold them, and their weights."""

    corners: Array
    weights: Array

    def read(self, values: Array) -> Array:
        """The values of the mesh's vertices, interpolated at the points."""
        return np.einsum("nc,nc...->n...", self.weights, values.take(self.corners, axis=0))

    def spread(self, values: Array, count: int) -> Array:
        """The values of the points, summed at the mesh's `count` vertices."""
        return np.bincount(self.corners.ravel(), (self.weights * values[:, None]).ravel(), count)


@compiled
def _walk(rings: Rings, vertices: Array, points: Array, corners: Array, follow: bool) -> Array:
    """From the faces in `corners` to those that hold the points (Devillers et al. 2002)."""
    starts, _, first, second = rings
    weights, luck = np.empty((len(points), 3)), 1
    for n in range(len(points)):
        p, start = row(points, n), max(n - 1, 0) if follow else n
        a, b, c = corners[start, 0], corners[start, 1], corners[start, 2]
        u = v = w = 1.0
        for _ in range(len(vertices)):
            u = dot(p, cross(row(vertices, b), row(vertices, c)))
            v = dot(p, cross(row(vertices, c), row(vertices, a)))
            w = dot(p, cross(row(vertices, a), row(vertices, b)))
            if min(u, v, w) >= -1e-9 * abs(u + v + w):
                break
            # Of two edges that the point is beyond, either: a fixed choice can go in circles.
            luck = 48271 * luck % 2147483647
            if u < 0 and (min(v, w) >= 0 or luck % 2):
                a, b = b, c
            elif v < 0 and (w >= 0 or u < 0 or luck % 2):
                a, b = c, a
            for entry in range(starts[b], starts[b + 1]):
                if first[entry] == a:
                    c = np.int32(second[entry])
            a, b = b, a
        corners[n, 0], corners[n, 1], corners[n, 2] = a, b, c
        put(weights, n, scaled((u, v, w), 1 / (u + v + w)))
    return weights


def locate(sphere: Mesh, rings: Rings, points: Array, before: Places | None = None) -> Places:
    """The sphere has no fold. It is quick if each point is near its place `before`, or the last."""
    corners = before.corners.copy() if before else np.tile(sphere.faces[0], (len(points), 1))
    points = np.ascontiguousarray(points, float)
    return Places(corners, _walk(rings, sphere.points, points, corners, before is None))


class Resampler:
    """Averages where the source is the finer mesh, and interpolates where the target is."""

    def __init__(self, source: Mesh, target: Mesh) -> None:
        self.count = len(target.points)
        self.in_target = locate(target, Rings.of(target), source.points)
        # Each vertex of the target starts from a vertex of the source that is near it.
        near = np.zeros(self.count, int)
        near[self.in_target.corners[source.faces[:, 0]]] = np.arange(len(source.faces))[:, None]
        start = Places(source.faces[near], np.empty(0)) if near.all() else None
        self.in_source = locate(source, Rings.of(source), target.points, start)

    def mean(self, values: Array, weights: Array) -> Array:
        """0 where all weights are."""
        total, weight = (
            self.in_target.spread(one, self.count) + self.in_source.read(one)
            for one in (values * weights, weights)
        )
        return np.asarray(total / weight.clip(1e-12), np.float32)
