"""The coarse regions that the stripper finds in a head of any contrast."""

from dataclasses import dataclass

import numpy as np

from bidsapp.imaging.grids.morphology import dilate, fill_holes
from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.imaging.registration.mni import T1W_BRIGHTNESS
from bidsapp.labels import REGIONS

# A third of a newborn's.
MIN_BRAIN_ML = 120.0
# Of the voxels that are not zero, the brain holds under a half in a head, and most once stripped.
STRIPPED_SHARE = 0.75
WHITE, GREY, VENTRICLES = 2, 3, 4


@dataclass(frozen=True)
class Regions:
    """The stripper's probabilities (`labels.REGIONS`, X, Y, Z), at 2 mm around the brain."""

    probabilities: Array
    affine: Array

    def _weighted(self, weights: list[float]) -> Volume:
        return Volume(
            np.tensordot(np.array(weights, np.float32), self.probabilities, 1), self.affine
        )

    def of(self, code: int) -> Volume:
        return self._weighted([region.code == code for region in REGIONS])

    @property
    def tissue(self) -> Volume:
        return self._weighted([region.tissue != "CSF" for region in REGIONS])

    @property
    def cavity(self) -> Volume:
        """The mask of everything inside the skull."""
        return Volume(fill_holes(self.probabilities.sum(axis=0) > 0.5), self.affine)

    @property
    def pseudo_t1w(self) -> Volume:
        """The brain as a stripped T1w would show it."""
        return self._weighted([T1W_BRIGHTNESS[region.tissue or "CSF"] for region in REGIONS])

    def without(self, excluded: Array) -> "Regions":
        return Regions(self.probabilities * ~excluded, self.affine)


def is_stripped(image: Volume, regions: Regions) -> bool:
    cavity = regions.cavity
    whole = image.grid.at_resolution(cavity.grid.zooms, 2)
    present = resample(image.like(image.data > 0), whole).data > 0.5
    near = resample_labels(cavity.like(dilate(cavity.data, whole.zooms, 2)), whole).data
    return bool((present & near).sum() > STRIPPED_SHARE * present.sum())
