"""Values between voxels, at fractional indices.

Points are (..., 3), and are quickest to work with if each coordinate is contiguous in memory.
"""

from collections.abc import Callable
from itertools import product
from typing import Literal

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.imaging.grids.volume import Array
from bidsapp.threads import in_parts

Mode = Literal["bilinear", "nearest"]
Padding = Literal["zeros", "border"]
# So many points and their intermediate results stay in a CPU's cache.
POINTS_AT_ONCE = 2**17
FEW_POINTS = 2**12


def _by_planes(channels: Tensor, indices: Tensor, padding: Padding, out: Tensor) -> None:
    """Trilinear values at `indices` (3, N), from the planes on either side of each point.

    On a CPU, `grid_sample` is vectorised for pictures alone, so the planes that the points reach
    are stacked into a tall one. Rounding in it moves a point by thousandths of a voxel.
    """
    _, planes, rows, columns = channels.shape
    last = indices.new_tensor([[planes - 1], [rows - 1], [columns - 1]])
    inside = torch.minimum(indices.nan_to_num().clamp_(min=0), last)
    x, y, z = inside
    low = x.floor().clamp_(max=planes - 2)
    first, final = map(int, low.aminmax())
    height = (final - first + 1) * rows
    pictures = channels[:, first:].as_strided(
        (len(channels), 2, height, columns), (channels.stride(0), rows * columns, columns, 1)
    )
    down = (low - first).mul_(rows).add_(y).mul_(2 / (height - 1)).sub_(1)
    # A complex number is the quickest way to interleave two arrays.
    points = torch.view_as_real(torch.complex((z * (2 / (columns - 1))).sub_(1), down))
    values = functional.grid_sample(
        pictures, points.expand(len(channels), 1, -1, 2), padding_mode="border", align_corners=True
    )
    torch.lerp(values[:, 0, 0], values[:, 1, 0], x - low, out=out)
    if padding == "zeros":
        x, y, z = inside.sub_(indices).abs_().neg_().add_(1).clamp_(min=0)
        out.mul_(x.mul_(y).mul_(z))


def sample(
    channels: Tensor, indices: Tensor, mode: Mode = "bilinear", padding: Padding = "zeros"
) -> Tensor:
    """Values of (C, X, Y, Z) at fractional voxel indices (..., 3): (C, ...)."""
    flat, shape = indices.reshape(-1, 3), (len(channels), *indices.shape[:-1])
    is_plain = channels.is_cpu and not (channels.requires_grad or indices.requires_grad)
    if is_plain and mode == "bilinear" and len(flat) > FEW_POINTS and min(channels.shape[1:]) > 1:
        channels, values = channels.contiguous(), channels.new_empty(len(channels), len(flat))

        def fill(part: slice) -> None:
            _by_planes(channels, flat[part].T.contiguous(), padding, values[:, part])

        in_parts(fill, len(flat), POINTS_AT_ONCE)
        return values.view(shape)
    size = indices.new_tensor(channels.shape[1:])[:, None]
    # Not as a product of matrices, which a GPU may round to a thousandth of the grid.
    x, y, z = (flat.T * (2 / size)).add_(1 / size - 1)
    points = torch.stack([z, y, x], dim=1)
    return functional.grid_sample(
        channels[None], points[None, None, None], mode, padding, align_corners=False
    ).reshape(shape)


def nearest(data: Array, indices: Tensor) -> Array:
    """The nearest voxels' values, in their own type; 0 beyond the array, which is in C order."""
    rounded = indices.reshape(-1, 3).T.round().int().numpy()
    inside, places = np.ones(rounded.shape[1], bool), np.zeros(rounded.shape[1], np.intp)
    for index, length in zip(rounded, data.shape, strict=True):
        inside &= index.view(np.uint32) < length  # a negative one is then too large
        places *= length
        places += index
    return np.asarray(data.take(places, mode="clip") * inside).reshape(indices.shape[:-1])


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
    last = indices.new_tensor(shape)[:, None] - 1
    indices = torch.minimum(indices.T.contiguous().clamp(min=0), last)
    low = torch.minimum(indices.floor(), (last - 1).clamp(min=0))
    high = indices - low
    x, y, z = torch.stack([1 - high, high], dim=1)
    weights = ((x[:, None] * y).view(4, 1, -1) * z).view(8, -1)
    strides = (shape[1] * shape[2], shape[2], 1)
    steps = [(0, stride * (n > 1)) for stride, n in zip(strides, shape, strict=True)]
    i, j, k = low.int()
    first = k.add(j, alpha=strides[1]).add_(i, alpha=strides[0])
    offsets = first.new_tensor([sum(step) for step in product(*steps)])
    return first[:, None] + offsets, weights.T.contiguous()
