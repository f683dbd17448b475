"""The thickness of a cortex, between two surfaces that are found in its probabilities.

Every point of the white surface has a distance to the pial one, and every point of the pial
surface has one to the white. All of them are filed under their end on the white surface.
"""

from dataclasses import dataclass

import numpy as np

from bidsapp.anatomy.crossings import (
    Edges,
    edges_between,
    face_neighbours,
    nearest_of,
    positions,
    values_at,
)
from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.resample import as_tensor, sample_at
from bidsapp.imaging.grids.volume import Array, Grid, Volume

# As in FreeSurfer. A longer way leads along the cortex, where white matter was missed.
MAX_THICKNESS_MM = 5.0
# Two voxels lie on two banks of a sulcus if the ways to their white matter part by over 110°.
OPPOSED = -0.35
# In voxels. Noise roughens a surface, which then comes nearer to the other one.
ROUGHNESS_SIGMA = 0.8


@dataclass(frozen=True)
class Ribbon:
    """The points of a white surface in the world (N, 3), and what is known at each."""

    points: Array
    #: The centre of the voxel of cortex beside each.
    beside: Array
    areas_mm2: Array
    #: The mean of the distances that end there.
    thickness_mm: Array
    #: For each voxel of the cortex, its nearest point; -1 elsewhere.
    nearest: Volume

    def nearest_to(self, points: Array) -> Array:
        """For points in or near the cortex, to within a voxel."""
        found = values_at(self.nearest, points)
        found[found < 0] = nearest_of(self.points, points[found < 0])[1]
        return found


def _closed_sulci(voxels: Array, feet: Array, pairs: Array) -> tuple[Array, Array, Array]:
    """Where two banks touch: the midpoints, the directions across, and the pairs of voxels.

    `feet` are each voxel's nearest white point, and `pairs` all voxels that are neighbours.
    """
    ways = voxels - feet
    ways /= np.linalg.norm(ways, axis=1, keepdims=True).clip(1e-6)
    pairs = pairs[:, np.einsum("ij,ij->i", *ways.take(pairs, axis=0)) < OPPOSED]
    step, across = (np.diff(points[pairs], axis=0)[0] for points in (voxels, feet))
    facing = np.vecdot(step, across) > 0
    pairs, step, across = pairs[:, facing], step[facing], across[facing]
    start = voxels[pairs[0]]
    along = np.vecdot(feet[pairs].mean(axis=0) - start, across) / np.vecdot(step, across)
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    return start + along.clip(0, 1)[:, None] * step, across, pairs


def _widths_mm(fluid: Array, grid: Grid, middles: Array, across: Array) -> Array:
    """The fluid in sulci that are narrower than a voxel, summed along a line across them."""
    step = float(grid.zooms.mean())
    points = as_tensor(np.stack([middles + n * step * across for n in (-1, 0, 1)]))
    return step * sample_at(Volume(fluid, grid.affine), points).sum(dim=0).numpy()


def _evened(shares: Array) -> Array:
    """Blurred, with what a second blur takes given back, so that the folds do not shrink."""
    once = blur(as_tensor(shares), ROUGHNESS_SIGMA)
    return np.asarray((2 * once - blur(once, ROUGHNESS_SIGMA)).numpy())


def _white_edges(white: Array, cortex: Array, grid: Grid) -> Edges:
    return edges_between(white > 0.5, (white <= 0.5) & (2 * cortex > 1 - white), grid)


def measure_ribbon(white: Array, cortex: Array, fluid: Array, grid: Grid) -> Ribbon | None:
    """From the shares of each voxel; `fluid` is all that lies outside. None without a surface."""
    rough = _white_edges(white, cortex, grid)
    patches, areas = rough.crossings(white), rough.areas_mm2(white)
    # The fluid stays as it is: smoothing would close the narrow sulci.
    white, cortex = _evened(white), _evened(cortex)
    inner = _white_edges(white, cortex, grid)
    in_cortex = (white <= 0.5) & (fluid <= 0.5) & (2 * cortex > 1 - white - fluid)
    outer = edges_between(in_cortex, fluid > 0.5, grid)
    if not (inner and outer):
        return None
    feet, tops = inner.crossings(white), outer.crossings(fluid)
    voxels = positions(np.flatnonzero(in_cortex), grid)
    ends = nearest_of(feet, np.concatenate([voxels, patches, tops]))[1]
    owners, under, ends = np.split(ends, np.cumsum([len(voxels), len(patches)]))
    inwards = np.linalg.norm(tops - feet[ends], axis=1)

    middles, across, pairs = _closed_sulci(voxels, feet[owners], face_neighbours(in_cortex))
    gaps = _widths_mm(fluid, grid, middles, across) / 2
    sideways = np.linalg.norm(feet[owners[pairs]] - middles, axis=2) - gaps
    outwards, reached = nearest_of(np.concatenate([tops, middles]), feet)
    outwards -= np.concatenate([np.zeros(len(tops)), gaps])[reached]

    distances = np.concatenate([outwards, inwards, *sideways]).clip(0, MAX_THICKNESS_MM)
    ends = np.concatenate([np.arange(len(feet)), ends, *owners[pairs]])
    thickness = (np.bincount(ends, distances) / np.bincount(ends)).astype(np.float32)
    nearest = np.full(grid.shape, -1, np.int32)
    nearest[in_cortex] = owners
    areas = np.bincount(under, areas, len(feet)).astype(np.float32)
    beside = positions(inner.outer, grid)
    return Ribbon(feet, beside, areas, thickness, Volume(nearest, grid.affine))
