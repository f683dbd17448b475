"""How far two runs' results for one head lie apart."""

import json
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from nibabel.affines import from_matvec

from benchmarks.device.report import Report
from benchmarks.scoring import mean_dice
from bidsapp.imaging.files.reading import read_labels
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Array, Grid
from bidsapp.imaging.registration.warp import LPS
from bidsapp.installed import BUILT_IN_SPACE

# Four or five times as far as bfloat16 moves them on a CPU (docs/gpus.md).
LEAST_DICE, MOST_MEAN_MM = 0.98, 0.2
COLUMNS = ["Against the CPU", "Structures' Dice", "Parcels' Dice", "Warp, mean mm", "Warp, most"]


@dataclass(frozen=True)
class Results:
    output: Path
    subject: str = "1"

    def path(self, ending: str) -> Path:
        return self.output / f"sub-{self.subject}" / "anat" / f"sub-{self.subject}_{ending}"

    def labels(self, name: str) -> Array:
        return read_labels(self.path(f"desc-{name}_dseg.nii.gz")).data

    def qc(self) -> dict[str, list[str]]:
        return json.loads(self.path("qc.json").read_text())

    def warp(self) -> tuple[Grid, Array]:
        """The field's grid, and where each of its voxels lies in the scan, in ITK's world."""
        with h5py.File(self.path(f"from-T1w_to-{BUILT_IN_SPACE}_mode-image_xfm.h5")) as file:
            affine = file["TransformGroup/1/TransformParameters"][:]
            field = file["TransformGroup/2/TransformParameters"][:]
            place = file["TransformGroup/2/TransformFixedParameters"][:]
        shape, origin, zooms, axes = np.split(place, [3, 6, 9])
        grid = Grid(tuple(map(int, shape)), from_matvec(axes.reshape(3, 3) * zooms, origin))
        points = grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1))
        points += field.reshape(*grid.shape[::-1], 3).swapaxes(0, 2)
        return grid.moved(LPS), points @ affine[:9].reshape(3, 3).T + affine[9:]


def compare(report: Report, case: str, found: Results, reference: Results) -> None:
    """A row under `COLUMNS`."""
    dices = [mean_dice(found.labels(n), reference.labels(n)) for n in ("structures", "DKT")]
    (grid, ours), (_, theirs) = found.warp(), reference.warp()
    brain = read_labels(reference.path(f"space-{BUILT_IN_SPACE}_desc-brain_mask.nii.gz"))
    apart = np.linalg.norm(ours - theirs, axis=-1)[resample_labels(brain, grid).data > 0]
    report.row([case, *(f"{mean:.4f}" for mean in dices), float(apart.mean()), float(apart.max())])
    report.expect(min(dices) >= LEAST_DICE, f"{case}: a Dice of {LEAST_DICE} with the CPU")
    report.expect(apart.mean() <= MOST_MEAN_MM, f"{case}: the CPU's warp within {MOST_MEAN_MM} mm")
    report.expect(found.qc()["flags"] == reference.qc()["flags"], f"{case}: the CPU's flags")
