"""Smooth random fields, and curves through knots."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import gaussian_matrix, separable
from bidsapp.imaging.grids.volume import Array


def white_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Tensor:
    generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
    return torch.randn(shape, generator=generator)


def smooth_noise(
    rng: np.random.Generator, size: int | tuple[int, ...], spacing: float | Array, channels: int = 1
) -> Tensor:
    """(channels, X, Y, Z) of unit variance, with features `spacing` voxels apart."""
    matrices = []
    for count, step in zip(np.broadcast_to(size, 3), np.broadcast_to(spacing, 3), strict=True):
        positions = torch.arange(float(count)) / max(step, 1.0) + 1 + rng.random()
        matrix = gaussian_matrix(positions, int(positions[-1]) + 3, 0.6)
        matrices.append(matrix / matrix.norm(dim=1, keepdim=True))
    return separable(white_noise(rng, (channels, *(m.shape[1] for m in matrices))), matrices)


def remap(values: Tensor, knots: Mapping[float, float]) -> Tensor:
    """Straight lines between the knots, which rise from left to right; flat beyond them."""
    result = torch.full_like(values, next(iter(knots.values())))
    for (left, low), (right, high) in pairwise(knots.items()):
        result.add_(values.clamp(left, right).sub_(left), alpha=(high - low) / (right - left))
    return result
