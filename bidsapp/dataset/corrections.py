"""Reading the labels that a user has corrected."""

from pathlib import Path

import numpy as np

from bidsapp.errors import refuse
from bidsapp.imaging.files.header import without_shear
from bidsapp.imaging.files.reading import read_labels
from bidsapp.imaging.grids.volume import Grid, Volume
from bidsapp.labels import STRUCTURES, labels_of
from bidsapp.wording import listed

# In voxels, at the grid's corners. Editors round the header.
MAX_OFFSET = 0.25


def read_correction(path: Path, native: Grid) -> Volume:
    """The labels on the scan's grid, which the file may store in any order."""
    labels = read_labels(path).stored_like(native.affine)
    advice = "correct the file that anatseg wrote for this scan, and do not resample it"
    if labels.grid.shape != native.shape:
        grids = f"it has {labels.grid.in_words}, and the scan {native.in_words}"
        raise refuse(path, f"on another grid: {grids}; {advice}")
    offset = min(
        np.linalg.norm(labels.grid.corners - grid.corners, axis=1).max()
        for grid in (native, without_shear(native))
    )
    if offset > MAX_OFFSET * native.zooms.min():
        raise refuse(path, f"on another grid, up to {offset:.1f} mm from the scan's; {advice}")
    present = np.flatnonzero(np.bincount(labels.data.ravel())).tolist()
    if unknown := sorted({*present} - {0, *(label.code for label in labels_of(STRUCTURES))}):
        codes = f"unknown code{'s' * (len(unknown) > 1)} {listed(unknown, 6)}"
        raise refuse(path, f"{codes}; use only those in anatseg's desc-structures_dseg.tsv")
    return Volume(labels.data.astype(np.int16), native.affine)
