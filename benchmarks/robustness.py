"""Damage real heads, and see whether the results that go wrong are flagged or refused."""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import damage
from benchmarks.harness import fresh_folder, print_header, print_row, reference_folder
from bidsapp import AnatsegError, segment
from bidsapp.imaging.files.reading import read_scan
from bidsapp.imaging.files.storage import to_nifti, write_nifti
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import OTHER_CSF, STRUCTURES, labels_of

BAD_DICE = 0.7
MIN_CAUGHT = 0.95
CODES = [label.code for label in labels_of(STRUCTURES) if label.code != OTHER_CSF]


def mean_dice(a: np.ndarray, b: np.ndarray) -> float:
    both, first, second = (np.bincount(x.ravel(), minlength=64) for x in (a[a == b], a, b))
    return float(np.mean(2 * both[CODES] / np.maximum(first + second, 1)[CODES]))


def _cases(
    t1w: Path, brain: Volume, heads: Path, scratch: Path
) -> Iterator[tuple[str, Path, Path | None]]:
    head = read_scan(t1w).volume.canonical()
    for name, spoiled in damage.graded(head, brain.data):
        image = to_nifti(spoiled.data.astype(np.float32), spoiled.affine)
        yield name, write_nifti(image, scratch / "damaged.nii.gz"), None
    t2w = t1w.with_name(t1w.name.replace("T1w", "T2w"))
    if t2w.exists():
        yield "T2w named T1w", t2w, None
    subject = t1w.name.split("_")[0]
    others = (path for path in sorted(heads.rglob("*_T2w.nii.gz")) if subject not in path.parts)
    yield "T2w of another person", t1w, next(others)


def _outcomes(t1w: Path, heads: Path, scratch: Path) -> Iterator[dict]:
    clean = segment(t1w)
    expected = Volume(np.asarray(clean.structures.dataobj), clean.structures.affine).canonical()
    yield {"damage": "none", "dice": 1.0, "flags": clean.flags, "measures": clean.measures}
    for name, first, second in _cases(t1w, expected.like(expected.data > 0), heads, scratch):
        try:
            result = segment(first, second)
        except AnatsegError as error:
            yield {"damage": name, "dice": 0.0, "flags": [f"Refused: {str(error).split(': ')[-1]}"]}
            continue
        labels = Volume(np.asarray(result.structures.dataobj), result.structures.affine)
        # A wrong header moves the anatomy with it, so there the same voxels are compared.
        same = labels if "exchanged" in name else resample_labels(labels, expected.grid)
        dice = mean_dice(same.data, expected.data)
        yield {"damage": name, "dice": dice, "flags": result.flags, "measures": result.measures}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("subjects", nargs="*", default=["ventricles", "pair"])
    subjects = parser.parse_args().subjects
    heads = reference_folder() / "data" / "heads"
    scratch = fresh_folder(f"robustness-{'-'.join(subjects)}")
    print_header(["Head", "Damage", "Dice", "Flags"])
    rows = []
    for subject in subjects:
        t1w = min((heads / f"sub-{subject}").rglob("*_T1w.nii.gz"))
        for row in _outcomes(t1w, heads, scratch):
            rows.append({"head": subject, **row})
            flags = "; ".join(f if "Refused" in f else f.split(":")[0] for f in row["flags"])
            print_row([subject, row["damage"], row["dice"], flags])
            (scratch / "results.json").write_text(json.dumps(rows, indent=1))
    bad = [row for row in rows if row["dice"] < BAD_DICE]
    caught = sum(bool(row["flags"]) for row in bad)
    print(f"\n{caught} of the {len(bad)} results under {BAD_DICE} were flagged or refused.")
    sys.exit(caught < MIN_CAUGHT * len(bad))


if __name__ == "__main__":
    main()
