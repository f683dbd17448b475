"""Younger brains from old ones: a flow that drains the ventricles and sulci."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.interpolation import corner_weights, sample
from bidsapp.imaging.grids.resample import as_tensor, lattice
from bidsapp.imaging.grids.volume import Array
from bidsapp.training.synthesis.tissue_types import FIRST_INTRACRANIAL, FIRST_NUCLEUS, TissueType

STEPS = 4


def _flow(divergence: Tensor) -> Tensor:
    """The curl-free field with that divergence, by one Poisson solve: (3, X, Y, Z)."""
    x, y, z = divergence.shape
    axes = [torch.fft.fftfreq(x), torch.fft.fftfreq(y), torch.fft.rfftfreq(z)]
    waves = 2 * torch.pi * torch.stack(torch.meshgrid(*axes, indexing="ij"))
    squared = waves.square().sum(dim=0)
    potential = -torch.fft.rfftn(divergence) * torch.exp(-0.1 * squared) / squared.clamp(min=1e-9)
    return torch.fft.irfftn(1j * waves * potential, s=divergence.shape, dim=(1, 2, 3))


def _origins(
    tissue_map: Array, ventricles: float, sulci: float, others: Mapping[TissueType, float]
) -> Tensor:
    """For each voxel of the younger map, its index in `tissue_map`: (X, Y, Z, 3)."""
    shrinkage = np.zeros(len(TissueType), np.float32)
    shrinkage[[TissueType.VENTRICLE, TissueType.CHOROID]] = -np.log(ventricles)
    shrinkage[TissueType.THIRD_VENTRICLE] = -0.6 * np.log(ventricles)
    shrinkage[TissueType.CSF] = -np.log(sulci)
    shrinkage[[TissueType.CORTEX, TissueType.HIPPOCAMPUS, TissueType.AMYGDALA]] = 0.2 * np.log(
        sulci
    )
    shrinkage[FIRST_NUCLEUS:] = 0.1 * np.log(sulci)
    shrinkage[list(others)] = -np.log(list(others.values()))
    rates = functional.avg_pool3d(as_tensor(shrinkage[tissue_map])[None] / STEPS, 2, ceil_mode=True)

    identity = lattice(tuple(rates.shape[1:]), np.eye(4))
    shift = torch.zeros(3, *rates.shape[1:])
    for _ in range(STEPS):
        step = _flow(sample(rates, identity + shift.movedim(0, -1))[0])
        shift = step + sample(shift, identity + step.movedim(0, -1), padding="border")
    fine = functional.interpolate(2 * shift[None], scale_factor=2, mode="trilinear")[0]
    x, y, z = tissue_map.shape
    return lattice(tissue_map.shape, np.eye(4)) + fine[:, :x, :y, :z].movedim(0, -1)


def rejuvenate(
    tissue_map: Array,
    right: Array,
    ventricles: float,
    sulci: float,
    others: Mapping[TissueType, float],
) -> tuple[Array, Array]:
    """Tissue types and sides after those volumes changed by those factors."""
    origins = _origins(tissue_map, ventricles, sulci, others)
    sided = torch.from_numpy(2 * tissue_map + right)
    moved = sample(sided[None].float(), origins, "nearest")[0].to(torch.uint8)
    # In the skull the eight neighbours vote, since nearest neighbours leave ragged borders.
    inside = moved >= 2 * FIRST_INTRACRANIAL
    votes = []
    for points in origins[inside].split(2**15):
        corners, weights = corner_weights(points, tissue_map.shape)
        around = sided.reshape(-1)[corners]
        support = ((around[:, :, None] == around[:, None]) * weights[:, None]).sum(dim=2)
        votes.append(around.gather(1, support.argmax(dim=1, keepdim=True))[:, 0])
    moved[inside] = torch.cat(votes)

    # A young cortex is thicker, and fills the narrowest sulci.
    for side in (0, 1):
        cortex = 2 * TissueType.CORTEX + side
        near = blur((moved == cortex).float(), 0.8) > 0.15 + 0.35 * sulci
        moved[near & (moved // 2 == TissueType.CSF)] = cortex
    young = (moved // 2).numpy()
    young[young == TissueType.LESION] = TissueType.WHITE
    return young, (moved % 2 == 1).numpy()
