"""A lesion that the user outlined, which the bias fit and the registrations keep out of."""

import numpy as np

from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.imaging.registration.regions import Regions
from bidsapp.imaging.registration.rigid import register_alike

# A side that holds under this share of a lesion is not named.
MIN_SIDE = 0.15


def touched(lesion: Volume, grid: Grid) -> Array:
    """The voxels of a coarser grid that hold any of the lesion."""
    return np.asarray(resample(lesion, grid).data > 0.05)


def carried(lesion: Volume | None, drawn_on: Regions, to: Regions) -> Volume | None:
    """The lesion in the world of another image of the same head."""
    if lesion is None or drawn_on is to:
        return lesion
    transform, _ = register_alike(drawn_on.pseudo_t1w, to.pseudo_t1w)
    return Volume(lesion.data, transform @ lesion.affine)


def size_and_side(lesion: Volume, mni_to_scan: Array) -> tuple[float, str]:
    """In ml, and `left`, `right` or `both`."""
    points = lesion.grid.moved(np.linalg.inv(mni_to_scan)).to_world(np.argwhere(lesion.data))
    left = np.mean(points[:, 0] < 0)
    side = "right" if left < MIN_SIDE else "left" if left > 1 - MIN_SIDE else "both"
    return lesion.nonzero_mm3 / 1000, side
