"""How well different people's structures and parcels overlap in the template, beside SyN.

Outputs stay in build/warps, and only what a change outdates is run again.
"""

import json
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks.accuracy import ibsr_dataset
from benchmarks.harness import (
    ANATSEG,
    ROOT,
    SPACE,
    add_scan,
    baseline_command,
    optional_setting,
    print_header,
    print_row,
    setting,
    template_image,
    validation_folder,
)
from benchmarks.scoring import SCORED, overlap_in_template, read_reference
from bidsapp.imaging.files.reading import read_labels
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import PARCEL_LABELS

FOLDER = ROOT / "build" / "warps"
OURS, THEIRS = FOLDER / "anatseg", FOLDER / "baseline"
STRUCTURES = [code for structure in SCORED for code in structure.codes]
PARCELS = [label.code for label in PARCEL_LABELS]


def _overlaps(
    references: Sequence[Path],
    read: Callable[[Path], Volume],
    codes: list[int],
    outputs: Sequence[Path],
) -> list[float]:
    return [
        overlap_in_template(output, references, read, codes, SPACE, template_image())
        for output in outputs
    ]


def main() -> None:
    ibsr, data = setting("ANATSEG_IBSR", "the folder of IBSR18"), validation_folder()
    dataset, references = ibsr_dataset(ibsr, range(1, 10), FOLDER / "heads")
    for t1w in data.glob("manual/sub-*/anat/*_T1w.nii.gz"):
        add_scan(dataset, t1w.parts[-3].removeprefix("sub-"), t1w)
    command = [ANATSEG, dataset, OURS, "participant", "--output-spaces", SPACE]
    subprocess.run(command, check=True, stdout=sys.stderr)
    outputs = [OURS]
    if optional_setting("ANATSEG_BASELINE"):
        outputs.append(THEIRS)
        for t1w in sorted(dataset.glob("sub-*/anat/*_T1w.nii.gz")):
            if not any(THEIRS.glob(f"{t1w.parts[-3]}/anat/*_xfm.h5")):
                subprocess.run(baseline_command(t1w, THEIRS), check=True, stdout=sys.stderr)

    structures = sorted(references.glob("sub-*_aseg.nii.gz"))
    parcels = sorted(data.glob("manual-reference/sub-*_dkt.nii.gz"))
    print_header(["Mean Dice of pairs", *(output.name for output in outputs)])
    print_row(
        ["Structures, IBSR 01-09", *_overlaps(structures, read_reference, STRUCTURES, outputs)]
    )
    for name, some in (("01-15", parcels), ("08-15", parcels[7:])):
        print_row([f"Parcels, OASIS-TRT {name}", *_overlaps(some, read_labels, PARCELS, outputs)])
    measures = [json.loads(path.read_text()) for path in OURS.glob("sub-*/anat/*qc.json")]
    for name in ("folded_share", "round_trip_mm"):
        print(f"Largest {name}: {max(qc[name] for qc in measures):.3f}")


if __name__ == "__main__":
    main()
