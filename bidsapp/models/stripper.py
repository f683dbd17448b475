"""Finding the brain in a head of any contrast."""

from pathlib import Path

import numpy as np
import torch

from bidsapp.errors import refuse
from bidsapp.imaging.grids.morphology import dilate, fill_holes, largest_component
from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box, voxels_of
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
# In voxels. The regions are kept in a box with this margin, made of whole blocks, so that the
# coarser grids of a registration do not move with it.
MARGIN, BLOCK = 8, 4


def _box_around(cavity: Array) -> tuple[slice, ...]:
    return tuple(
        slice(side.start - side.start % BLOCK, min(side.stop + -side.stop % BLOCK, length))
        for side, length in zip(bounding_box(cavity, MARGIN), cavity.shape, strict=True)
    )


def _run(model: Model, image: Volume, device: Device, source: Path | str) -> Regions:
    grid = image.grid
    channels = prepare(model.spec, {"any": image}, grid)
    near = dilate(channels[0].numpy() > NEARLY_BLACK, grid.zooms, 6)
    voxels = torch.from_numpy(voxels_of(near))
    values = device.infer(predict, model, channels, grid, voxels, mirror=model.spec.mirror).T[1:]
    cavity = np.zeros(grid.shape, bool)
    cavity[near] = values.sum(dim=0) > 0.5
    if not cavity.any():
        raise refuse(source, NO_BRAIN)
    cavity = largest_component(cavity)
    box = _box_around(cavity)
    probabilities = np.zeros((len(REGIONS), *grid.shape), np.float32)
    for region, found in zip(probabilities, values.numpy(), strict=True):
        region[near] = found
    kept = dilate(fill_holes(cavity[box]), grid.zooms, 2)
    regions = Regions(probabilities[:, *box] * kept, grid.crop(box).affine)
    if (
        (regions.tissue.data > 0.5) & (image.data[box] > 0)
    ).sum() * grid.voxel_mm3 < MIN_BRAIN_ML * 1000:
        raise refuse(source, NO_BRAIN)
    return regions


def find_regions(model: Model, image: Volume, device: Device, source: Path | str) -> Regions:
    """Run the stripper along the scan's own voxel axes; `source` names the scan in a refusal."""
    coarse = resample(image, image.grid.at_resolution(model.spec.zooms, model.network.stride))
    regions = _run(model, coarse, device, source)
    tissue = resample_labels(regions.tissue, coarse.grid).data > 0.5
    if (field := strong_bias(coarse.data, tissue)) is not None:
        regions = _run(model, coarse.like(coarse.data / field), device, source)
    return regions
