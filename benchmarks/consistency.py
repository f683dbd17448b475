"""Whether the numbers follow the brain and not the scan.

Outputs stay in build/consistency, and only what a change of model outdates is run again.
"""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from statistics import fmean

import nibabel as nb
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
from benchmarks.scoring import SCORED, read_reference
from bidsapp.imaging.files.reading import read_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import SIDES, STRUCTURES, labels_of
from bidsapp.outputs.records import Record

FOLDER = ROOT / "build" / "consistency"
DATASET, OUTPUT = FOLDER / "heads", FOLDER / "out"
WATCHED = [s for s in STRUCTURES if s.code in (2, 3, 4, 8, 10, 11, 12, 17, 18)]
Change = Callable[[Volume, Array], Volume]


def _volumes(record: Record) -> dict[str, float]:
    """Both sides together."""
    volumes = {s.name: sum(record.volumes[one.name] for one in labels_of([s])) for s in STRUCTURES}
    return volumes | {name: record.volumes[name] for name in ("brain", "intracranial")}


def _thickness(record: Record) -> float:
    """The mean of the hemispheres; NaN where it is not given."""
    return fmean(record.cortex[side.whole]["thickness_mm"] or np.nan for side in SIDES)


def _compare(name: str, pairs: Iterable[tuple[str, str]]) -> list[object]:
    """The worst of the heads."""
    records = [[record_of(OUTPUT, subject) for subject in pair] for pair in pairs]
    thicker = [_thickness(other) - _thickness(sound) for sound, other in records]
    shares = [
        (after[key] / before[key] - 1, key)
        for before, after in (map(_volumes, pair) for pair in records)
        for key in ("brain", "intracranial", *(s.name for s in WATCHED))
        if before[key]
    ]
    share, worst = max(shares, key=lambda one: abs(one[0]))
    typical = np.median([abs(share) for share, _ in shares])
    most = max((mm for mm in thicker if not np.isnan(mm)), key=abs)
    flagged = sum(len(other.flags) > len(sound.flags) for sound, other in records)
    return [name, len(records), f"{most:+.3f}", f"{typical:.1%}", f"{share:+.1%}, {worst}", flagged]


def _structures(subject: str) -> Volume:
    (dseg,) = OUTPUT.glob(f"sub-{subject}/anat/*_desc-structures_dseg.nii.gz")
    image = nb.load(dseg)
    return Volume(np.ascontiguousarray(image.dataobj), image.affine)


def _add_changed(subject: str, change: Change) -> tuple[str, str]:
    """Made once, so that all models get the same scans."""
    name = subject + change.__name__.replace("_", "")
    if not (DATASET / f"sub-{name}").exists():
        head = nb.load(next(DATASET.glob(f"sub-{subject}/anat/*_T1w.nii.gz")))
        sound = Volume(head.get_fdata(dtype=np.float32), head.affine)
        other = change(sound, _structures(subject).data)
        add_scan(DATASET, name, nb.Nifti1Image(np.float32(other.data), other.affine))
    return subject, name


def _add_beside(subject: str, t1w: Path, other: Path, suffix: str) -> tuple[str, str]:
    for name in (subject, subject + suffix):
        add_scan(DATASET, name, t1w)
    add_scan(DATASET, subject + suffix, other, suffix)
    return subject, subject + suffix


def _second_contrasts(data: Path) -> dict[str, list[tuple[str, str]]]:
    pair = reference_head("pair")
    t2w = {"pair": (pair, pair.with_name("sub-pair_T2w.nii.gz"))}
    for n in ("09", "10", "11"):
        t2w[f"ds{n}"] = tuple(data / f"ds000011/sub-{n}_{s}.nii.gz" for s in ("T1w", "inplaneT2"))
    flair = {
        name: (data / f"lesions/{name}_T1w.nii.gz", data / f"flair/{name}_FLAIR.nii.gz")
        for name in ("ms07", "ms26")
    }
    flair["ms20"] = tuple(data / f"flair/mslong20_ses-2_{s}.nii.gz" for s in ("T1w", "FLAIR"))
    return {
        f"a {suffix} added": [_add_beside(name, *files, suffix) for name, files in heads.items()]
        for suffix, heads in (("T2w", t2w), ("FLAIR", flair))
    }


