"""Scores of an output folder against references in FreeSurfer's codes."""

from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy import ndimage

from bidsapp.imaging.files.reading import read_labels
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import SIDES, STRUCTURES, TISSUES

Scores = dict[str, float]

# The others are too small, or the references draw them too differently.
SCORED = [s for s in STRUCTURES if s.code in (2, 3, 4, 7, 8, 10, 11, 12, 13, 16, 17, 18)]
# Codes that anatseg does not tell apart from another: inferior horn and choroid plexus, the
# thalamus in older tables, and lesions of the white matter.
MERGED = {4: (5, 31), 43: (44, 63), 10: (9,), 49: (48,), 2: (25,), 41: (57,)}
PARCELS = {3: slice(1000, 2000), 42: slice(2000, 3000)}
# These have no side, so they count only as tissue. White matter's are left out of the structures.
SIDELESS = {"GM": (172,), "WM": (77, *range(251, 256))}
FAR_MM = 6.0


def read_reference(path: Path) -> Volume:
    labels = read_labels(path)
    table = np.arange(max(int(labels.data.max()), 3000) + 1)
    for code, others in MERGED.items():
        table[list(others)] = code
    for code, parcels in PARCELS.items():
        table[parcels] = code
    return labels.like(table[labels.data].astype(np.int32))


def dice(first: Array, second: Array) -> float:
    """NaN if both are empty."""
    sizes = np.count_nonzero(first) + np.count_nonzero(second)
    return 2 * np.count_nonzero(first & second) / sizes if sizes else np.nan


def mean_dice(first: Array, second: Array, without: Sequence[int] = ()) -> float:
    """Over the labels of either."""
    labelled = (first > 0) | (second > 0)
    first, second = first[labelled], second[labelled]
    codes = np.setdiff1d(np.union1d(first, second), [0, *without])
    return fmean(dice(first == code, second == code) for code in codes)


def _tissue(reference: Array, name: str) -> Array:
    codes = [code for s in STRUCTURES if s.tissue == name for code in s.codes]
    return np.isin(reference, [*codes, *SIDELESS[name]])


def score_scan(anat: Path, reference: Volume) -> Scores:
    """The baseline has no structures, and gets no scores for them."""

    def output(ending: str) -> Array | None:
        path = anat / f"{anat.parent.name}_{ending}.nii.gz"
        return resample_labels(read_labels(path), reference.grid).data if path.exists() else None

    true, tissues, mask = reference.data, output("dseg"), output("desc-brain_mask")
    if tissues is None or mask is None:
        raise FileNotFoundError(f"{anat} has no tissues or no mask")
    scores = {name: dice(tissues == TISSUES[name].code, _tissue(true, name)) for name in SIDELESS}
    if (found := output("desc-structures_dseg")) is not None:
        found = np.where(np.isin(true, SIDELESS["WM"]), 0, found)
        each = {
            s.name: fmean(dice(found == code, true == code) for code in s.codes) for s in SCORED
        }
        scores |= each | {"Mean of the structures": float(np.nanmean([*each.values()]))}
    outside = ~ndimage.binary_fill_holes(true > 0)
    far = ndimage.distance_transform_edt(outside, reference.grid.zooms) > FAR_MM
    return scores | {
        "Tissue in the mask": float(np.mean(mask[_tissue(true, "GM") | _tissue(true, "WM")] > 0)),
        "Mask far from it": float(np.mean(far[mask > 0])),
    }


def score_parcels(dseg: Volume, reference: Volume) -> list[float]:
    """The mean Dice of the parcels; the same where both have cortex; that of the worst pair."""
    codes = np.array([[label.code for label in side.parcels] for side in SIDES])
    ours, theirs = resample_labels(dseg, reference.grid).data, reference.data
    in_ours, in_theirs = np.isin(ours, codes), np.isin(theirs, codes)

    def dices(where: Array) -> Array:
        a, b = ours[where], theirs[where]
        return np.array([[dice(a == code, b == code) for code in side] for side in codes])

    each, shared = dices(in_ours | in_theirs), dices(in_ours & in_theirs)
    return [float(each.mean()), float(shared.mean()), float(each.mean(axis=0).min())]


def _pairs(output: Path, references: Path) -> list[tuple[Path, Path]]:
    """The `anat` folder and the reference of each subject that has both."""
    paths = sorted(references.glob("sub-*_aseg.nii.gz"))
    pairs = [(output / path.name.partition("_")[0] / "anat", path) for path in paths]
    if not (pairs := [(anat, path) for anat, path in pairs if anat.is_dir()]):
        raise FileNotFoundError(f"no subject of {output} has a reference in {references}")
    return pairs


def score_folder(output: Path, references: Path) -> dict[str, Scores]:
    """By subject, and their `mean`."""
    pairs = _pairs(output, references)
    rows = {anat.parent.name: score_scan(anat, read_reference(path)) for anat, path in pairs}
    names = next(iter(rows.values()))
    return rows | {"mean": {name: fmean(row[name] for row in rows.values()) for name in names}}


def overlap_in_template(
    output: Path,
    references: Sequence[Path],
    read: Callable[[Path], Volume],
    codes: list[int],
    space: str,
    template: Path,
) -> float:
    """The mean Dice of all pairs of people's references, carried by the written transforms."""
    import SimpleITK as sitk  # not in the lock, which is all that `make device` has

    grid, warped = sitk.ReadImage(template), []
    for path in references:
        labels = sitk.GetImageFromArray(read(path).data.T)
        labels.CopyInformation(sitk.ReadImage(path))
        subject = path.name.partition("_")[0]
        (transform,) = output.glob(f"{subject}/anat/*_to-{space}_mode-image_xfm.h5")
        moved = sitk.Resample(labels, grid, sitk.ReadTransform(transform), sitk.sitkNearestNeighbor)
        warped.append(sitk.GetArrayFromImage(moved))

    def sizes(labels: Array) -> Array:
        return np.bincount(labels[labels > 0], minlength=max(codes) + 1)[codes]

    pairs = combinations([(labels, sizes(labels)) for labels in warped], 2)
    return float(np.nanmean([2 * sizes(a[a == b]) / (m + n) for (a, m), (b, n) in pairs]))
