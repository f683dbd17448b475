"""The space in which the segmenters work: MNI152NLin2009aSym, reached by an affine."""

from functools import cache

import nibabel as nb
import numpy as np

from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.imaging.registration.affine import register_brains
from bidsapp.installed import built_in_template
from bidsapp.labels import Tissue

# The template's brain and 8 mm around it, symmetric about x = 0.
MNI_GRID = Grid(
    (168, 200, 176),
    np.array([[1, 0, 0, -83.5], [0, 1, 0, -116.5], [0, 0, 1, -82.5], [0, 0, 0, 1]]),
)
T1W_BRIGHTNESS: dict[Tissue, float] = {"CSF": 0.15, "GM": 0.7, "WM": 1.0}


@cache
def coarse_template() -> Volume:
    image = nb.Nifti1Image.from_filename(built_in_template())
    template = Volume(image.get_fdata(dtype=np.float32), np.asarray(image.affine))
    return resample(template, MNI_GRID.at_resolution(2.0))


def template_without(absent: Volume | None) -> Volume:
    """`absent` is a mask in MNI space."""
    template = coarse_template()
    if absent is None:
        return template
    return template.like(template.data * (1 - resample(absent, template.grid).data))


def align_to_mni(pseudo_t1w: Volume, absent: Volume | None = None) -> tuple[Array, float]:
    """The affine from MNI space to a brain painted in `T1W_BRIGHTNESS`, and its correlation.

    Label maps in training and scans of any contrast in use are aligned by this one function.
    """
    return register_brains(template_without(absent), pseudo_t1w)
