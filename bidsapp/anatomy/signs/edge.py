"""Whether the edge of a scan that came stripped runs through the cortex."""

import numpy as np
from scipy import ndimage

from bidsapp.anatomy.signs.painting import CORTEX, WHITE, Painting
from bidsapp.imaging.grids.morphology import fill_holes

# Where the cortex's brightness is 0 and white matter's is 1. Fat and vessels are brighter still.
PALE = (0.25, 1.5)


def pale_edge_share(painting: Painting) -> float | None:
    """The labels cannot tell: the network draws a cortex along any edge, even in white matter."""
    _, grey, white = painting.levels
    inside = fill_holes(painting.image > 0)
    edge = inside & ~ndimage.binary_erosion(inside, border_value=1)
    if grey == white or not edge.any():
        return None
    at_cerebrum = ndimage.binary_dilation(np.isin(painting.structures, CORTEX + WHITE))[edge]
    level = (painting.image[edge] - grey) / (white - grey)
    return float(np.mean(at_cerebrum & (level > PALE[0]) & (level < PALE[1])))
