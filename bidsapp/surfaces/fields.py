"""What the surfaces are drawn from: one hemisphere's probabilities, on the segmenter's grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.resample import as_tensor
from bidsapp.imaging.grids.volume import Array, Grid, bounding_box
from bidsapp.labels import FILLED_CODES, Side
from bidsapp.models.posterior import Posterior, members
from bidsapp.surfaces.compiled import compiled, inner
from bidsapp.surfaces.hemisphere import UnsoundError

CORTEX_CODES = (3,)
MARGIN_VOXELS = 4
# In MNI space, a hemisphere of any age has about 300,000.
LEAST_WHITE_VOXELS = 1000
# Each side ends where its lead over the other falls to this, which keeps them 1/4 voxel apart.
LEAST_LEAD, TOO_NEAR = 0.1, 0.35


@dataclass(frozen=True)
class Fields:
    """Each is over one half inside, and smooth enough to be read between its voxels."""

    white: Array
    pial: Array
    #: What the other hemisphere never enters.
    territory: Array
    grid: Grid

    def trespass(self, points: Array) -> Array:
        """Which points of the world come too near the other hemisphere."""
        return np.asarray(sample(self.territory, self.to_voxels(points)) < TOO_NEAR)

    def to_voxels(self, points: Array) -> Array:
        return np.ascontiguousarray(
            apply_affine(np.linalg.inv(self.grid.affine), points), np.float32
        )


def side_fields(posterior: Posterior, side: Side) -> Fields:
    filled, cortex = members(posterior.classes, [FILLED_CODES, CORTEX_CODES]).T @ posterior.table.T
    leads = (2 * posterior.table[:, -1] - 1) * (filled + cortex) * (1 if side.is_right else -1)
    if not (present := (leads > 0.5).numpy().take(posterior.rows.data)).any():
        raise UnsoundError(side, "is missing")
    rows = posterior.rows.crop(bounding_box(present, MARGIN_VOXELS))
    # Row 0 is the background. It closes a brain that reaches the end of the grid.
    padded, shift = np.pad(rows.data, 2), np.eye(4)
    shift[:3, 3] = -2
    lead = blur(as_tensor(leads.numpy().take(padded)), 1.0).numpy()
    territory = 0.5 + 2.5 * (lead - LEAST_LEAD)
    white, pial = (
        np.minimum(one.numpy().take(padded), territory) for one in (filled, filled + cortex)
    )
    if np.count_nonzero(white > 0.5) < LEAST_WHITE_VOXELS:
        raise UnsoundError(side, "has next to no white matter")
    return Fields(white, pial, territory, Grid(padded.shape, rows.affine @ shift))


@inner
def _between(a: float, b: float, share: np.float32) -> Any:
    return a + share * (b - a)


@inner
def _along(flat: Array, first: np.uint64, step: np.uint64, share: np.float32) -> Any:
    return _between(flat[first], flat[first + step], share)


@compiled
def _trilinear(channels: Array, points: Array) -> Array:
    result, flat = np.empty((len(points), channels.shape[3]), np.float32), channels.ravel()
    rows, columns, depth, count = channels.shape
    step, line = np.uint64(count), np.uint64(depth * count)
    plane = np.uint64(columns) * line
    for n in range(len(points)):
        x = min(max(points[n, 0], 0.0), rows - 1.001)
        y = min(max(points[n, 1], 0.0), columns - 1.001)
        z = min(max(points[n, 2], 0.0), depth - 1.001)
        i, j, k = int(x), int(y), int(z)
        u, v, w = np.float32(x - i), np.float32(y - j), np.float32(z - k)
        for channel in range(count):
            # Unsigned, which spares numba a test for negative indices.
            near = np.uint64(((i * columns + j) * depth + k) * count + channel)
            far = near + plane
            result[n, channel] = _between(
                _between(_along(flat, near, step, w), _along(flat, near + line, step, w), v),
                _between(_along(flat, far, step, w), _along(flat, far + line, step, w), v),
                u,
            )
    return result


def sample(field: Array, points: Array) -> Array:
    """Trilinear values at points in voxels. A field may have channels, on a fourth axis."""
    channels = np.ascontiguousarray(field, np.float32).reshape(*field.shape[:3], -1)
    return _trilinear(channels, points).reshape(len(points), *field.shape[3:])
