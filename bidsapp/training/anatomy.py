"""Label maps made ready for training: cleaned, divided into kinds, aligned to the frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.frame import FRAME, T1W_BRIGHTNESS, align_to_frame
from bidsapp.imaging.morphology import dilate, distance_to, erode, fill_holes, largest_component
from bidsapp.imaging.resample import resample_labels
from bidsapp.imaging.volume import Array, Volume, bounding_box
from bidsapp.inference.inputs import ATLAS_GRID
from bidsapp.labels import STRUCTURES, Structure
from bidsapp.training.borrowing import borrow_head
from bidsapp.training.codes import decode
from bidsapp.training.contrast import Levels
from bidsapp.training.kinds import (
    CEREBELLUM,
    FIRST_BRAIN,
    FIRST_INTRACRANIAL,
    FIRST_TISSUE,
    Kind,
    class_table,
)
from bidsapp.training.spine import end_at_foramen
from bidsapp.training.youth import rejuvenate

# A voxel is one int16, so that a patch costs one look-up: kind, side, distance to the brain in mm.
KIND_BITS, RIGHT_BIT, DISTANCE_SHIFT = 63, 64, 7
MAX_DISTANCE_MM = 12


@dataclass(frozen=True, eq=False)
class Anatomy:
    """One head. `to_voxels` takes points of the frame to indices of `packed` and of `images`."""

    packed: Array
    to_voxels: Array
    #: Real scans by contrast, in units of their typical intensity; none for a bare label map.
    images: dict[str, Array]
    #: An infant's age; None for an adult.
    months: float | None = None
    model_labelled: bool = False

    @property
    def kinds(self) -> Volume:
        """The kinds, placed in the frame."""
        return Volume(self.packed & KIND_BITS, np.linalg.inv(self.to_voxels))

    @cached_property
    def levels(self) -> dict[str, Levels]:
        """Those of each real scan."""
        kinds = self.kinds.data
        masks = (
            kinds == Kind.WHITE,
            kinds == Kind.CORTEX,
            np.isin(kinds, [Kind.VENTRICLE, Kind.CSF]),
        )
        return {
            contrast: Levels(*(float(np.median(image[mask])) for mask in masks))
            for contrast, image in self.images.items()
        }

    @cached_property
    def places(self) -> dict[int, Array]:
        """For each kind that is present, some of its positions in the frame."""
        kinds = self.kinds
        thinned = kinds.data[::3, ::3, ::3]
        return {
            int(kind): kinds.grid.to_world(3 * np.argwhere(thinned == kind)).astype(np.float32)
            for kind in np.unique(thinned)
        }


def _subdivide(kinds: Array, zooms: Array) -> tuple[Array, Array]:
    """Add the kinds that label maps leave out, and measure the distance to the brain."""
    kinds = kinds.copy()
    cavity = fill_holes(largest_component(kinds >= FIRST_INTRACRANIAL))
    kinds[~cavity & (kinds >= FIRST_INTRACRANIAL)] = Kind.AIR
    kinds[cavity & (kinds < FIRST_INTRACRANIAL)] = Kind.CSF
    distance = distance_to(kinds >= FIRST_BRAIN, zooms, MAX_DISTANCE_MM)
    fluid = kinds == Kind.CSF
    kinds[fluid & erode(distance < 1.5, zooms, 1.45)] = Kind.NARROW_SULCUS
    kinds[fluid & (distance > 1.1) & ~erode(cavity, zooms, 1.5)] = Kind.DURA
    kinds[(kinds == Kind.SOFT_TISSUE) & dilate(kinds == Kind.SKIN, zooms, 3.5)] = Kind.SCALP_FAT
    dim = kinds == Kind.LESION
    kinds[dim & ~dilate(erode(dim, zooms, 1.0), zooms, 1.8)] = Kind.DIM_WHITE
    return kinds, np.rint(distance).astype(np.int16)


def _in_frame(kinds: Volume) -> Volume:
    brightness = [0.0, *(T1W_BRIGHTNESS[s.tissue] if s.tissue else 0.0 for s in STRUCTURES)]
    cartoon = kinds.like(np.array(brightness, np.float32)[class_table(STRUCTURES)][kinds.data])
    to_world, _ = align_to_frame(
        cartoon.crop(bounding_box(np.isin(kinds.data, [Kind.CORTEX, *CEREBELLUM]), 16))
    )
    return Volume(kinds.data, np.linalg.inv(to_world) @ kinds.affine)


def finish_anatomy(kinds: Volume, right: Array) -> Anatomy:
    """From the kinds that label maps have, in the map's own world."""
    divided, distance = _subdivide(kinds.data, kinds.grid.zooms)
    placed = _in_frame(kinds.like(divided))
    packed = end_at_foramen(placed) + RIGHT_BIT * right.astype(np.int16)
    return Anatomy(packed + (distance << DISTANCE_SHIFT), np.linalg.inv(placed.affine), {})


def dress(rng: np.random.Generator, bare: Volume, donor: Anatomy) -> Volume:
    """The kinds of a bare brain, which has room around it, in the head of `donor`."""
    return bare.like(borrow_head(rng, _in_frame(bare), donor.kinds))


def build_anatomy(path: Path, codes: Volume, youth: tuple[float, float] | None = None) -> Anatomy:
    """The anatomy on the grid of `codes`; `youth` scales the volumes of ventricles and sulci."""
    kinds, right = decode(path, codes)
    if youth is not None:
        kinds, right = rejuvenate(kinds, right, *youth, {})
    return finish_anatomy(codes.like(kinds), right)


def tissue_of(anatomy: Anatomy) -> Array:
    return np.asarray(anatomy.kinds.data >= FIRST_TISSUE)


def build_atlas(anatomies: Sequence[Anatomy], classes: Sequence[Structure]) -> Tensor:
    """How often each class lies at each place of the frame, over the heads and their mirrors."""
    table = class_table(classes)
    grid = FRAME.at_resolution(ATLAS_GRID.zooms / 2)
    counts = torch.zeros(len(classes) + 1, *grid.shape)
    for anatomy in anatomies:
        labels = torch.from_numpy(table[resample_labels(anatomy.kinds, grid).data])[None]
        counts.scatter_add_(0, labels, torch.ones(labels.shape))
    shares = torch.nn.functional.avg_pool3d(counts + counts.flip(1), 2) / (2 * len(anatomies))
    return (255 * shares).round().to(torch.uint8)
