"""What a skull stripper or a field of view has left of a patch."""

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.resample import as_tensor, lattice
from bidsapp.training.synthesis.contrast import Scene
from bidsapp.training.synthesis.tissue_types import CEREBELLUM, FIRST_BRAIN, TissueType

# Heights in MNI space between which strippers cut the cord, and a cerebrum is cut off its stem.
CORD_CUT_MM = (-90.0, -60.0)
MIDBRAIN_CUT_MM = (-26.0, -8.0)


def without_head(rng: np.random.Generator, scene: Scene, distance_mm: Tensor) -> Tensor:
    """False beyond a ragged margin around the brain."""
    margin = (rng.uniform(-1, 5) + scene.coarse[1]).clamp(min=0)
    return (distance_mm <= margin) | (
        (scene.tissue_map == TissueType.NARROW_SULCUS) & (rng.random() < 0.7)
    )


def below_cord_cut(rng: np.random.Generator, scene: Scene) -> Tensor:
    """True for what goes with the cord."""
    cerebellum = torch.isin(scene.tissue_map, torch.tensor(CEREBELLUM))
    return (scene.position[2] < rng.uniform(*CORD_CUT_MM)) & ~cerebellum


def hindbrain(rng: np.random.Generator, scene: Scene) -> Tensor:
    """True for the cerebellum, the brainstem under the midbrain, and the fluid around them."""
    tissue_map = scene.tissue_map
    stem = (tissue_map == TissueType.BRAINSTEM) & (
        scene.position[2] < rng.uniform(*MIDBRAIN_CUT_MM)
    )
    hind = stem | torch.isin(tissue_map, torch.tensor([*CEREBELLUM, TissueType.FOURTH_VENTRICLE]))
    cerebrum = (tissue_map >= FIRST_BRAIN) & ~hind
    near_hind, near_cerebrum = blur(torch.stack([hind, cerebrum]).float(), 3 / scene.voxel_mm)
    return hind | (~cerebrum & (near_hind > rng.uniform(0.2, 1) * near_cerebrum))


def field_of_view(rng: np.random.Generator, size: int) -> Tensor:
    """False beyond a plane that is nearly parallel to a face of the patch."""
    normal = rng.normal(0, 0.15, 3) * (rng.random() < 0.6)
    normal[rng.integers(3)] = rng.choice([-1, 1])
    height = (lattice((size,) * 3, np.eye(4)) - size / 2) @ as_tensor(normal)
    return height < rng.uniform(0.1, 0.5) * size
