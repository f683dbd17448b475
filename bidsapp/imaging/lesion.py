"""A lesion that the user outlined, which the bias fit and the registrations keep out of."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsapp.errors import DataError
from bidsapp.imaging.masks import read_mask
from bidsapp.imaging.resample import resample, resample_labels
from bidsapp.imaging.rigid import register_alike
from bidsapp.imaging.volume import Array, Grid, Volume
from bidsapp.steps.strip import Regions

# A mask with less than this share inside the skull was drawn in another space.
MIN_INSIDE = 0.5
# A side that holds under this share of a lesion is not named.
MIN_SIDE = 0.15


@dataclass(frozen=True)
class Lesions:
    #: All the usable masks together, on the scan's grid.
    mask: Volume | None
    remarks: tuple[str, ...]
    #: Each file that could not be used, with the cause.
    faults: dict[Path, str]


def read_lesions(paths: Sequence[Path], grid: Grid, regions: Regions) -> Lesions:
    union, remarks, faults = np.zeros(grid.shape, bool), [], {}
    for path in paths:
        try:
            given, name = read_mask(path)
        except DataError as error:
            faults[path] = str(error).removeprefix(f"{path}: ")
            continue
        inside = resample_labels(regions.cavity, given.grid).data[given.data]
        if not len(inside):
            remarks.append(f"The lesion mask {path.name} is empty.")
        elif inside.mean() < MIN_INSIDE:
            faults[path] = "this lesion mask lies mostly outside the brain"
        else:
            union |= resample_labels(given, grid).data
            remarks.append(
                f"The lesion in {name} was kept out of the bias fit and the registrations."
            )
    return Lesions(Volume(union, grid.affine) if union.any() else None, tuple(remarks), faults)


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
    return len(points) * lesion.grid.voxel_mm3 / 1000, side
