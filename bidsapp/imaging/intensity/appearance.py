"""Whether an image has the contrast that its name claims, judged by the stripper's regions."""

from dataclasses import dataclass

import numpy as np
import torch

from bidsapp.contrasts import CONTRASTS
from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.resample import as_tensor, resample
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.registration.affine import correlation
from bidsapp.imaging.registration.mni import T1W_BRIGHTNESS
from bidsapp.imaging.registration.regions import GREY, VENTRICLES, WHITE, Regions

NEARBY_MM = 10.0
# A newborn's T1w may fit no better than this, so the ventricles must agree before it is doubted.
MIN_FIT = 0.25
# Where only the cortex tells a contrast from a T1w, it is at least this bright, with white at 1.
MIN_BRIGHT_GREY = 0.85


@dataclass(frozen=True)
class Appearance:
    """Tissues are compared with their neighbours, so a bias field changes no measure."""

    #: The correlation with fluid, grey and white matter in the order of the claimed contrast.
    fit: float
    #: How much grey and white matter differ, as a share of white matter's brightness.
    grey_white: float
    #: Whether the ventricles are bright in a T1w, or dark in a T2w.
    wrong_fluid: bool
    #: Whether the cortex of a FLAIR is as dark as that of a T1w.
    wrong_grey: bool = False

    @property
    def is_other_contrast(self) -> bool:
        return self.wrong_grey or (self.wrong_fluid and self.fit < MIN_FIT)


def describe_appearance(image: Volume, regions: Regions, contrast: str) -> Appearance:
    grid = regions.tissue.grid
    values = as_tensor(resample(image, grid).data)
    masks = as_tensor(np.stack([regions.tissue.data, regions.of(WHITE).data]) > 0.5)
    sums, weights = blur(torch.cat([masks * values, masks]), NEARBY_MM / grid.zooms).chunk(2)
    to_tissue, to_white = values * weights / sums.clamp(min=1e-30)
    near_tissue, near_white = (weights > 0.02) & (sums > 0)

    # Zeros are what stripping left, which is dark in any contrast.
    whole = resample(image.like(image.data > 0), grid).data > 0.99
    inside = near_tissue & torch.from_numpy(regions.cavity.data & whole)
    grey = to_white[near_white & torch.from_numpy(regions.of(GREY).data > 0.7)]
    fluid = to_tissue[near_tissue & torch.from_numpy(regions.of(VENTRICLES).data > 0.6)]
    claimed, expected = CONTRASTS[contrast], regions.pseudo_t1w.data
    sign = -1 if claimed.bright_fluid else 1
    if grey_is_brightest := claimed.bright_grey and not claimed.bright_fluid:
        gap = T1W_BRIGHTNESS["WM"] - T1W_BRIGHTNESS["GM"]
        expected = expected + gap * (regions.tissue.data - 2 * regions.of(WHITE).data)
    fit = sign * float(correlation(to_tissue[inside], as_tensor(expected)[inside]))
    cortex = float(grey.median()) if len(grey) else 1.0
    return Appearance(
        fit=fit if inside.any() else 0.0,
        grey_white=abs(1 - cortex),
        wrong_fluid=sign * (float(fluid.median()) - 1) > 0 if len(fluid) else fit < -2 * MIN_FIT,
        wrong_grey=grey_is_brightest and cortex < MIN_BRIGHT_GREY,
    )
