"""Parcels and thickness against experts, FreeSurfer and FastSurfer, and on a repeated scan.

Outputs stay in build/, and only what a change of model outdates is run again.
"""

from pathlib import Path

import numpy as np

from benchmarks import changes
from benchmarks.harness import (
    ROOT,
    add_mgz,
    add_scan,
    print_header,
    print_row,
    record_of,
    reference_folder,
    reference_head,
    segment_dataset,
    segment_scans,
    validation_folder,
)
from benchmarks.scoring import score_parcels
from bidsapp.imaging.files.reading import read_labels
from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import PARCEL_LABELS, PARCELS, SIDES

FOLDER = ROOT / "build" / "cortex"
EXPERTS = {"OASIS-TRT 01-07": range(1, 8), "OASIS-TRT 08-15": range(8, 16)}
# The columns of FreeSurfer's table.
AREA, THICKNESS = 2, 4


def _parcels(output: Path, subject: str, reference: Path) -> list[float]:
    (dseg,) = output.glob(f"sub-{subject}/anat/*_desc-DKT_dseg.nii.gz")
    return score_parcels(read_labels(dseg), read_labels(reference))


def _column(output: Path, subject: str, measure: str) -> Array:
    rows = record_of(output, subject).cortex
    return np.array([rows[label.name][measure] for label in PARCEL_LABELS], float)


def _freesurfer(references: Path, subject: str, column: int) -> Array:
    values = []
    for side in SIDES:
        lines = (references / f"sub-{subject}_{side.short}.DKT.stats").read_text().splitlines()
        rows = {line.split()[0]: line.split() for line in lines if line}
        values += [float(rows[parcel.name][column]) for parcel in PARCELS]
    return np.array(values)


def _other_heads(raw: Path) -> Path:
    """Three heads, and `aomic1` again after a movement, with another bias field and more noise."""
    dataset = FOLDER / "heads"
    add_scan(dataset, "aomic1", reference_head("aomic1"))
    add_scan(dataset, "again", changes.rescanned(reference_head("aomic1")))
    for subject in ("oas3", "oas4"):
        add_mgz(dataset, subject, raw / f"{subject}_T1w.mgz")
    return segment_dataset(dataset, FOLDER / "heads-out")


def main() -> None:
    data, references = validation_folder(), reference_folder() / "data" / "reference"
    heads = _other_heads(data / "raw")
    trt, _ = segment_scans("OASIS-TRT", data.glob("manual/sub-*/anat/*_T1w.nii.gz"))

    print_header(["Heads", "Parcels", "Borders", "Worst parcel"])
    for name, numbers in EXPERTS.items():
        subjects = (f"trt{number:02}" for number in numbers)
        scores = [_parcels(trt, s, data / f"manual-reference/sub-{s}_dkt.nii.gz") for s in subjects]
        print_row([name, *np.mean(scores, axis=0)])
    print_row(["aomic1", *_parcels(heads, "aomic1", references / "sub-aomic1_dkt.nii.gz")])
    for subject in ("oas3", "oas4"):
        print_row([subject, *_parcels(heads, subject, data / "raw" / f"{subject}_dkt.mgz")])

    print_header(["aomic1", "r", "Mean absolute difference", "Mean difference", "Repeated, %"])
    for measure, column in (("thickness_mm", THICKNESS), ("area_mm2", AREA)):
        ours, again = (_column(heads, subject, measure) for subject in ("aomic1", "again"))
        theirs = _freesurfer(references, "aomic1", column)
        differences, change = ours - theirs, 200 * np.abs(ours - again) / (ours + again)
        correlation = np.corrcoef(ours, theirs)[0, 1]
        print_row([measure, correlation, *np.mean([abs(differences), differences, change], axis=1)])


if __name__ == "__main__":
    main()
