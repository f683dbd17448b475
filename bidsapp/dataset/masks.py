"""Reading the brain masks and lesion masks that a user supplied."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsapp.errors import DataError, refuse
from bidsapp.imaging.files.masks import read_mask
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Grid, Volume
from bidsapp.imaging.registration.regions import MIN_BRAIN_ML, Regions

# A lesion mask with less than this share inside the skull was drawn in another space.
MIN_INSIDE = 0.5


@dataclass(frozen=True)
class SuppliedMask:
    """A brain mask on any grid of the scan's world."""

    path: Path
    mask: Volume
    #: The file's name, and how it was read.
    description: str

    @classmethod
    def read(cls, path: Path) -> "SuppliedMask":
        return cls(path, *read_mask(path))

    def on(self, image: Volume) -> Volume | None:
        """None if too little of it lies over the image."""
        mask = resample_labels(self.mask, image.grid)
        return mask if mask.data.sum() * mask.grid.voxel_mm3 >= MIN_BRAIN_ML * 1000 else None

    def require_on(self, image: Volume) -> Volume:
        if (mask := self.on(image)) is None:
            raise refuse(self.path, "the mask is nearly empty, or does not lie over its scan")
        return mask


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
