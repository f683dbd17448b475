"""Non-linear registration of a scan to a template, driven by the structures found in both."""

import numpy as np
import torch

from bidsapp.imaging.affine import correlation
from bidsapp.imaging.demons import invert, register_channels
from bidsapp.imaging.lesion import touched
from bidsapp.imaging.resample import as_tensor, lattice, resample, sample, transform_points
from bidsapp.imaging.volume import Array, Volume
from bidsapp.imaging.warp import Warp, jacobian
from bidsapp.models.posterior import Posterior
from bidsapp.steps.template import VOXEL_MM, Target, structure_channels


def normalise(
    posterior: Posterior,
    image: Volume,
    mni_to_scan: Array,
    target: Target,
    device: torch.device,
    lesion: Volume | None = None,
) -> tuple[Warp, dict[str, float]]:
    """The warp between template and scan, and how well they agree after it."""
    affine = mni_to_scan @ np.linalg.inv(target.mni_to_scan)
    grid = target.image.grid
    fixed = as_tensor(target.channels).to(device)
    moving = structure_channels(posterior, grid.moved(affine)).to(device)
    unknown = as_tensor(touched(lesion, grid.moved(affine))).to(device) if lesion else None
    field, warped = register_channels(fixed, moving, unknown)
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
