"""From patches to a batch: the voxels that the loss is taken on, and what is known of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.volume import Grid
from bidsapp.models.inputs import prior_channels
from bidsapp.models.spec import ModelSpec
from bidsapp.training.recipes.sections import Consistency
from bidsapp.training.synthesis.anatomy import (
    DISTANCE_SHIFT,
    MAX_DISTANCE_MM,
    RIGHT_BIT,
    TYPE_BITS,
)
from bidsapp.training.synthesis.tissue_types import (
    FIRST_INTRACRANIAL,
    TissueType,
    class_table,
)

# Plaques and their edges are a thousandth of all voxels, so the loss takes them this much more.
PLAQUE_REPEATS = 7


@dataclass(frozen=True)
class Patch:
    #: The network's, on `grid`, which is where it believes them to be in MNI space.
    channels: Tensor
    grid: Grid
    packed: Tensor
    #: The masks of `LESIONS`: (2, X, Y, Z).
    lesions: Tensor
    model_labelled: bool
    #: The channels as another scanner or a tool would have left them, if consistency is taught.
    changed: Tensor | None
    #: Whether those are about as sharp.
    resolved: bool
    #: Each voxel of `changed` shows what lies this far from it in `channels`: (3, X, Y, Z).
    moves: Tensor | None = None


@dataclass(frozen=True)
class Batch:
    """Images are in half precision, as receiving them can take longer than a GPU's step."""

    images: Tensor
    changed: Tensor | None
    priors: Tensor | None
    #: The voxels that the loss is taken on (B, N, 3), their classes, and 1 where they are right.
    voxels: Tensor
    classes: Tensor
    right: Tensor
    #: True where fluid would be as right as the background.
    unsure: Tensor
    #: 1 in each of `LESIONS`: (B, N, 2).
    lesions: Tensor
    #: False where the class is a model's, and is left out.
    taught: Tensor
    resolved: Tensor
    #: The patches' moves at the voxels: (B, N, 3).
    moves: Tensor | None

    def to(self, device: torch.device) -> "Batch":
        parts = vars(self).items()
        return replace(self, **{name: part.to(device) for name, part in parts if part is not None})


@dataclass(frozen=True)
class Batcher:
    spec: ModelSpec
    atlas: Tensor | None
    consistency: Consistency | None

    def _voxels(self, rng: np.random.Generator, patch: Patch, points: int) -> Tensor:
        """The places in the flattened patch that the loss is taken on.

        For the consistency, the second half are neighbours of the first.
        """
        packed = patch.packed.view(-1)
        candidates = torch.arange(len(packed))
        if self.atlas is not None:
            near = (packed >> DISTANCE_SHIFT) < MAX_DISTANCE_MM
            near |= (packed & TYPE_BITS) >= FIRST_INTRACRANIAL
            candidates = candidates[near] if near.any() else candidates
        if self.spec.lesions and patch.lesions[0].any():
            around = blur(patch.lesions[0].float(), 1.0).view(-1).gt(0.03).nonzero()[:, 0]
            candidates = torch.cat([candidates, around.repeat(PLAQUE_REPEATS)])
        count = points // 2 if self.consistency else points
        chosen = candidates[torch.from_numpy(np.sort(rng.integers(len(candidates), size=count)))]
        if not self.consistency:
            return chosen
        side = len(patch.packed)
        steps = torch.from_numpy(side ** rng.integers(3, size=count))
        return torch.cat([chosen, chosen + steps * (chosen // steps % side < side - 1)])

    def gather(self, rng: np.random.Generator, patches: Sequence[Patch], points: int) -> Batch:
        size = len(patches[0].packed)
        chosen = torch.stack([self._voxels(rng, patch, points) for patch in patches])
        pairs = list(zip(patches, chosen, strict=True))
        target = torch.stack([patch.packed.view(-1)[at] for patch, at in pairs]).long()
        changed = [patch.changed.half() for patch in patches if patch.changed is not None]
        moves = [p.moves.flatten(1)[:, at].T for p, at in pairs if p.moves is not None]
        priors = None
        if self.atlas is not None:
            each = [prior_channels(self.atlas, p.grid).movedim(0, -1).half() for p in patches]
            priors = torch.stack(each).movedim(-1, 1)
        share = self.consistency.model_labels if self.consistency else 1
        shares = np.array([[share if patch.model_labelled else 1] for patch in patches])
        return Batch(
            torch.stack([patch.channels.half() for patch in patches]),
            torch.stack(changed) if changed else None,
            priors,
            torch.stack([chosen // size**2, chosen // size % size, chosen % size], -1),
            torch.from_numpy(class_table(self.spec.classes))[target & TYPE_BITS],
            ((target & RIGHT_BIT) > 0).float(),
            (target & TYPE_BITS) == TissueType.UNSURE,
            torch.stack([patch.lesions.flatten(1)[:, at].T for patch, at in pairs]).float(),
            torch.from_numpy(rng.random(chosen.shape) < shares),
            torch.tensor([patch.resolved for patch in patches]),
            torch.stack(moves) if moves else None,
        )
