"""The BIDS dataset that is made of copies of loose scans, inside the output folder."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import nibabel as nb
import numpy as np
from isal import igzip
from nibabel.filebasedimages import ImageFileError
from pydantic import BaseModel, ValidationError

from bidsapp.arguments import LOOSE_IMAGE
from bidsapp.dataset.loose.naming import Source
from bidsapp.errors import DataError, UsageError
from bidsapp.files import copy_file, has_checksum, reading, write_bytes, write_json
from bidsapp.imaging.files.reading import BROKEN
from bidsapp.imaging.files.storage import to_nifti
from bidsapp.outputs import names
from bidsapp.outputs.description import BIDS_VERSION, DESCRIPTION
from bidsapp.outputs.names import ScanId
from bidsapp.tables import read_json, write_table

FORMAT_VERSION = 1
COLUMNS = {
    "participant_id": {"Description": "The subject that the file became"},
    "file": {"Description": "Where the file was when it was last given"},
    "sha256": {"Description": "The checksum of the file"},
}


class _Sources(BaseModel):
    format_version: int
    subjects: dict[str, Source]


def read_sources(output_dir: Path) -> dict[str, Source]:
    """By the subjects' labels. A folder with results of another dataset is refused."""
    if not (path := output_dir / names.SOURCES).exists():
        if any(output_dir.glob("sub-*")) or any((output_dir / names.STAGED).glob("sub-*")):
            raise UsageError(
                f"{output_dir}: has subjects, but no {names.SOURCES}; use a new folder"
            )
        return {}
    try:
        if (content := read_json(path)).get("format_version") != FORMAT_VERSION:
            raise UsageError(f"{path}: written by a newer anatseg; upgrade, or use another folder")
        return _Sources.model_validate(content).subjects
    except (DataError, ValidationError) as error:
        raise UsageError(f"{path}: damaged; restore it, or use a new folder") from error


def write_sources(output_dir: Path, sources: Mapping[str, Source]) -> Path:
    """The record that is read again, and the table for people."""
    write_json(output_dir / names.SOURCES, {"format_version": FORMAT_VERSION, "subjects": sources})
    description = {"Name": "Scans given to anatseg-files", "BIDSVersion": BIDS_VERSION}
    write_json(output_dir / names.STAGED / DESCRIPTION, description)
    rows = (
        {"participant_id": ScanId(label), "file": Path(file), "sha256": checksum}
        for label, (file, checksum) in sorted(sources.items())
    )
    write_json((output_dir / names.FILES).with_suffix(".json"), COLUMNS)
    return write_table(output_dir / names.FILES, [*COLUMNS], rows)


def staged_path(output_dir: Path, label: str, file: Path) -> Path:
    extension = ".nii" if file.suffix.lower() == ".nii" else names.IMAGE
    return output_dir / names.STAGED / ScanId(label).anat(f"T1w{extension}")


def _as_nifti(file: Path) -> bytes | None:
    """None for a NIfTI, and for a broken file, which its subject's run then refuses."""
    if file.suffix.lower() in (".mgz", ".mgh"):
        with suppress(ImageFileError, OSError, TypeError, KeyError, *BROKEN):
            image = nb.MGHImage.from_filename(file, mmap=False)
            data = np.asarray(image.dataobj)
            nifti = to_nifti(data.astype(data.dtype.newbyteorder("=")), image.affine)
            return bytes(igzip.compress(nifti.to_bytes(), 1, mtime=0))
    return None


def stage(file: Path, staged: Path) -> None:
    """A file that cannot be read is linked, so that its subject is refused with the cause."""
    try:
        with reading(file):
            content = _as_nifti(file) or file.read_bytes()
    except DataError:
        staged.parent.mkdir(parents=True, exist_ok=True)
        staged.unlink(missing_ok=True)
        return staged.symlink_to(file)
    if not has_checksum(staged, hashlib.sha256(content).hexdigest()):
        write_bytes(staged, content)


def stage_sidecar(file: Path, staged: Path) -> None:
    """The JSON that dcm2niix leaves beside a scan."""
    given, copy = (path.with_name(LOOSE_IMAGE.sub(".json", path.name)) for path in (file, staged))
    if given.is_file():
        copy_file(given, copy)
    else:
        copy.unlink(missing_ok=True)
