"""A head for a bare brain: another map's, warped until its skull fits."""

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.interpolation import sample
from bidsapp.imaging.grids.morphology import close, dilate, erode, fill_holes, largest_component
from bidsapp.imaging.grids.resample import (
    as_tensor,
    in_slabs,
    lattice,
    resample_channels,
    resample_labels,
    transform_points,
)
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.imaging.registration.demons import register_channels
from bidsapp.training.synthesis.spine import heights
from bidsapp.training.synthesis.tissue_types import (
    CEREBELLUM,
    FIRST_BRAIN,
    FIRST_INTRACRANIAL,
    PAINTED_AS,
    TissueType,
)

#: Room that a bare brain in RAS order needs for a head, before and after it along each axis.
ROOM_MM = np.array([[20, 20], [20, 32], [30, 20]])
# MNI space, with a margin in which the warp fades.
_GRID = Grid(
    (72, 80, 72),
    np.array([[3, 0, 0, -106.5], [0, 3, 0, -134], [0, 0, 3, -106], [0, 0, 0, 1]]),
)
CLOSING_MM = 10.0
# How far an old brain may have shrunk from its skull.
ATROPHY_MM = 4.5
# Under this height in MNI space, a bare map's medulla is ragged or ends: the donor's goes on.
MEDULLA_MM = -62.0


def _outline(tissue_map: Volume, gap_mm: float | None = None) -> Tensor:
    """The brain's envelope, its cerebellum and its brainstem, on the grid of the warp.

    With `gap_mm`, the envelope swells to that far from the skull.
    """
    grid = _GRID.at_resolution(1.5)
    data, zooms = resample_labels(tissue_map, grid).data, grid.zooms
    data = data * ((heights(grid) > MEDULLA_MM) | (data != TissueType.BRAINSTEM))
    envelope = close(data >= FIRST_BRAIN, zooms, CLOSING_MM)
    if gap_mm is not None:
        room = fill_holes(envelope | (data >= FIRST_INTRACRANIAL))
        envelope |= dilate(envelope, zooms, ATROPHY_MM) & erode(room, zooms, gap_mm)
    masks = np.stack([envelope, np.isin(data, CEREBELLUM), data == TissueType.BRAINSTEM])
    return blur(torch.nn.functional.avg_pool3d(as_tensor(masks), 2), 0.6)


def borrow_head(rng: np.random.Generator, bare: Volume, donor: Volume) -> Array:
    """The brain of `bare` in the fluid, skull and scalp of `donor`. Both in MNI space."""
    field, _ = register_channels(_outline(bare), _outline(donor, rng.choice([1.5, 2.2, 3.0])))
    field, source = field * float(_GRID.zooms[0]), as_tensor(donor.data)[None]
    head = np.empty(bare.data.shape, np.uint8)

    def fill(rows: slice, slab: Grid) -> None:
        shift = resample_channels(field, _GRID, slab).movedim(0, -1)
        indices = transform_points(
            np.linalg.inv(donor.affine), lattice(slab.shape, slab.affine) + shift
        )
        head[rows] = sample(source, indices, "nearest", "border")[0].numpy()

    in_slabs(fill, bare.grid)
    head = PAINTED_AS[head]

    low = heights(bare.grid) < MEDULLA_MM
    brain = (bare.data >= FIRST_INTRACRANIAL) & ~(low & (bare.data == TissueType.BRAINSTEM))
    around = dilate(brain, bare.grid.zooms, 1.0)
    cord = low & (head == TissueType.BRAINSTEM)
    head[largest_component(around) | (head >= FIRST_INTRACRANIAL)] = TissueType.CSF
    head[cord] = TissueType.BRAINSTEM
    return np.where(brain, bare.data, head)
