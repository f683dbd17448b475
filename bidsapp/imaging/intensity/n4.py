"""N4 (Tustison et al. 2010), with the settings and the results of ITK's.

ITK fits its splines to scattered points. On a grid, that fit is a small product along each axis.
"""

from collections.abc import Sequence

import numpy as np

from bidsapp.imaging.grids.volume import Array

BINS, PADDED_BINS = 200, 512
# The width of the log field's own histogram.
FWHM = 0.15
WIENER_NOISE = 0.01
# A level ends when an iteration's factors vary by less.
CONVERGED = 0.001


def _sharpened(values: Array) -> Array:
    """Each log intensity as it is expected without the field, which has blurred the histogram."""
    width = np.ptp(values) / (BINS - 1)
    if not width:
        return values
    bins = np.arange(PADDED_BINS)
    places = (values - values.min()) / width + (PADDED_BINS - BINS) // 2
    low = places.astype(int)
    counts = np.bincount(low, 1 + low - places, PADDED_BINS)
    counts += np.bincount(low + 1, places - low, PADDED_BINS)
    sigma = FWHM / width / np.sqrt(8 * np.log(2))
    gaussian = np.exp(-0.5 * (np.minimum(bins, PADDED_BINS - bins) / sigma) ** 2)
    spread = np.fft.rfft(gaussian / (sigma * np.sqrt(2 * np.pi))).real

    def filtered(signal: Array, response: Array) -> Array:
        return np.fft.irfft(np.fft.rfft(signal) * response)

    sharp = filtered(counts, spread / (spread**2 + WIENER_NOISE)).clip(0)
    sums, weights = filtered(bins * sharp, spread), filtered(sharp, spread)
    expected = np.divide(sums, weights, out=bins.astype(float), where=weights != 0)
    return np.asarray(values + width * (np.interp(places, bins, expected) - places))


def _splines(length: int, spans: int) -> Array:
    """The cubic B-splines at each voxel of an axis: (length, spans + 3)."""
    distance = np.abs(np.linspace(0, spans, length)[:, None] + 1 - np.arange(spans + 3))
    return np.asarray(((2 - distance).clip(0) ** 3 - 4 * (1 - distance).clip(0) ** 3) / 6)


def _along_axes(data: Array, matrices: Sequence[Array]) -> Array:
    for matrix in matrices:
        data = np.tensordot(data, matrix, (0, 0))
    return data


def log_field(image: Array, inside: Array, iterations: Sequence[int]) -> Array:
    """Fitted to the positive voxels `inside`. Each level has twice the spans of the one before."""
    logs = np.log(image[inside], dtype=float)
    field, residuals = np.zeros(image.shape), np.zeros(image.shape)
    for level, most in enumerate(iterations):
        splines = [_splines(length, 2**level) for length in image.shape]
        # Lee et al. 1997: a control point is the weighted mean of what each voxel alone asks of it.
        asked = [b**3 / (b**2).sum(axis=1, keepdims=True) for b in splines]
        weights = _along_axes(inside, [b**2 for b in splines])
        for _ in range(most):
            values = logs - field[inside]
            residuals[inside] = values - _sharpened(values)
            controls = _along_axes(residuals, asked) / np.where(weights > 0, weights, 1)
            step = _along_axes(controls, [b.T for b in splines])
            field += step
            factors = np.exp(-step[inside])
            if factors.std() <= CONVERGED * factors.mean():
                break
    return field
