"""Slices that do not follow from their neighbours, and values that were cut off or rounded."""

import numpy as np
from scipy import ndimage

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.resample import as_tensor, lattice
from bidsapp.imaging.grids.volume import Array, Grid, Volume

# Within a slice, noise is averaged over the first, and points are taken the second apart.
SMOOTHING_MM, SPACING_MM = 1.2, 2.0
# The fissure is a plane of anatomy, so this much on either side of it is left out.
MIDLINE_MM = 7.0
# Slices with less of the largest one's brain vary too much.
MIN_AREA = 0.3
NEIGHBOURS = 5
# Coarse slices may have been picked from finer ones, one or two apart. That is no jump.
COARSE_MM, PICKED = 1.55, 2.2
SHOWN_MM = 3.0
SAMPLES = 200_000


def _jumps(image: Volume, mask: Array, mni_to_scan: Array, axis: int) -> Array:
    """For each gap between slices, how many times more, or less, the image changes than nearby."""
    zooms, across = image.grid.zooms, np.arange(3) != axis
    steps = np.where(across, np.maximum(SPACING_MM // zooms, 1), 1).astype(int)
    some = tuple(slice(None, None, step) for step in steps)
    smooth = blur(as_tensor(image.data), SMOOTHING_MM / zooms * across).numpy()[some]
    to_mni = np.linalg.inv(mni_to_scan) @ image.affine @ np.diag([*steps, 1])
    inside = mask[some] & (lattice(smooth.shape, to_mni)[..., 0].abs().numpy() > MIDLINE_MM)
    smooth, inside = smooth.swapaxes(0, axis), inside.swapaxes(0, axis)
    pairs = inside[1:] & inside[:-1]
    areas = pairs.sum(axis=(1, 2))
    jumps, large = np.ones(len(areas)), areas > MIN_AREA * areas.max(initial=0)
    changes = (np.abs(np.diff(smooth, axis=0)) * pairs).sum(axis=(1, 2))[large] / areas[large]
    if changes.any():
        changes += 0.01 * changes.mean()
        ratios = changes / ndimage.median_filter(changes, NEIGHBOURS, mode="mirror")
        jumps[large] = np.maximum(ratios, 1 / ratios)
    if zooms[axis] > COARSE_MM:
        jumps[jumps < PICKED] = 1
    return jumps


def worst_jump(image: Volume, mask: Array, mni_to_scan: Array) -> tuple[float, Grid]:
    """Its size, and the slices around it."""
    jumps = [np.append(_jumps(image, mask, mni_to_scan, axis), 1) for axis in range(3)]
    axis = int(np.argmax([one.max() for one in jumps]))
    gap, reach = int(jumps[axis].argmax()) + 1, int(np.ceil(SHOWN_MM / image.grid.zooms[axis]))
    box = [
        slice(gap - reach, gap + reach) if a == axis else slice(0, n)
        for a, n in enumerate(mask.shape)
    ]
    return float(jumps[axis].max()), image.grid.crop(tuple(box))


def measure_values(values: Array) -> dict[str, float | None]:
    """`values` are those of the brain's tissue, as the file holds them."""
    counts = np.unique(values[:: len(values) // SAMPLES + 1], return_counts=True)[1]
    shares = counts / counts.sum() if len(counts) else np.zeros(1)
    return {"saturated_share": float(shares[-1]), "commonest_share": float(shares.max())}
