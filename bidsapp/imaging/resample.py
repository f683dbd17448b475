"""Interpolation in torch. A transform takes points of the target to points of the source."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Literal

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.imaging.filters import blur, gaussian_matrix, separable
from bidsapp.imaging.volume import Array, Grid, Volume

Mode = Literal["bilinear", "nearest"]
Padding = Literal["zeros", "border"]
SLAB_VOXELS = 2**20


def as_tensor(data: Array) -> Tensor:
    return torch.from_numpy(np.require(data, np.float32, ["C", "W"]))


def transform_points(affine: Array | Tensor, points: Tensor) -> Tensor:
    matrix = torch.as_tensor(affine).to(dtype=points.dtype).to(points.device)
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def lattice(shape: tuple[int, ...], affine: Array) -> Tensor:
    """`affine` applied to every index of an array: (X, Y, Z, 3)."""
    matrix = as_tensor(affine[:3])
    x, y, z = (torch.arange(float(n))[:, None] * matrix[:, a] for a, n in enumerate(shape))
    return (x[:, None, None] + y[None, :, None] + matrix[:, 3]) + z


def slabs(grid: Grid) -> Iterator[tuple[slice, Grid]]:
    """Cut a grid along its first axis, so that memory for coordinates stays bounded."""
    thickness = max(1, SLAB_VOXELS // (grid.shape[1] * grid.shape[2]))
    for start in range(0, grid.shape[0], thickness):
        rows = slice(start, min(start + thickness, grid.shape[0]))
        yield rows, grid.crop((rows, slice(0, grid.shape[1]), slice(0, grid.shape[2])))


def sample(
    channels: Tensor, indices: Tensor, mode: Mode = "bilinear", padding: Padding = "zeros"
) -> Tensor:
    """Values of (C, X, Y, Z) at fractional voxel indices (..., 3): (C, ...)."""
    size = indices.new_tensor(channels.shape[1:])
    points = torch.addmm(
        (1 / size - 1).flip(0), indices.reshape(-1, 3), torch.diag(2 / size).flip(1)
    )
    count = len(points)
    # grid_sample gives each thread one item of the batch, so the points are dealt into a batch.
    parts = torch.get_num_threads() if count > 10_000 else 1
    if count % parts:
        points = functional.pad(points, (0, 0, 0, -count % parts))
    values = functional.grid_sample(
        channels.expand(parts, *channels.shape),
        points.view(parts, 1, 1, -1, 3),
        mode=mode,
        padding_mode=padding,
        align_corners=False,
    )
    values = values.transpose(0, 1).reshape(len(channels), -1)[:, :count]
    return values.reshape(len(channels), *indices.shape[:-1])


def sampler_with_slopes(data: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
    """From voxel indices (3, N) to what `sample` gives there, and its derivatives (3, N)."""
    padded = functional.pad(data, (2,) * 6).contiguous()
    last, strides = torch.tensor(padded.shape)[:, None] - 2.0, torch.tensor(padded.stride())
    offsets = torch.tensor([*product((0, 1), repeat=3)]) @ strides

    def at(indices: Tensor) -> tuple[Tensor, Tensor]:
        indices = torch.minimum((indices + 2).nan_to_num().clamp(min=0), last)
        low = indices.floor()
        x, y, z = indices - low
        starts = (low.long() * strides[:, None]).sum(dim=0)
        corners = padded.take(starts + offsets[:, None]).view(2, 2, 2, -1)
        face, by_x = torch.lerp(corners[0], corners[1], x), corners[1] - corners[0]
        edge, by_y = torch.lerp(face[0], face[1], y), face[1] - face[0]
        by_x = torch.lerp(by_x[0], by_x[1], y)
        slopes = torch.lerp(by_x[0], by_x[1], z), torch.lerp(by_y[0], by_y[1], z), edge[1] - edge[0]
        return torch.lerp(edge[0], edge[1], z), torch.stack(slopes)

    return at


def corner_weights(indices: Tensor, shape: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """Flat indices and trilinear weights of the eight voxels around each point: both (N, 8).

    With `embedding_bag`, they interpolate many channels far faster than `sample` does.
    """
    last = indices.new_tensor(shape) - 1
    indices = torch.minimum(indices.clamp(min=0), last)
    low = torch.minimum(indices.floor(), (last - 1).clamp(min=0))
    x, y, z = (torch.stack([1 - f, f], dim=1) for f in (indices - low).T)
    weights = (x[:, :, None] * y[:, None]).view(-1, 4, 1) * z[:, None]
    strides = (shape[1] * shape[2], shape[2], 1)
    steps = [(0, stride * (n > 1)) for stride, n in zip(strides, shape, strict=True)]
    offsets = torch.tensor([sum(step) for step in product(*steps)], device=indices.device)
    i, j, k = low.long().T
    return (i * strides[0] + j * strides[1] + k)[:, None] + offsets, weights.view(-1, 8)


def resample_channels(
    channels: Tensor,
    source: Grid,
    target: Grid,
    mode: Mode = "bilinear",
    padding: Padding = "zeros",
) -> Tensor:
    """(C, X, Y, Z) from one grid onto another in the same world."""
    to_source = np.linalg.inv(source.affine)
    result = channels.new_empty((len(channels), *target.shape))
    for rows, slab in slabs(target):
        indices = lattice(slab.shape, to_source @ slab.affine).to(channels.device)
        result[:, rows] = sample(channels, indices, mode, padding)
    return result


def _antialias_sigmas(source: Grid, voxel_mm: float) -> Array:
    """In voxels, for the axes that are about to be sampled clearly more coarsely."""
    ratio = voxel_mm / source.zooms
    return np.where(ratio < 1.25, 0, 0.42 * np.sqrt(np.clip(ratio**2 - 1, 0, None)))


def antialias(channels: Tensor, source: Grid, voxel_mm: float) -> Tensor:
    sigmas = _antialias_sigmas(source, voxel_mm)
    return blur(channels, sigmas) if sigmas.any() else channels


def _positions(source: Grid, target: Grid) -> list[Tensor] | None:
    """The source's indices along each axis of the target, if the two grids are parallel."""
    matrix = np.linalg.inv(source.affine) @ target.affine
    if np.abs(matrix[:3, :3] - np.diag(matrix.diagonal()[:3])).max() > 1e-6:
        return None
    return [
        as_tensor(np.arange(n) * matrix[a, a] + matrix[a, 3]) for a, n in enumerate(target.shape)
    ]


