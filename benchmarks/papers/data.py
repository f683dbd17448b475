"""The sets of labelled scans, and the subjects of each that validate and test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, reference_folder, setting
from benchmarks.papers import isointense
from bidsapp.imaging.files.reading import read_labels, read_values
from bidsapp.imaging.files.storage import to_nifti, write_nifti
from bidsapp.imaging.grids.volume import Volume

FOLDER = ROOT / "build" / "papers"
NUCLEI = {"Thalamus": (10, 49), "Caudate": (11, 50), "Putamen": (12, 51), "Pallidum": (13, 52)}
OLD_CODES = {10: [9], 49: [48]}
# IBSR's own tissue maps are its structures, so grouped; all other structures are grey matter.
FLUID, WHITE, NO_TISSUE = (4, 5, 14, 15, 24, 43, 44), (2, 7, 16, 41, 46), (0, 29, 30, 61, 62)

#: The files of each subject, by column.
Subjects = dict[str, dict[str, Path]]


def _ibsr() -> Path:
    return setting("ANATSEG_IBSR", "the folder of IBSR18")


def _made(name: str, make: Callable[[], Volume]) -> Path:
    if not (path := FOLDER / "scans" / f"{name}.nii.gz").exists():
        volume = make()
        write_nifti(to_nifti(volume.data, volume.affine), path)
    return path


def _structures() -> Iterator[tuple[str, Path]]:
    for path in sorted(_ibsr().glob("seg_ana/IBSR_*_seg_ana.nii.gz")):
        yield path.name.split("_")[1], path


def _tissues_of(structures: Path) -> Volume:
    codes = read_labels(structures)
    groups = [np.isin(codes.data, group) for group in (NO_TISSUE, FLUID, WHITE)]
    return codes.like(np.select(groups, [0, 1, 3], 2).astype(np.uint8))


def _tissues() -> Iterator[tuple[str, Path]]:
    given = {p.name.split("_")[1]: p for p in _ibsr().glob("stripped/IBSR_*_seg.nii.gz")}
    for subject, path in _structures():
        if subject not in given:
            given[subject] = _made(f"{subject}_tissues", partial(_tissues_of, path))
    yield from sorted(given.items())


def _stripped(subject: str, _: Path) -> Path:
    return _ibsr() / "stripped" / f"IBSR_{subject}.nii.gz"


def _cut_to_labels(subject: str, labels: Path) -> Path:
    """Bernal strips a scan with its reference's mask."""

    def cut() -> Volume:
        image = read_values(_stripped(subject, labels))
        return image.like(image.data * (read_labels(labels).data > 0))

    return _made(f"{subject}_cut", cut)


def _whole_head(subject: str, labels: Path) -> Path:
    """The heads have the stripped scans' voxels, in another order and at another origin."""

    def placed() -> Volume:
        head = read_values(_ibsr() / "with_skull" / f"IBSR_{subject}_ana.mgz").canonical()
        return read_labels(labels).canonical().like(head.data)

    return _made(f"{subject}_head", placed)


def _subjects(
    labelled: Callable[[], Iterator[tuple[str, Path]]], image: Callable[[str, Path], Path]
) -> Subjects:
    return {name: {"T1w": image(name, labels), "labels": labels} for name, labels in labelled()}


def _isointense() -> Subjects:
    label_maps = reference_folder() / "data" / "labelmaps" / "adult"
    return isointense.write_scans(label_maps, FOLDER / "isointense")


@dataclass(frozen=True)
class Labels:
    subjects: Callable[[], Subjects]
    codes: dict[str, list[int]]
    validation: tuple[str, ...]
    test: tuple[str, ...]
    #: Whether voxels that the reference leaves unlabelled count.
    scores_background: bool = True
    betas: dict[str, float] = field(default_factory=dict)

    def entry(self, name: str) -> str:
        opposite = f', opposite = "Right{name[4:]}"' if name.startswith("Left") else ""
        beta = f", beta = {self.betas[name]}" if name in self.betas else ""
        return f'{{ name = "{name}", codes = {self.codes[name]}{opposite}{beta} }}'


_of_tissues = partial(
    Labels,
    codes={"CSF": [1], "GM": [2], "WM": [3]},
    validation=("05", "14"),
    test=("06", "07", "08", "09", "16", "17", "18"),
)
SETS = {
    "tissues": _of_tissues(partial(_subjects, _tissues, _stripped)),
    "heads": _of_tissues(partial(_subjects, _tissues, _whole_head)),
    "cut": _of_tissues(partial(_subjects, _tissues, _cut_to_labels), scores_background=False),
    "nuclei": Labels(
        partial(_subjects, _structures, _stripped),
        {
            f"{side}-{name}": [code, *OLD_CODES.get(code, [])]
            for name, codes in NUCLEI.items()
            for side, code in zip(("Left", "Right"), codes, strict=True)
        },
        validation=("05",),
        test=("06", "07", "08", "09"),
    ),
    "isointense": Labels(
        _isointense,
        isointense.CODES,
        validation=(),
        test=tuple(f"{number:02}" for number in range(7, isointense.SCANS + 1)),
        betas={"CSF": 1.5, "GM": 1, "WM": 1},
    ),
}
