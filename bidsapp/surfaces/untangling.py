"""Clearing a surface of faces that cross, and of vertices that lie where they may not."""

from collections.abc import Callable

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.collisions import crossing_faces
from bidsapp.surfaces.mesh import STEP, Mesh, lengths, rounded
from bidsapp.surfaces.rings import Rings, smooth_at

SMOOTHING_ROUNDS, MAX_ROUNDS = 5, 60
#: From the numbers of some vertices and their points, whether each is out of place.
Misplaced = Callable[[Array, Array], Array]


def untangle(mesh: Mesh, sound: Mesh, rings: Rings, misplaced: Misplaced) -> Mesh:
    """Smooth the faulty places, and take those that stay faulty back towards a `sound` mesh.

    The points are judged as they are published: in millimetres, and rounded.
    """
    points, moved = mesh.points.copy(), np.ones(len(mesh.points), bool)
    free = lengths(points - sound.points) > STEP
    for number in range(MAX_ROUNDS):
        points[moved], faulty = rounded(points[moved]), np.zeros(len(points), bool)
        faulty[moved] = misplaced(np.flatnonzero(moved), points[moved])
        faulty[mesh.faces[crossing_faces(mesh.like(points), moved if number else None)]] = True
        if not (faulty & free).any():
            break
        if number < SMOOTHING_ROUNDS:
            moved = rings.around(faulty) & free
            smooth_at(rings, points, np.flatnonzero(moved), 2)
        else:
            chosen = np.flatnonzero(moved := faulty & free)
            back = sound.points[chosen] - points[chosen]
            # Ever longer steps, which end at the sound mesh.
            step = 0.1 * 1.5 ** (number - SMOOTHING_ROUNDS)
            points[chosen] += back * (step / lengths(back).clip(step))[:, None]
            free[chosen] = lengths(back) > step
    return mesh.like(rounded(points))
