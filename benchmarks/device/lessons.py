"""Recipes to train, and their data, which is made from one head's results.

Their labels are model-labelled, and their weights are of no use.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.device.agreement import Results
from benchmarks.harness import ROOT
from benchmarks.papers.trials import TRIALS
from bidsapp.imaging.files.reading import read_labels, read_values
from bidsapp.imaging.files.storage import to_nifti, write_nifti
from bidsapp.imaging.grids.morphology import dilate
from bidsapp.imaging.grids.volume import Volume
from bidsapp.installed import BUILT_IN_SPACE
from bidsapp.models.spec import ModelSpec
from bidsapp.networks.table import ARCHITECTURES, FOLDED
from bidsapp.tables import write_table
from bidsapp.training.recipes.reading import AnyRecipe, parse_recipe, read_recipe

STANDARD = f"space-{BUILT_IN_SPACE}_"
SKULL, SOFT_TISSUE = 165, 258
# From the order of BIDS to that of the papers' trials.
TO_IBSR = np.array([0, 2, 3, 1], np.uint8)


@dataclass(frozen=True)
class Lesson:
    recipe: AnyRecipe
    spec: ModelSpec

    def changed(self, **sections: dict[str, Any]) -> "Lesson":
        content = self.recipe.model_dump(exclude_unset=True)
        content |= {name: content.get(name, {}) | keys for name, keys in sections.items()}
        return replace(self, recipe=type(self.recipe).model_validate(content))


def _write(volume: Volume, path: Path) -> str:
    write_nifti(to_nifti(volume.data, volume.affine), path)
    return str(path)


def _whole_head(head: Results, space: str) -> Volume:
    """The structures, in a shell of bone, in whatever else has signal."""
    codes = read_labels(head.path(f"{space}desc-structures_dseg.nii.gz"))
    image, brain = read_values(head.path(f"{space}desc-preproc_T1w.nii.gz")).data, codes.data > 0
    around = np.where(image > 0.2 * np.median(image[brain]), SOFT_TISSUE, 0)
    around[dilate(brain, codes.grid.zooms, 5.0)] = SKULL
    return codes.like(np.where(brain, codes.data, around).astype(np.int16))


def _adult(head: Results, t1w: Path, label_maps: Sequence[Path], folder: Path) -> Lesson:
    codes = read_labels(head.path(f"{STANDARD}desc-structures_dseg.nii.gz"))
    plaque = dilate(np.isin(codes.data, (4, 43)), codes.grid.zooms, 3.0) & (codes.data == 2)
    maps = [str(path.absolute()) for path in label_maps] or [
        _write(_whole_head(head, space), folder / f"{space}head.nii.gz") for space in ("", STANDARD)
    ]
    scans = [{"T1w": str(t1w), "labels": str(head.path("desc-structures_dseg.nii.gz"))}]
    return Lesson(*read_recipe(ROOT / "recipes" / "adult.toml")).changed(
        data={"label_maps": maps, "brain_maps": [], "scans": scans, "validation": scans},
        lesions={"plaque_maps": [_write(codes.like(np.uint8(plaque)), folder / "plaque.nii.gz")]},
    )


def _parcels(head: Results) -> Lesson:
    native, standard = (str(head.path(f"{space}desc-DKT_dseg.nii.gz")) for space in ("", STANDARD))
    data = {"label_maps": [standard], "validation": [native]}
    return Lesson(*read_recipe(ROOT / "recipes" / "parcels.toml")).changed(data=data)


def _papers(head: Results, t1w: Path, folder: Path) -> dict[str, Lesson]:
    """As in `make papers`, and in 3D where a network has both forms."""
    tissues = read_labels(head.path("dseg.nii.gz"))
    labels = _write(tissues.like(TO_IBSR[tissues.data]), folder / "tissues.nii.gz")
    row = {"subject": "1", "T1w": t1w, "labels": labels}
    write_table(folder / "tissues.tsv", list(row), [row])
    trials = {
        trial.architecture: replace(trial, labels="tissues")
        for trial in reversed(TRIALS.values())
        if trial.labels in ("tissues", "cut") and trial.arguments != "dimensions = 2"
    }
    return {
        name: Lesson(*parse_recipe(trials[name].recipe(1), folder)).changed(
            split={"validation": []}
        )
        for name in ARCHITECTURES
        if name != FOLDED
    }


def make_lessons(
    head: Results, t1w: Path, label_maps: Sequence[Path], folder: Path
) -> dict[str, Lesson]:
    """The adult's, the parcellator's and each paper's, with paths that start at `folder`."""
    shipped = {"adult": _adult(head, t1w, label_maps, folder), "parcels": _parcels(head)}
    return shipped | _papers(head, t1w, folder)
