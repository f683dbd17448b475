"""Diffeomorphic demons (Vercauteren et al. 2009) on several channels. Fields are in voxels."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.interpolation import corner_weights, sample
from bidsapp.imaging.registration.fields import identity_of, invert, rounded, sharpened, taper
from bidsapp.imaging.registration.folds import unfold
from bidsapp.threads import in_parts

# Sides of the images are multiples of the first.
SHRINKS = (4, 2, 1)
MAX_STEP = 1.0
# A field that squeezes more has an inverse that no grid of the same voxels can hold.
MIN_JACOBIAN, MIN_INVERSE_JACOBIAN = 0.15, 0.03
VOXELS_AT_ONCE = 2**16
# Added to what is nearly 0, whose products would be denormal numbers, which CPUs handle slowly.
TINY = 1e-6


@dataclass(frozen=True)
class Schedule:
    """Sigmas are in a level's own voxels. The defaults give a smooth field."""

    iterations: tuple[int, ...] = (25, 35, 16)
    image_sigma: float = 0.5
    update_sigma: float = 1.3
    field_sigmas: tuple[float, ...] = (0.62, 0.62, 0.62)
    gain: float = 2.0
    #: The share of an update that is repeated in the next.
    momentum: float = 0.0


SMOOTH = Schedule()


def _in_parts(work: Callable[[slice], None], count: int, device: torch.device) -> None:
    in_parts(work, count, VOXELS_AT_ONCE if device.type == "cpu" else max(count, 1))


def _force(fixed: Tensor, warped: Tensor) -> Tensor:
    """The symmetric demons step, summed over the channels; 0 on the grid's faces."""
    _, planes, rows, columns = fixed.shape
    strides, force = (rows * columns, columns, 1), fixed.new_zeros(3, planes, rows, columns)
    plane = strides[0]

    def fill(part: slice) -> None:
        around, count = slice(part.start, part.stop + 2 * plane), part.stop - part.start
        sums = force.flatten(1)[:, plane:][:, part]
        weight = fixed.new_full((count,), 16e-3)
        for ours, theirs in zip(*(c.flatten(1)[:, around] for c in (fixed, warped)), strict=True):
            difference, both = ours[plane:-plane] - theirs[plane:-plane], ours + theirs
            weight.addcmul_(difference, difference, value=16 / (2 * MAX_STEP) ** 2)
            for total, step in zip(sums, strides, strict=True):
                # Four times the slope of the two images' mean.
                slope = both[plane + step :][:count] - both[plane - step :][:count]
                total.addcmul_(slope, difference)
                weight.addcmul_(slope, slope)
        sums.div_(weight.div_(4))

    _in_parts(fill, max(planes - 2, 0) * plane, fixed.device)
    force[:, :, :: max(rows - 1, 1)], force[..., :: max(columns - 1, 1)] = 0, 0
    return force


def _mover(fixed: Tensor, moving: Tensor, places: Tensor) -> Callable[[Tensor], Tensor]:
    """From a field to the moved image, which is taken to match except at the flat `places`.

    So it is where a last, extra channel marks it as unknown. Each call overwrites the last result.
    """
    table, warped = moving.flatten(1).T.contiguous(), fixed.clone()
    starts = identity_of(fixed).movedim(-1, 0).flatten(1).index_select(1, places)

    def move(field: Tensor) -> Tensor:
        def fill(part: slice) -> None:
            indices = field.flatten(1).index_select(1, places[part]).add_(starts[:, part])
            corners, weights = corner_weights(indices.T, tuple(moving.shape[1:]))
            values = functional.embedding_bag(
                corners, table, per_sample_weights=weights, mode="sum"
            ).T
            if len(values) > len(fixed):
                matching = fixed.flatten(1).index_select(1, places[part])
                values = torch.lerp(values[:-1], matching, values[-1:])
            warped.flatten(1).scatter_(1, places[part].expand(len(fixed), -1), values)

        _in_parts(fill, len(places), field.device)
        return warped

    return move


def _occupied(*images: Tensor) -> Tensor:
    """The flat places within about two voxels of anything in these images."""
    present = torch.stack([image.amax(dim=0) for image in images]).amax(dim=0) > 0.1
    return (blur(present.float(), 1.0) > 0.02).flatten().nonzero()[:, 0]


def _at_level(channels: Tensor, shrink: int, sigma: float) -> Tensor:
    channels = functional.avg_pool3d(channels, shrink) if shrink > 1 else channels
    return (blur(channels, sigma) if sigma else channels) + TINY


def register_channels(
    fixed: Tensor, moving: Tensor, unknown: Tensor | None = None, schedule: Schedule = SMOOTH
) -> tuple[Tensor, Tensor]:
    """The field for which moving(x + field(x)) matches fixed(x), and that moved image.

    Where `unknown` (X, Y, Z) is 1, the moving image exerts no force.
    """
    if unknown is not None:
        moving = torch.cat([moving, unknown[None]])
    field = None
    for shrink, iterations, sigma in zip(
        SHRINKS, schedule.iterations, schedule.field_sigmas, strict=True
    ):
        target, source = (_at_level(c, shrink, schedule.image_sigma) for c in (fixed, moving))
        if unknown is not None:
            # A step hardly depends on a difference's size, so what blurring spread counts in full.
            source[-1] = _at_level(unknown[None], shrink, SMOOTH.image_sigma)[0] > 1e-3
        if field is None:
            field = target.new_zeros(3, *target.shape[1:])
        else:
            field = 2 * functional.interpolate(field[None], scale_factor=2, mode="trilinear")[0]
        identity, update = identity_of(target), torch.zeros_like(field)
        places = _occupied(target, source[: len(target)])
        move = _mover(target, source, places)
        for _ in range(iterations):
            force = blur(_force(target, move(field)).add_(TINY), schedule.update_sigma)
            update.mul_(schedule.momentum).add_(force, alpha=schedule.gain)
            field = sample(field, identity + update.movedim(0, -1), padding="border")
            field = blur(field.add_(update), sigma)
    assert field is not None
    field = unfold(taper(field), MIN_JACOBIAN)
    return field, _mover(fixed, moving, places)(field)


def register_both_ways(
    fixed: Tensor,
    moving: Tensor,
    unknown: Tensor | None,
    device: torch.device,
    schedule: Schedule = SMOOTH,
) -> tuple[Tensor, Tensor, Tensor]:
    """The field, its inverse and the moved image: worked out on `device`, returned on the CPU."""
    unknown = None if unknown is None else unknown.to(device)
    field, warped = register_channels(fixed.to(device), moving.to(device), unknown, schedule)
    inverse = unfold(sharpened(invert(field)), MIN_INVERSE_JACOBIAN)
    return rounded(field).cpu(), rounded(inverse).cpu(), warped.cpu()
