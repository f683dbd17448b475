"""What a parcellator sees: one hemisphere's tissues in MNI space, the right one mirrored."""

from dataclasses import dataclass

import numpy as np

from bidsapp.imaging.grids.volume import Array, Grid, bounding_box
from bidsapp.labels import SIDES, Side
from bidsapp.models.posterior import Posterior, members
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


@dataclass(frozen=True)
class Shares:
    """The probabilities of one side's channels: (C, X, Y, Z)."""

    channels: Array
    grid: Grid


def to_side(right: bool) -> Array:
    """Takes points of the left hemisphere to that side of MNI space."""
    return np.diag([-1.0 if right else 1.0, 1, 1, 1])


def tissue_shares(posterior: Posterior) -> dict[Side, Shares]:
    """For each side that has a cortex, in a box of the segmenter's grid."""
    both = members(posterior.classes, [*CHANNEL_CODES.values()]).T @ posterior.table.T
    right, found = posterior.table[:, -1].contiguous(), {}
    for side in SIDES:
        table = both * (right if side.is_right else 1 - right)
        if (present := (table[0] > 0.5).numpy().take(posterior.rows.data)).any():
            rows = posterior.rows.crop(bounding_box(present, MARGIN_VOXELS))
            found[side] = Shares(table.numpy().take(rows.data, axis=1), rows.grid)
    return found
