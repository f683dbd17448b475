"""Label maps with parcels, as hemispheres in MNI space."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from bidsapp.errors import refuse
from bidsapp.files import atomic, cached_arrays
from bidsapp.imaging.files.reading import MAX_CODE, checksums, read_labels
from bidsapp.imaging.grids.resample import antialias, as_tensor
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box
from bidsapp.labels import PARCELS, SIDES, STRUCTURES
from bidsapp.models.hemisphere import CHANNEL_CODES, to_side
from bidsapp.training.atlas import average_maps
from bidsapp.training.synthesis.anatomy import in_mni
from bidsapp.training.synthesis.codes import decode
from bidsapp.training.synthesis.tissue_types import class_table

CACHE_VERSION = 1
# A parcel is taught this far around its cortex: another tool draws the cortex a little elsewhere.
REACH_MM = 2.0


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """On a map's own grid, whose affine places it on the left of MNI space."""

    #: The channels in 255ths, smoothed for the network's voxels: (channels, X, Y, Z).
    shares: Array
    #: Indices of `PARCELS` from 1; 0 away from the cortex.
    parcels: Volume


def _hemisphere(
    path: Path, codes: Array, structures: Volume, right: bool, voxel_mm: float
) -> Hemisphere:
    """`structures` holds the left codes of one side, in MNI space."""
    table = np.zeros(MAX_CODE + 1, np.uint8)
    table[[label.code for label in SIDES[right].parcels]] = np.arange(len(PARCELS)) + 1
    if not (parcels := table[codes]).any():
        side = "right (2002 to 2035)" if right else "left (1002 to 1035)"
        raise refuse(path, f"no DKT parcel on the {side}")
    box = bounding_box(np.isin(structures.data, (2, 3)) | (parcels > 0), 4)
    part, parcels = structures.crop(box), parcels[box]
    distance, nearest = ndimage.distance_transform_edt(
        parcels == 0, part.grid.zooms, return_indices=True
    )
    masks = np.stack([np.isin(part.data, members) for members in CHANNEL_CODES.values()])
    shares = (255 * antialias(as_tensor(masks), part.grid, voxel_mm)).round().to(torch.uint8)
    spread = parcels[tuple(nearest)] * (distance <= REACH_MM)
    return Hemisphere(shares.numpy(), Volume(spread, to_side(right) @ part.affine))


def read_hemispheres(path: Path, voxel_mm: float) -> list[Hemisphere]:
    codes = read_labels(path).canonical()
    tissue_map, is_right = decode(path, codes)
    placed = in_mni(codes.like(tissue_map))
    left_codes = np.array([0, *(s.code for s in STRUCTURES)], np.uint8)[class_table(STRUCTURES)]
    sides = (placed.like(left_codes[tissue_map] * (is_right == right)) for right in (False, True))
    return [_hemisphere(path, codes.data, one, bool(n), voxel_mm) for n, one in enumerate(sides)]


def cached_hemispheres(path: Path, voxel_mm: float, cache: Path) -> list[Hemisphere]:
    key = " ".join(["hemispheres", str(CACHE_VERSION), str(voxel_mm), *checksums([path])])
    file = cached_arrays(cache, key)
    if not file.exists():
        both = read_hemispheres(path, voxel_mm)
        with atomic(file) as unfinished:
            np.savez(unfinished, *(a for h in both for a in (h.shares, *vars(h.parcels).values())))
    with np.load(file) as stored:
        arrays = list(stored.values())
    return [Hemisphere(arrays[n], Volume(arrays[n + 1], arrays[n + 2])) for n in (0, 3)]


def build_atlas(hemispheres: Sequence[Hemisphere]) -> Tensor:
    """How often each parcel lies at each place of MNI space."""
    return average_maps((one.parcels for one in hemispheres), len(PARCELS), mirror=False)
