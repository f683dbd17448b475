"""The output folder as a BIDS derivative: claiming it, and saying what made it."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from bidsapp import __version__
from bidsapp.errors import DataError, OutputError, UsageError
from bidsapp.files import write_json, write_text
from bidsapp.outputs import names
from bidsapp.tables import read_json

DESCRIPTION = "dataset_description.json"
BIDS_VERSION = "1.10.0"


def is_anatseg_output(folder: Path) -> bool:
    try:
        return bool(read_json(folder / DESCRIPTION)["GeneratedBy"][0]["Name"] == "anatseg")
    except (DataError, LookupError, TypeError):
        return False


def _mixes_with(folder: Path, dataset: Path) -> bool:
    """Whether it is the dataset, or lies in one of its subjects."""
    folder, dataset = folder.resolve(), dataset.resolve()
    inside = folder.relative_to(dataset).parts if folder.is_relative_to(dataset) else None
    return inside is not None and (not inside or inside[0].startswith("sub-"))


def check_output_folder(output_dir: Path, bids_dir: Path) -> None:
    """Refuse a folder that holds anyone else's data, before anything is written."""
    output = output_dir.resolve()
    if _mixes_with(output, bids_dir):
        example = bids_dir / "derivatives" / "anatseg"
        raise UsageError(f"{output_dir}: the output would mix with the dataset; try {example}")
    try:
        # Subjects are listed first: a job that is writing here has described the folder before.
        has_subjects = any(output.glob("sub-*"))
        described = (output / DESCRIPTION).exists()
    except OSError as error:
        raise OutputError(f"cannot write to {output_dir}: {error.strerror}") from error
    if (described or has_subjects) and not is_anatseg_output(output):
        raise UsageError(f"{output_dir}: holds another dataset or tool's files; use a new folder")


def check_subjects_dir(subjects_dir: Path, output_dir: Path, bids_dir: Path) -> None:
    """Its subjects have the names of those in the other two."""
    for other in (output_dir, bids_dir):
        if _mixes_with(subjects_dir, other) or _mixes_with(other, subjects_dir):
            example = output_dir / "sourcedata" / "freesurfer"
            raise UsageError(f"{subjects_dir}: its subjects would mix with {other}; try {example}")


def make_writable_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        raise OutputError(f"cannot write to {folder}: {error.strerror}") from error


def describe_output(output_dir: Path, bids_dir: Path) -> None:
    make_writable_folder(output_dir)
    write_json(
        output_dir / DESCRIPTION,
        {
            "Name": "anatseg: brain masks, segmentations and normalisation",
            "BIDSVersion": BIDS_VERSION,
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "anatseg", "Version": __version__}],
            "SourceDatasets": [{"URL": bids_dir.as_uri()}],
            "DatasetLinks": {"raw": bids_dir.as_uri()},
            "HowToAcknowledge": "Use the methods paragraph in logs/CITATION.md.",
        },
    )
    write_bidsignore(output_dir)


def write_bidsignore(output_dir: Path, more: Sequence[str] = ()) -> None:
    ignore = output_dir / ".bidsignore"
    kept = ignore.read_text(errors="replace").splitlines() if ignore.exists() else []
    if missing := [line for line in (*names.NOT_BIDS, *more) if line not in kept]:
        write_text(ignore, "\n".join([*kept, *missing]) + "\n")