def resample(volume: Volume, target: Grid) -> Volume:
    """Intensities on another grid: trilinear, and smoothed first where that grid is coarser."""
    data, source, voxel_mm = as_tensor(volume.data), volume.grid, float(target.zooms.min())
    if (positions := _positions(source, target)) is None:
        smooth = antialias(data[None], source, voxel_mm)
        return Volume(resample_channels(smooth, source, target)[0].numpy(), target.affine)
    matrices = [
        (1 - (at[:, None] - torch.arange(n)).abs()).clamp(min=0)
        @ gaussian_matrix(torch.arange(float(n)), n, sigma)
        for at, n, sigma in zip(
            positions, source.shape, _antialias_sigmas(source, voxel_mm), strict=True
        )
    ]
    return Volume(separable(data, matrices).numpy(), target.affine)


def resample_labels(volume: Volume, target: Grid) -> Volume:
    """Labels or a mask on another grid, by nearest neighbour; 0 beyond the source."""
    if (positions := _positions(volume.grid, target)) is None:
        data = resample_channels(as_tensor(volume.data)[None], volume.grid, target, "nearest")
        return Volume(data[0].numpy().astype(volume.data.dtype), target.affine)
    labels = volume.data
    for axis, at in enumerate(positions):
        indices = at.round().long().numpy()
        beyond = (indices < 0) | (indices >= labels.shape[axis])
        labels = labels.take(indices, axis=axis, mode="clip")
        labels.swapaxes(0, axis)[beyond] = 0
    return Volume(labels, target.affine)
