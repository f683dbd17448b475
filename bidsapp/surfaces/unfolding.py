"""Clearing a warped sphere of folds.

A warp that is coarser than the mesh bends at its edges, which can turn a thin face over. It is
smoothed there with mean value weights (Floater 2003), which change nothing where it does not bend.
"""

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.compiled import compiled
from bidsapp.surfaces.mesh import SPHERE_RADIUS, Mesh
from bidsapp.surfaces.rings import Rings
from bidsapp.surfaces.vectors import cross, dot, minus, plus, put, row, scaled, unit

MAX_ROUNDS = 30


@compiled
def _smooth_warp(rings: Rings, source: Array, points: Array, chosen: Array) -> None:
    starts, _, first, second = rings
    for vertex in chosen:
        total = 0.0, 0.0, 0.0
        for entry in range(starts[vertex], starts[vertex + 1]):
            a = minus(row(source, first[entry]), row(source, vertex))
            b = minus(row(source, second[entry]), row(source, vertex))
            to_a, to_b = np.sqrt(dot(a, a)), np.sqrt(dot(b, b))
            tangent = np.sqrt(dot(cross(a, b), cross(a, b))) / (to_a * to_b + dot(a, b))
            total = plus(total, row(points, first[entry]), tangent / to_a)
            total = plus(total, row(points, second[entry]), tangent / to_b)
        put(points, vertex, scaled(unit(total), SPHERE_RADIUS))


def unfold(warped: Mesh, source: Mesh) -> Mesh:
    """`source` is the sphere before the warp, and has no fold. Each round smooths more widely."""
    rings, points, faces = Rings.of(source), warped.points.copy(), source.faces
    for number in range(MAX_ROUNDS):
        faulty = np.zeros(len(points), bool)
        faulty[faces[Mesh(points, faces).folded]] = True
        if not faulty.any():
            break
        moved = rings.around(faulty, number)
        _smooth_warp(rings, source.points, points, np.tile(np.flatnonzero(moved), 3 + number))
        faces = source.faces[source.faces_at(moved)]
    return warped.like(points)