def _print_known_changes(thinned: list[tuple[str, str]], shrunk: list[tuple[str, str]]) -> None:
    print_header(["Head", "Thinned by, mm", "Share measured", "Of the hippocampus's change"])
    for (subject, thin), (_, small) in zip(thinned, shrunk, strict=True):
        sound, thin, small = (record_of(OUTPUT, name) for name in (subject, thin, small))
        lost = 1 - _volumes(small)["Hippocampus"] / _volumes(sound)["Hippocampus"]
        thinner = _thickness(sound) - _thickness(thin)
        true = changes.thinned_by_mm(_structures(subject))
        print_row([subject, true, thinner / true, lost / changes.SHRUNK])


def _print_ratios(references: Mapping[str, Path]) -> None:
    print_header(["Volume over the reference's", "Mean", "Least", "Most"])
    ours = [_volumes(record_of(OUTPUT, subject)) for subject in references]
    labels = [*map(read_reference, references.values())]
    for structure in (s for s in STRUCTURES if s in SCORED or s.code in (14, 15, 26, 28)):
        theirs = [np.isin(one.data, structure.codes).sum() * one.grid.voxel_mm3 for one in labels]
        ratios = [one[structure.name] / mm3 for one, mm3 in zip(ours, theirs, strict=True)]
        print_row([structure.name, *(f"{f(ratios):.2f}" for f in (fmean, min, max))])


def _print_across_people(data: Path) -> None:
    """Those labels are FreeSurfer's ribbon, and nothing else: its volume over its two surfaces."""
    output, subjects = segment_scans("OASIS-TRT", data.glob("manual/sub-*/anat/*_T1w.nii.gz"))
    ours, theirs = [], []
    for subject in subjects:
        labels = read_labels(data / f"manual-reference/sub-{subject}_dkt.nii.gz").data
        for side in SIDES:
            cortex = np.isin(labels, [parcel.code for parcel in side.parcels])
            theirs.append(cortex.sum() / sum(np.diff(cortex, axis=a).sum() for a in range(3)))
            ours.append(record_of(output, subject).cortex[side.whole]["thickness_mm"])
    r = np.corrcoef(ours, theirs)[0, 1]
    print(f"\nThickness of {len(ours)} hemispheres, r with their labels' volume over area: {r:.2f}")


def main() -> None:
    data, labelled = validation_folder(), reference_folder() / "data" / "reference"
    references = {}
    for name in ("aomic1", "ecog", "ventricles"):
        add_scan(DATASET, name, reference_head(name))
        references[name] = labelled / f"sub-{name}_aseg.nii.gz"
    for name in ("oas3", "oas4"):
        add_mgz(DATASET, name, data / "raw" / f"{name}_T1w.mgz")
        references[name] = data / "raw" / f"{name}_dkt.mgz"
    add_scan(DATASET, "philips", data / "scanners" / "philips_T1w.nii.gz")
    rows = _second_contrasts(data)
    segment_dataset(DATASET, OUTPUT)
    raw = ("aomic1", "oas4", "philips")
    rows |= {name: [_add_changed(s, one) for s in raw] for name, one in changes.HARMLESS.items()}
    known = [[_add_changed(s, one) for s in raw] for one in (changes.thinned, changes.shrunk)]
    segment_dataset(DATASET, OUTPUT)

    print_header(["Change", "Heads", "Thickness, mm", "Median volume", "Worst volume", "Flagged"])
    for name, pairs in rows.items():
        print_row(_compare(name, pairs))
    _print_known_changes(*known)
    _print_ratios(references)
    _print_across_people(data)


if __name__ == "__main__":
    main()
