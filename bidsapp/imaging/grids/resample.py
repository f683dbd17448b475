"""From one grid to another. A transform takes points of the target to points of the source."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import blur, blurring_matrix, separable
from bidsapp.imaging.grids.interpolation import nearest, sample
from bidsapp.imaging.grids.volume import Array, Grid, Volume, in_c_order
from bidsapp.threads import in_parts

SLAB_VOXELS = 2**18
# A whole scan is regridded by slabs, whose intermediate products stay in the cache.
LARGE_VOXELS, PLANES_AT_ONCE = 2**22, 8


def as_tensor(data: Array) -> Tensor:
    data = in_c_order(data) if data.ndim == 3 else data
    return torch.from_numpy(np.require(data, np.float32, ["C", "W"]))


def transform_points(affine: Array | Tensor, points: Tensor) -> Tensor:
    matrix = torch.as_tensor(affine).to(dtype=points.dtype).to(points.device)
    moved = torch.addmm(matrix[:3, 3:], matrix[:3, :3], points.reshape(-1, 3).T)
    return moved.T.view(points.shape)


def sample_at(volume: Volume, points: Tensor) -> Tensor:
    """Trilinear values at world points (..., 3)."""
    indices = transform_points(np.linalg.inv(volume.affine), points)
    return sample(as_tensor(volume.data)[None], indices)[0]


def lattice(shape: tuple[int, ...], affine: Array) -> Tensor:
    """`affine` applied to every index of an array: (X, Y, Z, 3)."""
    matrix = as_tensor(affine[:3])
    x, y, z = (matrix[:, a, None] * torch.arange(float(n)) for a, n in enumerate(shape))
    plane = y[:, :, None] + z[:, None]
    return ((x + matrix[:, 3:])[:, :, None, None] + plane[:, None]).movedim(0, -1)


def in_slabs(work: Callable[[slice, Grid], object], grid: Grid) -> None:
    """Side by side over cuts of the first axis, so that memory for coordinates stays bounded."""
    planes, *plane = grid.shape
    whole = [slice(0, n) for n in plane]
    thickness = max(1, SLAB_VOXELS // math.prod(plane))
    in_parts(lambda rows: work(rows, grid.crop((rows, *whole))), planes, thickness)


def resample_channels(channels: Tensor, source: Grid, target: Grid) -> Tensor:
    """(C, X, Y, Z) from one grid onto another in the same world."""
    to_source, channels = np.linalg.inv(source.affine), channels.contiguous()
    result = channels.new_empty((len(channels), *target.shape))

    def fill(rows: slice, slab: Grid) -> None:
        indices = lattice(slab.shape, to_source @ slab.affine).to(channels.device)
        result[:, rows] = sample(channels, indices)

    in_slabs(fill, target)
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


def regrid(channels: Tensor, source: Grid, target: Grid, smoothed: bool = True) -> Tensor:
    """(C, X, Y, Z) on another grid: trilinear, and `smoothed` first where that grid is coarser."""
    voxel_mm = float(target.zooms.min()) * smoothed
    if (positions := _positions(source, target)) is None:
        return resample_channels(antialias(channels, source, voxel_mm), source, target)
    matrices = []
    sigmas = _antialias_sigmas(source, voxel_mm)
    for at, n, sigma in zip(positions, source.shape, sigmas, strict=True):
        matrix = (1 - (at[:, None] - torch.arange(n)).abs()).clamp(min=0)
        matrices.append(matrix @ blurring_matrix(n, sigma) if sigma else matrix)
    if not channels.is_cpu or math.prod(source.shape) < LARGE_VOXELS:
        return separable(channels, matrices)
    first, *others = matrices
    result = channels.new_empty((len(channels), *target.shape))

    def fill(rows: slice) -> None:
        result[:, rows] = separable(channels, [first[rows], *others])

    in_parts(fill, len(first), PLANES_AT_ONCE)
    return result


def resample(volume: Volume, target: Grid) -> Volume:
    """Intensities, as by `regrid`."""
    data = regrid(as_tensor(volume.data)[None], volume.grid, target)
    return Volume(data[0].numpy(), target.affine)


def resample_labels(volume: Volume, target: Grid) -> Volume:
    """Labels or a mask on another grid, by nearest neighbour; 0 beyond the source."""
    if (positions := _positions(volume.grid, target)) is None:
        source, to_source = in_c_order(volume.data), np.linalg.inv(volume.affine)
        result = np.empty(target.shape, source.dtype)

        def fill(rows: slice, slab: Grid) -> None:
            result[rows] = nearest(source, lattice(slab.shape, to_source @ slab.affine))

        in_slabs(fill, target)
        return Volume(result, target.affine)
    labels = volume.data
    for axis, at in enumerate(positions):
        indices = at.round().long().numpy()
        beyond = (indices < 0) | (indices >= labels.shape[axis])
        labels = labels.take(indices, axis=axis, mode="clip")
        labels.swapaxes(0, axis)[beyond] = 0
    return Volume(labels, target.affine)
