"""Correction of the coil's bias field."""

from itertools import combinations_with_replacement

import numpy as np
import torch

from bidsapp.imaging.grids.filters import linear_matrix, separable
from bidsapp.imaging.grids.resample import as_tensor, resample, resample_labels
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box
from bidsapp.imaging.intensity import n4

FIT_MM = 4.5
STRONG_RATIO = 1.6
ITERATIONS = (20, 20, 12)


def _robust_fit(design: Array, values: Array) -> Array:
    """Least squares, reweighted so that what lies far from the fit counts for nothing."""
    weights = np.linalg.lstsq(design, values)[0]
    for _ in range(30):
        residuals = values - design @ weights
        spread = 1.4826 * np.median(np.abs(residuals)) + 1e-6
        trust = np.exp(-0.5 * (residuals / spread) ** 2)
        weights = np.linalg.lstsq(design * trust[:, None], values * trust)[0]
    return weights


def strong_bias(data: Array, inside: Array, uniform: Array | None = None) -> Array | None:
    """A quadratic field fitted to the log intensities `inside`, if it is stronger than anatomy.

    It flattens a scan enough for the stripper, and for N4 to converge in few iterations. A fit to
    all tissues takes the dark cortex for part of the field, which N4 never undoes: for N4, give
    the probability of one `uniform` tissue, and only its likeliest voxels are fitted.
    """
    inside = inside & (data > 0)
    axes = np.meshgrid(
        *(np.linspace(-1, 1, n, dtype=np.float32) for n in data.shape), indexing="ij", sparse=True
    )
    factors: list[Array] = [np.ones(1, np.float32), *axes]
    terms = [a * b for a, b in combinations_with_replacement(factors, 2)]
    design = np.stack([np.broadcast_to(term, data.shape)[inside] for term in terms], axis=1)
    design, values = design.astype(float), np.log(data[inside])
    if uniform is None:
        weights = np.linalg.lstsq(design, values)[0]
    else:
        likely = uniform[inside].astype(float)
        chosen = likely >= np.percentile(likely, 70)
        weights = _robust_fit(design[chosen], values[chosen])
    lowest, low, middle, high, highest = np.percentile(design @ weights, [0, 5, 50, 95, 100])
    if high - low < np.log(STRONG_RATIO):
        return None
    log_field = sum(weight * term for weight, term in zip(weights, terms, strict=True))
    return np.asarray(np.exp(np.clip(log_field, lowest, highest) - middle), np.float32)


def estimate_bias(image: Volume, tissue: Volume, white: Volume) -> Volume:
    """N4's multiplicative field, fitted coarsely where `tissue` (on any grid) is above one half.

    Its median in the tissue is 1. Beyond the brain's box it keeps the value at the box's edge.
    A strong field is first estimated in the likeliest `white` matter.
    """
    grid = image.grid.at_resolution(FIT_MM)
    # Single voxels: their means would blur the peaks of the histogram that N4 sharpens.
    coarse = resample_labels(image, grid).data
    inside = (resample(tissue, grid).data > 0.5) & (coarse > 0)
    box = bounding_box(inside, 1)
    initial = strong_bias(coarse, inside, resample_labels(white, grid).data)
    initial = np.ones_like(coarse) if initial is None else initial
    log_field = n4.log_field((coarse / initial)[box], inside[box], ITERATIONS)
    log_field += np.log(initial[box])
    log_field -= np.median(log_field[inside[box]])

    to_fit = np.linalg.inv(grid.crop(box).affine) @ image.affine
    matrices = [
        linear_matrix(torch.arange(float(n)) * to_fit[a, a] + to_fit[a, 3], log_field.shape[a])
        for a, n in enumerate(image.data.shape)
    ]
    return image.like(separable(as_tensor(log_field), matrices).exp_().numpy())
