"""The size and the shape of a head beside those of other heads, and of the template."""

import numpy as np

from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import OTHER_CSF

# The logarithm of the affine's stretch, less its mean: width, length and height on the diagonal,
# and the skews beside it. From 60 label maps and 24 scans of adults, widened for other peoples.
USUAL = np.diag([0.025, 0.02, -0.045])
SPREAD = np.array([[0.038, 0.025, 0.025], [0.025, 0.038, 0.025], [0.025, 0.025, 0.028]])
# Of the voxels of MNI152NLin2009cAsym's brain mask; the spread less 1%, for the mask's rim.
TEMPLATE_CENTRE_MM, TEMPLATE_SPREAD_MM = np.array([0, -22, 9.5]), np.array([33.2, 40.4, 31.3])


def odd_proportions(mni_to_scan: Array) -> float:
    """The largest distance from `USUAL`, in standard deviations."""
    squares, axes = np.linalg.eigh(mni_to_scan[:3, :3].T @ mni_to_scan[:3, :3])
    logarithms = np.log(squares) / 2
    stretch = axes * (logarithms - logarithms.mean()) @ axes.T
    return float(np.abs((stretch - USUAL) / SPREAD).max())


def template_distance_mm(structures: Volume) -> float:
    """The largest difference from the template's extent, which is the centre ± twice the spread."""
    points = structures.grid.to_world(np.argwhere(~np.isin(structures.data, (0, OTHER_CSF))))
    moved, spread = points.mean(axis=0) - TEMPLATE_CENTRE_MM, points.std(axis=0)
    return float((np.abs(moved) + 2 * np.abs(spread - TEMPLATE_SPREAD_MM)).max())
