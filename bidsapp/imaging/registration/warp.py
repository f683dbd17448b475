"""A non-linear transform between a template and a scan."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.interpolation import POINTS_AT_ONCE, nearest, sample
from bidsapp.imaging.grids.resample import (
    antialias,
    as_tensor,
    in_slabs,
    lattice,
    regrid,
    transform_points,
)
from bidsapp.imaging.grids.volume import Array, Grid, Volume, bounding_box, in_c_order, indices_of
from bidsapp.threads import in_parts

# ITK's world is LPS+; this matrix converts both ways.
LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def _cell_volumes(corners: Tensor) -> Tensor:
    """Between the points of a bent lattice (3, X, Y, Z), from the mean of four edges each way."""

    def edges(axis: int) -> Tensor:
        steps = corners.diff(dim=axis)
        for other in {1, 2, 3} - {axis}:
            count = steps.shape[other] - 1
            steps = steps.narrow(other, 0, count) + steps.narrow(other, 1, count)
        return steps

    x, y, z = map(edges, (1, 2, 3))
    parts = (x[i] * (y[i - 2] * z[i - 1] - y[i - 1] * z[i - 2]) for i in range(3))
    return reduce(Tensor.add_, parts).abs_() / 4**3


@dataclass(frozen=True)
class Warp:
    """A template point x lies at `affine @ (x + forward(x))` in the scan.

    Both fields are in mm, (3, X, Y, Z) on `grid`, whose axes are the world's; beyond it they are 0.
    """

    affine: Array
    grid: Grid
    forward: Array
    inverse: Array

    def _displace(self, field: Array, points: Tensor) -> Tensor:
        indices = transform_points(np.linalg.inv(self.grid.affine), points)
        return points + sample(as_tensor(field), indices).movedim(0, -1)

    def to_scan(self, points: Tensor) -> Tensor:
        return transform_points(self.affine, self._displace(self.forward, points))

    def to_template(self, points: Tensor) -> Tensor:
        return self._displace(self.inverse, transform_points(np.linalg.inv(self.affine), points))

    def lattice_in_scan(self, grid: Grid) -> Tensor:
        """As `to_scan` for all voxels of a grid of the template, which is quicker."""
        shifts = regrid(as_tensor(self.forward), self.grid, grid, smoothed=False).movedim(0, -1)
        return transform_points(self.affine, lattice(grid.shape, grid.affine).add_(shifts))

    def resample(self, volumes: Sequence[Volume], grid: Grid) -> list[Volume]:
        """Images of the scan on a grid of the template, as float32."""
        size = float(grid.zooms.min()) * abs(np.linalg.det(self.affine)) ** (1 / 3)
        sources = [antialias(as_tensor(v.data)[None], v.grid, size) for v in volumes]
        results = [torch.empty(grid.shape) for _ in volumes]

        def fill(rows: slice, slab: Grid) -> None:
            points = self.lattice_in_scan(slab)
            for volume, source, result in zip(volumes, sources, results, strict=True):
                indices = transform_points(np.linalg.inv(volume.affine), points)
                result[rows] = sample(source, indices)[0]

        in_slabs(fill, grid)
        return [Volume(result.numpy(), grid.affine) for result in results]

    def modulate(self, shares: Volume) -> Volume:
        """On a grid of the template: times the scan's volume that each of its mm3 stands for."""
        if not shares.data.any():
            return shares
        result, box = np.zeros(shares.data.shape, np.float32), bounding_box(shares.data > 0)
        to_corners = np.eye(4)
        to_corners[:3, 3] = -0.5

        def fill(rows: slice, slab: Grid) -> None:
            corners = Grid(tuple(n + 1 for n in slab.shape), slab.affine @ to_corners)
            mm3 = _cell_volumes(self.lattice_in_scan(corners).movedim(-1, 0)).numpy()
            result[box][rows] = shares.data[box][rows] * mm3 / slab.voxel_mm3

        in_slabs(fill, shares.grid.crop(box))
        return shares.like(result)

    def resample_labels(self, labels: Volume, within: Volume) -> Volume:
        """Labels of the scan on the grid of `within`, by the nearest voxel; 0 outside that mask."""
        source, to_source = in_c_order(labels.data), np.linalg.inv(labels.affine)
        places, result = np.flatnonzero(within.data), np.zeros(within.data.shape, source.dtype)

        def fill(part: slice) -> None:
            voxels = as_tensor(indices_of(places[part], result.shape).T).T
            points = self.to_scan(transform_points(within.affine, voxels))
            result.ravel()[places[part]] = nearest(source, transform_points(to_source, points))

        in_parts(fill, len(places), POINTS_AT_ONCE)
        return within.like(result)
