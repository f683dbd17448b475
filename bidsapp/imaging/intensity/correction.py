"""Bias correction within the tissue that the stripper found."""

import numpy as np

from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.intensity.appearance import describe_appearance
from bidsapp.imaging.intensity.bias import estimate_bias
from bidsapp.imaging.intensity.quality import bias_range
from bidsapp.imaging.registration.lesion import touched
from bidsapp.imaging.registration.regions import VENTRICLES, WHITE, Regions


def fluid_to_white(image: Volume, regions: Regions) -> float | None:
    """The ventricles' brightness over white matter's: under 1 in a T1w, above 1 in a T2w."""
    coarse = resample(image, regions.of(WHITE).grid).data
    fluid, white = (coarse[regions.of(code).data > 0.6] for code in (VENTRICLES, WHITE))
    if not (len(fluid) and len(white) and np.median(white) > 0):
        return None
    return float(np.median(fluid) / np.median(white))


def correct_bias(
    image: Volume, regions: Regions, contrast: str, lesion: Volume | None = None
) -> tuple[Volume, dict[str, float | None]]:
    """The corrected image, and its measures."""
    if lesion is not None:
        regions = regions.without(touched(lesion, regions.tissue.grid))
    field = estimate_bias(image, regions.tissue, regions.of(WHITE))
    span = bias_range(field, regions.tissue)
    corrected = image.like(np.divide(image.data, field.data, out=field.data))
    return corrected, {
        "inu_range": span,
        "fluid_to_white": fluid_to_white(corrected, regions),
        "contrast_fit": describe_appearance(corrected, regions, contrast).fit,
    }
