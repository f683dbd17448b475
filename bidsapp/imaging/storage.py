"""Writing images as NIfTI-1."""

import io
import math
import struct
from pathlib import Path

import nibabel as nb
import numpy as np
from isal import isal_zlib

from bidsapp.files import atomic
from bidsapp.imaging.volume import Array, in_c_order
from bidsapp.threads import in_parts

SCANNER, ALIGNED, MNI = 1, 2, 4
# No name and no time, so that equal images are equal files.
GZIP_HEADER = bytes([0x1F, 0x8B, 8, 0, 0, 0, 0, 0, 0, 0xFF])
LAST_BLOCK = b"\x03\x00"
HEADER_BYTES = 352
PLANES_AT_ONCE = 32
# The intensity that 1% of a head exceeds gets at least this many steps: far finer than noise.
STEPS = 1024


def to_nifti(data: Array, affine: Array, code: int = SCANNER) -> nb.Nifti1Image:
    image = nb.Nifti1Image(data.view(np.uint8) if data.dtype == bool else data, affine)
    image.set_sform(affine, code)
    # A qform cannot hold a shear, but ITK opens a sheared image only by its qform.
    image.set_qform(affine, code, strip_shears=True)
    image.header.set_xyzt_units("mm")
    return image


def intensity_step(data: Array) -> float:
    """A power of two, whose multiples in int16 hold a scan's intensities."""
    top, some = float(max(data.max(), -data.min())), data[::4, ::4, ::4]
    bright = float(np.percentile(some[some > 0], 99)) if (some > 0).any() else top
    return float(2 ** math.floor(math.log2(max(bright / STEPS, top / 16383) or 1)))


def _deflated(content: bytes | memoryview) -> tuple[bytes, int, int]:
    """Blocks that others may follow in one stream; the content's checksum and its length."""
    packer = isal_zlib.compressobj(1, wbits=-15)
    blocks = packer.compress(content) + packer.flush(isal_zlib.Z_SYNC_FLUSH)
    return blocks, isal_zlib.crc32(content), len(content)


def write_nifti(image: nb.Nifti1Image, path: Path, step: float | None = None) -> Path:
    """A .nii.gz of three axes. With `step`, it holds int16 that are scaled by that."""
    header, planes = image.header.copy(), np.asarray(image.dataobj).T
    if step:
        header.set_data_dtype(np.int16)
    header.set_slope_inter(step or 1, 0)
    header.set_data_offset(HEADER_BYTES)
    header.write_to(start := io.BytesIO())

    def pack(part: slice) -> tuple[bytes, int, int]:
        values = np.rint(planes[part] / step) if step else planes[part]
        values = in_c_order(values.astype(header.get_data_dtype(), copy=False))
        return _deflated(values.data.cast("B"))

    parts = [_deflated(start.getvalue()), *in_parts(pack, len(planes), PLANES_AT_ONCE)]
    checksum = size = 0
    with atomic(path) as partial, partial.open("wb") as file:
        file.write(GZIP_HEADER)
        for blocks, crc, length in parts:
            file.write(blocks)
            checksum, size = isal_zlib.crc32_combine(checksum, crc, length), size + length
        file.write(LAST_BLOCK + struct.pack("<II", checksum, size % 2**32))
    return path
