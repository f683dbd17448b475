"""Label maps made ready for training: cleaned, divided into tissue types, aligned to MNI space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from torch import Tensor

from bidsapp.imaging.grids.morphology import (
    dilate,
    distance_to,
    erode,
    fill_holes,
    largest_component,
)
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box
from bidsapp.imaging.registration.mni import T1W_BRIGHTNESS, align_to_mni
from bidsapp.labels import STRUCTURES, Structure
from bidsapp.training.atlas import average_maps
from bidsapp.training.synthesis.borrowing import borrow_head
from bidsapp.training.synthesis.codes import decode
from bidsapp.training.synthesis.contrast import Levels
from bidsapp.training.synthesis.spine import end_at_foramen
from bidsapp.training.synthesis.tissue_types import (
    CEREBELLUM,
    FIRST_BRAIN,
    FIRST_INTRACRANIAL,
    FIRST_TISSUE,
    TissueType,
    class_table,
)
from bidsapp.training.synthesis.youth import rejuvenate

# A voxel is one int16, so that a patch costs one look-up: type, side, distance to the brain in mm.
TYPE_BITS, RIGHT_BIT, DISTANCE_SHIFT = 63, 64, 7
MAX_DISTANCE_MM = 12


@dataclass(frozen=True, eq=False)
class Anatomy:
    """One head. `to_voxels` takes points of MNI space to indices of `packed` and of `images`."""

    packed: Array
    to_voxels: Array
    #: Real scans by contrast, in units of their typical intensity; none for a bare label map.
    images: dict[str, Array]
    #: An infant's age; None for an adult.
    months: float | None = None
    model_labelled: bool = False

    @property
    def tissue_map(self) -> Volume:
        """The tissue types, placed in MNI space."""
        return Volume(self.packed & TYPE_BITS, np.linalg.inv(self.to_voxels))

    @cached_property
    def levels(self) -> dict[str, Levels]:
        """By contrast, the brightness of white matter, cortex and fluid in the real scan."""
        tissue_map = self.tissue_map.data
        masks = [
            tissue_map == t for t in (TissueType.WHITE, TissueType.CORTEX, TissueType.VENTRICLE)
        ]
        return {
            contrast: Levels(*(float(np.median(image[mask])) for mask in masks))
            for contrast, image in self.images.items()
        }

    @cached_property
    def positions(self) -> dict[int, Array]:
        """For each tissue type that is present, some of its positions in MNI space."""
        tissue_map = self.tissue_map
        thinned = tissue_map.data[::3, ::3, ::3]
        return {
            int(tissue_type): tissue_map.grid.to_world(
                3 * np.argwhere(thinned == tissue_type)
            ).astype(np.float32)
            for tissue_type in np.unique(thinned)
        }


def _subdivide(tissue_map: Array, zooms: Array) -> tuple[Array, Array]:
    """Add the tissue types that label maps leave out, and measure the distance to the brain."""
    tissue_map = tissue_map.copy()
    cavity = fill_holes(largest_component(tissue_map >= FIRST_INTRACRANIAL))
    tissue_map[~cavity & (tissue_map >= FIRST_INTRACRANIAL)] = TissueType.AIR
    tissue_map[cavity & (tissue_map < FIRST_INTRACRANIAL)] = TissueType.CSF
    distance = distance_to(tissue_map >= FIRST_BRAIN, zooms, MAX_DISTANCE_MM)
    fluid = tissue_map == TissueType.CSF
    tissue_map[fluid & erode(distance < 1.5, zooms, 1.45)] = TissueType.NARROW_SULCUS
    tissue_map[fluid & (distance > 1.1) & ~erode(cavity, zooms, 1.5)] = TissueType.DURA
    tissue_map[
        (tissue_map == TissueType.SOFT_TISSUE) & dilate(tissue_map == TissueType.SKIN, zooms, 3.5)
    ] = TissueType.SCALP_FAT
    dim = tissue_map == TissueType.LESION
    tissue_map[dim & ~dilate(erode(dim, zooms, 1.0), zooms, 1.8)] = TissueType.DIM_WHITE
    return tissue_map, np.rint(distance).astype(np.int16)


def in_mni(tissue_map: Volume) -> Volume:
    brightness = [0.0, *(T1W_BRIGHTNESS[s.tissue] if s.tissue else 0.0 for s in STRUCTURES)]
    pseudo_t1w = tissue_map.like(
        np.array(brightness, np.float32)[class_table(STRUCTURES)][tissue_map.data]
    )
    to_world, _ = align_to_mni(
        pseudo_t1w.crop(
            bounding_box(np.isin(tissue_map.data, [TissueType.CORTEX, *CEREBELLUM]), 16)
        )
    )
    return Volume(tissue_map.data, np.linalg.inv(to_world) @ tissue_map.affine)


def finish_anatomy(tissue_map: Volume, right: Array) -> Anatomy:
    """From the tissue types that label maps have, in the map's own world."""
    divided, distance = _subdivide(tissue_map.data, tissue_map.grid.zooms)
    placed = in_mni(tissue_map.like(divided))
    packed = end_at_foramen(placed) + RIGHT_BIT * right.astype(np.int16)
    return Anatomy(packed + (distance << DISTANCE_SHIFT), np.linalg.inv(placed.affine), {})


def dress(rng: np.random.Generator, bare: Volume, donor: Anatomy) -> Volume:
    """The tissue types of a bare brain, which has room around it, in the head of `donor`."""
    return bare.like(borrow_head(rng, in_mni(bare), donor.tissue_map))


def build_anatomy(path: Path, codes: Volume, youth: tuple[float, float] | None = None) -> Anatomy:
    """The anatomy on the grid of `codes`; `youth` scales the volumes of ventricles and sulci."""
    tissue_map, right = decode(path, codes)
    if youth is not None:
        tissue_map, right = rejuvenate(tissue_map, right, *youth, {})
    return finish_anatomy(codes.like(tissue_map), right)


def tissue_of(anatomy: Anatomy) -> Array:
    return np.asarray(anatomy.tissue_map.data >= FIRST_TISSUE)


def build_atlas(anatomies: Sequence[Anatomy], classes: Sequence[Structure]) -> Tensor:
    """How often each class lies at each place of MNI space, over the heads and their mirrors."""
    table = class_table(classes)
    maps = (one.like(table[one.data]) for one in (anatomy.tissue_map for anatomy in anatomies))
    return average_maps(maps, len(classes), mirror=True)
