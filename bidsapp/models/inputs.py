"""What a network is given. Training and inference both prepare their inputs here."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.imaging.grids.filters import linear_matrix
from bidsapp.imaging.grids.resample import as_tensor, resample
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.imaging.registration.mni import MNI_GRID
from bidsapp.models.spec import ModelSpec

ATLAS_GRID = MNI_GRID.at_resolution(4.0)


def typical_intensity(image: Array, tissue: Array | None, scaling: str) -> float:
    """The median of the brain's tissue, or the mean of what is brighter than the average."""
    if scaling == "brain-median" and tissue is not None:
        return float(np.median(image[tissue]))
    return float(image[image >= image.mean()].mean())


def scale(relative: Tensor) -> Tensor:
    """Intensities in units of the typical one, centred. A missing contrast is all zeros."""
    return (relative.clamp(0, 3) - 1) * 2


def prepare(
    spec: ModelSpec, images: Mapping[str, Volume], grid: Grid, tissue: Array | None = None
) -> Tensor:
    """The network's channels on `grid`, from images by contrast: (C, X, Y, Z)."""
    channels = torch.zeros(len(spec.contrasts), *grid.shape)
    for channel, contrast in zip(channels, spec.contrasts, strict=True):
        image = next(iter(images.values())) if contrast == "any" else images.get(contrast)
        if image is not None:
            data = resample(image, grid).data
            typical = typical_intensity(data, tissue, spec.scaling)
            channel[:] = scale(as_tensor(data) / max(typical, 1e-30))
    return channels


def prepare_brain(spec: ModelSpec, images: Mapping[str, Volume], grid: Grid, mask: Array) -> Tensor:
    """The channels of a custom model: black beyond `mask`, and scaled by what is in it."""
    channels = []
    for contrast in spec.contrasts:
        data = as_tensor(resample(images[contrast], grid).data * mask)
        data = data / data.max().clamp(min=1e-30)
        brain = data[torch.from_numpy(mask)]
        if spec.scaling == "z-score":
            channels.append((data - brain.mean()) / brain.std())
        elif spec.scaling == "unit-mean":
            channels.append(data / brain.mean())
        else:
            channels.append(scale(data / brain.median()))
    return torch.stack(channels)


def prior_channels(atlas: Tensor, patch: Grid) -> Tensor:
    """Atlas and position at half the resolution of `patch`, which is parallel to MNI space."""
    half = patch.at_resolution(2 * patch.zooms)
    to_atlas = np.linalg.inv(ATLAS_GRID.affine) @ half.affine
    matrices = [
        linear_matrix(torch.arange(float(n)) * to_atlas[a, a] + to_atlas[a, 3], ATLAS_GRID.shape[a])
        for a, n in enumerate(half.shape)
    ]
    used = [matrix.any(dim=0).nonzero()[[0, -1], 0].tolist() for matrix in matrices]
    box = [slice(first, last + 1) for first, last in used]
    first, second, third = (m[:, b] for m, b in zip(matrices, box, strict=True))
    # With the channels last throughout, as the network wants them.
    shares = (atlas[:, box[0], box[1], box[2]] / 255).movedim(0, -1)
    shares = third @ functional.pad(shares, (0, 4)).contiguous()
    shares = second @ shares.flatten(2)
    channels = (first @ shares.flatten(1)).view(*half.shape, -1)
    channels.add_(1e-12).sqrt_().mul_(2)  # the root of 0 takes many times as long
    x, y, z = (
        as_tensor(np.arange(n) * half.affine[a, a] + half.affine[a, 3])
        for a, n in enumerate(half.shape)
    )
    channels[..., -4:-2] = torch.stack([torch.tanh(x / 6), x.abs() / 40 - 1], dim=1)[:, None, None]
    channels[..., -2], channels[..., -1] = (y[:, None] + 18) / 50, (z - 5) / 50
    return channels.movedim(-1, 0)
