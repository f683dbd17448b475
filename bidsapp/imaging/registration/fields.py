"""Displacement fields (3, X, Y, Z), in voxels: their edges, their inverses, their precision."""

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import separable
from bidsapp.imaging.grids.interpolation import sample
from bidsapp.imaging.grids.resample import lattice

EDGE_VOXELS = 4
SHARPENING = 0.11
STEPS_IN_A_VOXEL = 256


def identity_of(like: Tensor) -> Tensor:
    """The indices (X, Y, Z, 3) of the voxels of (C, X, Y, Z)."""
    return lattice(tuple(like.shape[1:]), np.eye(4)).to(like.device)


def taper(field: Tensor) -> Tensor:
    """Bring the field to 0 at the grid's faces, where other tools take it to end."""
    for axis, n in enumerate(field.shape[1:]):
        steps = torch.arange(n, device=field.device)
        ramp = (torch.minimum(steps, steps.flip(0)) / EDGE_VOXELS).clamp(max=1)
        field = field * ramp.view(n, *[1] * (2 - axis))
    return field


def invert(field: Tensor) -> Tensor:
    """By a fixed-point iteration, damped so that it also converges where tissue is stretched."""
    identity = identity_of(field).view(-1, 3)
    inverse = -field.flatten(1).T.contiguous()
    active = torch.arange(len(inverse), device=field.device)
    for step in range(60):
        guess = inverse[active]
        miss = guess + sample(field, identity[active] + guess).T
        inverse[active] = guess - miss * (0.7 if step < 4 else 0.35)
        active = active[miss.square().sum(dim=1) > 0.01**2]
        if not len(active):
            break
    return inverse.T.reshape(field.shape)


def sharpened(field: Tensor) -> Tensor:
    """From exact values at the voxels to those that are best between them too.

    Linear interpolation cuts every curve short, by about this share of its second difference.
    """
    matrices = [torch.eye(n) for n in field.shape[1:]]
    for matrix in matrices:
        matrix[1:-1] -= SHARPENING * matrix.diff(2, dim=0)
    return separable(field, matrices)


def rounded(field: Tensor) -> Tensor:
    """To a precision that no image can show, and at which its file compresses well."""
    return (field * STEPS_IN_A_VOXEL).round_().div_(STEPS_IN_A_VOXEL)
