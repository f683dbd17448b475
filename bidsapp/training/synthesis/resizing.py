"""Redrawing nuclei, where the tools that made the label maps follow another convention."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage

from bidsapp.imaging.grids.volume import Array, bounding_box
from bidsapp.training.recipes.anatomy import Nucleus
from bidsapp.training.synthesis.anatomy import TYPE_BITS, Anatomy
from bidsapp.training.synthesis.tissue_types import TissueType

MARGIN_VOXELS = 4


def _resize(packed: Array, tissue_type: TissueType, factor: float) -> None:
    tissue_map = packed & TYPE_BITS
    inside = tissue_map == tissue_type
    nearness = ndimage.gaussian_filter(inside.astype(np.float32), 1.2)
    among, rank = (tissue_map == TissueType.WHITE, -nearness) if factor > 1 else (inside, nearness)
    count = round(abs(factor - 1) * inside.sum())
    chosen = np.flatnonzero(among)[np.argsort(rank[among], kind="stable")[:count]]
    voxels = np.unravel_index(chosen, packed.shape)
    if factor > 1:
        packed[voxels] = packed[voxels] & ~TYPE_BITS | tissue_type
    else:
        nearest = ndimage.distance_transform_edt(inside, return_indices=True)[1]
        packed[voxels] = packed[tuple(axis[voxels] for axis in nearest)]


def resize_nuclei(anatomy: Anatomy, factors: Mapping[Nucleus, float]) -> Anatomy:
    """A nucleus grows into white matter, and leaves what it loses to its neighbours."""
    if not factors:
        return anatomy
    packed = anatomy.packed.copy()
    for name, factor in factors.items():
        tissue_type = TissueType[name.upper()]
        if (inside := (packed & TYPE_BITS) == tissue_type).any():
            _resize(packed[bounding_box(inside, MARGIN_VOXELS)], tissue_type, factor)
    return replace(anatomy, packed=packed)
