"""Separable filters as matrix products, which beat convolutions at the sizes of a head."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.volume import Array

NEGLIGIBLE_WEIGHT = 1e-5
LONG_AXIS, ROWS_AT_ONCE = 128, 32


def gaussian_matrix(positions: Tensor, length: int, sigma: float) -> Tensor:
    """Row i averages `length` samples around `positions[i]`; rows sum to one, also at the ends."""
    offsets = positions[:, None] - torch.arange(length)
    weights = torch.softmax(-0.5 * (offsets / max(sigma, 1e-2)) ** 2, dim=1)
    # Products with tiny weights are denormal numbers, which CPUs multiply very slowly.
    weights[weights < NEGLIGIBLE_WEIGHT] = 0
    return weights / weights.sum(dim=1, keepdim=True)


@lru_cache(64)
def blurring_matrix(length: int, sigma: float) -> Tensor:
    """Shared by all callers: not to be changed."""
    return gaussian_matrix(torch.arange(float(length)), length, sigma)


def linear_matrix(positions: Tensor, length: int) -> Tensor:
    """Row i interpolates linearly at `positions[i]`, repeating the ends."""
    offsets = positions.clamp(0, length - 1)[:, None] - torch.arange(length)
    return (1 - offsets.abs()).clamp(min=0)


def _bands(matrix: Tensor) -> Iterator[tuple[Tensor, slice]]:
    """A few rows at a time, with only the columns that they use."""
    for rows in matrix.split(ROWS_AT_ONCE if len(matrix.T) > LONG_AXIS else len(matrix)):
        used = rows.any(dim=0).nonzero()[:, 0].tolist() or [0]
        yield rows[:, used[0] : used[-1] + 1], slice(used[0], used[-1] + 1)


def _joined(parts: list[Tensor], dim: int) -> Tensor:
    return torch.cat(parts, dim) if parts[1:] else parts[0]


def _along_second(matrix: Tensor, data: Tensor) -> Tensor:
    return _joined([rows.to(data) @ data[..., used, :] for rows, used in _bands(matrix)], -2)


def _along_first(matrix: Tensor, data: Tensor) -> Tensor:
    return _along_second(matrix, data.flatten(-2)).unflatten(-1, data.shape[-2:])


def _along_third(matrix: Tensor, data: Tensor) -> Tensor:
    lines = data.flatten(0, -2)
    parts = [lines[:, used] @ rows.to(data).T for rows, used in _bands(matrix)]
    return _joined(parts, -1).unflatten(0, data.shape[:-1])


def separable(data: Tensor, matrices: Sequence[Tensor]) -> Tensor:
    """Apply one matrix along each of the last three axes."""
    first, second, third = matrices
    if len(first) < data.shape[-3]:  # the axes that shrink first: the product is the same
        return _along_third(third, _along_second(second, _along_first(first, data)))
    return _along_first(first, _along_second(second, _along_third(third, data)))


def blur(data: Tensor, sigma: float | Array) -> Tensor:
    """Gaussian smoothing of the last three axes; `sigma` is in voxels."""
    sides = zip(data.shape[-3:], np.broadcast_to(sigma, 3).tolist(), strict=True)
    return separable(data, [blurring_matrix(*side) for side in sides])
