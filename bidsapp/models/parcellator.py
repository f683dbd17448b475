"""Running a parcellator on a segmenter's probabilities."""

import numpy as np
import torch

from bidsapp.imaging.grids.morphology import dilate
from bidsapp.imaging.grids.resample import as_tensor, regrid
from bidsapp.imaging.grids.volume import Array, Volume, voxels_of
from bidsapp.labels import Side
from bidsapp.models.devices import Device
from bidsapp.models.file import Model
from bidsapp.models.hemisphere import LEFT_GRID, Shares, tissue_shares, to_side
from bidsapp.models.posterior import Posterior
from bidsapp.models.tiles import predict

# The network is asked wherever this share of a voxel is cortex, and one voxel further.
LEAST_CORTEX = 0.1


def run_parcellator(
    model: Model, shares: Shares, side: Side, to_scan: Array, device: Device
) -> Posterior | None:
    """The parcels' probabilities around the cortex of one side; None if it has no cortex."""
    mni_grid = LEFT_GRID.at_resolution(model.spec.zooms, model.network.stride)
    grid = mni_grid.moved(to_scan @ to_side(side.is_right))
    channels = regrid(as_tensor(shares.channels), shares.grid, grid)
    asked = dilate(channels[0].numpy() > LEAST_CORTEX, np.ones(3), 1)
    if not asked.any():
        return None
    voxels = torch.from_numpy(voxels_of(asked))
    values = device.infer(predict, model, channels, mni_grid, voxels)
    return Posterior.from_voxels(model.spec.classes, Volume(asked, grid.affine), values)


def parcellate_sides(
    model: Model, posterior: Posterior, to_scan: Array, device: Device
) -> dict[Side, Posterior]:
    """For each side that has a cortex, the probabilities of its parcels."""
    return {
        side: found
        for side, shares in tissue_shares(posterior).items()
        if (found := run_parcellator(model, shares, side, to_scan, device))
    }


def usual_shares(model: Model) -> list[float]:
    """The share of a hemisphere's cortex that each parcel has in the model's atlas."""
    assert model.atlas is not None
    sums = model.atlas[1:].sum(dim=(1, 2, 3))
    return (sums / sums.sum()).tolist()
