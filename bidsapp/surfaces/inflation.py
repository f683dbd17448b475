"""The inflated surface, and the two measures of folding that FreeSurfer calls sulc and curv.

Both are positive in sulci (Fischl, Sereno and Dale 1999, NeuroImage 9, 195).
"""

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.mesh import Mesh, dots
from bidsapp.surfaces.rings import Rings, laplacian, normals

STEPS, MOMENTUM = 100, 0.9
# The normals turn slowly.
STEPS_PER_NORMAL = 5
CURVATURE_ROUNDS = 6


def inflate(white: Mesh) -> tuple[Mesh, Array]:
    """With the white surface's area, and sulc: how far each vertex rose, in mm over the mean."""
    rings, points = (
        Rings.of(white),
        white.points - white.points.mean(axis=0, dtype=float).astype("f4"),
    )
    velocity, sulc = np.zeros_like(points), np.zeros(len(points), np.float32)
    for _ in range(STEPS // STEPS_PER_NORMAL):
        before = points.copy()
        for _ in range(STEPS_PER_NORMAL):
            velocity *= MOMENTUM
            velocity += laplacian(rings, points)
            points += velocity
        sulc += dots(points - before, normals(rings, (points + before) / 2))
    scale = np.sqrt(white.face_areas.sum() / white.like(points).face_areas.sum())
    return white.like(scale * points + white.points.mean(axis=0, dtype=float)), sulc - sulc.mean()


def curvature(mesh: Mesh) -> Array:
    """The smoothed mean curvature in 1/mm: a ball of radius r has -1/r."""
    rings, (start, end) = Rings.of(mesh), mesh.edges
    # Along an edge, the normal turns by the curvature times the edge's length.
    edges, turns = (
        np.subtract(*one.take([end, start], axis=0))
        for one in (mesh.points, normals(rings, mesh.points))
    )
    turned, squares = (
        rings.smoothed(np.bincount(start, dots(edges, one)), CURVATURE_ROUNDS)
        for one in (turns, edges)
    )
    return np.asarray(-turned / squares)
