"""A mesh is two arrays. This file needs no compiler, so that any step can hold one."""

from dataclasses import dataclass

import numpy as np

from bidsapp.imaging.grids.volume import Array

SPHERE_RADIUS = 100.0
# In mm. Whole multiples of this compress well. A sphere has faces that are too small for it.
STEP = 1 / 512


def rounded(values: Array) -> Array:
    return np.asarray(np.rint(values / STEP) * STEP, np.float32)


def dots(a: Array, b: Array) -> Array:
    """Of each row of `a` with that of `b`."""
    return np.asarray(a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1] + a[:, 2] * b[:, 2])


def lengths(vectors: Array) -> Array:
    return np.sqrt(dots(vectors, vectors))


def units(vectors: Array) -> Array:
    return np.asarray(vectors / lengths(vectors).clip(1e-12)[:, None])


@dataclass(frozen=True)
class Mesh:
    #: (N, 3), float32.
    points: Array
    #: (M, 3), int32: each face's points, anticlockwise as seen from outside.
    faces: Array

    def like(self, points: Array) -> "Mesh":
        return Mesh(np.ascontiguousarray(points, np.float32), self.faces)

    def moved(self, affine: Array) -> "Mesh":
        """A mirroring affine also turns the faces over, so that they still look outwards."""
        faces = self.faces if np.linalg.det(affine) > 0 else self.faces[:, ::-1].copy()
        return Mesh((self.points @ affine[:3, :3].T + affine[:3, 3]).astype(np.float32), faces)

    def faces_at(self, vertices: Array) -> Array:
        """From a mask of vertices to that of the faces which have one of them."""
        a, b, c = vertices.take(self.faces).T
        return np.asarray(a | b | c)

    @property
    def face_normals(self) -> Array:
        """Each as long as twice its face's area."""
        a, b, c = self.points.take(self.faces.T, axis=0)
        return np.cross(b - a, c - a)

    @property
    def face_areas(self) -> Array:
        return lengths(self.face_normals) / 2

    @property
    def vertex_areas(self) -> Array:
        return np.bincount(self.faces.ravel(), self.face_areas.repeat(3) / 3, len(self.points))

    @property
    def edges(self) -> Array:
        """(2, 3M): the start and the end of each face's sides."""
        return np.stack([self.faces.ravel(), np.roll(self.faces, -1, axis=1).ravel()])

    @property
    def is_sphere(self) -> bool:
        """Whether each edge is walked once in each direction, and Euler's number is 2."""
        start, end = self.edges.astype(np.int64)
        there, back = (np.sort(a * len(self.points) + b) for a, b in ((start, end), (end, start)))
        closed = np.array_equal(there, back) and np.diff(there).all()
        return bool(closed) and len(self.points) - len(self.faces) // 2 == 2

    @property
    def folded(self) -> Array:
        """On a sphere around the origin, the faces that do not look outwards."""
        a, b, c = self.points.astype(float).take(self.faces.T, axis=0)
        return ~(dots(a, np.cross(b - a, c - a)) > 0)
