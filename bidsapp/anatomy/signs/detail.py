"""How much of its labels' pattern an image shows at each spatial frequency, along each axis.

The image's spectrum over the painted one is the scan's transfer function: the anatomy cancels.
"""

import numpy as np
from scipy import fft

from bidsapp.anatomy.signs.painting import Painting
from bidsapp.imaging.grids.resample import lattice
from bidsapp.imaging.grids.volume import Array

# Takes the unit ball to an ellipsoid within the cerebrum of MNI space.
WINDOW = np.array([[60, 0, 0, 0], [0, 76, 0, -18], [0, 0, 50, 20], [0, 0, 0, 1.0]])
# Frequencies are in cycles a mm. An axis has those within 26 degrees of it, in bins up to 0.5.
STEP, BINS, CONE = 0.02, 25, 0.9
# As bins: patterns of 25 to 8 mm, which any usable scan shows along some axis; and of 7 to 4 mm.
COARSE, FINE = slice(2, 6), slice(7, 12)
# Patterns of 50 to 6 mm, over which the image is compared with the painted one.
COMPARED = slice(1, 9)
# A frequency counts as lost under the first share of its contrast, and as kept over the second.
LOST, KEPT = 0.6, 0.8


def _spectra(painting: Painting, mni_to_scan: Array) -> tuple[list[Array], list[Array]] | None:
    """The cross power, the painting's and the image's; and the frequencies along each axis."""
    grid = painting.grid
    radii = lattice(grid.shape, np.linalg.inv(mni_to_scan @ WINDOW) @ grid.affine).square().sum(-1)
    ramp = (2 - 2 * radii.numpy()).clip(0, 1)
    window = ramp * ramp * (3 - 2 * ramp)
    if not (window * painting.tissue).any():
        return None
    mean = (painting.image * window).sum() / window.sum()
    shape = [fft.next_fast_len(n, real=True) for n in grid.shape]
    painted = np.where(painting.lesion, painting.image, painting.painted)
    seen, due = (fft.rfftn((one - mean) * window, shape) for one in (painting.image, painted))
    axes = [fft.fftfreq(n, mm).astype(np.float32) for n, mm in zip(shape, grid.zooms, strict=True)]
    axes[2] = axes[2][: seen.shape[2]]
    powers = [a.real * b.real + a.imag * b.imag for a, b in ((seen, due), (due, due), (seen, seen))]
    return powers, [*np.meshgrid(*axes, indexing="ij", sparse=True)]


def _ratio(above: Array, below: Array) -> Array:
    return np.asarray(above / np.maximum(below, 1e-12))


def measure_detail(painting: Painting, mni_to_scan: Array) -> dict[str, float | None]:
    names = [f"resolution_{axis}_mm" for axis in "xyz"]
    if (spectra := _spectra(painting, mni_to_scan)) is None:
        return dict.fromkeys([*names, "edge_gain", "unexplained_share"])
    powers, axes = spectra
    frequency = np.sqrt(sum(along**2 for along in axes))
    bins = (frequency / STEP).astype(np.uint8)

    def summed(power: Array, chosen: Array) -> Array:
        return np.bincount(bins[chosen], power[chosen], BINS)[:BINS]

    cones = [np.abs(along) > CONE * frequency for along in axes]
    cross, due = (np.stack([summed(power, cone) for cone in cones]) for power in powers[:2])
    whole = _ratio(cross[:, COARSE].sum(axis=1), due[:, COARSE].sum(axis=1)).max()
    transfer = _ratio(cross, whole * due)
    kept = ((transfer - LOST) / (KEPT - LOST)).clip(0, 1)
    kept[:, : COARSE.start + 1] = 1  # these bins hold too few frequencies to tell
    resolution = np.maximum(0.5 / (STEP * kept.sum(axis=1)), painting.grid.zooms)
    both, painted, seen = (summed(p, bins < COMPARED.stop)[COMPARED].sum() for p in powers)
    return dict(zip(names, resolution.tolist(), strict=True)) | {
        "edge_gain": float(np.median(transfer[:, FINE].mean(axis=1))),
        "unexplained_share": float(1 - _ratio(both**2, painted * seen)),
    }
