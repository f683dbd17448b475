"""A place in the brain, in words."""

import numpy as np

from bidsapp.imaging.grids.morphology import dilate
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import STRUCTURES

# The brain's centre and its radii, in MNI space.
CENTRE_MM, RADII_MM = (0, -22, 10), (70, 88, 72)
SIDES = (
    ("on the left", "on the right"),
    ("at the back", "at the front"),
    ("at the base", "at the top"),
)
# A side is named if it has this share of the place, and a structure if it has this much near it.
MIN_SHARE, MIN_MM3, NEAR_MM = 0.2, 100.0, 4.0


def directions(mask: Volume, mni_to_scan: Array) -> list[str]:
    """The sides of the brain that the mask lies towards, the one with most of it first."""
    points = mask.grid.moved(np.linalg.inv(mni_to_scan)).to_world(np.argwhere(mask.data))
    offsets = (points - CENTRE_MM) / RADII_MM
    axes = np.abs(offsets).argmax(axis=1)
    counts = np.bincount(2 * axes + (offsets[np.arange(len(axes)), axes] > 0))
    named = counts >= min(MIN_SHARE * len(axes), counts.max())
    return [SIDES[side // 2][side % 2] for side in np.argsort(-counts) if named[side]]


def structures_at(mask: Volume, structures: Volume) -> list[str]:
    """The tissue in and around the mask, the one with most of it first. Both sides share a name."""
    grid = structures.grid
    near = structures.data[dilate(resample_labels(mask, grid).data, grid.zooms, NEAR_MM)]
    found = {}
    for one in (one for one in STRUCTURES if one.tissue != "CSF"):
        mm3 = {
            side.name: np.count_nonzero(near == side.code) * grid.voxel_mm3 for side in one.labels
        }
        if names := [name for name in mm3 if mm3[name] >= MIN_MM3]:
            found[one.name if names[1:] else names[0]] = sum(mm3.values())
    return sorted(found, key=lambda name: -found[name])
