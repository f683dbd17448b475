"""What lies in a patch before it is painted: a head's anatomy, and the lesions that it is given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.resample import as_tensor, transform_points
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.training.recipes.sections import Lesions
from bidsapp.training.synthesis.anatomy import RIGHT_BIT, TYPE_BITS, Anatomy
from bidsapp.training.synthesis.lesions import Layer, draw_focal, draw_plaques, draw_pool
from bidsapp.training.synthesis.moves import draw_growth
from bidsapp.training.synthesis.tissue_types import FIRST_TISSUE, TissueType


@dataclass(frozen=True)
class Tissue:
    #: Where each voxel lies in the healthy head, in MNI space: (X, Y, Z, 3).
    position: Tensor
    packed: Tensor
    layers: list[Layer]
    #: The masks of `LESIONS`: (2, X, Y, Z).
    lesions: Tensor
    #: The blood of a wide sinus, if it has one.
    pool: Tensor | None = None


def _look_up(data: Array, to_voxels: Array, position: Tensor) -> Tensor:
    """Nearest voxels; beyond the map's edge, the edge goes on."""
    indices = transform_points(to_voxels, position)
    x, y, z = (
        axis.round().clamp(0, n - 1).long()
        for axis, n in zip(indices.unbind(dim=-1), data.shape, strict=True)
    )
    flat = (x * data.shape[1] + y) * data.shape[2] + z
    return torch.from_numpy(data).view(-1).index_select(0, flat.view(-1)).view(flat.shape)


def _outline(rng: np.random.Generator, plaques: Sequence[Volume], position: Tensor) -> Tensor:
    """One patient's plaques, a little moved and at times mirrored."""
    outlines = plaques[int(rng.integers(len(plaques)))]
    moved = position * as_tensor(np.array([rng.choice([-1, 1]), 1, 1]) * rng.uniform(0.9, 1.05))
    moved += as_tensor(rng.normal(0, 2, 3))
    return _look_up(outlines.data, np.linalg.inv(outlines.affine), moved)


def swell(rng: np.random.Generator, anatomy: Anatomy, position: Tensor, voxels: float) -> Tensor:
    """The positions after white matter, the brain or its nuclei have grown by so many voxels."""
    tissue_map = _look_up(anatomy.packed, anatomy.to_voxels, position) & TYPE_BITS
    inwards = draw_growth(rng, tissue_map, voxels).flatten(1)
    ends = torch.stack([position[-1, 0, 0], position[0, -1, 0], position[0, 0, -1]])
    axes = (ends - position[0, 0, 0]) / (len(position) - 1)
    return position + (axes.T @ inwards).view(3, *tissue_map.shape).movedim(0, -1)


def draw_tissue(
    rng: np.random.Generator,
    anatomy: Anatomy,
    position: Tensor,
    voxel_mm: float,
    options: Lesions,
    plaques: Sequence[Volume],
    pool_at: Array | None = None,
) -> Tissue:
    """With `plaques`, the patch gets one or two of those patients' outlines.

    With `pool_at`, a place in MNI space, it gets a wide sinus there and no other focal lesion.
    """

    def packed_at(points: Tensor) -> Tensor:
        return _look_up(anatomy.packed, anatomy.to_voxels, points)

    def types_at(points: Tensor) -> Tensor:
        return packed_at(points) & TYPE_BITS

    focal = None
    if pool_at is not None:
        focal = draw_pool(rng, position, types_at, voxel_mm, pool_at)
    elif rng.random() < options.focal_share:
        focal = draw_focal(rng, position, types_at, voxel_mm)
    position = focal.origins if focal else position
    packed, layers = packed_at(position), []
    in_white = (packed & TYPE_BITS) == TissueType.LESION
    if plaques:
        loads = [_outline(rng, plaques, position) for _ in range(rng.integers(1, 3))]
        outline = torch.stack(loads).any(dim=0)
        layer, mask = draw_plaques(rng, outline, packed & TYPE_BITS, voxel_mm)
        layers, in_white = [layer], in_white | mask
    if focal is None:
        return Tissue(position, packed, layers, torch.stack([in_white, torch.zeros_like(in_white)]))
    # Fluid has no side, so the mass that fills it takes that of its place.
    filled = (focal.tissue_map >= FIRST_TISSUE) & ((packed & TYPE_BITS) < FIRST_TISSUE)
    by_position = focal.tissue_map + RIGHT_BIT * (position[..., 0] > 0).to(packed.dtype)
    packed = torch.where(filled, by_position, packed & ~TYPE_BITS | focal.tissue_map)
    masks = torch.stack([in_white & ~focal.mask, focal.mask & (pool_at is None)])
    pool = None if pool_at is None else focal.mask
    return Tissue(position, packed, layers + focal.layers, masks, pool)
