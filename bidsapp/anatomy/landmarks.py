"""What a normalisation matches: structures and parcels, packed into a few channels."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.interpolation import nearest
from bidsapp.imaging.grids.resample import as_tensor, lattice, transform_points
from bidsapp.imaging.grids.volume import Grid
from bidsapp.labels import PARCELS, SIDES, Side
from bidsapp.models.posterior import POINTS_AT_ONCE, Groups, Posterior, members
from bidsapp.threads import in_parts

# Left codes. As countries share a colour on a map, those that lie apart share a channel.
CHANNELS: Groups = (
    (2, 7),
    (4, 13, 14, 15),
    (8, 11, 18),
    (10, 1011, 1012, 1016, 1018, 1025, 1028, 1034),
    (12, 17, 1003, 1005, 1007, 1008, 1020, 1022, 1026, 1030),
    (1002, 1009, 1010, 1014, 1017, 1021, 1027, 1031, 1035),
    (16, 26, 28, 1006, 1013, 1015, 1019, 1023, 1024, 1029),
)
FIRST_WITH_PARCELS = 3
CORTEX = SIDES[0].cortex
# In voxels: four points that stand for a voxel's whole volume.
_SPREAD = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 4


def group_shares(
    posterior: Posterior, parcels: Mapping[Side, Posterior], grid: Grid, groups: Groups = CHANNELS
) -> Tensor:
    """The share of each voxel that each group has: (groups, X, Y, Z)."""
    centres = lattice(grid.shape, grid.affine).reshape(-1, 3)
    asked = nearest(
        posterior.rows.data, transform_points(np.linalg.inv(posterior.rows.affine), centres)
    )
    places, shares = torch.from_numpy(np.flatnonzero(asked)), torch.zeros(len(groups), len(centres))
    of_structures, of_parcels = members(posterior.classes, groups), members(PARCELS, groups)
    of_cortex = members(posterior.classes, [[CORTEX]])
    offsets = as_tensor(_SPREAD @ grid.affine[:3, :3].T)

    def fill(part: slice) -> None:
        points = centres[places[part]]
        values = torch.stack([posterior.at(points + offset) for offset in offsets]).mean(dim=0)
        found, cortex, right = values @ of_structures, values @ of_cortex, values[:, -1:]
        for side, probabilities in parcels.items():
            own = cortex * (right if side.is_right else 1 - right)
            if (there := own[:, 0] > 0.01).any():
                found[there] += own[there] * (probabilities.at(points[there]) @ of_parcels)
        shares[:, places[part]] = found.T

    in_parts(fill, len(places), POINTS_AT_ONCE)
    return shares.view(len(groups), *grid.shape)


def structure_overlap(first: Tensor, second: Tensor) -> float:
    """The soft Dice of two sets of `CHANNELS`, whatever parcels the cortex has."""
    first, second = (
        torch.cat([c[:FIRST_WITH_PARCELS], c[FIRST_WITH_PARCELS:].sum(dim=0, keepdim=True)])
        for c in (first, second)
    )
    return float(2 * torch.minimum(first, second).sum() / (first + second).sum())
