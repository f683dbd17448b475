"""The claustrum, which label maps leave out or count as putamen.

A network that never saw this grey sheet takes it, and the capsule behind it, for putamen.
"""

import numpy as np

from bidsapp.imaging.grids.morphology import dilate, distance_to
from bidsapp.imaging.grids.volume import Volume, bounding_box
from bidsapp.training.synthesis.codes import is_type
from bidsapp.training.synthesis.tissue_types import TissueType

# Depths under the insula at which the extreme capsule, the claustrum and the external capsule end.
EXTREME_MM, CLAUSTRUM_MM, EXTERNAL_MM = 1.5, 2.5, 3.3
REACH_MM = 5.0
# The step along the first axis that leads outwards; FreeSurfer's white matter, putamen, claustrum.
_SIDES = ((-1, 2, 12, 138), (1, 41, 51, 139))


def add_claustrum(codes: Volume) -> Volume:
    """A map in RAS order, with three layers between each putamen and its insula."""
    result, zooms = codes.data.copy(), codes.grid.zooms
    for outwards, white, putamen, claustrum in _SIDES:
        if (result == claustrum).any() or not (result == putamen).any():
            continue
        box = bounding_box(result == putamen, int(2 * REACH_MM / zooms.min()))
        part = result[box][::outwards]
        beside = np.logical_or.accumulate(part == putamen, axis=0)
        depth = distance_to(beside & is_type(part, TissueType.CORTEX), zooms, EXTERNAL_MM)
        part[(part == putamen) & (depth <= EXTERNAL_MM)] = white
        sheet = beside & (depth > EXTREME_MM) & (depth <= CLAUSTRUM_MM)
        part[sheet & is_type(part, TissueType.WHITE) & dilate(part == putamen, zooms, REACH_MM)] = (
            claustrum
        )
    return codes.like(result)
