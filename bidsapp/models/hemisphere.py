"""What a parcellator sees: one hemisphere's tissues in MNI space, the right one mirrored."""

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.volume import Array, Grid, bounding_box
from bidsapp.models.posterior import Posterior
from bidsapp.models.spec import TissueChannel

#: The left codes of the structures in each channel.
CHANNEL_CODES: dict[TissueChannel, tuple[int, ...]] = {
    "cortex": (3,),
    "white": (2,),
    "deep": (10, 11, 12, 13, 17, 18, 26, 28),
    "ventricle": (4,),
}
#: The left hemisphere, and as much beyond the midline as it may bulge.
LEFT_GRID = Grid(
    (96, 192, 144),
    np.array([[1, 0, 0, -81.5], [0, 1, 0, -112.5], [0, 0, 1, -57.5], [0, 0, 0, 1]]),
)
MARGIN_VOXELS = 4


def to_side(right: bool) -> Array:
    """Takes points of the left hemisphere to that side of MNI space."""
    return np.diag([-1.0 if right else 1.0, 1, 1, 1])


def tissue_shares(posterior: Posterior, right: bool) -> tuple[Tensor, Grid] | None:
    """The channels (C, X, Y, Z) in a box of the segmenter's grid; None if the side is empty."""
    members = [[s.code in codes for codes in CHANNEL_CODES.values()] for s in posterior.classes]
    side = posterior.table[:, -1:] if right else 1 - posterior.table[:, -1:]
    table = posterior.table[:, 1:-1] @ torch.tensor(members).float() * side
    if not (present := (table[:, 0] > 0.5).numpy()[posterior.rows.data]).any():
        return None
    rows = posterior.rows.crop(bounding_box(present, MARGIN_VOXELS))
    shares = table.T.contiguous().index_select(1, torch.from_numpy(rows.data.flatten()))
    return shares.view(-1, *rows.data.shape), rows.grid
