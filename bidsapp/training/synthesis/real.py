"""Real heads to train on: their labels, and what is known of all that lies around the brain."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from bidsapp.anatomy.segmentation import brain_mask, label_voxels
from bidsapp.errors import refuse
from bidsapp.imaging.files.reading import read_labels, read_scan
from bidsapp.imaging.grids.morphology import close, dilate, erode, largest_component
from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box
from bidsapp.imaging.intensity.bias import estimate_bias
from bidsapp.imaging.registration.alignment import align_regions
from bidsapp.imaging.registration.regions import WHITE, Regions
from bidsapp.imaging.registration.rigid import register_alike, register_contrasts
from bidsapp.models.devices import Device
from bidsapp.models.file import load_model, load_segmenter
from bidsapp.models.inputs import typical_intensity
from bidsapp.models.segmenter import run_segmenter
from bidsapp.models.spec import ModelSpec
from bidsapp.models.stripper import find_regions
from bidsapp.training.recipes.anatomy import Nucleus
from bidsapp.training.synthesis.anatomy import Anatomy, finish_anatomy, tissue_of
from bidsapp.training.synthesis.codes import decode
from bidsapp.training.synthesis.tissue_types import FIRST_BRAIN, TissueType

# Gaps in the brain that a ball of this radius cannot enter are fluid.
SULCUS_MM = 3.0
# The skull's inner table lies within RIM_MM of the brain, closed by a ball of CISTERN_MM.
CISTERN_MM, RIM_MM = 10.0, 3.0
BASAL_CISTERNS_MM = 8.0
# A model's labels that hang on the brain by less than this are mucosa or marrow.
STALK_MM = 2.0
ROOM_VOXELS = 24


@dataclass(frozen=True)
class Labeller:
    """The model files that label the scans which have no labels."""

    stripper: Path
    segmenter: Path

    def _correct(self, image: Volume, source: Path) -> tuple[Volume, Regions]:
        regions = find_regions(load_model(self.stripper), image, Device(), source)
        field = estimate_bias(image, regions.tissue, regions.of(WHITE))
        return image.like(image.data / field.data), regions

    @torch.no_grad()
    def label(self, images: Mapping[str, Volume], source: Path) -> Volume:
        """On the CPU, so that the labels are the same whatever trains on them."""
        contrast, image = next(iter(images.items()))
        corrected, regions = self._correct(image, source)
        model, to_scan = load_segmenter(self.segmenter), align_regions(regions, image.grid).affine
        posterior = run_segmenter(model, {contrast: corrected}, regions, to_scan, Device())
        return label_voxels(posterior, brain_mask(posterior, image.grid)).structures

    @torch.no_grad()
    def coregister(self, fixed: Volume, moving: Volume, source: Path) -> Volume:
        """`moving` on the grid of `fixed`."""
        (target, here), (other, there) = (self._correct(one, source) for one in (fixed, moving))
        initial, _ = register_alike(here.pseudo_t1w, there.pseudo_t1w)
        transform, _ = register_contrasts(target, other, here.cavity, initial)
        return fixed.like(resample(moving, fixed.grid.moved(transform)).data)


def surround(tissue_map: Array, image: Array, zooms: Array) -> Array:
    """Around a bare brain: fluid in the sulci, a shell that is fluid or skull, then the head."""
    brain = tissue_map >= FIRST_BRAIN
    body = largest_component(erode(close(brain, zooms, SULCUS_MM), zooms, STALK_MM))
    brain &= dilate(body, zooms, STALK_MM + 2)
    around = np.where(image > 0.2 * np.median(image[brain]), TissueType.SOFT_TISSUE, TissueType.AIR)
    around[dilate(close(brain, zooms, CISTERN_MM), zooms, RIM_MM)] = TissueType.UNSURE
    around[dilate(brain & (tissue_map == TissueType.BRAINSTEM), zooms, BASAL_CISTERNS_MM)] = (
        TissueType.UNSURE
    )
    around[close(brain, zooms, SULCUS_MM)] = TissueType.CSF
    return np.where(brain, tissue_map, around).astype(np.uint8)


def _redraw(tissue_map: Array, other: Array, nuclei: Collection[Nucleus]) -> Array:
    """`other`, wherever either map has one of the nuclei."""
    types = [TissueType[name.upper()] for name in nuclei]
    return np.where(np.isin(tissue_map, types) | np.isin(other, types), other, tissue_map)


def _with_own_labels(paths: Mapping[str, Path], labels: Path) -> tuple[dict[str, Volume], Volume]:
    images = {contrast: read_scan(path).volume.canonical() for contrast, path in paths.items()}
    codes = read_labels(labels).canonical()
    for contrast, image in images.items():
        if not image.grid.matches(codes.grid):
            raise refuse(labels, f"not on the grid of {paths[contrast]}")
    return images, codes


def _model_labelled(paths: Mapping[str, Path], model: Labeller) -> tuple[dict[str, Volume], Volume]:
    """On the first scan's own voxels where they are near 1 mm: resampling would hide its noise."""
    (name, first), *others = ((c, read_scan(path).volume.canonical()) for c, path in paths.items())
    zooms = first.grid.zooms
    first = resample(first, first.grid.at_resolution(np.where(abs(zooms - 1.1) < 0.3, zooms, 1.0)))
    images = {name: first} | {c: model.coregister(first, image, paths[c]) for c, image in others}
    return images, model.label(images, paths[name])


def real_anatomy(
    spec: ModelSpec,
    paths: Mapping[str, Path],
    labels: Path | None,
    labeller: Labeller | None = None,
    redrawn: Collection[Nucleus] = (),
) -> Anatomy:
    """A head with its scans, by contrast, scaled as the network of `spec` takes them."""
    source = labels or next(iter(paths.values()))
    if labels:
        images, codes = _with_own_labels(paths, labels)
    else:
        assert labeller is not None
        images, codes = _model_labelled(paths, labeller)
    tissue_map, right = decode(source, codes)
    if labeller and redrawn:
        other, is_right = decode(source, labeller.label(images, source))
        mended = _redraw(tissue_map, other, redrawn)
        tissue_map, right = mended, np.where(mended == tissue_map, right, is_right)
    if spec.has_atlas:  # a segmenter is not asked far from the brain
        box = bounding_box(tissue_map >= FIRST_BRAIN, ROOM_VOXELS)
        images = {contrast: image.crop(box) for contrast, image in images.items()}
        codes, tissue_map, right = codes.crop(box), tissue_map[box], right[box]
    if not (tissue_map == TissueType.BONE).any():
        tissue_map = surround(tissue_map, next(iter(images.values())).data, codes.grid.zooms)
    anatomy = finish_anatomy(codes.like(tissue_map), right)
    tissue, scaled = tissue_of(anatomy), {}
    for contrast, image in images.items():
        data = image.data
        if spec.has_atlas:  # in use, a segmenter comes after N4 and a stripper before
            white = image.like(anatomy.tissue_map.data == TissueType.WHITE)
            data = data / estimate_bias(image, image.like(tissue), white).data
        scaled[contrast] = data / typical_intensity(data, tissue, spec.scaling)
    return replace(anatomy, images=scaled, model_labelled=labels is None)
