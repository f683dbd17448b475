"""The parcels and the thickness of the table, carried to the white surface's vertices.

The distance between the two meshes agrees less well with FreeSurfer than the table does, and a
study should have one thickness.
"""

import numpy as np

from bidsapp.anatomy.cortex import NO_PARCEL
from bidsapp.anatomy.crossings import nearest_of
from bidsapp.anatomy.islands import pieces_of
from bidsapp.anatomy.thickness import Ribbon
from bidsapp.imaging.grids.volume import Array
from bidsapp.surfaces.mesh import Mesh
from bidsapp.surfaces.rings import Rings

# A smaller patch, unless it is its parcel's largest, goes to the parcels around it.
MIN_PATCH_VERTICES = 60
UNKNOWN = -1
# Rounds of smoothing, over edges of about 1 mm.
THICKNESS_ROUNDS, FACTOR_ROUNDS = 4, (16, 8, 4, 0)


def without_specks(parcels: Array, mesh: Mesh) -> Array:
    start, end = edges = mesh.edges
    patches = pieces_of(parcels, edges)
    sizes, largest = np.bincount(patches)[patches], np.zeros(parcels.max() + 1, int)
    np.maximum.at(largest, parcels, sizes)
    parcels = np.where(sizes < largest.clip(max=MIN_PATCH_VERTICES)[parcels], UNKNOWN, parcels)
    while (unsettled := parcels[start] == UNKNOWN).any():
        start, end = start[unsettled], end[unsettled]
        known = parcels[end] != UNKNOWN
        parcels[start[known]] = parcels[end[known]]
    return parcels


def label_vertices(white: Mesh, ribbon: Ribbon, parcels: Array) -> tuple[Array, Array]:
    """From the `parcels` of the ribbon's points, each vertex's parcel and its rough thickness.

    A vertex that is over a voxel from the ribbon is on the medial wall, and has `NO_PARCEL`.
    """
    distances, nearest = nearest_of(ribbon.points, white.points, ribbon.nearest.grid.zooms.max())
    near, rings = np.isfinite(distances), Rings.of(white)
    nearest[~near] = 0
    weights = near.astype(float)
    total, weight = (
        rings.smoothed(one, THICKNESS_ROUNDS)
        for one in (weights * ribbon.thickness_mm[nearest], weights)
    )
    thickness = np.divide(
        total, weight, where=weight > 0, out=np.full_like(total, total.sum() / max(weight.sum(), 1))
    )
    return without_specks(np.where(near, parcels[nearest], NO_PARCEL), white), thickness


def match_table(thickness: Array, parcels: Array, means: Array, white: Mesh) -> Array:
    """Scaled by a smooth factor, so that each parcel has its mean; 0 where that is NaN."""
    rings, means = Rings.of(white), np.append(means, np.nan)
    given = np.isfinite(means)[parcels]
    thickness, counts = thickness * given, np.bincount(parcels, minlength=len(means))
    for rounds in FACTOR_ROUNDS:
        factors = means * counts / np.bincount(parcels, thickness, len(means)).clip(1e-9)
        thickness *= rings.smoothed(np.where(given, factors[parcels], 1), rounds)
    return np.asarray(thickness, np.float32)
