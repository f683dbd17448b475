"""Writing images as NIfTI-1."""

from pathlib import Path

import nibabel as nb
import numpy as np
from isal import igzip

from bidsapp.files import atomic
from bidsapp.imaging.volume import Array

SCANNER, ALIGNED, MNI = 1, 2, 4


def to_nifti(data: Array, affine: Array, code: int = SCANNER) -> nb.Nifti1Image:
    image = nb.Nifti1Image(data.astype(np.uint8) if data.dtype == bool else data, affine)
    image.set_sform(affine, code)
    # A qform cannot hold a shear, but ITK opens a sheared image only by its qform.
    image.set_qform(affine, code, strip_shears=True)
    image.header.set_xyzt_units("mm")
    return image


def write_nifti(image: nb.Nifti1Image, path: Path) -> Path:
    """A .nii.gz with no name or time in its gzip header, so equal images are equal files."""
    with (
        atomic(path) as partial,
        partial.open("wb") as file,
        igzip.IGzipFile("", "wb", 1, file, mtime=0) as stream,
    ):
        image.to_stream(stream)
    return path
