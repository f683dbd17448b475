"""Running a model of a lab's own labels. It sees the corrected scan within the brain mask."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from bidsapp.imaging.grids.morphology import largest_component
from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Array, Grid, Volume, bounding_box
from bidsapp.imaging.registration.mni import MNI_GRID
from bidsapp.models.devices import Device
from bidsapp.models.file import Model
from bidsapp.models.inputs import prepare_brain
from bidsapp.models.posterior import Posterior
from bidsapp.models.tiles import predict
from bidsapp.models.windows import predict_by_windows
from bidsapp.options import Precision

# A scan's voxel size is kept if it is within this ratio of the model's: resampling blurs borders.
KEPT_RATIO = 1.15
BORDER_VOXELS = 3


@dataclass(frozen=True)
class Brain:
    """A scan as its model sees it. The affine of `mask` places both in the scan's world."""

    channels: Tensor
    mask: Volume


def mni_grid_of(model: Model) -> Grid:
    return MNI_GRID.at_resolution(model.spec.zooms, model.network.stride)


def _grid(model: Model, mask: Volume, mni_to_scan: Array) -> Grid:
    if model.spec.has_atlas:
        return mni_grid_of(model).moved(mni_to_scan)
    native, wanted = mask.grid.zooms, model.spec.zooms
    zooms = np.where(np.abs(np.log(native / wanted)) <= np.log(KEPT_RATIO), native, wanted)
    grid = mask.grid.crop(bounding_box(mask.data)).at_resolution(zooms)
    return grid.crop(tuple(slice(-BORDER_VOXELS, n + BORDER_VOXELS) for n in grid.shape))


def view_brain(
    model: Model, images: Mapping[str, Volume], mask: Volume, mni_to_scan: Array
) -> Brain:
    grid = _grid(model, mask, mni_to_scan)
    inside = resample(mask, grid).data > 0.5
    return Brain(prepare_brain(model.spec, images, grid, inside), Volume(inside, grid.affine))


def _drop_islands(values: Tensor, asked: Array, background: bool) -> None:
    """All but the largest piece of each class become background, or else their next best class."""
    classes = np.zeros(asked.shape, np.uint8)
    classes[asked] = values.argmax(dim=1).numpy()
    for index in range(1, values.shape[1]):
        present = classes == index
        stray = torch.from_numpy((present & ~largest_component(present))[asked])
        if background:
            values[stray, 0] += values[stray, index]
        values[stray, 1:] += 1e-9
        values[stray, index] = 0
    values /= values.sum(dim=1, keepdim=True)


def _mean_of_members(
    model: Model, image: Tensor, asked: Tensor, device: torch.device, precision: Precision
) -> Tensor:
    def run(member: Model) -> Tensor:
        if member.spec.window:
            return predict_by_windows(member, image, asked, device, precision)
        return predict(
            member, image, mni_grid_of(member), asked.nonzero(), device, False, precision
        )

    return reduce(Tensor.add, map(run, model.members)) / len(model.members)


def predict_labels(
    model: Model, image: Tensor, asked: Tensor, device: torch.device, precision: Precision = "auto"
) -> Tensor:
    """Probabilities (N, classes + 1) at the `asked` voxels of (C, X, Y, Z), in C order."""
    assert model.spec.custom is not None
    values = _mean_of_members(model, image, asked, device, precision)
    if (opposites := model.spec.custom.opposites) is None:
        return values
    mirrored = _mean_of_members(model, image.flip(1), asked.flip(0), device, precision)
    rows = asked.flip(0).flatten().cumsum(0).view(asked.shape).flip(0)[asked] - 1
    return (values + mirrored[rows][:, opposites]) / 2


def label_brain(model: Model, brain: Brain, device: Device) -> Posterior:
    spec, custom = model.spec, model.spec.custom
    assert custom is not None
    # One voxel more, so that interpolation at the mask's edge has something to blend.
    asked = ndimage.binary_dilation(brain.mask.data)
    values = device.infer(predict_labels, model, brain.channels, torch.from_numpy(asked))
    if custom.largest_component:
        _drop_islands(values, asked, custom.background)
    return Posterior.from_voxels(spec.classes, brain.mask.like(asked), values, custom=True)
