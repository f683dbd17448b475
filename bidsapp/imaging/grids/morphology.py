"""Binary masks, with distances in millimetres."""

import numpy as np
from scipy import ndimage

from bidsapp.imaging.grids.volume import Array
from bidsapp.threads import in_parts

# Few enough for a CPU's cache.
VOXELS_AT_ONCE = 2**17


def largest_component(mask: Array) -> Array:
    components, count = ndimage.label(mask)
    if count < 2:
        return mask.astype(bool)
    return np.asarray(components == np.bincount(components.ravel())[1:].argmax() + 1)


def fill_holes(mask: Array) -> Array:
    """Everything that the outside of the array cannot reach."""
    components, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return np.asarray(components != components[0, 0, 0])[1:-1, 1:-1, 1:-1]


def distance_to(mask: Array, zooms: Array, limit_mm: float) -> Array:
    """Euclidean distance to the mask, exact up to `limit_mm` and above the limit beyond it."""
    result = np.empty(mask.shape, np.float32)

    def spread(squared: Array, axis: int) -> Array:
        after = np.moveaxis(squared, axis, 0)
        before = after.copy("K")
        for step in range(1, int(limit_mm / zooms[axis] + 1e-3) + 1):
            reached = before + np.float32((step * zooms[axis]) ** 2)
            np.minimum(after[step:], reached[:-step], out=after[step:])
            np.minimum(after[:-step], reached[step:], out=after[:-step])
        return squared

    def within_planes(part: slice) -> None:
        result[part] = spread(spread((mask[part] == 0) * np.float32((limit_mm + 1) ** 2), 1), 2)

    def across_planes(part: slice) -> None:
        np.sqrt(spread(result[:, part].copy(), 0), out=result[:, part])

    for axis, work in enumerate((within_planes, across_planes)):
        in_parts(work, mask.shape[axis], 1 + VOXELS_AT_ONCE * mask.shape[axis] // mask.size)
    return result


def dilate(mask: Array, zooms: Array, radius_mm: float) -> Array:
    return distance_to(mask, zooms, radius_mm) <= radius_mm + 1e-3


def erode(mask: Array, zooms: Array, radius_mm: float) -> Array:
    """The edge of the array does not count as outside."""
    return ~dilate(~mask, zooms, radius_mm)


def close(mask: Array, zooms: Array, radius_mm: float) -> Array:
    """With every gap and hollow filled that a ball of this radius cannot reach from outside."""
    return erode(fill_holes(dilate(mask, zooms, radius_mm)), zooms, radius_mm)
