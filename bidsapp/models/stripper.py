"""Finding the brain in a head of any contrast."""

from pathlib import Path

import numpy as np
import torch

from bidsapp.errors import refuse
from bidsapp.imaging.grids.morphology import dilate, fill_holes, largest_component
from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Volume, voxels_of
from bidsapp.imaging.intensity.bias import strong_bias
from bidsapp.imaging.registration.regions import MIN_BRAIN_ML, Regions
from bidsapp.labels import REGIONS
from bidsapp.models.devices import Device
from bidsapp.models.file import Model
from bidsapp.models.inputs import prepare
from bidsapp.models.tiles import predict

# In the network's units, where 0 is the head's typical intensity and -2 is black.
NEARLY_BLACK = -1.8
NO_BRAIN = "no brain was found in it"


def _run(model: Model, image: Volume, device: Device, source: Path | str) -> Regions:
    grid = image.grid
    channels = prepare(model.spec, {"any": image}, grid)
    near = dilate(channels[0].numpy() > NEARLY_BLACK, grid.zooms, 6)
    voxels = torch.from_numpy(voxels_of(near))
    probabilities = np.zeros((len(REGIONS), *grid.shape), np.float32)
    values = device.run(predict, model, channels, grid, voxels, mirror=True)
    probabilities[:, near] = values[:, 1:].T
    cavity = largest_component(probabilities.sum(axis=0) > 0.5)
    regions = Regions(probabilities * dilate(fill_holes(cavity), grid.zooms, 2), grid.affine)
    if (
        (regions.tissue.data > 0.5) & (image.data > 0)
    ).sum() * grid.voxel_mm3 < MIN_BRAIN_ML * 1000:
        raise refuse(source, NO_BRAIN)
    return regions


def find_regions(model: Model, image: Volume, device: Device, source: Path | str) -> Regions:
    """Run the stripper along the scan's own voxel axes; `source` names the scan in a refusal."""
    coarse = resample(image, image.grid.at_resolution(model.spec.zooms, model.network.stride))
    regions = _run(model, coarse, device, source)
    if (field := strong_bias(coarse.data, regions.tissue.data > 0.5)) is not None:
        regions = _run(model, coarse.like(coarse.data / field), device, source)
    return regions
