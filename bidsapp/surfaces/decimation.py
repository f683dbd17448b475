"""Ever coarser versions of a mesh with a sphere's topology, down to a tetrahedron.

This is Hoppe's progressive mesh (SIGGRAPH 1996), with many edges collapsed in each round.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.compiled import compiled
from bidsapp.surfaces.mesh import Mesh
from bidsapp.surfaces.rings import Rings
from bidsapp.surfaces.vectors import dot, minus, row

TETRAHEDRON = 4


@dataclass(frozen=True)
class Level:
    mesh: Mesh
    rings: Rings
    #: The area of the finest mesh that each vertex stands for.
    areas: Array
    #: The neighbour that each vertex joins in the next level; itself if it stays.
    parents: Array

    @property
    def stays(self) -> Array:
        return np.asarray(self.parents == np.arange(len(self.parents)))

    def collapsed(self) -> Mesh:
        numbers = (np.cumsum(self.stays, dtype=np.int32) - 1)[self.parents]
        a, b, c = (faces := numbers.take(self.mesh.faces)).T
        faces = faces.compress((a != b) & (b != c) & (c != a), axis=0)
        return Mesh(self.mesh.points.compress(self.stays, axis=0), faces)


@compiled
def _collapse(rings: Rings, points: Array, order: Array, areas: Array) -> Array:
    """Join vertices to their nearest neighbours, and hand their areas to those around them."""
    starts, _, first, _ = rings
    parents, locked = np.arange(len(points)), np.zeros(len(points), np.bool_)
    beside, left = np.full(len(points), -1), len(points)
    for vertex in order:
        if locked[vertex] or left == TETRAHEDRON:
            continue
        neighbours, shortest = first[starts[vertex] : starts[vertex + 1]], np.inf
        for other in neighbours:
            beside[other] = vertex
        for other in neighbours:
            edge = minus(row(points, other), row(points, vertex))
            if not locked[other] and dot(edge, edge) < shortest:
                shared = 0
                for entry in range(starts[other], starts[other + 1]):
                    shared += beside[first[entry]] == vertex
                # With a third neighbour in common, the mesh would be pinched in two.
                if shared == 2:
                    parents[vertex], shortest = other, dot(edge, edge)
        if parents[vertex] != vertex:
            locked[vertex], left = True, left - 1
            for other in neighbours:
                locked[other] = True
                areas[other] += areas[vertex] / len(neighbours)
    return parents


def _small_first(areas: Array, chosen: Array) -> Array:
    """In a few classes of size, within which the vertices keep their order in memory."""
    classes = np.digitize(areas[chosen] / areas.mean(), (0.6, 0.8, 1.0, 1.3)).astype(np.uint8)
    return np.flatnonzero(chosen)[classes.argsort(stable=True)]


def decimate(mesh: Mesh) -> Iterator[Level]:
    """From the mesh itself to the tetrahedron. A round removes about a fifth of the vertices."""
    areas = mesh.vertex_areas
    while True:
        rings, handed = Rings.of(mesh), areas.copy()
        order = _small_first(areas, np.ones(len(areas), bool))
        yield (level := Level(mesh, rings, areas, _collapse(rings, mesh.points, order, handed)))
        if (stays := level.stays).all():
            return
        mesh, areas = level.collapsed(), handed[stays]


def thinned(mesh: Mesh, rings: Rings, spare: Array) -> Mesh:
    """After one round in which only the `spare` vertices may go."""
    areas = mesh.vertex_areas
    parents = _collapse(rings, mesh.points, _small_first(areas, spare), areas.copy())
    return Level(mesh, rings, areas, parents).collapsed()
