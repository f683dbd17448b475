"""Another person's hemisphere, as another tool would have segmented it."""

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.interpolation import sample
from bidsapp.imaging.grids.resample import lattice, transform_points
from bidsapp.imaging.grids.volume import Grid
from bidsapp.training.parcels.hemispheres import Hemisphere
from bidsapp.training.recipes.parcels import Deformation
from bidsapp.training.synthesis.fields import smooth_noise

CENTRE_MM = np.array([-30.0, -18, 15])
# How far apart a warp's features are, in mm, and its share of `warp_mm`.
WARPS = ((45, 1.0), (20, 0.45), (9, 0.15))
COARSE_SHARE = 0.2


def deformed(rng: np.random.Generator, grid: Grid, options: Deformation) -> Tensor:
    """Where in MNI space each voxel of `grid` looks: (X, Y, Z, 3)."""
    turn = Rotation.from_rotvec(rng.normal(0, options.rotation_deg, 3), degrees=True)
    affine = np.eye(4)
    affine[:3, :3] = turn.as_matrix() * np.exp(rng.normal(0, options.stretch, 3))
    affine[:3, 3] = CENTRE_MM - affine[:3, :3] @ CENTRE_MM + rng.normal(0, options.shift_mm, 3)
    position = lattice(grid.shape, affine @ grid.affine)
    for spacing_mm, share in WARPS:
        warp = smooth_noise(rng, grid.shape, spacing_mm / grid.zooms, channels=3).movedim(0, -1)
        position += warp * (share * options.warp_mm * rng.uniform(0.3, 1))
    return position


def look_at(hemisphere: Hemisphere, position: Tensor) -> tuple[Tensor, Tensor]:
    """The channels and the parcels at those points."""
    indices = transform_points(np.linalg.inv(hemisphere.parcels.affine), position)
    shares = sample(torch.from_numpy(hemisphere.shares).float(), indices) / 255
    parcels = sample(torch.from_numpy(hemisphere.parcels.data)[None].float(), indices, "nearest")
    return shares, parcels[0].long()


def _moved_border(share: Tensor, outwards: Tensor) -> Tensor:
    return torch.sigmoid(torch.logit(share, 1e-3) + outwards) * (share > 0)


def redrawn(rng: np.random.Generator, shares: Tensor, grid: Grid) -> Tensor:
    """With thinner or thicker white matter, sulci that are more open or closed, and blur."""
    cortex, white, deep, ventricle = shares
    inner, outer = smooth_noise(rng, grid.shape, rng.uniform(6, 30) / grid.zooms, channels=2)
    core = _moved_border(white, rng.normal(-0.15, 0.35) + rng.uniform(0, 0.5) * inner)
    rest = deep + ventricle
    core = torch.minimum(core, (1 - rest).clamp(min=0))
    whole = _moved_border(cortex + white + rest, rng.normal(0.5, 0.6) + rng.uniform(0, 0.7) * outer)
    varied = torch.stack([(whole - core - rest).clamp(min=0), core, deep, ventricle])
    sigmas_mm = np.full(3, rng.uniform(0, 1.1))
    if rng.random() < COARSE_SHARE:
        sigmas_mm[rng.integers(3)] = rng.uniform(1, 2.2)
    return blur(varied, sigmas_mm / grid.zooms)
