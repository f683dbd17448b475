"""Whether a file that a user supplies is just as anatseg wrote it, in any release."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path

import nibabel as nb
import numpy as np

from bidsapp.errors import DataError
from bidsapp.imaging.files.reading import open_image, read_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import STRUCTURES, TISSUE_CODES, labels_of
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import Record
from bidsapp.tables import read_json, read_table

#: The key in the sidecars of outputs that hold a user's correction.
CORRECTED = "Corrected"
#: Every release starts a remark so in a set whose mask it did not draw.
SUPPLIED_MASK = "The brain mask is the one supplied"
_SEAL = "anatseg labels "


def seal(labels: Volume) -> str:
    """For the description in the header of a dseg or a mask. The storage order does not count."""
    voxels = labels.canonical().data.astype("<i2", copy=False)
    return _SEAL + hashlib.sha256(voxels.tobytes()).hexdigest()[:32]


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f"{ScanId.of_file(path.name)}_{ending}")


def _tissues_beside(path: Path) -> Array:
    return read_labels(_beside(path, names.TISSUES + names.IMAGE)).canonical().data


def _fits_its_volumes(path: Path, labels: Volume) -> bool:
    if CORRECTED in read_json(_beside(path, f"{names.structures(None)}.json")):
        return False
    mm3 = {
        row["name"]: row["volume_mm3"] for row in read_table(_beside(path, names.VOLUMES), "name")
    }
    known, size = labels_of(STRUCTURES), labels.grid.voxel_mm3
    counts = np.bincount(labels.data.ravel(), minlength=known[-1].code + 1)
    return (
        counts[[0, *(label.code for label in known)]].sum() == labels.data.size
        and all(
            math.isclose(counts[one.code] * size, float(mm3[one.name]), abs_tol=0.05 + size / 4)
            for one in known
        )
        and np.array_equal(
            np.frombuffer(TISSUE_CODES, np.uint8)[labels.canonical().data],
            _tissues_beside(path),
        )
    )


def _fits_its_tissues(path: Path, mask: Volume) -> bool:
    if any(SUPPLIED_MASK in remark for remark in read_json(_beside(path, names.QC))["remarks"]):
        return False
    return np.array_equal(mask.canonical().data, _tissues_beside(path) > 0)


def _is_sealed(path: Path, otherwise: Callable[[Path, Volume], bool]) -> bool:
    """Early releases have no seal, and editors drop it. The set's other files tell instead."""
    try:
        labels, header = read_labels(path), open_image(path)[0].header
        described = header["descrip"].item() if isinstance(header, nb.Nifti1Header) else b""
        if described.startswith(_SEAL.encode()):
            return bool(described == seal(labels).encode())
        return bool(otherwise(path, labels))
    except (DataError, KeyError, ValueError, TypeError):
        return False


def is_original_dseg(path: Path) -> bool:
    """False also where nothing tells, and for labels that hold an earlier correction."""
    return _is_sealed(path, _fits_its_volumes)


def is_drawn_mask(path: Path) -> bool:
    """Whether anatseg drew this brain mask, and nobody has changed it."""
    return _is_sealed(path, _fits_its_tissues)


def is_original(path: Path, output_dir: Path, record: Record | None) -> bool:
    """By the record of its set: the file's checksum, or its size where that is all it has."""
    name = path.relative_to(output_dir).as_posix()
    if record is None or name not in record.files or not path.exists():
        return False
    if name in record.checksums:
        return not record.is_changed(output_dir, name)
    return path.stat().st_size == record.files[name]
