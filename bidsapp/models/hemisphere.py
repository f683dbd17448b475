"""What a parcellator sees: one hemisphere's tissues in MNI space, the right one mirrored."""

import numpy as np

from bidsapp.imaging.volume import Array, Grid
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


def to_side(right: bool) -> Array:
    """Takes points of the left hemisphere to that side of MNI space."""
    return np.diag([-1.0 if right else 1.0, 1, 1, 1])
