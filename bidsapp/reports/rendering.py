"""A solid as it is seen from one side, drawn straight from its voxels."""

import numpy as np
from torch import Tensor

from bidsapp.imaging.grids.filters import blur, linear_matrix
from bidsapp.imaging.grids.resample import as_tensor
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.reports.views import light_on


def _depths(solid: Array, across: Tensor, up: Tensor) -> tuple[Array, Array]:
    """Along the first axis, whether and where the interpolated values first pass one half."""
    shape = len(across), len(up)
    hit, depth, before = np.zeros(shape, bool), np.zeros(shape, np.float32), np.zeros(shape)
    for index, plane in enumerate(across @ blur(as_tensor(solid) / 255, 0.6)):
        after = (plane @ up.T).numpy()
        met = np.flatnonzero((after > 0.5) > hit)
        value = after.take(met)
        depth.put(met, index - (value - 0.5) / (value - before.take(met)))
        hit.put(met, True)
        before = after
    return hit, np.where(hit, depth, len(solid))


def render(solid: Volume, screen: Grid, from_left: bool) -> tuple[Array, Array, Array]:
    """`solid` is in 255ths. The last two axes of `screen`, which is parallel to it, are pixels.

    Gives the pixels that meet the solid, and for those, where in the world and how bright they are.
    The rows run from the top, and the columns as someone on that side of the first axis sees them.
    """
    to_solid, order = np.linalg.inv(solid.affine) @ screen.affine, 1 if from_left else -1
    y, z = (np.arange(screen.shape[a]) * to_solid[a, a] + to_solid[a, 3] for a in (1, 2))
    y, z = y[::-order], z[::-1]
    across, up = (linear_matrix(as_tensor(at), solid.data.shape[a]) for a, at in ((1, y), (2, z)))
    hit, depth = (image.T for image in _depths(solid.data[::order], across, up))
    rows, columns = np.nonzero(hit)
    x = depth[hit] if from_left else len(solid.data) - 1 - depth[hit]
    points = solid.grid.to_world(np.stack([x, y[columns], z[rows]], axis=1))

    return hit, points, light_on(hit, depth * solid.grid.zooms[0], screen.zooms[1])
