"""Real heads to train on: their labels, and what is known of all that lies around the brain."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from bidsapp.anatomy.segmentation import brain_mask, label_voxels
from bidsapp.errors import refuse
from bidsapp.imaging.files.reading import read_labels, read_scan
from bidsapp.imaging.grids.morphology import close, dilate, erode, largest_component
from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.imaging.intensity.bias import estimate_bias
from bidsapp.imaging.registration.alignment import align_regions
from bidsapp.imaging.registration.regions import WHITE
from bidsapp.models.devices import Device
from bidsapp.models.file import load_model, load_segmenter
from bidsapp.models.inputs import typical_intensity
from bidsapp.models.segmenter import run_segmenter
from bidsapp.models.spec import ModelSpec
from bidsapp.models.stripper import find_regions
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


@dataclass(frozen=True)
class Labeller:
    """The model files that label the scans which have no labels."""

    stripper: Path
    segmenter: Path

    @torch.no_grad()
    def label(self, images: Mapping[str, Volume], source: Path) -> Volume:
        """On the CPU, so that the labels are the same whatever trains on them."""
        cpu, (contrast, image) = Device(), next(iter(images.items()))
        regions = find_regions(load_model(self.stripper), image, cpu, source)
        field = estimate_bias(image, regions.tissue, regions.of(WHITE))
        corrected = {contrast: image.like(image.data / field.data)}
        to_scan = align_regions(regions, image.grid).affine
        posterior = run_segmenter(load_segmenter(self.segmenter), corrected, regions, to_scan, cpu)
        return label_voxels(posterior, brain_mask(posterior, image.grid)).structures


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


def _read_images(paths: Mapping[str, Path], labels: Path | None) -> dict[str, Volume]:
    images = {contrast: read_scan(path).volume.canonical() for contrast, path in paths.items()}
    first, *_ = paths.values()
    grid = read_labels(labels).canonical().grid if labels else next(iter(images.values())).grid
    for contrast, image in images.items():
        if not image.grid.matches(grid):
            raise refuse(labels or first, f"not on the grid of {paths[contrast]}")
    if labels:
        return images
    return {name: resample(image, grid.at_resolution(1.0)) for name, image in images.items()}


def real_anatomy(spec: ModelSpec, paths: Mapping[str, Path], labels: Path | Labeller) -> Anatomy:
    """A head with its scans, by contrast, scaled as the network of `spec` takes them."""
    if isinstance(labels, Path):
        source, images = labels, _read_images(paths, labels)
        codes = read_labels(labels).canonical()
    else:
        source, images = next(iter(paths.values())), _read_images(paths, None)
        codes = labels.label(images, source)
    tissue_map, right = decode(source, codes)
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
    return replace(anatomy, images=scaled, model_labelled=isinstance(labels, Labeller))
