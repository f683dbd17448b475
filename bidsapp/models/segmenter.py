"""Running a segmenter in MNI space."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from bidsapp.contrasts import REFERENCES
from bidsapp.imaging.grids.morphology import dilate
from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Array, Grid, Volume, voxels_of
from bidsapp.imaging.registration.mni import MNI_GRID
from bidsapp.imaging.registration.regions import Regions
from bidsapp.models.devices import Device
from bidsapp.models.file import Model
from bidsapp.models.inputs import prepare
from bidsapp.models.posterior import Posterior
from bidsapp.models.spec import ModelSpec
from bidsapp.models.tiles import predict

# The segmenter has the last word this far beyond the stripper's border.
MARGIN_MM = 4.0
# Between these probabilities of a lesion, the anatomy passes from the reference's to that of all.
HEALTHY, DISEASED = 0.2, 0.5
# A reference with thicker slices shares the borders with an image that is twice as sharp.
THICK_MM = 2.0


def _on_grid(mask: Volume, grid: Grid) -> Array:
    """By way of the mask's own resolution: a turn costs far more for each voxel than a zoom."""
    coarse = resample(mask, grid.at_resolution(np.maximum(mask.grid.zooms.min(), grid.zooms)))
    return resample(coarse, grid).data > 0.5


def outlining(spec: ModelSpec, images: Mapping[str, Volume]) -> list[str]:
    """The contrasts that draw the healthy anatomy. The others only show the lesions.

    A second image moves the borders, and so the numbers, even where it shows them no better.
    """
    sides = {c: float(image.grid.zooms.max()) for c, image in images.items() if c in spec.contrasts}
    if spec.borders == "all":
        return [*sides]
    (reference, coarsest), *others = sides.items()
    sharper = (c for c, mm in others if c in REFERENCES and coarsest > max(2 * mm, THICK_MM))
    return [reference, *sharper]


def assisting(spec: ModelSpec, images: Mapping[str, Volume]) -> list[str]:
    """The one other contrast that shows the lesions, if there is any: a FLAIR before a T2w."""
    drawing = outlining(spec, images)
    others: list[str] = [c for c in images if c in spec.contrasts and c not in drawing]
    return ["FLAIR"] if "FLAIR" in others else others


def with_lesions(alone: Tensor, together: Tensor, classes: int, *, has_flair: bool) -> Tensor:
    """The reference's own anatomy, but in the lesions that both contrasts together show.

    Healthy tracts are bright in a T2w, so only a FLAIR adds plaques where the reference has none.
    """
    lesions = slice(1 + classes, -1)
    if not has_flair:
        together[:, lesions.start].clamp_(max=alone[:, lesions].amax(dim=1))
    share = (together[:, lesions].amax(dim=1) - HEALTHY) / (DISEASED - HEALTHY)
    alone.lerp_(together, share.clamp_(0, 1)[:, None])
    alone[:, lesions] = together[:, lesions]
    return alone


def run_segmenter(
    model: Model,
    images: Mapping[str, Volume],
    regions: Regions,
    to_scan: Array,
    device: Device,
    mirror: bool = True,
) -> Posterior:
    """Segment bias-corrected `images`, by contrast and the reference first.

    `to_scan` takes MNI space to their world.
    """
    mni_grid = MNI_GRID.at_resolution(model.spec.zooms, model.network.stride)
    grid = mni_grid.moved(to_scan)
    cavity = regions.cavity
    near = cavity.like(dilate(cavity.data, cavity.grid.zooms, MARGIN_MM))
    asked, tissue = (_on_grid(mask, grid) for mask in (near, regions.tissue))
    spec, mirror = model.spec, mirror and model.spec.mirror
    drawing, others = outlining(spec, images), assisting(spec, images)
    channels = prepare(spec, {c: images[c] for c in drawing + others}, grid, tissue)
    voxels = torch.from_numpy(voxels_of(asked))
    values = device.infer(predict, model, channels, mni_grid, voxels, mirror=mirror)
    if others:
        channels[[*map(spec.contrasts.index, others)]] = 0
        alone = device.infer(predict, model, channels, mni_grid, voxels, mirror=mirror)
        values = with_lesions(alone, values, len(spec.classes), has_flair="FLAIR" in others)
    return Posterior.from_voxels(model.spec.classes, Volume(asked, grid.affine), values)
