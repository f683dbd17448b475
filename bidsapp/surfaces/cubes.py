"""Marching cubes (Lorensen and Cline 1987) that keep a mask's topology.

The usual tables settle an unclear cube by its values, which undoes a correction. Here two voxels
of the mask that share an edge are always joined, and two that share only a corner never are
(Han et al. 2003, IEEE TPAMI 25, 755). The table is derived from that rule.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.mesh import Mesh

CORNERS = np.array(list(product((0, 1), repeat=3)))
#: The two corners of a cube's edge: the one in the mask, and the other.
Edge = tuple[int, int]
Triangles = list[tuple[Edge, Edge, Edge]]


def _sides() -> Iterator[list[int]]:
    """The corners of each side of a cube, anticlockwise as seen from outside."""
    for axis, end in product(range(3), (0, 1)):
        own, u, v = (4 >> (axis + turn) % 3 for turn in range(3))
        yield [end * own + corner for corner in (0, u, u + v, v)][:: 1 if end else -1]


def _loops(case: int) -> Iterator[list[Edge]]:
    """The closed lines in which the surface meets a cube, whose corners are the bits of `case`."""
    following = {}
    for side in _sides():
        inside = [case >> corner & 1 for corner in side]
        for start in range(4):
            if inside[start] and not inside[start - 1]:
                end = next(n for n in range(start - 1, start - 5, -1) if inside[n])
                following[side[start], side[start - 1]] = side[end], side[end + 1]
    while following:
        loop = [next(iter(following))]
        while (edge := following.pop(loop[-1])) != loop[0]:
            loop.append(edge)
        yield loop


@cache
def _diagonal(first: Edge, last: Edge) -> float:
    ends = CORNERS[[*first, *last]]
    in_side = (ends == ends[0]).all(axis=0).any()
    return np.inf if in_side else float(np.linalg.norm([1, 1, -1, -1] @ ends))


def _triangulated(loop: list[Edge]) -> tuple[float, Triangles]:
    """By the shortest diagonals. None lies in a side, where the next cube might have it too."""
    if len(loop) < 3:
        return 0.0, []

    def length(part: list[Edge]) -> float:
        return 0.0 if len(part) < 3 else _diagonal(part[0], part[-1])

    def split(at: int) -> tuple[float, Triangles]:
        left, right = loop[: at + 1], loop[at:]
        (a, first), (b, second) = _triangulated(left), _triangulated(right)
        return a + b + length(left) + length(right), [
            *first,
            *second,
            (left[0], right[0], loop[-1]),
        ]

    return min(map(split, range(1, len(loop) - 1)))


@cache
def _table() -> tuple[Array, Array]:
    """For each case its number of triangles, and for their vertices the edge's start and axis."""
    counts, edges = np.zeros(256, int), np.zeros((256, 5, 3, 2), int)
    for case in range(1, 255):
        triangles = [one for loop in _loops(case) for one in _triangulated(loop)[1]]
        counts[case] = len(triangles)
        for n, triangle in enumerate(triangles):
            edges[case, n] = [(min(a, b), (4, 2, 1).index(a ^ b)) for a, b in triangle]
    return counts, edges


def march(values: Array) -> Mesh:
    """Where the values pass one half, in voxels. The outermost voxels must be under it."""
    inside = (values > 0.5).astype(np.uint8, order="C").ravel()
    strides = np.array([values.shape[1] * values.shape[2], values.shape[2], 1])
    offsets, (counts, edges) = CORNERS @ strides, _table()
    cases = np.zeros(len(inside) - offsets[-1], np.uint8)
    for corner, offset in enumerate(offsets):
        cases += inside[offset : offset + len(cases)] * np.uint8(1 << corner)

    cubes = np.flatnonzero((cases > 0) & (cases < 255))
    owners, numbers = np.nonzero(np.arange(5) < counts[cases[cubes], None])
    # An edge is named by three times its first voxel, plus its axis.
    from_cube = 3 * offsets[edges[..., 0]] + edges[..., 1]
    names = 3 * cubes[owners, None] + from_cube[cases[cubes[owners]], numbers]
    used = np.zeros(3 * len(inside), bool)
    used[names] = True
    vertices, places = np.flatnonzero(used), np.empty(len(used), np.int32)
    places[vertices] = np.arange(len(vertices))

    starts, axes = np.divmod(vertices, 3)
    first, second = values.take(starts), values.take(starts + strides[axes])
    points = np.stack(np.unravel_index(starts, values.shape), axis=1).astype(np.float32)
    points[np.arange(len(points)), axes] += ((first - 0.5) / (first - second)).clip(0.05, 0.95)
    return Mesh(points, places[names])
