"""Finding the brain in a head of any contrast."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import torch

from bidsapp.errors import refuse
from bidsapp.imaging.bias import strong_bias
from bidsapp.imaging.masks import read_mask
from bidsapp.imaging.mni import T1W_BRIGHTNESS
from bidsapp.imaging.morphology import dilate, fill_holes, largest_component
from bidsapp.imaging.resample import resample, resample_labels
from bidsapp.imaging.volume import Array, Volume
from bidsapp.labels import REGIONS
from bidsapp.models.file import Model
from bidsapp.models.inputs import prepare
from bidsapp.models.tiles import predict
from bidsapp.settings import StripMode

# A third of a newborn's.
MIN_BRAIN_ML = 120.0
# Of the voxels that are not zero, the brain holds under a half in a head, and most once stripped.
STRIPPED_SHARE = 0.75
# In the network's units, where 0 is the head's typical intensity and -2 is black.
NEARLY_BLACK = -1.8
NO_BRAIN = "no brain was found in it"
WHITE, GREY, VENTRICLES = 2, 3, 4


@dataclass(frozen=True)
class Regions:
    """The stripper's probabilities of `labels.REGIONS`, at 2 mm: (regions, X, Y, Z)."""

    probabilities: Array
    affine: Array

    def _weighted(self, weights: list[float]) -> Volume:
        return Volume(
            np.tensordot(np.array(weights, np.float32), self.probabilities, 1), self.affine
        )

    def of(self, code: int) -> Volume:
        return self._weighted([region.code == code for region in REGIONS])

    @property
    def tissue(self) -> Volume:
        return self._weighted([region.tissue != "CSF" for region in REGIONS])

    @property
    def cavity(self) -> Volume:
        """The mask of everything inside the skull."""
        return Volume(fill_holes(self.probabilities.sum(axis=0) > 0.5), self.affine)

    @property
    def pseudo_t1w(self) -> Volume:
        """The brain as a stripped T1w would show it."""
        return self._weighted([T1W_BRIGHTNESS[region.tissue or "CSF"] for region in REGIONS])

    def without(self, excluded: Array) -> "Regions":
        return Regions(self.probabilities * ~excluded, self.affine)

    def save(self, path: Path) -> Path:
        np.savez(path, probabilities=self.probabilities, affine=self.affine)
        return path

    @classmethod
    def load(cls, path: Path | str) -> "Regions":
        with np.load(path) as stored:
            return cls(stored["probabilities"], stored["affine"])


def _run(model: Model, image: Volume, device: torch.device, source: Path | str) -> Regions:
    grid = image.grid
    channels = prepare(model.spec, {"any": image}, grid)
    near = dilate(channels[0].numpy() > NEARLY_BLACK, grid.zooms, 6)
    voxels = torch.from_numpy(np.argwhere(near))
    probabilities = np.zeros((len(REGIONS), *grid.shape), np.float32)
    probabilities[:, near] = predict(model, channels, grid, voxels, device, mirror=True)[:, 1:].T
    cavity = largest_component(probabilities.sum(axis=0) > 0.5)
    regions = Regions(probabilities * dilate(fill_holes(cavity), grid.zooms, 2), grid.affine)
    if (
        (regions.tissue.data > 0.5) & (image.data > 0)
    ).sum() * grid.voxel_mm3 < MIN_BRAIN_ML * 1000:
        raise refuse(source, NO_BRAIN)
    return regions


def find_regions(model: Model, image: Volume, device: torch.device, source: Path | str) -> Regions:
    """Run the stripper along the scan's own voxel axes; `source` names the scan in a refusal."""
    coarse = resample(image, image.grid.at_resolution(model.spec.zooms, model.network.stride))
    regions = _run(model, coarse, device, source)
    if (field := strong_bias(coarse.data, regions.tissue.data > 0.5)) is not None:
        regions = _run(model, coarse.like(coarse.data / field), device, source)
    return regions


def is_stripped(image: Volume, regions: Regions) -> bool:
    cavity = regions.cavity
    present = resample(image.like(image.data > 0), cavity.grid).data > 0.5
    near = dilate(cavity.data, cavity.grid.zooms, 2)
    return bool((present & near).sum() > STRIPPED_SHARE * present.sum())


@dataclass(frozen=True)
class SuppliedMask:
    """A brain mask on any grid of the scan's world."""

    path: Path
    mask: Volume
    #: The file's name, and how it was read.
    description: str

    @classmethod
    def read(cls, path: Path) -> "SuppliedMask":
        return cls(path, *read_mask(path))

    def on(self, image: Volume) -> Volume | None:
        """None if too little of it lies over the image."""
        mask = resample_labels(self.mask, image.grid)
        return mask if mask.data.sum() * mask.grid.voxel_mm3 >= MIN_BRAIN_ML * 1000 else None

    def require_on(self, image: Volume) -> Volume:
        if (mask := self.on(image)) is None:
            raise refuse(self.path, "the mask is nearly empty, or does not lie over its scan")
        return mask


@dataclass(frozen=True)
class Stripped:
    #: None where the mask is to be drawn around the segmentation.
    mask: Volume | None
    origin: Literal["own", "supplied", "stripped"]
    #: Whether the scan came without a skull.
    stripped: bool
    remarks: tuple[str, ...] = ()


def strip(
    image: Volume, regions: Regions, mode: StripMode = "auto", supplied: SuppliedMask | None = None
) -> Stripped:
    """Settle where the brain mask comes from."""
    if supplied is not None:
        remark = f"The brain mask is the one supplied: {supplied.description}."
        mask = supplied.require_on(image)
        return Stripped(mask, "supplied", is_stripped(image, regions), (remark,))
    stripped = mode == "skip" or is_stripped(image, regions)
    if mode == "force" or not stripped:
        return Stripped(None, "own", stripped)
    remark = "The scan was taken as skull-stripped: its brain mask is all that is not zero."
    return Stripped(image.like(fill_holes(image.data > 0)), "stripped", True, (remark,))
