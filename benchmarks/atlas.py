"""The Desikan-Killiany atlas and FreeSurfer's folder beside FreeSurfer's own, and their cost."""

import sys
from pathlib import Path

import nibabel as nb
import numpy as np

from benchmarks.harness import (
    ANATSEG,
    add_scan,
    fresh_folder,
    measure,
    print_header,
    print_row,
    reference_folder,
    reference_head,
    validation_folder,
)
from bidsapp.labels import SIDES
from bidsapp.outputs.freesurfer.parcels import DESIKAN
from bidsapp.surfaces.precompile import precompile

HEAD, MIN_DICE = "aomic1", 0.78
COLUMNS = ("ThickStd", "MeanCurv", "GausCurv", "FoldInd", "CurvInd")


def _dices(ours: Path, theirs: Path) -> dict[str, float]:
    images = [nb.load(path) for path in (ours, theirs)]
    np.testing.assert_allclose(images[0].affine, images[1].affine, atol=1e-3)
    a, b = (np.asarray(image.dataobj).ravel() for image in images)
    both, first, second = (np.bincount(one, minlength=3000) for one in (a[a == b], a, b))
    dices = 2 * both / np.maximum(first + second, 1)
    return {f"{s.short}_{name}": dices[s.offset + n] for s in SIDES for n, name in DESIKAN.items()}


def _last_columns(paths: list[Path]) -> np.ndarray:
    return np.concatenate([np.loadtxt(path, usecols=range(5, 10)) for path in paths])


def compare_atlas() -> None:
    folder, data = fresh_folder("atlas"), validation_folder()
    add_scan(folder / "data", HEAD, reference_head(HEAD))
    command = [ANATSEG, folder / "data", folder / "out", "participant", "--device", "cpu"]
    subject = folder / "freesurfer" / f"sub-{HEAD}"
    precompile()
    print_header(["Run", "Seconds", "Peak (GB)", "MB"])
    for option in (
        ["--surfaces"],
        ["--atlas", f"Desikan={data}/fsaverage/lh.aparc.annot"],
        ["--fs-subjects-dir", subject.parent],
    ):
        run = measure(*(command := command + option))
        files = [*folder.glob("out/sub-*/*/*"), *subject.rglob("*")]
        megabytes = sum(path.stat().st_size for path in files) / 1e6
        print_row(
            [f"and {option[0]}", *(f"{n:.1f}" for n in (run.seconds, run.peak_gb, megabytes))]
        )

    real = data / "surfaces" / subject.name / "mri/aparc+aseg.mgz"
    dices = _dices(subject / "mri/aparc+aseg.mgz", real)
    mean, worst = np.mean([*dices.values()]), min(dices, key=dices.__getitem__)
    print(f"\nDice of {len(dices)} parcels: {mean:.3f}; the lowest is {worst}'s {dices[worst]:.3f}")

    reference = reference_folder() / "data" / "reference"
    ours = _last_columns([subject / f"stats/{s.short}.DKT.stats" for s in SIDES])
    theirs = _last_columns([reference / f"sub-{HEAD}_{s.short}.DKT.stats" for s in SIDES])
    print_header(["Over the DKT parcels", *COLUMNS])
    print_row(["Ours over FreeSurfer's", *ours.sum(axis=0) / theirs.sum(axis=0)])
    print_row(["Correlation", *np.corrcoef(ours.T, theirs.T).diagonal(len(COLUMNS))])
    if mean < MIN_DICE:
        sys.exit(f"The mean Dice is under {MIN_DICE}.")
