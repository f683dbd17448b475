"""The loss that teaches a network to see one anatomy in all versions of a scan."""

import torch
from torch import Tensor

from bidsapp.labels import STRUCTURES
from bidsapp.training.recipes.sections import Terms
from bidsapp.training.synthesis.tissue_types import TissueType, class_table

# Volumes are counts of the likeliest class, which sharper probabilities come nearer to.
SHARPNESS = 3.0
# Under this relative difference of a volume, the loss is quadratic.
SMALL_DIFFERENCE = 0.03
# In voxels. It keeps a sliver of a class from ruling the gradient.
SMOOTHING = 50.0
_SIDE_OF_POSITION = -4
_SHEETS = class_table(STRUCTURES)[[TissueType.WHITE, TissueType.CORTEX]].tolist()


def mirror(
    images: Tensor, priors: Tensor | None, voxels: Tensor
) -> tuple[Tensor, Tensor | None, Tensor]:
    """A batch as it would lie on the other side of MNI space, where the atlas is the same."""
    if priors is not None:
        priors = priors.flip(2)
        priors[:, _SIDE_OF_POSITION] *= -1
    voxels = voxels.clone()
    voxels[..., 0] = images.shape[2] - 1 - voxels[..., 0]
    return images.flip(2), priors, voxels


def _differences(first: Tensor, second: Tensor, voxels: int) -> Tensor:
    """For each patch, from its counts (B, K). A small class weighs more than its share."""
    sizes = (first + second).detach() / 2 + SMOOTHING
    errors = (((first - second) / sizes).square() + SMALL_DIFFERENCE**2).sqrt() - SMALL_DIFFERENCE
    return (errors * (sizes / voxels).sqrt()).sum(dim=1)


def _areas(shares: Tensor) -> Tensor:
    """How often the borders of white matter and of the cortex pass between two neighbours."""
    here, beside = shares[..., _SHEETS].chunk(2, dim=1)
    return 2 * (here - beside).abs().sum(dim=1)


def off_the_mean(clean: Tensor, mirrored: Tensor, *others: Tensor) -> Tensor:
    """How far these logits, and any `others`, are from the mean of `clean` and `mirrored`."""
    teacher = (clean.detach().softmax(dim=-1) + mirrored.float().softmax(dim=-1)) / 2
    taught = sum(one.log_softmax(dim=-1) for one in (clean, *others)) / (1 + len(others))
    return (torch.xlogy(teacher, teacher) - teacher * taught).sum(dim=-1).mean()


def inconsistency(
    weights: Terms, clean: Tensor, changed: Tensor, mirrored: Tensor, resolved: Tensor
) -> Tensor:
    """From the classes' logits (B, N, classes) for three versions of the same patches.

    The first two learn the mean of the clean patch and its mirror image, so that one pass gives
    what two did. Voxel by voxel, a bias of a hundredth of a millimetre costs next to nothing, so
    the volumes in each patch are compared as well. So are the areas, where the changed patch is
    as well `resolved`: a cortex seems thicker once its sulci close and its white blades are lost.
    The second half of the voxels are neighbours of the first.
    """
    of_voxels = off_the_mean(clean, mirrored, changed)
    first, second = ((SHARPNESS * one).softmax(dim=-1) for one in (clean, changed))
    of_volumes = _differences(first.sum(dim=1), second.sum(dim=1), clean.shape[1]).mean()
    of_areas = _differences(_areas(first), _areas(second), clean.shape[1]) * resolved
    return (
        weights.voxels * of_voxels + weights.volumes * of_volumes + weights.areas * of_areas.mean()
    )
