"""The spheres of fsaverage: an icosahedron, divided again and again.

The vertices are in FreeSurfer's order. From 10k upwards, each sphere's are the first of the next
one's. fsaverage3 and fsaverage4 have the same points as our spheres, in an order of their own.
"""

from functools import cache

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.mesh import Mesh, units

_FACES = """
    0 3 4   0 4 5   0 5 1    0 1 2    0 2 3     3 2 8    3 8 9     3 9 4     4 9 10   4 10 5
    5 10 6  5 6 1   1 6 7    1 7 2    2 7 8     8 11 9   9 11 10   10 11 6   6 11 7   7 11 8
"""


def _icosahedron(turn_deg: float = 0) -> Mesh:
    longitudes = np.radians(np.add([-72, 0, 72, 144, -144, -108, -36, 36, 108, 180], turn_deg))
    rims = np.stack([2 * np.cos(longitudes), 2 * np.sin(longitudes), np.repeat([1, -1], 5)], axis=1)
    points = units(np.concatenate([[[0, 0, 1]], rims, [[0, 0, -1]]]))
    return Mesh(points.astype(np.float32), np.array(_FACES.split(), np.int32).reshape(-1, 3))


def _divided(coarse: Mesh) -> tuple[Array, Array]:
    """The finer points, and the four faces (M, 4, 3) that each face becomes."""
    ends = np.sort(coarse.faces[:, [2, 0, 1, 2, 0, 1]].reshape(-1, 2), axis=1)
    names = ends @ np.array([len(coarse.points), 1])
    _, firsts, edges = np.unique(names, return_index=True, return_inverse=True)
    # A new vertex is numbered when its edge is first met.
    ca, bc, ab = (len(coarse.points) + firsts.argsort().argsort()[edges]).reshape(-1, 3).T
    middles, (a, b, c) = units(coarse.points[ends[np.sort(firsts)]].sum(axis=1)), coarse.faces.T
    faces = np.stack([a, ab, ca, ca, bc, c, ab, bc, ca, ab, b, bc], axis=1, dtype=np.int32)
    return np.concatenate([coarse.points, middles]), faces.reshape(-1, 4, 3)


@cache
def icosphere(divisions: int) -> Mesh:
    """With radius 1. Shared by all callers: not to be changed."""
    if not divisions:
        return _icosahedron()
    points, faces = _divided(icosphere(divisions - 1))
    return Mesh(points, np.concatenate([faces[:, 0], faces[:, 1:].reshape(-1, 3)]))


def coarse_points(divisions: int) -> Array:
    """The points of `icosphere`, in the order of fsaverage3 and fsaverage4."""
    sphere = _icosahedron(72)
    for _ in range(divisions):
        points, faces = _divided(sphere)
        sphere = Mesh(points, faces.reshape(-1, 3))
    return sphere.points
