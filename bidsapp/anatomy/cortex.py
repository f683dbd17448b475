"""Each hemisphere's cortex, with a parcel and a thickness at any of its points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from bidsapp.anatomy.crossings import nearest_of, positions, values_at
from bidsapp.anatomy.islands import absorb_islands
from bidsapp.anatomy.thickness import Ribbon, measure_ribbon
from bidsapp.imaging.grids.resample import as_tensor
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box
from bidsapp.labels import PARCELS, Side
from bidsapp.models.hemisphere import Shares
from bidsapp.models.posterior import POINTS_AT_ONCE, Posterior
from bidsapp.threads import side_by_side

# The report draws the surface at which this share of the cortex is passed: its sulci are open.
DRAWN_CORTEX = 0.35
# White surface that is farther from any parcel, as outside a supplied mask, belongs to none.
REACH_MM, NO_PARCEL = 2.0, len(PARCELS)


def _likeliest(parcels: Posterior, points: Array) -> tuple[Array, Array]:
    """The index of the parcel at each point, and its probability: 0 far from any cortex."""
    parts = as_tensor(points).split(POINTS_AT_ONCE)
    values, indices = zip(*(parcels.at(part)[:, 1:-1].max(dim=1) for part in parts), strict=True)
    return torch.cat(indices).to(torch.uint8).numpy(), torch.cat(values).numpy()


@dataclass(frozen=True)
class Hemisphere:
    """Parcels are given by their indices in `PARCELS`."""

    side: Side
    ribbon: Ribbon
    probabilities: Posterior
    #: In 255ths, the shape that the report draws.
    solid: Volume

    @property
    def confidence(self) -> float:
        return float(_likeliest(self.probabilities, self.ribbon.beside[::8])[1].mean())

    def at(self, points: Array) -> tuple[Array, Array]:
        """For points of the cortex, their parcels and their thickness."""
        feet = self.ribbon.nearest_to(points)
        # Halfway to its white matter, a point is clear of the sulcus's other bank.
        parcels, sure = _likeliest(self.probabilities, (points + self.ribbon.points[feet]) / 2)
        if (known := sure > 0).any() and not known.all():
            parcels[~known] = parcels[known][nearest_of(points[known], points[~known])[1]]
        return parcels, self.ribbon.thickness_mm[feet]

    def parcels_in(self, dseg: Volume) -> Array:
        """The parcel that `dseg` has at each point of the ribbon, or `NO_PARCEL`."""
        points, codes = self.ribbon.beside, [label.code for label in self.side.parcels]
        table = np.full(max(dseg.data.max(), *codes) + 1, NO_PARCEL)
        table[codes] = range(len(codes))
        parcels = table[values_at(dseg, points)]
        if (known := parcels != NO_PARCEL).any():
            distances, nearest = nearest_of(points[known], points[~known])
            reached = distances < REACH_MM + dseg.grid.zooms.max()
            parcels[~known] = np.where(reached, parcels[known][nearest], NO_PARCEL)
        return np.asarray(parcels)


def measure_hemisphere(side: Side, shares: Shares, parcels: Posterior) -> Hemisphere | None:
    """None if the side has no cortex on white matter."""
    cortex, white, deep, ventricle = shares.channels
    core = white + deep
    ribbon = measure_ribbon(white, cortex, (1 - cortex - core).clip(0, 1), shares.grid)
    solid = (255 * (core + ventricle + DRAWN_CORTEX * cortex).clip(0, 1)).astype(np.uint8)
    return Hemisphere(side, ribbon, parcels, Volume(solid, shares.grid.affine)) if ribbon else None


def label_cortex(
    hemispheres: Sequence[Hemisphere],
    structures: Volume,
    to_scan: Callable[[Tensor], Tensor] = lambda points: points,
) -> tuple[Volume, Volume]:
    """The structures with parcels in place of their cortex, and the thickness there in mm."""
    dseg, thickness = structures.data.astype(np.int16), np.zeros(structures.data.shape, np.float32)

    def fill(hemisphere: Hemisphere) -> None:
        if not (cortex := structures.data == hemisphere.side.cortex).any():
            return
        cortex = cortex[box := bounding_box(cortex)].copy()
        points = to_scan(as_tensor(positions(np.flatnonzero(cortex), structures.grid.crop(box))))
        parcels, thickness[box][cortex] = hemisphere.at(points.numpy())
        codes = np.array([label.code for label in hemisphere.side.parcels])
        dseg[box][cortex] = codes[absorb_islands(parcels, cortex)]

    side_by_side(fill, hemispheres)
    return structures.like(dseg), structures.like(thickness)
