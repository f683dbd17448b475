"""The white surface: marching cubes, thinned, and smoothed without leaving the border."""

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.cubes import march
from bidsapp.surfaces.decimation import thinned
from bidsapp.surfaces.fields import Fields, sample
from bidsapp.surfaces.mesh import Mesh, dots, lengths
from bidsapp.surfaces.rings import Rings, laplacian, normals
from bidsapp.surfaces.untangling import untangle

# Interpolation between voxels wears a thin blade down, so the border is sought under one half.
LEVEL = 0.47
# A corrected voxel is this far on its new side of one half.
CORRECTED = 0.2
# Two rounds leave edges of about a voxel. A vertex may go if its neighbours' mean normal is long.
THINNINGS, FLAT = 2, 0.85
ROUNDS, SMOOTHING = 10, 0.5
# Of the curvature that a vertex shares with its neighbours, smoothing leaves this much.
KEPT = 0.6
# In voxels for each unit of probability, and in voxels.
PULL, MAX_PULL = 0.8, 0.25


def _rough(shares: Array) -> Mesh:
    mesh = march(shares)
    for _ in range(THINNINGS):
        rings = Rings.of(mesh)
        outwards = normals(rings, mesh.points)
        mesh = thinned(mesh, rings, lengths(outwards + laplacian(rings, outwards)) > FLAT)
    return mesh


def white_surface(fields: Fields, ball: Array) -> Mesh:
    """In the world. `ball` is the white field's mask, with its topology corrected."""
    corrected = np.where(ball, np.float32(0.5 + CORRECTED), np.float32(0.5 - CORRECTED))
    shares = np.where(ball == (fields.white > 0.5), fields.white, corrected)
    rough = _rough(shares)
    rings, points = Rings.of(rough), rough.points.copy()
    for _ in range(ROUNDS):
        smoothing, outwards = SMOOTHING * laplacian(rings, points), normals(rings, points)
        pull = (PULL * (sample(shares, points) - LEVEL)).clip(-MAX_PULL, MAX_PULL)
        pull -= KEPT * rings.smoothed(dots(smoothing, outwards), 2)
        points += smoothing + pull[:, None] * outwards
    smooth, rough = (mesh.moved(fields.grid.affine) for mesh in (rough.like(points), rough))
    return untangle(smooth, rough, rings, lambda _, at: fields.trespass(at))
