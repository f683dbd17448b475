"""Reading users' images: every refusal of a single file is here."""

import gzip
import logging
import math
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage

from bidsapp.errors import refuse
from bidsapp.files import checksum_of, reading
from bidsapp.imaging.files.header import FIELD_OF_VIEW_MM, Placement, place
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.imaging.intensity.intensities import clean

# A head at 0.3 mm has about 400 million voxels.
MAX_VOXELS = 2**30
MAX_BOX_LITRES = 250.0
MIN_SLICES = 4
MAX_CODE = 2**16 - 1
BROKEN = (EOFError, zlib.error, gzip.BadGzipFile, ValueError, OverflowError, HeaderDataError)

logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class ReadScan:
    """Clean float32 intensities, in the file's storage order."""

    volume: Volume
    remarks: tuple[str, ...]
    oriented: bool


def open_image(path: Path) -> tuple[SpatialImage, Placement]:
    """Check the header alone: no voxel is read."""
    with reading(path):
        if path.stat().st_size == 0:
            raise refuse(path, "the file is empty")
        try:
            image = nb.load(path, mmap=False)
        except (ImageFileError, *BROKEN) as error:
            cause = "not a NIfTI image, or its header is truncated or corrupt"
            raise refuse(path, cause) from error
    if not isinstance(image, SpatialImage):
        raise refuse(path, "not a volume")
    shape = tuple(int(n) for n in image.shape)
    size = " x ".join(map(str, shape))
    if math.prod(shape[3:]) > 1:
        raise refuse(path, f"a series of {math.prod(shape[3:])} volumes, not one anatomical scan")
    if len(shape) < 3 or min(shape[:3]) < MIN_SLICES or min(shape) < 1:
        raise refuse(path, f"{size} voxels: too few slices for a 3D scan")
    if math.prod(shape) > MAX_VOXELS:
        raise refuse(path, f"{size} voxels, above the limit of {MAX_VOXELS:,}")
    if image.get_data_dtype().kind not in "iuf":
        raise refuse(path, "complex or RGB data; a magnitude image is needed")
    placement = place(image)
    extent = Grid(shape[:3], placement.affine).zooms * shape[:3]
    fits = FIELD_OF_VIEW_MM[0] <= extent.max() <= FIELD_OF_VIEW_MM[1]
    if not (fits and extent.prod() <= MAX_BOX_LITRES * 1e6):
        box = " x ".join(f"{side:.4g}" for side in extent)
        raise refuse(path, f"a field of view of {box} mm is not a head's: check the voxel sizes")
    return image, placement


def checksums(images: Iterable[Path]) -> list[str]:
    """One for each file: an Analyze image has several, and different scans may share a header."""
    holders = (holder for path in images for holder in open_image(path)[0].file_map.values())
    files = [Path(str(holder.filename)) for holder in holders]
    return [checksum_of(file) for file in files if file.exists()]


def _voxels(path: Path, image: SpatialImage) -> Array:
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return image.get_fdata(caching="unchanged", dtype=np.float32).reshape(image.shape[:3])
    except (OSError, *BROKEN) as error:
        raise refuse(path, "the file is truncated or corrupt") from error


def read_scan(path: Path) -> ReadScan:
    image, placement = open_image(path)
    data = _voxels(path, image)
    remarks = [*placement.remarks, *clean(data)]
    if data.min() == data.max():
        raise refuse(path, "the image is constant")
    if len(image.shape) > 3:
        remarks.append("A fourth axis of length 1 was dropped.")
    return ReadScan(Volume(data, placement.affine), tuple(remarks), placement.oriented)


def read_values(path: Path) -> Volume:
    """A mask's or a map's values as they are stored, with 0 for what is not a number."""
    image, placement = open_image(path)
    return Volume(np.nan_to_num(_voxels(path, image), nan=0, posinf=0, neginf=0), placement.affine)


def read_labels(path: Path) -> Volume:
    image, placement = open_image(path)
    data = _voxels(path, image)
    codes = np.rint(data)
    if not (np.abs(data - codes).max() < 0.05 and 0 <= codes.min() <= codes.max() <= MAX_CODE):
        raise refuse(path, f"labels must be whole numbers from 0 to {MAX_CODE}")
    return Volume(codes.astype(np.int32), placement.affine)


def read_grid(path: Path) -> Grid:
    image, placement = open_image(path)
    return Grid(tuple(map(int, image.shape[:3])), placement.affine)


def claimed_grid(path: Path) -> Grid | None:
    """The first three axes by the header, even of a file that is refused; None without one."""
    try:
        image = nb.load(path, mmap=False)
    except (ImageFileError, OSError, *BROKEN):
        return None
    if not isinstance(image, SpatialImage):
        return None
    return Grid(tuple(map(int, (*image.shape, 1, 1)[:3])), np.asarray(image.affine))
