"""From a segmenter's probabilities of lesions to their outlines on the native grid."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage

from bidsapp.anatomy.segmentation import Segmentation
from bidsapp.imaging.grids.resample import transform_points
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box, voxels_of
from bidsapp.labels import TISSUES
from bidsapp.models.posterior import POINTS_AT_ONCE, Posterior
from bidsapp.threads import in_parts

# A lesion fades into healthy tissue: it needs a core over the first, and reaches to the second.
CORE, EDGE = 0.5, 0.3
MIN_WHITE_CORE_MM3, MIN_OTHER_CORE_MM3 = 5.0, 500.0


@dataclass(frozen=True)
class Outlines:
    """Two masks that do not overlap."""

    white_matter: Volume
    other: Volume

    @property
    def both(self) -> Volume:
        return self.other.like(self.white_matter.data | self.other.data)


def grow_from_cores(probability: Volume, core_mm3: float) -> Array:
    """The pieces over `EDGE` in which that volume is over `CORE`."""
    grown = probability.data > EDGE
    if grown.any():
        box = bounding_box(grown)
        pieces, count = ndimage.label(grown[box])
        cores = np.bincount(pieces[probability.data[box] > CORE], minlength=count + 1)
        grown[box] = (cores * probability.grid.voxel_mm3 >= core_mm3)[pieces]
    return grown


def suspected_lesions(posterior: Posterior) -> Volume | None:
    """All that may be a lesion, on the model's grid; None if the model knows no lesions."""
    if posterior.lesions is None:
        return None
    return posterior.rows.like((posterior.lesions > EDGE).any(dim=1).numpy()[posterior.rows.data])


def outline_lesions(
    posterior: Posterior, segmentation: Segmentation, plaques: Volume | None = None
) -> Outlines | None:
    """Within the brain mask, with any supplied `plaques`; None if the model knows no lesions."""
    if posterior.lesions is None:
        return None
    mask = segmentation.mask
    voxels = torch.from_numpy(voxels_of(mask.data))

    def read(part: slice) -> torch.Tensor:
        return posterior.lesions_at(transform_points(mask.affine, voxels[part].float()))

    white, other = torch.cat(
        [torch.empty(0, 2), *in_parts(read, len(voxels), POINTS_AT_ONCE)]
    ).T.numpy()
    others = grow_from_cores(segmentation.filled(other), MIN_OTHER_CORE_MM3)
    eligible = (segmentation.tissue_codes == TISSUES["WM"].code) & ~others[mask.data]
    whites = grow_from_cores(segmentation.filled(white * eligible), MIN_WHITE_CORE_MM3)
    if plaques:
        whites, others = whites | (plaques.data & mask.data), others & ~plaques.data
    return Outlines(mask.like(whites), mask.like(others))
