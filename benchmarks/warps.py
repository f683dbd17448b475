"""How well different people's structures overlap in the template, after anatseg and after SyN.

Outputs stay in build/warps, and only what a change outdates is run again.
"""

import json
import subprocess
import sys
from pathlib import Path

from benchmarks.accuracy import ibsr_dataset
from benchmarks.harness import (
    ANATSEG,
    ROOT,
    SPACE,
    baseline_command,
    print_header,
    print_row,
    setting,
    template_image,
)
from benchmarks.scoring import overlap_in_template

FOLDER = ROOT / "build" / "warps"


def _overlap(output: Path, references: Path) -> float:
    return overlap_in_template(output, references, SPACE, template_image())


def main() -> None:
    ibsr = setting("ANATSEG_IBSR", "the folder of IBSR18")
    dataset, references = ibsr_dataset(ibsr, range(1, 10), FOLDER / "heads")
    ours, theirs = FOLDER / "anatseg", FOLDER / "baseline"
    for t1w in sorted(dataset.glob("sub-*/anat/*_T1w.nii.gz")):
        if not any(theirs.glob(f"{t1w.parts[-3]}/anat/*_xfm.h5")):
            subprocess.run(baseline_command(t1w, theirs), check=True, stdout=sys.stderr)
    command = [ANATSEG, dataset, ours, "participant", "--output-spaces", SPACE]
    subprocess.run(command, check=True, stdout=sys.stderr)

    measures = [json.loads(path.read_text()) for path in ours.glob("sub-*/anat/*qc.json")]
    print_header(["Measure", "anatseg", "Baseline"])
    print_row(["Mean Dice of pairs", _overlap(ours, references), _overlap(theirs, references)])
    for name in ("folded_share", "round_trip_mm"):
        print_row([f"Largest `{name}`", float(max(qc[name] for qc in measures)), ""])


if __name__ == "__main__":
    main()
