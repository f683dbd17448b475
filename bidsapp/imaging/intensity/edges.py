"""Whether two aligned images of any contrasts show the same brain."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.resample import as_tensor, resample
from bidsapp.imaging.grids.volume import Volume, bounding_box

VOXEL_MM = 1.5
# Any two brains' outlines run alike, so this much of the rim is left out.
RIM_MM = 6.0
# In voxels: far enough to reach another fold, near enough to keep the brain's overall shape.
SHIFTS = ((0, 3, 3), (0, 3, -3), (3, 0, 3), (3, 3, 0))


def _directions(image: Tensor, inside: Tensor) -> Tensor:
    """Gradients of about unit length at edges, and shorter elsewhere."""
    gradient = torch.stack(torch.gradient(blur(image / image[inside].mean(), 0.6)))
    squares = gradient.square().sum(dim=0)
    return gradient / (squares + squares[inside].median() + 1e-12).sqrt()


def _parallel(first: Tensor, second: Tensor, inside: Tensor) -> float:
    """The mean squared cosine of the angle between two fields, weighted by their lengths."""
    a, b = first[:, inside], second[:, inside]
    lengths = (a.square().sum(dim=0) * b.square().sum(dim=0)).sum()
    return float((a * b).sum(dim=0).square().sum() / lengths.clamp(min=1e-12))


def edge_agreement(first: Volume, second: Volume, brain: Volume) -> float:
    """How much more parallel their edges are than after a shift: 1 at most, near 0 for two people.

    An edge's sign does not count. At 6 months, T1w and T2w have the same sign between grey and
    white matter and opposite signs at fluid, so their intensities hardly correlate.
    """
    grid = brain.grid.crop(bounding_box(brain.data, 2)).at_resolution(VOXEL_MM)
    shown = resample(brain, grid).data > 0.5
    for image in (first, second):
        shown &= ndimage.binary_fill_holes(resample(image.like(image.data > 0), grid).data > 0.9)
    inside = torch.from_numpy(ndimage.distance_transform_edt(shown) * VOXEL_MM > RIM_MM)
    if not inside.any():
        return 0.0
    a, b = (_directions(as_tensor(resample(v, grid).data), inside) for v in (first, second))
    chance = np.mean(
        [_parallel(a, b.roll(by, (1, 2, 3)), inside & inside.roll(by, (0, 1, 2))) for by in SHIFTS]
    )
    return max(float((_parallel(a, b, inside) - chance) / max(1 - chance, 1e-6)), 0.0)
