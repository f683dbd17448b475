"""A place in the brain, in words."""

import numpy as np

from bidsapp.imaging.grids.morphology import dilate
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import STRUCTURES, labels_of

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
    """The names of the tissue in and around the mask, the one with most of it first."""
    grid = structures.grid
    near = dilate(resample_labels(mask, grid).data, grid.zooms, NEAR_MM)
    labels = labels_of([one for one in STRUCTURES if one.tissue != "CSF"])
    mm3 = np.bincount(structures.data[near], minlength=labels[-1].code + 1) * grid.voxel_mm3
    ranked = sorted(labels, key=lambda label: -mm3[label.code])
    return [label.name for label in ranked if mm3[label.code] >= MIN_MM3]
