"""The lesion mask on real patients, and false alarms of every flag on healthy people.

Outputs stay in build/lesions, and only what a change of model outdates is run again.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.harness import (
    ROOT,
    add_scan,
    print_header,
    print_row,
    record_of,
    reference_folder,
    segment_dataset,
    segment_scans,
    validation_folder,
)
from benchmarks.scoring import dice
from bidsapp.imaging.files.reading import read_labels
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.labels import LESION_ROWS

FOLDER = ROOT / "build" / "lesions"
PATIENTS = ("glioma", "metastasis", "ms07", "ms26")
WITH_FLAIR = ("ms07", "ms26")


def _patient(data: Path, name: str, suffixes: tuple[str, ...]) -> list[object]:
    subject = name + "".join(suffixes)
    for suffix in suffixes:
        folder = data.with_name("flair") if suffix == "FLAIR" else data
        add_scan(FOLDER / "patients", subject, folder / f"{name}_{suffix}.nii.gz", suffix)
    output = segment_dataset(
        FOLDER / "patients", FOLDER / "patients-out", "--participant-label", subject
    )
    found, scores = record_of(output, subject), ["", ""]
    if (outline := data / f"{name}_lesion.nii.gz").exists():
        true = read_labels(outline)
        (mask,) = output.glob(f"sub-{subject}/anat/*_desc-lesion_mask.nii.gz")
        ml = true.nonzero_mm3 / 1000
        scores = [ml, dice(resample_labels(read_labels(mask), true.grid).data > 0, true.data > 0)]
    sizes = (found.volumes[row] / 1000 for row in LESION_ROWS)
    flags = "; ".join(flag.partition(":")[0] for flag in found.flags)
    return [name, " and ".join(suffixes), *scores, *sizes, flags]


def _healthy(name: str, scans: Iterable[Path]) -> list[object]:
    output, subjects = segment_scans(name, scans)
    found = {subject: record_of(output, subject) for subject in subjects}
    white, other = ([one.volumes[row] / 1000 for one in found.values()] for row in LESION_ROWS)
    flagged = [f"{subject} ({one.flags[0]})" for subject, one in found.items() if one.flags]
    return [name, len(subjects), np.median(white), max(white), max(other), ", ".join(flagged)]


def main() -> None:
    data, heads = validation_folder(), reference_folder() / "data" / "heads"
    inputs = ("T1w",), ("T1w", "T2w")
    rows = [_patient(data / "lesions", name, given) for name in PATIENTS for given in inputs]
    inputs = ("T1w", "FLAIR"), ("T1w", "T2w", "FLAIR")
    rows += [_patient(data / "lesions", name, given) for name in WITH_FLAIR for given in inputs]
    print_header(["Patient", "Scans", "Reference, ml", "Dice", *LESION_ROWS, "Flags"])
    for row in rows:
        print_row(row)
    rows = [
        _healthy("IXI", heads.glob("sub-ixi*/anat/*_T1w.nii.gz")),
        _healthy("OASIS-TRT", data.glob("manual/sub-*/anat/*_T1w.nii.gz")),
        _healthy("Philips", [data / "scanners" / "philips_T1w.nii.gz"]),
    ]
    print_header(["Healthy", "People", "White, median", "White, most", "Other, most", "Flagged"])
    for row in rows:
        print_row(row)


if __name__ == "__main__":
    main()
