"""Score the adult model on every reference at hand.

Outputs stay in build/accuracy, and only what a change of model outdates is run again.
"""

import csv
import subprocess
import sys
from pathlib import Path

import nibabel as nb
import numpy as np
import SimpleITK as sitk

from benchmarks.harness import (
    ROOT,
    add_mgz,
    add_scan,
    baseline_command,
    optional_setting,
    print_header,
    print_row,
    reference_folder,
    reference_head,
    segment_dataset,
)
from benchmarks.scoring import mean_dice, score_folder
from bidsapp.imaging.files.reading import read_labels
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.registration.warp import LPS
from bidsapp.labels import OTHER_CSF, STRUCTURES, labels_of

FOLDER = ROOT / "build" / "accuracy"
FREESURFER_HEADS = ("ecog", "ventricles")
IBSR_SETS = {"IBSR 01-05": range(1, 6), "IBSR 06-09": range(6, 10)}


def _run(dataset: Path, name: str, *options: str) -> Path:
    return segment_dataset(dataset, FOLDER / name, *options)


def ibsr_dataset(ibsr: Path, numbers: range, dataset: Path) -> tuple[Path, Path]:
    """Whole heads as BIDS, and their labels. The heads' own headers have lost their origin."""
    references = dataset / "derivatives"
    references.mkdir(parents=True, exist_ok=True)
    for name in (f"{number:02}" for number in numbers):
        labels = nb.squeeze_image(nb.load(ibsr / "seg_ana" / f"IBSR_{name}_seg_ana.nii.gz"))
        labels = nb.as_closest_canonical(labels)
        head = nb.as_closest_canonical(nb.load(ibsr / "with_skull" / f"IBSR_{name}_ana.mgz"))
        add_scan(dataset, name, nb.Nifti1Image(head.get_fdata(dtype=np.float32), labels.affine))
        labels.to_filename(references / f"sub-{name}_aseg.nii.gz")
    return dataset, references


def _volumes(output: Path, session: str) -> np.ndarray:
    path = output / "sub-ms" / f"ses-{session}" / "anat" / f"sub-ms_ses-{session}_volumes.tsv"
    rows = csv.DictReader(path.read_text().splitlines(), delimiter="\t")
    structures = {label.name for label in labels_of(STRUCTURES)}
    return np.array([float(row["volume_mm3"]) for row in rows if row["name"] in structures])


def _t2w_against_t1w(heads: Path, both: Path) -> float:
    """Each contrast segmented alone; the run on both gives the movement between them."""
    dataset = FOLDER / "contrasts"
    for suffix in ("T1w", "T2w"):
        add_scan(dataset, suffix, heads / "sub-pair" / "anat" / f"sub-pair_{suffix}.nii.gz", suffix)
    output = _run(dataset, "alone")
    t1w, t2w = (
        read_labels(next(output.glob(f"sub-{s}/anat/*structures_dseg.nii.gz")))
        for s in ("T1w", "T2w")
    )
    rigid = sitk.AffineTransform(sitk.ReadTransform(str(next(both.glob("sub-pair/anat/*xfm.txt")))))
    lps = nb.affines.from_matvec(np.reshape(rigid.GetMatrix(), (3, 3)), rigid.GetTranslation())
    aligned = resample_labels(t2w, t1w.grid.moved(LPS @ lps @ LPS))
    return mean_dice(aligned.data, t1w.data, without=[OTHER_CSF])


def _baseline(data: Path) -> dict[str, dict[str, float]]:
    """The classical pipeline's scores against FreeSurfer. It takes minutes, so outputs are kept."""
    output = FOLDER / "baseline"
    for subject in FREESURFER_HEADS:
        if not any(output.glob(f"sub-{subject}/anat/*_xfm.h5")):
            command = baseline_command(reference_head(subject), output)
            subprocess.run(command, check=True, stdout=sys.stderr)
    return score_folder(output, data / "reference")


def _oasis(folder: Path) -> dict[str, dict[str, float]]:
    dataset, references = FOLDER / "oasis", FOLDER / "oasis" / "derivatives"
    references.mkdir(parents=True, exist_ok=True)
    for subject in ("oas3", "oas4"):
        add_mgz(dataset, subject, folder / f"{subject}_T1w.mgz")
        labels = nb.load(folder / f"{subject}_dkt.mgz")
        labels = nb.Nifti1Image(np.asarray(labels.dataobj, np.int16), labels.affine)
        labels.to_filename(references / f"sub-{subject}_aseg.nii.gz")
    return _each(score_folder(_run(dataset, "oasis-out"), references))


def _each(scores: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    return {name.removeprefix("sub-"): row for name, row in scores.items() if name != "mean"}


def main() -> None:
    data = reference_folder() / "data"
    subjects = *FREESURFER_HEADS, "aomic1", "pair", "ms"
    output = _run(data / "heads", "heads", "--participant-label", *subjects)
    columns = _each(score_folder(output, data / "reference"))
    if folder := optional_setting("ANATSEG_VALIDATION"):
        columns |= _oasis(Path(folder) / "raw")
    if optional_setting("ANATSEG_BASELINE"):
        columns |= {f"Baseline, {name}": row for name, row in _each(_baseline(data)).items()}
    if ibsr := optional_setting("ANATSEG_IBSR"):
        for name, numbers in IBSR_SETS.items():
            dataset, references = ibsr_dataset(Path(ibsr), numbers, FOLDER / f"ibsr{numbers[0]}")
            columns[name] = score_folder(_run(dataset, f"{dataset.name}-out"), references)["mean"]
    agreement = _t2w_against_t1w(data / "heads", output)

    print_header(["", *columns])
    for measure in columns["ecog"]:
        print_row([measure, *(column.get(measure, "") for column in columns.values())])
    first, second = _volumes(output, "1"), _volumes(output, "2")
    print(f"\nT2w alone against T1w alone, mean Dice: {agreement:.3f}")
    differences = 2 * abs(first - second) / (first + second)
    print(f"Two visits, median volume difference: {np.median(differences):.1%}")


if __name__ == "__main__":
    main()
