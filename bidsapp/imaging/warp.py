"""A non-linear transform between a template and a scan, and its files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import torch
from torch import Tensor

from bidsapp.files import atomic
from bidsapp.imaging.interpolation import sample
from bidsapp.imaging.resample import (
    antialias,
    as_tensor,
    in_slabs,
    labels_at,
    lattice,
    regrid,
    transform_points,
)
from bidsapp.imaging.volume import Array, Grid, Volume

# ITK's world is LPS+; this matrix converts both ways.
LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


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

    def resample_labels(self, labels: Volume, grid: Grid) -> Volume:
        """The same for labels or a mask, by the nearest voxel."""
        return labels_at(labels, self.lattice_in_scan, grid)


def jacobian(field: Tensor, voxel_mm: float) -> Tensor:
    """The determinant of x + field(x), by central differences; 0 or less is a fold."""
    (a, b, c), (d, e, f), (g, h, i) = (torch.gradient(part, spacing=voxel_mm) for part in field)
    a, e, i = a + 1, e + 1, i + 1
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def _itk_affine(affine: Array) -> sitk.AffineTransform:
    lps = LPS @ affine @ LPS
    return sitk.AffineTransform(lps[:3, :3].ravel().tolist(), lps[:3, 3].tolist())


def _itk_field(field: Array, grid: Grid) -> sitk.DisplacementFieldTransform:
    image = sitk.GetImageFromArray(field.T * LPS.diagonal()[:3], isVector=True)
    lps = LPS @ grid.affine
    image.SetOrigin(lps[:3, 3].tolist())
    image.SetSpacing(grid.zooms.tolist())
    image.SetDirection((lps[:3, :3] / grid.zooms).ravel().tolist())
    return sitk.DisplacementFieldTransform(image)


def _write(transform: sitk.Transform, path: Path, numbers: int = 0) -> Path:
    with atomic(path) as partial:
        # On a full disk HDF5 floods the terminal and hides the cause, so the room is tried first.
        partial.write_bytes(bytes(8 * numbers + 2**16))
        sitk.WriteTransform(transform, str(partial))
    return path


def write_affine(affine: Array, path: Path) -> Path:
    return _write(_itk_affine(affine), path)


def write_warp(warp: Warp, to_template: Path, to_scan: Path) -> None:
    """ITK composites, named for the way that they carry images: points go the other way.

    A composite applies its last member first.
    """
    forward = [_itk_affine(warp.affine), _itk_field(warp.forward, warp.grid)]
    inverse = [_itk_field(warp.inverse, warp.grid), _itk_affine(np.linalg.inv(warp.affine))]
    _write(sitk.CompositeTransform(forward), to_template, warp.forward.size)
    _write(sitk.CompositeTransform(inverse), to_scan, warp.inverse.size)
