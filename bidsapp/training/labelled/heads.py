"""Labelled scans after the steps that `anatseg` runs before a model, cached on disk."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsapp import __version__
from bidsapp.anatomy.segmentation import brain_mask, label_voxels
from bidsapp.contrasts import CONTRASTS
from bidsapp.dataset.named import scan_of_runs
from bidsapp.errors import refuse
from bidsapp.files import atomic, cached_arrays, sha256
from bidsapp.imaging.files.reading import MAX_CODE, checksums, read_grid, read_labels
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.installed import model_for_age, shipped_model
from bidsapp.models.custom import label_brain, view_brain
from bidsapp.models.devices import Device
from bidsapp.models.file import Model
from bidsapp.qc.flags import is_misaligned
from bidsapp.training.labelled.examples import Example
from bidsapp.training.recipes.labelled import CustomLabel
from bidsapp.workflows.pipeline import Context, InMemory
from bidsapp.workflows.stages import init_stages_wf

CACHE_FORMAT = 2


@dataclass(frozen=True)
class Head:
    images: dict[str, Volume]
    mask: Volume
    mni_to_scan: Array
    #: Whether the brain lies as its header says, and fits the template.
    aligned: bool
    #: On the grid of the mask, in the lab's codes.
    codes: Array

    def classes(self, labels: Sequence[CustomLabel]) -> Volume:
        """Indices of `labels` from 1; a code that is not listed is background."""
        table = np.zeros(MAX_CODE + 1, np.uint8)
        for index, label in enumerate(labels, start=1):
            table[list(label.codes)] = index
        return self.mask.like(table[self.codes])

    def labelled_by(self, model: Model, device: Device) -> Volume:
        """As `anatseg --model` would label it, in the lab's codes."""
        brain = view_brain(model, self.images, self.mask, self.mni_to_scan)
        return label_voxels(label_brain(model, brain, device), self.mask).structures

    def save(self, path: Path) -> Path:
        arrays = {"mask": self.mask.data, "mask_affine": self.mask.affine, "codes": self.codes}
        for contrast, image in self.images.items():
            arrays |= {contrast: image.data, f"{contrast}_affine": image.affine}
        with atomic(path) as partial:
            np.savez(
                partial,
                allow_pickle=False,
                mni_to_scan=self.mni_to_scan,
                aligned=self.aligned,
                **arrays,
            )
        return path

    @classmethod
    def load(cls, path: Path) -> "Head":
        with np.load(path) as stored:
            names = [name for name in (*CONTRASTS, "mask") if name in stored]
            volumes = {name: Volume(stored[name], stored[f"{name}_affine"]) for name in names}
            mask, aligned = volumes.pop("mask"), bool(stored["aligned"])
            return cls(volumes, mask, stored["mni_to_scan"], aligned, stored["codes"])


def check_example(example: Example) -> set[int]:
    """The codes of its labels. Of the images, only the headers are read."""
    grid, *_ = map(read_grid, example.images)
    labels = read_labels(example.labels)
    if not labels.stored_like(grid.affine).grid.matches(grid):
        raise refuse(example.labels, f"not on the grid of {example.reference}")
    return set(np.flatnonzero(np.bincount(labels.data.ravel())).tolist())


def cache_file(cache: Path, purpose: object, images: Sequence[Path]) -> Path:
    key = repr([__version__, CACHE_FORMAT, purpose, *checksums(images)])
    return cached_arrays(cache, key)


def prepare_head(example: Example, cache: Path) -> Path:
    models = [*map(sha256, (shipped_model("stripper"), model_for_age(example.age_months)))]
    file = cache_file(cache, [*example.files, *models], [*example.images, example.labels])
    if file.exists():
        return file
    scan = scan_of_runs(example.files, example.age_months)
    with tempfile.TemporaryDirectory(prefix="anatseg-") as folder:
        results = InMemory(init_stages_wf(Context()), "cpu", Path(folder), scan=scan)
        scans, aligned = results["coregistered"], results["aligned"]
        if len(scans.images) < len(example.files):
            raise refuse(example.images[-1], f"it does not match or cover {example.reference}")
        grid = scans.reference.grid
        mask = results["stripped"].mask or brain_mask(results["segmented"].posterior, grid)
    codes = read_labels(example.labels).stored_like(mask.affine).data.astype(np.uint16)
    upright = not is_misaligned(aligned.findings.measures)
    return Head(dict(scans.images), mask, aligned.whole_to_scan, upright, codes).save(file)
