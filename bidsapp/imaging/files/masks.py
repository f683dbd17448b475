"""A mask from whatever a user calls one: binary, a label map, or a probability on any scale."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from bidsapp.imaging.files.reading import read_values
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box

# What a certain voxel is in a probability map, and how far interpolation may have raised it.
SCALES, OVERSHOOT = (1, 100, 255, 1000), 1.25


def _is_label_map(values: Array) -> bool:
    """Most values of a label map lie beside themselves; those of a probability lie on slopes."""
    if len(np.unique(values[values > 0])) == 1:
        return True
    if not np.array_equal(values, np.rint(values)):
        return False
    pairs = [
        np.stack([np.moveaxis(values, axis, 0)[part].ravel() for part in np.s_[1:, :-1]])
        for axis in range(3)
    ]
    both = np.concatenate([pair[:, (pair > 0).all(axis=0)] for pair in pairs], axis=1)
    if not both.size:
        return True
    _, codes = np.unique(both, return_inverse=True)
    alike = np.tile(both[0] == both[1], 2)
    shares = np.bincount(codes.ravel(), alike) / np.bincount(codes.ravel())
    return bool(np.median(shares) > 0.3)


def _is_probability(values: Array) -> bool:
    """A probability saturates within, or fades out at its edge. A stripped scan does neither."""
    top, present = values.max(), values > 0
    edge = present & ~ndimage.binary_erosion(present, border_value=1)
    fades = edge.any() and np.median(values[edge]) < 0.03 * top
    return bool(fades or np.mean(values[values > 0.1 * top] > 0.9 * top) > 0.25)


def binarise(values: Array) -> tuple[Array, str]:
    """The mask, and how it was read where that needs saying."""
    top = float(values.max())
    if top <= 0:
        return values > 0, ""
    inner = values[bounding_box(values > 0, 1)]
    if _is_label_map(inner) or not (top <= 1 or _is_probability(inner)):
        return values > 0, "" if inner[inner > 0].min() == top else "all of it above 0"
    half = next((scale for scale in SCALES if top <= OVERSHOOT * scale), top) / 2
    return values > half, f"a probability, cut at {half:g}"


def read_mask(path: Path) -> tuple[Volume, str]:
    """In canonical order, with the file's name and how it was read."""
    given = read_values(path).canonical()
    mask, how = binarise(given.data)
    return given.like(mask), f"{path.name} ({how})" if how else path.name
