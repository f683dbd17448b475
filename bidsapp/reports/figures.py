"""Slices with overlays, drawn straight from arrays.

Slices are taken at fixed places of MNI space, so every report shows the same anatomy,
upright, with the subject's left on the left.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from PIL import ImageColor
from scipy import ndimage
from torch import Tensor

from bidsapp.files import atomic
from bidsapp.imaging.grids.interpolation import Mode, nearest
from bidsapp.imaging.grids.resample import as_tensor, sample_at, transform_points
from bidsapp.imaging.grids.volume import Array, Volume, in_c_order, voxels_of
from bidsapp.labels import Label
from bidsapp.reports.jpeg import as_jpeg

PIXEL_MM = 0.8
CENTRE_MM = (0, -17, 5)
SIZE_MM = (200, 216, 192)
# For each row: the axis that is cut, and where, in MNI mm.
Cuts = Sequence[tuple[int, Sequence[int]]]
CUTS: Cuts = (
    (2, (-36, -14, 2, 14, 34, 56)),
    (1, (-64, -34, -18, -4, 12, 42)),
    (0, (-46, -25, -10, 3, 25, 46)),
)
THUMBNAIL_CUTS = ((2, (4,)), (1, (-16,)), (0, (-22,)))


@dataclass(frozen=True)
class Slices:
    """The world point of every pixel of a mosaic (rows, columns, 3), and the text on it."""

    points: Tensor
    captions: tuple[tuple[int, int, str], ...]

    def moved(self, transform: Callable[[Tensor], Tensor]) -> "Slices":
        return Slices(transform(self.points), self.captions)

    def of(self, volume: Volume, mode: Mode = "bilinear") -> Array:
        if mode == "bilinear":
            return sample_at(volume, self.points).numpy()
        indices = transform_points(np.linalg.inv(volume.affine), self.points)
        return nearest(in_c_order(volume.data), indices)


def _plane(axis: int, at: float, height_mm: float) -> Tensor:
    across, up = (other for other in range(3) if other != axis)
    columns = torch.arange(-SIZE_MM[1] / 2, SIZE_MM[1] / 2, PIXEL_MM) + CENTRE_MM[across]
    rows = torch.arange(height_mm / 2, -height_mm / 2, -PIXEL_MM) + CENTRE_MM[up]
    points = torch.full((len(rows), len(columns), 3), float(at))
    points[..., across], points[..., up] = columns, rows[:, None]
    return points


def cuts_through(mask: Volume, mni_to_scan: Array) -> Cuts:
    """As many cuts as `CUTS`, each through some of the mask."""
    points = mask.grid.moved(np.linalg.inv(mni_to_scan)).to_world(voxels_of(mask.data))
    shares = np.linspace(0.08, 0.92, len(CUTS[0][1]))
    positions = np.quantile(points, shares, axis=0, method="nearest").round().astype(int)
    return [(axis, positions[:, axis].tolist()) for axis, _ in CUTS]


def mosaic(mni_to_scan: Array, cuts: Cuts = CUTS) -> Slices:
    rows, captions, top = [], [], 0
    for axis, positions in cuts:
        planes = [_plane(axis, at, SIZE_MM[1 if axis == 2 else 2]) for at in positions]
        height, width, _ = planes[0].shape
        for column, at in enumerate(positions):
            captions.append((column * width + 5, top + height - 18, f"{'xyz'[axis]} = {at}"))
        captions += [(5, top + 4, "LP"[axis == 0]), (width - 16, top + 4, "RA"[axis == 0])]
        rows.append(torch.cat(planes, dim=1))
        top += height
    return Slices(transform_points(mni_to_scan, torch.cat(rows)), tuple(captions))


def strip_of_three(mni_to_scan: Array) -> Slices:
    planes = [_plane(axis, positions[0], SIZE_MM[2]) for axis, positions in THUMBNAIL_CUTS]
    return Slices(transform_points(mni_to_scan, torch.cat(planes, dim=1)[::2, ::2]), ())


def slices_through(mask: Volume) -> Slices:
    """Three planes along the world's axes, through the middle of the mask's left half."""
    points = mask.grid.to_world(np.argwhere(mask.data))
    middle = points.mean(axis=0)
    left = points[points[:, 0] <= middle[0], 0].mean() - middle[0]
    planes = [_plane(a, CENTRE_MM[a] + (a == 0) * left, SIZE_MM[2]) for a in (2, 1, 0)]
    return Slices(torch.cat(planes, dim=1) + as_tensor(middle - CENTRE_MM), ())


def grey(values: Array, brain: Array) -> Array:
    """RGB, windowed for the brain."""
    top = np.percentile(values[brain] if brain.any() else values, 99)
    shades = np.clip(values * (235 / max(top, 1e-30)), 0, 255).astype(np.uint8)
    return np.repeat(shades[..., None], 3, axis=2)


def outline(picture: Array, region: Array, color: str) -> Array:
    outlined = picture.copy()
    outlined[region & ~ndimage.binary_erosion(region, border_value=1)] = ImageColor.getrgb(color)
    return outlined


def tint(picture: Array, codes: Array, labels: Iterable[Label], opacity: float) -> Array:
    table = np.zeros((int(codes.max()) + 1, 4))
    for label in labels:
        if label.code < len(table):
            table[label.code] = (*ImageColor.getrgb(label.color)[:3], opacity)
    # For each code and each shade of the grey picture, the mixed colour.
    shades = np.arange(256)[:, None]
    mixed = (shades + table[:, None, 3:] * (table[:, None, :3] - shades)).astype(np.uint8)
    return mixed.reshape(-1, 3).take(256 * codes.astype(int) + picture[..., 0], axis=0)


def write_figure(picture: Array, captions: Sequence[tuple[int, int, str]], path: Path) -> Path:
    with atomic(path) as partial:
        partial.write_bytes(as_jpeg(picture, captions))
    return path
