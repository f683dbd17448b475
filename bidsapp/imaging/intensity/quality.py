"""Image quality measures, by MRIQC's definitions (Esteban et al. 2017)."""

import numpy as np

from bidsapp.imaging.grids.morphology import dilate, fill_holes
from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import TISSUES

MAD_TO_SIGMA = 1.4826
MAX_SAMPLES = 500_000


def _thinned(values: Array) -> Array:
    return values[:: len(values) // MAX_SAMPLES + 1].astype(np.float64)


def _ratio(numerator: float, denominator: float) -> float | None:
    return float(numerator / denominator) if denominator > 0 else None


def _air(image: Volume, mask: Volume, tissue_level: float) -> Array:
    """The voxels around the head that lie above the lowest part of the brain."""
    coarse = resample(image, image.grid.at_resolution(4.0))
    brain = resample_labels(mask, coarse.grid).data
    head = fill_holes(dilate((coarse.data > 0.2 * tissue_level) | brain, coarse.grid.zooms, 8))
    head[:, :, : int(brain.any(axis=(0, 1)).argmax())] = True
    return np.asarray(image.data[resample_labels(coarse.like(~head), image.grid).data])


def image_quality(image: Volume, tissues: Volume) -> dict[str, float | None]:
    """SNR, CNR and CJV of a bias-corrected image in canonical order; None where undefined."""
    values = {t: _thinned(image.data[tissues.data == label.code]) for t, label in TISSUES.items()}
    if min(len(sample) for sample in values.values()) < 2:
        return dict.fromkeys(("cnr", "cjv", "snr_gm", "snr_wm", "snr_csf", "snr_total"))
    median = {tissue: float(np.median(sample)) for tissue, sample in values.items()}
    sigma = {tissue: float(sample.std(ddof=1)) for tissue, sample in values.items()}
    mad = {t: MAD_TO_SIGMA * float(np.median(np.abs(v - median[t]))) for t, v in values.items()}
    air = _thinned(_air(image, tissues.like(tissues.data > 0), median["WM"]))
    contrast = abs(median["WM"] - median["GM"])
    noise = np.linalg.norm([air.std() if len(air) else 0.0, sigma["GM"], sigma["WM"]])
    snr = {f"snr_{tissue.lower()}": _ratio(median[tissue], sigma[tissue]) for tissue in values}
    known = [value for value in snr.values() if value is not None]
    return {
        "cnr": _ratio(contrast, float(noise)),
        "cjv": _ratio(mad["WM"] + mad["GM"], contrast),
        **snr,
        "snr_total": _ratio(sum(known), len(known)),
    }


def bias_range(field: Volume, tissue: Volume) -> float:
    """The span from the 5th to the 95th percentile of the field, in the brain."""
    low, high = np.percentile(resample(field, tissue.grid).data[tissue.data > 0.5], [5, 95])
    return float(high - low)
