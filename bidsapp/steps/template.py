"""A template made ready to register to: labelled by the shipped model that suits it."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from torch import Tensor

from bidsapp import __version__
from bidsapp.errors import DataError, refuse
from bidsapp.files import atomic, cached_arrays, sha256
from bidsapp.imaging.alignment import align_regions
from bidsapp.imaging.appearance import describe_appearance
from bidsapp.imaging.correction import correct_bias
from bidsapp.imaging.demons import LEVELS
from bidsapp.imaging.reading import read_scan
from bidsapp.imaging.regions import Regions
from bidsapp.imaging.resample import antialias, resample, resample_channels
from bidsapp.imaging.volume import Array, Grid, Volume
from bidsapp.installed import SHIPPED, shipped_model
from bidsapp.models.devices import Device
from bidsapp.models.file import load_model
from bidsapp.models.posterior import Posterior
from bidsapp.models.segmenter import run_segmenter
from bidsapp.models.stripper import find_regions
from bidsapp.qc.measures import confidence, network_agreement

CACHE_FORMAT = "3"
VOXEL_MM = 2.0
MARGIN_MM = 12.0
# Structures that never touch share a channel, by their left codes.
CHANNELS = ((2, 7), (3, 10), (4, 13, 14, 15), (8, 11, 18), (12, 17), (16, 26, 28))
# What the report outlines of a template: its brain, its white matter, its ventricles.
OUTLINES = (sum(CHANNELS, ()), (2, 7), (4, 14, 15))
# Brains under the first size are infants', and those over the second are not.
INFANT_ML, ADULT_ML = 750, 1300
# A template may have been scaled, so under this confidence the other model is tried too.
SURE, SURER_BY = 0.86, 0.02
# Averages are free of bias; one person's scan that serves as a template may not be.
BIASED = 0.2


@dataclass(frozen=True)
class Target:
    """A template at 2 mm: its structures, its intensities, and the affine from MNI space to it."""

    channels: Array
    outlines: Array
    image: Volume
    mni_to_template: Array
    #: The name of the model that labelled it, and the measures by which to judge that.
    model: str
    measures: dict[str, float]


def structure_channels(
    posterior: Posterior, grid: Grid, groups: Sequence[Collection[int]] = CHANNELS
) -> Tensor:
    weights = np.array([[s.code in codes for codes in groups] for s in posterior.classes])
    smooth = antialias(posterior.weighted(weights), posterior.grid, float(grid.zooms.min()))
    return resample_channels(smooth, posterior.grid, grid)


def _grid_around(regions: Regions) -> Grid:
    brain = regions.tissue.grid.to_world(np.argwhere(regions.tissue.data > 0.5))
    low, high = np.floor(brain.min(axis=0) - MARGIN_MM), brain.max(axis=0) + MARGIN_MM
    affine = np.eye(4)
    affine[:3, 3] = low
    box = Grid(tuple(np.ceil(high - low).astype(int).tolist()), affine)
    return box.at_resolution(VOXEL_MM, LEVELS[0][0])


def label_t1w(
    name: str, image: Volume, regions: Regions, mni_to_scan: Array, device: Device
) -> Posterior:
    """As templates are labelled: by a shipped model, from a T1w alone, in one pass."""
    model = load_model(shipped_model(name))
    return run_segmenter(model, {"T1w": image}, regions, mni_to_scan, device, mirror=False)


def _describe(template: Path, scans_model: str, device: Device) -> Target:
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
    channels, outlines = (
        structure_channels(posterior, grid, groups).half().numpy()
        for groups in (CHANNELS, OUTLINES)
    )
    return Target(channels, outlines, resample(image, grid), alignment.affine, name, measures)


def load_target(template: Path, scans_model: str, cache: Path, device: Device) -> Target:
    """Label the template, once for all the scans that share the `cache` folder.

    `scans_model`, `adult` or `infant`, is taken where the template's size could be either's.
    """
    files = (template, *map(shipped_model, SHIPPED))
    key = " ".join([__version__, CACHE_FORMAT, scans_model, *map(sha256, files)])
    path = cached_arrays(cache, key)
    if not path.exists():
        target = _describe(template, scans_model, device)
        with atomic(path) as partial:
            np.savez(
                partial,
                channels=target.channels,
                outlines=target.outlines,
                image=target.image.data,
                affine=target.image.affine,
                mni_to_template=target.mni_to_template,
                about=json.dumps([target.model, target.measures]),
            )
    with np.load(path) as stored:
        image = Volume(stored["image"], stored["affine"])
        model, measures = json.loads(str(stored["about"]))
        shares = stored["channels"], stored["outlines"]
        return Target(*shares, image, stored["mni_to_template"], model, measures)
