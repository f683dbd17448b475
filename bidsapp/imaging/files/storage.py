"""Writing images as NIfTI-1."""

import io
import math
from pathlib import Path

import nibabel as nb
import numpy as np
from isal import igzip_threaded

from bidsapp.files import atomic
from bidsapp.imaging.grids.volume import Array, in_c_order
from bidsapp.threads import allowed_threads

SCANNER, ALIGNED, MNI = 1, 2, 4
HEADER_BYTES = 352
PLANES_AT_ONCE = 32
# The intensity that 1% of a head exceeds gets at least this many steps: far finer than noise.
STEPS = 1024


def to_nifti(
    data: Array, affine: Array, code: int = SCANNER, description: str = ""
) -> nb.Nifti1Image:
    image = nb.Nifti1Image(data.view(np.uint8) if data.dtype == bool else data, affine)
    image.set_sform(affine, code)
    # A qform cannot hold a shear, but ITK opens a sheared image only by its qform.
    image.set_qform(affine, code, strip_shears=True)
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = description.encode()
    return image


def intensity_step(data: Array) -> float:
    """A power of two, whose multiples in int16 hold a scan's intensities."""
    top, some = float(max(data.max(), -data.min())), data[::4, ::4, ::4]
    bright = float(np.percentile(some[some > 0], 99)) if (some > 0).any() else top
    return float(2 ** math.floor(math.log2(max(bright / STEPS, top / 16383) or 1)))


def write_nifti(image: nb.Nifti1Image, path: Path, step: float | None = None) -> Path:
    """A .nii.gz of three axes. With `step`, it holds int16 that are scaled by that."""
    header, planes = image.header.copy(), np.asarray(image.dataobj).T
    if step:
        header.set_data_dtype(np.int16)
    header.set_slope_inter(step or 1, 0)
    header.set_data_offset(HEADER_BYTES)
    header.write_to(start := io.BytesIO())
    # The bytes are the same for any number of threads, and hold no name and no time.
    options = {"compresslevel": 2, "threads": allowed_threads()}
    with atomic(path) as partial, igzip_threaded.open(partial, "wb", **options) as file:
        file.write(start.getvalue())
        for part in np.array_split(planes, range(PLANES_AT_ONCE, len(planes), PLANES_AT_ONCE)):
            values = np.rint(part / step) if step else part
            file.write(in_c_order(values.astype(header.get_data_dtype(), copy=False)).tobytes())
    return path
