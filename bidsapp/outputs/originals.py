"""Whether a file that a user supplies is just as anatseg wrote it, in any release."""

import hashlib
import math
from pathlib import Path

import numpy as np

from bidsapp.errors import DataError
from bidsapp.imaging.files.reading import open_image, read_labels
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import STRUCTURES, TISSUE_CODES, labels_of
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import read_record
from bidsapp.tables import read_json, read_table

#: The key in the sidecars of outputs that hold a user's correction.
CORRECTED = "Corrected"
#: Every release has this sentence in the methods of a set whose mask it did not draw.
SUPPLIED_MASK = "A brain mask was supplied."
_SEAL = "anatseg labels "


def seal(labels: Volume) -> str:
    """For the description in a dseg's header. It depends on the voxels, and not on their order."""
    voxels = labels.canonical().data.astype("<i2", copy=False)
    return _SEAL + hashlib.sha256(voxels.tobytes()).hexdigest()[:32]


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f"{ScanId.of_file(path.name)}_{ending}")


def _fits_its_set(path: Path, labels: Volume) -> bool:
    """Early releases have no seal, and editors drop it. The set's other files tell instead."""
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
            read_labels(_beside(path, names.TISSUES + names.IMAGE)).canonical().data,
        )
    )


def is_original_dseg(path: Path) -> bool:
    """False also where nothing tells, and for labels that hold an earlier correction."""
    try:
        labels = read_labels(path)
        header = open_image(path)[0].header
        described = bytes(header["descrip"].item()) if "descrip" in header else b""
        if described.startswith(_SEAL.encode()):
            return described == seal(labels).encode()
        return bool(_fits_its_set(path, labels))
    except (DataError, KeyError, ValueError):
        return False


def is_original(path: Path, output_dir: Path) -> bool:
    """By the record of its set: the file's checksum, or its size where that is all it has."""
    record = read_record(output_dir, ScanId.of_file(path.name))
    name = path.relative_to(output_dir).as_posix()
    if record is None or name not in record.files or not path.exists():
        return False
    if name in record.checksums:
        return not record.is_changed(output_dir, name)
    return path.stat().st_size == record.files[name]


def is_drawn_mask(path: Path, output_dir: Path) -> bool:
    """Whether anatseg drew this brain mask, and nobody has changed it."""
    record = read_record(output_dir, ScanId.of_file(path.name))
    return bool(record and SUPPLIED_MASK not in record.methods[0] and is_original(path, output_dir))
