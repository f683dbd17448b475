"""Diffeomorphic demons (Vercauteren et al. 2009) on several channels. Fields are in voxels."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.imaging.filters import blur
from bidsapp.imaging.interpolation import sample
from bidsapp.imaging.resample import lattice
from bidsapp.imaging.warp import jacobian

# Shrink factor and iterations. Sides of the images are multiples of the largest factor.
LEVELS = ((4, 25), (2, 35), (1, 16))
UPDATE_SIGMA = 1.3
FIELD_SIGMA = 0.62
MAX_STEP = 1.0
GAIN = 2.0
EDGE_VOXELS = 4
MIN_JACOBIAN = 0.1


def _identity(like: Tensor) -> Tensor:
    return lattice(tuple(like.shape[1:]), np.eye(4)).to(like.device)


def _through(channels: Tensor, field: Tensor, identity: Tensor) -> Tensor:
    return sample(channels, identity + field.movedim(0, -1), padding="border")


def _update(fixed: Tensor, warped: Tensor) -> Tensor:
    """The symmetric demons step, summed over the channels."""
    difference, both = fixed - warped, fixed + warped
    force = fixed.new_zeros(3, *fixed.shape[1:])
    weight = difference.square().sum(dim=0) / (2 * MAX_STEP) ** 2 + 1e-3
    for axis in range(3):
        inner = fixed.shape[axis + 1] - 2
        slope = (both.narrow(axis + 1, 2, inner) - both.narrow(axis + 1, 0, inner)).div_(4)
        force[axis].narrow(axis, 1, inner).copy_(
            (slope * difference.narrow(axis + 1, 1, inner)).sum(dim=0)
        )
        weight.narrow(axis, 1, inner).add_(slope.square_().sum(dim=0))
    return blur(force.div_(weight), UPDATE_SIGMA).mul_(GAIN)


def _taper(field: Tensor) -> Tensor:
    """Bring the field to 0 at the grid's faces, where other tools take it to end."""
    for axis, n in enumerate(field.shape[1:]):
        steps = torch.arange(n, device=field.device)
        ramp = (torch.minimum(steps, steps.flip(0)) / EDGE_VOXELS).clamp(max=1)
        field = field * ramp.view(n, *[1] * (2 - axis))
    return field


def _unfold(field: Tensor) -> Tensor:
    """Smooth the field around every place that is close to folding, until none is."""
    for _ in range(30):
        squeezed = jacobian(field, 1.0) < MIN_JACOBIAN
        if not squeezed.any():
            break
        field = torch.lerp(field, blur(field, 1.0), (30 * blur(squeezed.float(), 1.5)).clamp(max=1))
    return field


def invert(field: Tensor) -> Tensor:
    """By a fixed-point iteration, damped so that it also converges where tissue is stretched."""
    identity = _identity(field).view(-1, 3)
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


def _moved(moving: Tensor, fixed: Tensor, field: Tensor, identity: Tensor) -> Tensor:
    """Where a last, extra channel marks the moving image as unknown, it is taken to match."""
    warped = _through(moving, field, identity)
    return warped if len(moving) == len(fixed) else torch.lerp(warped[:-1], fixed, warped[-1:])


def register_channels(
    fixed: Tensor, moving: Tensor, unknown: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The field for which moving(x + field(x)) matches fixed(x), and that moved image.

    Where `unknown` (X, Y, Z) is 1, the moving image exerts no force.
    """
    if unknown is not None:
        moving = torch.cat([moving, unknown[None]])
    field = None
    for shrink, iterations in LEVELS:
        target, source = (blur(functional.avg_pool3d(c, shrink), 0.5) for c in (fixed, moving))
        # A step hardly depends on a difference's size, so what blurring spread counts in full.
        source[len(target) :] = source[len(target) :] > 1e-3
        if field is None:
            field = target.new_zeros(3, *target.shape[1:])
        else:
            field = 2 * functional.interpolate(field[None], scale_factor=2, mode="trilinear")[0]
        identity = _identity(target)
        for _ in range(iterations):
            update = _update(target, _moved(source, target, field, identity))
            field = blur(update + _through(field, update, identity), FIELD_SIGMA)
    assert field is not None
    field = _unfold(_taper(field))
    return field, _moved(moving, fixed, field, identity)


def register_both_ways(
    fixed: Tensor, moving: Tensor, unknown: Tensor | None, device: torch.device
) -> tuple[Tensor, Tensor, Tensor]:
    """The field, its inverse and the moved image: worked out on `device`, returned on the CPU."""
    unknown = None if unknown is None else unknown.to(device)
    field, warped = register_channels(fixed.to(device), moving.to(device), unknown)
    return field.cpu(), invert(field).cpu(), warped.cpu()
