"""The folds of the dura and its venous sinuses, which can be as bright as cortex.

Label maps hardly show them, so they are placed by the anatomy. Of the two hemispheres, the
cerebellum and the skull, a fold runs between two, and a sinus where three meet.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.volume import Array
from bidsapp.training.synthesis.anatomy import RIGHT_BIT
from bidsapp.training.synthesis.contrast import Levels, Look, Scene
from bidsapp.training.synthesis.tissue_types import (
    CEREBELLUM,
    FIRST_BRAIN,
    FIRST_TISSUE,
    TissueType,
)

REACH_MM = 6.0
GADOLINIUM_SHARE = 0.15
# The brightness of blood and of the dura, with cortex at 1.
_BRIGHTNESS = {
    "T1w": ((0.45, 1.4), (0.4, 1.15)),
    "T2w": ((0.0, 1.5), (0.1, 1.2)),
    "FLAIR": ((0.0, 1.1), (0.1, 1.0)),
    "random": ((0.0, 2.0), (0.0, 1.5)),
}
_CONFLUENCE = (0, -98, -17)
_ELSEWHERE = ((30, -90, -22), (50, -70, -25), (57, -45, -33), (0, -97, 25), (0, -60, 72))
_WITH_GADOLINIUM = ((1.5, 3.5), (1.0, 2.2))


@dataclass(frozen=True)
class Dura:
    """Opacities, which are 0 in the brain: no label changes."""

    sinuses: Tensor
    folds: Tensor
    vessels: Tensor

    def over(self, rng: np.random.Generator, image: Tensor, look: Look, levels: Levels) -> Tensor:
        enhanced = look == "T1w" and rng.random() < GADOLINIUM_SHARE
        spans = _WITH_GADOLINIUM if enhanced else _BRIGHTNESS[look]
        blood, sheet = (torch.tensor(levels.grey * rng.uniform(*span)) for span in spans)
        image = torch.lerp(image, sheet, self.folds)
        veins = torch.maximum(self.sinuses, self.vessels) if enhanced else self.sinuses
        return torch.lerp(image, blood, veins)


def wide_sinus(rng: np.random.Generator) -> Array:
    """A place in MNI space where one may be, most often the sinuses' confluence."""
    place = _CONFLUENCE if rng.random() < 0.6 else _ELSEWHERE[rng.integers(len(_ELSEWHERE))]
    return np.asarray(rng.normal(place, 4) * (rng.choice([-1, 1]), 1, 1))


def draw_dura(rng: np.random.Generator, scene: Scene, packed: Tensor, pool: Tensor | None) -> Dura:
    tissue_map, step_mm = scene.tissue_map, 2 * scene.voxel_mm
    coarse, right = tissue_map[::2, ::2, ::2], (packed[::2, ::2, ::2] & RIGHT_BIT) > 0
    cerebellum = torch.isin(coarse, torch.tensor(CEREBELLUM))
    cerebrum = (coarse == TissueType.CORTEX) | (coarse == TissueType.WHITE)
    parts = [cerebrum & ~right, cerebrum & right, cerebellum, coarse <= TissueType.UNSURE]
    near = blur(torch.stack(parts).float(), REACH_MM / step_mm) + 1e-4
    shares = near / near.sum(dim=0)
    first, second, _ = shares[:3].sort(dim=0, descending=True).values
    third = shares.sort(dim=0).values[1] * (near.sum(dim=0) > 0.1)
    meeting = blur((third > rng.uniform(0.04, 0.15)).float(), rng.uniform(1.5, 3.5) / step_mm)
    fields = torch.stack([meeting, shares[0] - shares[1], shares[2] - shares[:2].amax(dim=0)])
    fields = torch.cat([fields, (second / first * (second > 0.15) > 0.3)[None].float()])
    meeting, falx, tentorium, between = functional.interpolate(
        fields[None], tissue_map.shape, mode="trilinear"
    )[0]

    brain = blur((tissue_map >= FIRST_TISSUE).float(), 0.7 / scene.voxel_mm)
    free = (1 - rng.uniform(0, 2) ** 2 * brain).clamp(min=0) * (tissue_map < FIRST_BRAIN)
    sinuses = torch.sigmoid(25 * (meeting * (1 + 0.3 * scene.coarse[0]) - rng.uniform(0.15, 0.6)))
    if pool is not None:
        sinuses = torch.maximum(sinuses, pool.float())
    sheets = (1.5 - torch.minimum(falx.abs(), tentorium.abs()) / rng.uniform(0.04, 0.14)).clamp(
        0, 1
    )
    lining = (tissue_map == TissueType.DURA) * (rng.random() + 0.3 * scene.coarse[1]).clamp(0, 1)
    fluid = (tissue_map >= TissueType.DURA) & (tissue_map <= TissueType.NARROW_SULCUS)
    vessels = torch.sigmoid(5 * (scene.fine[0] + 0.6 * scene.medium[1] - rng.uniform(1, 2.2)))
    vessels = torch.maximum(vessels * fluid, 0.6 * (tissue_map == TissueType.CHOROID))
    return Dura(sinuses * free, torch.maximum(sheets * between * fluid, lining) * free, vessels)
