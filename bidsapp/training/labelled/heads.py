"""Labelled scans after the steps that `anatseg` runs before a model, cached on disk."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from bidsapp import __version__
from bidsapp.errors import refuse
from bidsapp.files import atomic, sha256
from bidsapp.imaging.reading import MAX_CODE, checksums, read_grid, read_labels
from bidsapp.imaging.volume import Array, Volume
from bidsapp.installed import shipped_model
from bidsapp.models.file import load_model
from bidsapp.models.segmentation import brain_mask
from bidsapp.pipeline import preprocess
from bidsapp.qc.flags import is_misaligned
from bidsapp.training.labelled.examples import Example
from bidsapp.training.recipes.labelled import CustomLabel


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
            names = [name for name in ("T1w", "T2w", "mask") if name in stored]
            volumes = {name: Volume(stored[name], stored[f"{name}_affine"]) for name in names}
            mask, aligned = volumes.pop("mask"), bool(stored["aligned"])
            return cls(volumes, mask, stored["from_frame"], aligned, stored["codes"])


def check_example(example: Example) -> set[int]:
    """The codes of its labels. Of the images, only the headers are read."""
    grid, *_ = map(read_grid, example.images)
    labels = read_labels(example.labels)
    if not labels.stored_like(grid.affine).grid.matches(grid):
        raise refuse(example.labels, f"not on the grid of {example.reference}")
    return set(np.flatnonzero(np.bincount(labels.data.ravel())).tolist())


def cache_file(cache: Path, purpose: object, images: Sequence[Path]) -> Path:
    key = repr([__version__, purpose, *checksums(images)])
    return cache / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.npz"


def prepare_head(example: Example, cache: Path, device: torch.device) -> Path:
    models = [sha256(shipped_model(name)) for name in ("stripper", "adult")]
    file = cache_file(cache, [*example.files, *models], [*example.images, example.labels])
    if file.exists():
        return file
    found = preprocess(example.files, device)
    if len(found.images) < len(example.files):
        raise refuse(example.images[-1], f"it does not match or cover {example.reference}")
    mask = found.stripped.mask or brain_mask(
        found.posterior(load_model(shipped_model("adult")), device), found.reference.grid
    )
    codes = read_labels(example.labels).stored_like(mask.affine).data.astype(np.uint16)
    aligned = not is_misaligned(found.alignment.measures)
    return Head(found.images, mask, found.alignment.affine, aligned, codes).save(file)
