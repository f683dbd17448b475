"""Moving one border of the anatomy by a fraction of a voxel, and what a network should make of it.

A network that has only seen usual thicknesses and sizes measures a change as less than it is.
"""

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.interpolation import sample
from bidsapp.imaging.grids.resample import lattice
from bidsapp.training.synthesis.tissue_types import FIRST_TISSUE, TissueType

# A border moves as a whole up to where its blurred slope falls to this, 1.5 sigmas from it.
FAINTEST_SLOPE = 0.12


def draw_growth(
    rng: np.random.Generator, tissue_map: Tensor, voxels: float, sigma: float = 1.0
) -> Tensor:
    """White matter, the brain or its nuclei grow by so many voxels: (3, X, Y, Z).

    Each voxel then shows what lay this far from it.
    """
    least = (FIRST_TISSUE, TissueType.HIPPOCAMPUS)[int(rng.integers(2))]
    part = tissue_map == TissueType.WHITE if rng.random() < 0.5 else tissue_map >= least
    inwards = torch.stack(torch.gradient(blur(part.float(), sigma)))
    slopes = inwards.square().sum(dim=0).clamp_(min=(FAINTEST_SLOPE / sigma) ** 2).sqrt_()
    return inwards.mul_(voxels / slopes)


def moved(channels: Tensor, moves: Tensor) -> Tensor:
    indices = lattice(tuple(channels.shape[1:]), np.eye(4)) + moves.movedim(0, -1)
    return sample(channels, indices, padding="border")


def with_neighbours(voxels: Tensor, moves: Tensor, side: int) -> Tensor:
    """Voxels (B, N, 3), and then for each axis the neighbours that their moves point to."""
    steps = moves.sign().long()
    beside = (voxels + steps * axis for axis in torch.eye(3, device=voxels.device).long())
    return torch.cat([voxels, *beside], dim=1).clamp_(0, side - 1)


def effect_of(moves: Tensor, logits: Tensor) -> tuple[Tensor, Tensor]:
    """From the logits at `with_neighbours`: those at the voxels, and what the moves add to them."""
    here, *beside = logits.chunk(4, dim=1)
    shares = moves.abs().split(1, dim=-1)
    return here, torch.stack([s * (one - here) for s, one in zip(shares, beside, strict=True)]).sum(
        0
    )
