"""Aligning two sessions' images of one contrast, and measuring how the brain differs in them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bidsapp.imaging.grids.morphology import largest_component
from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.imaging.registration.affine import coarsen
from bidsapp.imaging.registration.regions import Regions
from bidsapp.imaging.registration.rigid import register_alike, register_within

# As a share of the brain's 90th percentile: about the step from white to grey matter in a T1w.
DIFFERENT = 0.2


@dataclass(frozen=True)
class Comparison:
    #: Rigid, from points of the fixed image to those of the other.
    transform: Array
    #: The correlation in the brain after it.
    agreement: float
    #: The volume of the other brain over that of the fixed one.
    size_ratio: float
    #: The largest piece, at least 6 mm thick, that looks different.
    changed_ml: float


def _changed_ml(fixed: Volume, moved: Volume, brain: Volume) -> float:
    here = coarsen(fixed, 2.0, 0.6)
    there = resample(coarsen(moved, 2.0, 0.6), here.grid).data
    inside = resample_labels(brain, here.grid).data
    for image in (fixed, moved):  # what one of them does not show has not changed
        inside &= resample(image.like(np.ones(image.data.shape, bool)), here.grid).data > 0.99
    if not inside.any():
        return 0.0
    # Another scanner or sequence has another scale of brightness, in the same order.
    levels = np.linspace(0, 1, 21)
    ours, theirs = (np.quantile(data[inside], levels) for data in (here.data, there))
    differs = np.abs(np.interp(there, theirs, ours) - here.data) > DIFFERENT * ours[18]
    thick = ndimage.binary_opening(differs & inside, ndimage.generate_binary_structure(3, 2))
    return here.like(largest_component(thick)).nonzero_mm3 / 1000 if thick.any() else 0.0


def compare(fixed: Volume, in_fixed: Regions, other: Volume, in_other: Regions) -> Comparison:
    """Align two bias-corrected images of one head, and measure how they differ."""
    initial, _ = register_alike(in_fixed.pseudo_t1w, in_other.pseudo_t1w)
    brain = in_fixed.cavity
    transform, agreement = register_within(fixed, other, brain, initial)
    affine, _ = register_within(fixed, other, brain, transform, rigid=False)
    moved = Volume(other.data, np.linalg.inv(affine) @ other.affine)
    ratio = float(np.linalg.det(affine))
    return Comparison(transform, agreement, ratio, _changed_ml(fixed, moved, brain))
