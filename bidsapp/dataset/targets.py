"""A template made ready to register to: labelled by the shipped model that suits it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bidsapp.anatomy.landmarks import group_shares
from bidsapp.anatomy.quality import confidence, network_agreement
from bidsapp.errors import DataError, refuse
from bidsapp.imaging.files.reading import read_scan
from bidsapp.imaging.grids.resample import as_tensor, resample
from bidsapp.imaging.grids.volume import Array, Grid, Volume
from bidsapp.imaging.intensity.appearance import describe_appearance
from bidsapp.imaging.intensity.correction import correct_bias
from bidsapp.imaging.registration.alignment import align_regions
from bidsapp.imaging.registration.demons import SHRINKS
from bidsapp.imaging.registration.regions import Regions
from bidsapp.installed import PARCELLATOR, shipped_model
from bidsapp.labels import OTHER_CSF, STRUCTURES
from bidsapp.models.devices import Device
from bidsapp.models.file import load_model
from bidsapp.models.parcellator import parcellate_sides
from bidsapp.models.posterior import Posterior
from bidsapp.models.segmenter import run_segmenter
from bidsapp.models.stripper import find_regions

VOXEL_MM = 2.0
MARGIN_MM = 12.0
# Keeps the field's voxels off every template's. Where all coincide, nitransforms 25.1 looks them up
# without interpolating, and fMRIPrep's BOLD resampling fails on those beyond the field.
OFF_LATTICE_MM = 1 / 64
# What the report outlines of a template: its brain, its white matter, its ventricles.
OUTLINES = ([s.code for s in STRUCTURES if s.code != OTHER_CSF], (2, 7), (4, 14, 15))
# Brains under the first size are infants', and those over the second are not.
INFANT_ML, ADULT_ML = 750, 1300
# A template may have been scaled, so under this confidence the other model is tried too.
SURE, SURER_BY = 0.86, 0.02
# Averages are free of bias; one person's scan that serves as a template may not be.
BIASED = 0.2


@dataclass(frozen=True)
class Target:
    """A template at 2 mm: its structures, its intensities, and the affine from MNI space to it."""

    #: Each voxel's shares of `CHANNELS` and of `OUTLINES`. Both, and the image, are in 255ths.
    channels: Array
    outlines: Array
    image: Volume
    mni_to_template: Array
    #: The name of the model that labelled it, and the measures by which to judge that.
    model: str
    measures: dict[str, float]


def _grid_around(regions: Regions) -> Grid:
    brain = regions.tissue.grid.to_world(np.argwhere(regions.tissue.data > 0.5))
    low, high = np.floor(brain.min(axis=0) - MARGIN_MM), brain.max(axis=0) + MARGIN_MM
    affine = np.eye(4)
    affine[:3, 3] = low + OFF_LATTICE_MM
    box = Grid(tuple(np.ceil(high - low).astype(int).tolist()), affine)
    return box.at_resolution(VOXEL_MM, SHRINKS[0])


def label_t1w(
    name: str, image: Volume, regions: Regions, mni_to_scan: Array, device: Device
) -> Posterior:
    """As templates are labelled: by a shipped model, from a T1w alone, in one pass."""
    model = load_model(shipped_model(name))
    return run_segmenter(model, {"T1w": image}, regions, mni_to_scan, device, mirror=False)


def _in_bytes(shares: Tensor) -> Array:
    return (255 * shares.clamp(0, 1)).round().to(torch.uint8).numpy()


def describe_template(template: Path, scans_model: str, device: Device) -> Target:
    """`scans_model`, `adult` or `infant`, is taken where the template's size could be either's."""
    image = read_scan(template).volume.canonical()
    try:
        regions = find_regions(load_model(shipped_model("stripper")), image, device, template)
    except DataError as error:
        raise refuse(template, "no human brain was found in this template") from error
    corrected, bias = correct_bias(image, regions, "T1w")
    image = corrected if (bias["inu_range"] or 0) > BIASED else image
    alignment = align_regions(regions, image.grid)
    ml = float((regions.tissue.data > 0.5).sum() * regions.tissue.grid.voxel_mm3 / 1000)

    name = "infant" if ml < INFANT_ML else "adult" if ml > ADULT_ML else scans_model
    posterior = label_t1w(name, image, regions, alignment.affine, device)
    if confidence(posterior) < SURE:
        other = "adult" if name == "infant" else "infant"
        second = label_t1w(other, image, regions, alignment.affine, device)
        if confidence(second) > confidence(posterior) + SURER_BY:
            name, posterior = other, second
    tissue = posterior.weighted(np.array([[s.tissue != "CSF"] for s in posterior.classes]))
    measures = alignment.measures | {
        "brain_ml": ml,
        "confidence": confidence(posterior),
        "network_agreement": network_agreement(posterior.rows.like(tissue[0].numpy()), regions),
        "other_contrast": float(describe_appearance(image, regions, "T1w").is_other_contrast),
    }
    grid = _grid_around(regions)
    parcellator = load_model(shipped_model(PARCELLATOR))
    parcels = parcellate_sides(parcellator, posterior, alignment.affine, device)
    channels = _in_bytes(group_shares(posterior, parcels, grid))
    outlines = _in_bytes(group_shares(posterior, {}, grid, OUTLINES))
    coarse = as_tensor(resample(image, grid).data)
    image = Volume(_in_bytes(coarse / coarse.max()), grid.affine)
    return Target(channels, outlines, image, alignment.affine, name, measures)
