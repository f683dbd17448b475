"""Redrawing nuclei, where the tools that made the label maps follow another convention."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage

from bidsapp.imaging.volume import Array, bounding_box
from bidsapp.training.anatomy import KIND_BITS, Anatomy
from bidsapp.training.kinds import Kind
from bidsapp.training.recipe import Nucleus

MARGIN_VOXELS = 4


def _resize(packed: Array, kind: Kind, factor: float) -> None:
    kinds = packed & KIND_BITS
    inside = kinds == kind
    nearness = ndimage.gaussian_filter(inside.astype(np.float32), 1.2)
    among, rank = (kinds == Kind.WHITE, -nearness) if factor > 1 else (inside, nearness)
    count = round(abs(factor - 1) * inside.sum())
    chosen = np.flatnonzero(among)[np.argsort(rank[among], kind="stable")[:count]]
    voxels = np.unravel_index(chosen, packed.shape)
    if factor > 1:
        packed[voxels] = packed[voxels] & ~KIND_BITS | kind
    else:
        nearest = ndimage.distance_transform_edt(inside, return_indices=True)[1]
        packed[voxels] = packed[tuple(axis[voxels] for axis in nearest)]


def resize_nuclei(anatomy: Anatomy, factors: Mapping[Nucleus, float]) -> Anatomy:
    """A nucleus grows into white matter, and leaves what it loses to its neighbours."""
    if not factors:
        return anatomy
    packed = anatomy.packed.copy()
    for name, factor in factors.items():
        kind = Kind[name.upper()]
        if (inside := (packed & KIND_BITS) == kind).any():
            _resize(packed[bounding_box(inside, MARGIN_VOXELS)], kind, factor)
    return replace(anatomy, packed=packed)
