"""A mesh laid on a sphere without a fold (Praun and Hoppe 2003, SIGGRAPH).

Its tetrahedron is put on the sphere, and the vertices return level by level. Each starts beside its
parent, where it folds no face, and then all move to lessen the distortion.
"""

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.compiled import compiled
from bidsapp.surfaces.decimation import Level, decimate
from bidsapp.surfaces.distortion import Rest, relax
from bidsapp.surfaces.mesh import SPHERE_RADIUS, Mesh, units
from bidsapp.surfaces.rings import Rings
from bidsapp.surfaces.vectors import cross, dot, minus, plus, put, row, unit

AREA_WEIGHT = 4.0
# Of the mean area: a face of next to none could be folded by rounding.
LEAST_SHARE = 0.1
# Coarse levels are cheap, and get more sweeps.
SWEEPS, VERTICES_PER_LEVEL, MAX_SWEEPS = 1, 100_000, 60


@compiled
def _insert(rings: Rings, points: Array, parents: Array, new: Array) -> None:
    starts, _, first, second = rings
    for vertex in new:
        parent, inwards, reach = row(points, parents[vertex]), (0.0, 0.0, 0.0), 0.0
        # Between the two edges that lead from the parent around the hole.
        for entry in range(starts[vertex], starts[vertex + 1]):
            a, b = row(points, first[entry]), row(points, second[entry])
            if parents[vertex] == first[entry] or parents[vertex] == second[entry]:
                inwards = plus(inwards, unit(cross(a, b)), 1.0)
            reach = max(reach, np.sqrt(dot(minus(a, parent), minus(a, parent))) / 2)
        inwards = unit(inwards)
        for entry in range(starts[vertex], starts[vertex + 1]):
            grows = cross(row(points, first[entry]), row(points, second[entry]))
            if dot(grows, inwards) < 0:
                reach = min(reach, -0.5 * dot(grows, parent) / dot(grows, inwards))
        put(points, vertex, unit(plus(parent, inwards, reach)))


def _rest(level: Level) -> Rest:
    """Each vertex deals its area out to its faces. At the finest level they get their own."""
    mesh, own = level.mesh, level.mesh.face_areas
    own, held = (one.clip(LEAST_SHARE * one.mean()) for one in (own, level.areas))
    shares = held / np.bincount(mesh.faces.ravel(), own.repeat(3))
    areas = own * np.add.reduce(shares.take(mesh.faces.T))
    return Rest.of(mesh, level.rings, areas * (4 * np.pi / areas.sum()), AREA_WEIGHT)


def lay_on_sphere(mesh: Mesh) -> Mesh:
    """The mesh must have a sphere's topology. The sphere is turned at random."""
    *levels, tetrahedron = decimate(mesh)
    points = units(np.array([[1.0, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]))
    if tetrahedron.mesh.like(points).folded.any():
        points = -points
    for level in reversed(levels):
        coarse, points, new = (
            points,
            np.zeros((len(level.parents), 3)),
            np.flatnonzero(~level.stays),
        )
        points[level.stays], rest = coarse, _rest(level)
        _insert(level.rings, points, level.parents, new)
        relax(level.rings, rest, points, new)
        for _ in range(min(SWEEPS + VERTICES_PER_LEVEL // len(points), MAX_SWEEPS)):
            relax(level.rings, rest, points)
    return mesh.like(SPHERE_RADIUS * points)
