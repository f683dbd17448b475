"""Whether two aligned images of any contrasts show the same brain."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.resample import as_tensor, resample
from bidsapp.imaging.grids.volume import Volume, bounding_box

VOXEL_MM = 1.5
# Any two brains' outlines run alike, so this much of the rim is left out.
RIM_MM = 6.0
# In voxels: far enough to reach another fold, near enough to keep the brain's overall shape.
SHIFTS = ((0, 3, 3), (0, 3, -3), (3, 0, 3), (3, 3, 0))
# In voxels: the side of a block, and the shifts of 3 to 4 mm at which it should agree less.
BLOCK = 12
NUDGES = [by for by in product((-2, 0, 2), repeat=3) if 0 < sum(map(abs, by)) <= 4]


def _directions(image: Tensor, inside: Tensor) -> Tensor:
    """Gradients of about unit length at edges, and shorter elsewhere."""
    if not inside.any():
        return torch.zeros(3, *image.shape)
    gradient = torch.stack(torch.gradient(blur(image / image[inside].mean(), 0.6)))
    squares = gradient.square().sum(dim=0)
    return gradient / (squares + squares[inside].median() + 1e-12).sqrt()


def _parallel(first: Tensor, second: Tensor, inside: Tensor) -> float:
    """The mean squared cosine of the angle between two fields, weighted by their lengths."""
    a, b = first[:, inside], second[:, inside]
    lengths = (a.square().sum(dim=0) * b.square().sum(dim=0)).sum()
    return float((a * b).sum(dim=0).square().sum() / lengths.clamp(min=1e-12))


@dataclass(frozen=True)
class Edges:
    """The directions of two images' edges, which count `inside` the brain's rim.

    An edge's sign does not count. At 6 months, T1w and T2w have the same sign between grey and
    white matter and opposite signs at fluid, so their intensities hardly correlate.
    """

    first: Tensor
    second: Tensor
    inside: Tensor

    def agreement(self) -> float:
        """How much more parallel they are than after a shift: 1 at most, near 0 for two people."""
        a, b, inside = self.first, self.second, self.inside
        chance = np.mean(
            [
                _parallel(a, b.roll(by, (1, 2, 3)), inside & inside.roll(by, (0, 1, 2)))
                for by in SHIFTS
            ]
        )
        return max(float((_parallel(a, b, inside) - chance) / max(1 - chance, 1e-6)), 0.0)

    def in_place(self) -> float:
        """The share of the brain's blocks in which they are more parallel than after any nudge.

        It stays near 1 however few edges the two share, as where one of them is isointense.
        """
        a, b = self.first * self.inside, self.second
        lengths = a.square().sum(dim=0)

        def by_block(values: Tensor) -> Tensor:
            return functional.avg_pool3d(values[None], BLOCK, ceil_mode=True)

        def parallel(b: Tensor) -> Tensor:
            both = by_block(lengths * b.square().sum(dim=0)).clamp(min=1e-12)
            return by_block((a * b).sum(dim=0).square()) / both

        nudged = torch.stack([parallel(b.roll(by, (1, 2, 3))) for by in NUDGES]).amax(dim=0)
        best = (parallel(b) > nudged)[by_block(self.inside.float()) > 0.6]
        return float(best.sum() / max(len(best), 1))


def find_edges(first: Volume, second: Volume, brain: Volume) -> Edges:
    grid = brain.grid.crop(bounding_box(brain.data, 2)).at_resolution(VOXEL_MM)
    shown = resample(brain, grid).data > 0.5
    for image in (first, second):
        shown &= ndimage.binary_fill_holes(resample(image.like(image.data > 0), grid).data > 0.9)
    inside = torch.from_numpy(ndimage.distance_transform_edt(shown) * VOXEL_MM > RIM_MM)
    a, b = (_directions(as_tensor(resample(v, grid).data), inside) for v in (first, second))
    return Edges(a, b, inside)
