"""The infant model on real newborns with experts' labels, and on unlabelled older infants.

Outputs stay in build/infants, and only what a change of model outdates is run again.
"""

from pathlib import Path
from statistics import fmean

import nibabel as nb
import numpy as np

from benchmarks.harness import (
    ROOT,
    add_scan,
    print_header,
    print_row,
    record_of,
    segment_dataset,
    validation_folder,
)
from benchmarks.scoring import Scores, read_reference, score_scan

FOLDER = ROOT / "build" / "infants"
NEWBORN_SETS = {"01-05": range(1, 6), "06-10": range(6, 11)}
MONTHS = {"03mo": 3, "06mo": 6, "06mo-pair": 6, "09mo": 9, "24mo": 24}
# The headers of those files face backwards.
TURN = np.diag([-1.0, -1, 1, 1])


def _newborns(data: Path, numbers: range, suffixes: tuple[str, ...]) -> Scores:
    """The mean scores, and the number of flagged scans."""
    name, subjects = f"{numbers[0]}-{'-'.join(suffixes)}", [f"neo{n:02}" for n in numbers]
    for subject in subjects:
        for suffix in suffixes:
            image = data / "neonates" / f"sub-{subject}" / "anat" / f"sub-{subject}_{suffix}.nii.gz"
            add_scan(FOLDER / name, subject, image, suffix)
    output = segment_dataset(FOLDER / name, FOLDER / f"{name}-out", "--age-months", "0")
    rows = []
    for subject in subjects:
        reference = read_reference(data / "neonates-reference" / f"sub-{subject}_aseg.nii.gz")
        rows.append(score_scan(output / f"sub-{subject}" / "anat", reference))
    flagged = sum(bool(record_of(output, subject).flags) for subject in subjects)
    return {name: fmean(row[name] for row in rows) for name in rows[0]} | {"Flagged": flagged}


def _older(data: Path, name: str, months: int) -> list[object]:
    dataset = FOLDER / name
    paths = sorted(data.glob(f"months/{name}_T?w.nii.gz"))
    suffixes = [path.name.removesuffix(".nii.gz").partition("_")[2] for path in paths]
    for path, suffix in zip(paths, suffixes, strict=True):
        image = nb.load(path)
        turned = nb.Nifti1Image(np.asarray(image.dataobj), TURN @ image.affine)
        add_scan(dataset, "1", turned, suffix)
    output = segment_dataset(dataset, FOLDER / f"{name}-out", "--age-months", str(months))
    found = record_of(output, "1")
    white, cortex, cerebellum = (
        sum(volume for name, volume in found.volumes.items() if part in name)
        for part in ("Cerebral-White", "Cerebral-Cortex", "Cerebellum")
    )
    agreement = found.measures.get("t2w_agreement", "")
    share, flags = white / (white + cortex), len(found.flags)
    return [months, " and ".join(suffixes), share, cerebellum / 1000, agreement, flags]


def main() -> None:
    data, both = validation_folder(), ("T1w", "T2w")
    columns = {name: _newborns(data, numbers, both) for name, numbers in NEWBORN_SETS.items()}
    columns |= {f"06-10, {s} alone": _newborns(data, NEWBORN_SETS["06-10"], (s,)) for s in both}
    print_header(["", *columns])
    for measure in columns["01-05"]:
        print_row([measure, *(column[measure] for column in columns.values())])
    rows = [_older(data, *child) for child in MONTHS.items()]
    print_header(["Months", "Scans", "White share", "Cerebellum, ml", "t2w_agreement", "Flags"])
    for row in rows:
        print_row(row)


if __name__ == "__main__":
    main()
