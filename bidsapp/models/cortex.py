"""Each hemisphere's cortex, with a parcel and a thickness at any of its points."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.islands import absorb_islands
from bidsapp.imaging.resample import as_tensor
from bidsapp.imaging.surfaces import nearest_of, positions
from bidsapp.imaging.thickness import Ribbon, measure_ribbon
from bidsapp.imaging.volume import Array, Volume
from bidsapp.labels import Side
from bidsapp.models.hemisphere import tissue_shares
from bidsapp.models.posterior import Posterior
from bidsapp.models.segmentation import POINTS_AT_ONCE

# The report draws the surface at which this share of the cortex is passed: its sulci are open.
DRAWN_CORTEX = 0.35


def _likeliest(parcels: Posterior, points: Array) -> tuple[Array, Array]:
    """The index of the parcel at each point, and its probability: 0 far from any cortex."""
    parts = as_tensor(points).split(POINTS_AT_ONCE)
    values, indices = zip(*(parcels.at(part)[:, 1:-1].max(dim=1) for part in parts), strict=True)
    return torch.cat(indices).to(torch.uint8).numpy(), torch.cat(values).numpy()


@dataclass(frozen=True)
class Hemisphere:
    side: Side
    ribbon: Ribbon
    probabilities: Posterior
    #: For each point of the ribbon, its index in `PARCELS`.
    parcels: Array
    #: The mean probability of those.
    confidence: float
    #: In 255ths, the shape that the report draws.
    solid: Volume

    def at(self, points: Array) -> tuple[Array, Array]:
        """For points of the cortex, the indices of their parcels and of their ribbon's points."""
        feet = self.ribbon.nearest_to(points)
        # Halfway to its white matter, a point is clear of the sulcus's other bank.
        parcels, sure = _likeliest(self.probabilities, (points + self.ribbon.points[feet]) / 2)
        return np.where(sure > 0, parcels, self.parcels[feet]), feet


def measure_hemisphere(segmented: Posterior, parcels: Posterior, side: Side) -> Hemisphere | None:
    """None if the side has no cortex on white matter."""
    if (found := tissue_shares(segmented, side.is_right)) is None:
        return None
    (cortex, white, deep, ventricle), grid = found[0].numpy(), found[1]
    ribbon = measure_ribbon(white, cortex, (1 - cortex - white - deep).clip(0, 1), grid)
    if ribbon is None:
        return None
    chosen, probability = _likeliest(parcels, ribbon.points)
    if not (known := probability > 0).any():
        return None
    if not known.all():
        chosen[~known] = chosen[known][nearest_of(ribbon.points[known], ribbon.points[~known])[1]]
    shares = white + deep + ventricle + DRAWN_CORTEX * cortex
    solid = Volume((255 * shares.clip(0, 1)).astype(np.uint8), grid.affine)
    return Hemisphere(side, ribbon, parcels, chosen, float(probability.mean()), solid)


def label_cortex(
    hemispheres: Iterable[Hemisphere],
    structures: Volume,
    to_scan: Callable[[Tensor], Tensor] = lambda points: points,
) -> tuple[Volume, Volume]:
    """The structures with parcels in place of their cortex, and the thickness there in mm."""
    dseg, thickness = structures.data.astype(np.int16), np.zeros(structures.data.shape, np.float32)
    for hemisphere in hemispheres:
        if not (cortex := structures.data == hemisphere.side.cortex).any():
            continue
        points = to_scan(as_tensor(positions(np.flatnonzero(cortex), structures.grid)))
        parcels, feet = hemisphere.at(points.numpy())
        codes = np.array([label.code for label in hemisphere.side.parcels])
        dseg[cortex] = codes[absorb_islands(parcels, cortex)]
        thickness[cortex] = hemisphere.ribbon.thickness_mm[feet]
    return structures.like(dseg), structures.like(thickness)
