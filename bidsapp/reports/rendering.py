"""A solid as it is seen from one side, drawn straight from its voxels."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage

from bidsapp.imaging.filters import blur, linear_matrix
from bidsapp.imaging.resample import as_tensor
from bidsapp.imaging.volume import Array, Grid, Volume

# What lies this far below its surroundings is half as bright.
SHADOW_MM = 7.0


@dataclass(frozen=True)
class Rendering:
    """For each pixel: whether it meets the solid, where in the world, and how bright it is."""

    hit: Array
    points: Array
    light: Array


def _depths(solid: torch.Tensor) -> tuple[Array, Array]:
    """Along the first axis, whether and where the values first pass one half."""
    hit, first = (solid > 0.5).max(dim=0)
    before, after = (solid.gather(0, index[None])[0] for index in ((first - 1).clamp(min=0), first))
    return hit.numpy(), (first - (after - 0.5) / (after - before).clamp(min=0.05)).numpy()


def render(solid: Volume, screen: Grid, from_left: bool) -> Rendering:
    """`solid` is in 255ths. The last two axes of `screen`, which is parallel to it, are pixels.

    The rows run from the top, and the columns as someone on that side of the first axis sees them.
    """
    to_solid = np.linalg.inv(solid.affine) @ screen.affine
    y, z = (torch.arange(float(screen.shape[a])) * to_solid[a, a] + to_solid[a, 3] for a in (1, 2))
    across, up = (linear_matrix(at, solid.data.shape[a]) for a, at in ((1, y), (2, z)))
    values = across @ blur(as_tensor(solid.data) / 255, 0.6) @ up.T
    hit, depth = _depths(values if from_left else values.flip(0))
    x = depth if from_left else len(values) - 1 - depth
    points = solid.grid.to_world(np.stack(np.broadcast_arrays(x, y[:, None], z[None]), axis=-1))

    depth_mm = np.where(hit, depth, len(values)) * solid.grid.zooms[0]
    slope_y, slope_z = np.gradient(depth_mm, *screen.zooms[1:])
    # The lamp is above the eye.
    facing = (1 + 0.35 * slope_z.clip(-2, 2)) / np.sqrt(1 + slope_y**2 + slope_z**2)
    weight, around = (ndimage.gaussian_filter(hit * v, 10) for v in (1.0, depth_mm))
    sunk = (depth_mm - around / weight.clip(1e-6)).clip(0)
    light = (0.35 + 0.65 * facing.clip(0, 1)) * 0.5 ** (sunk / SHADOW_MM)
    turned = (np.swapaxes(a, 0, 1)[::-1, :: -1 if from_left else 1] for a in (hit, points, light))
    return Rendering(*turned)
