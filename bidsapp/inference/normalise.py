"""Non-linear registration of a scan to a template, driven by the structures found in both."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bidsapp import __version__
from bidsapp.files import atomic, sha256
from bidsapp.imaging.affine import correlation
from bidsapp.imaging.demons import LEVELS, invert, register_channels
from bidsapp.imaging.reading import read_scan
from bidsapp.imaging.resample import (
    antialias,
    as_tensor,
    lattice,
    resample,
    resample_channels,
    sample,
    transform_points,
)
from bidsapp.imaging.volume import Array, Grid, Volume
from bidsapp.imaging.warp import Warp, jacobian
from bidsapp.inference.align import align
from bidsapp.inference.model_file import load_model
from bidsapp.inference.posterior import Posterior
from bidsapp.inference.segment import segment
from bidsapp.inference.strip import find_regions
from bidsapp.installed import shipped_model

VOXEL_MM = 2.0
MARGIN_MM = 12.0
# Structures that never touch share a channel, by their left codes.
CHANNELS = ((2, 7), (3, 10), (4, 13, 14, 15), (8, 11, 18), (12, 17), (16, 26, 28))


@dataclass(frozen=True)
class Target:
    """A template at 2 mm: its structures, its intensities, and the affine from the frame to it."""

    channels: Array
    image: Volume
    from_frame: Array


def _channels(posterior: Posterior, grid: Grid) -> Tensor:
    weights = np.array([[s.code in codes for codes in CHANNELS] for s in posterior.classes])
    smooth = antialias(posterior.weighted(weights), posterior.grid, float(grid.zooms.min()))
    return resample_channels(smooth, posterior.grid, grid)


def _describe(template: Path, model_file: Path, device: torch.device) -> Target:
    image = read_scan(template).volume.canonical()
    regions = find_regions(load_model(shipped_model("stripper")), image, device, template)
    from_frame = align(regions, image.grid).affine
    posterior = segment(load_model(model_file), {"T1w": image}, regions, from_frame, device, False)

    brain = regions.tissue.grid.to_world(np.argwhere(regions.tissue.data > 0.5))
    low, high = np.floor(brain.min(axis=0) - MARGIN_MM), brain.max(axis=0) + MARGIN_MM
    affine = np.eye(4)
    affine[:3, 3] = low
    box = Grid(tuple(np.ceil(high - low).astype(int).tolist()), affine)
    grid = box.at_resolution(VOXEL_MM, LEVELS[0][0])
    return Target(_channels(posterior, grid).half().numpy(), resample(image, grid), from_frame)


def load_target(template: Path, model_file: Path, cache: Path, device: torch.device) -> Target:
    """Segment the template, once for all the scans that share the `cache` folder."""
    files = (template, model_file, shipped_model("stripper"))
    key = hashlib.sha256(" ".join([__version__, *map(sha256, files)]).encode()).hexdigest()
    path = cache / f"{key[:24]}.npz"
    if not path.exists():
        target = _describe(template, model_file, device)
        with atomic(path) as partial:
            np.savez(
                partial,
                channels=target.channels,
                image=target.image.data,
                affine=target.image.affine,
                from_frame=target.from_frame,
            )
    with np.load(path) as stored:
        image = Volume(stored["image"], stored["affine"])
        return Target(stored["channels"], image, stored["from_frame"])


def normalise(
    posterior: Posterior, image: Volume, from_frame: Array, target: Target, device: torch.device
) -> tuple[Warp, dict[str, float]]:
    """The warp between template and scan, and how well they agree after it."""
    affine = from_frame @ np.linalg.inv(target.from_frame)
    grid = target.image.grid
    fixed = as_tensor(target.channels).to(device)
    field, warped = register_channels(fixed, _channels(posterior, grid.moved(affine)).to(device))
    forward, inverse = (VOXEL_MM * f.cpu().numpy() for f in (field, invert(field)))
    warp = Warp(affine, grid, forward, inverse)

    brain = (fixed.sum(dim=0) > 0.5).cpu()
    points = lattice(grid.shape, grid.affine)[brain]
    in_scan = warp.to_scan(points)
    coarse = resample(image, image.grid.at_resolution(VOXEL_MM))
    indices = transform_points(np.linalg.inv(coarse.affine), in_scan)
    values = sample(as_tensor(coarse.data / coarse.data.mean())[None], indices)[0]
    template = as_tensor(target.image.data / target.image.data.mean())[brain]
    return warp, {
        "template_overlap": float(2 * torch.minimum(fixed, warped).sum() / (fixed + warped).sum()),
        "template_correlation": abs(float(correlation(values, template))),
        "folded_share": float((jacobian(field, 1.0).cpu()[brain] <= 0).float().mean()),
        "round_trip_mm": float((warp.to_template(in_scan) - points).norm(dim=1).mean()),
    }
