"""The loss that teaches a segmenter to see one anatomy in all versions of a scan."""

import torch
from torch import Tensor

from bidsapp.training.recipes.sections import Consistency

# Volumes are counts of the likeliest class, which sharper probabilities come nearer to.
SHARPNESS = 3.0
# Under this relative difference of a volume, the loss is quadratic.
SMALL_DIFFERENCE = 0.03
# In voxels. It keeps a sliver of a class from ruling the gradient.
SMOOTHING = 50.0
_SIDE_OF_POSITION = -4


def mirror(images: Tensor, priors: Tensor, voxels: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """A batch as it would lie on the other side of MNI space, where the atlas is the same."""
    priors, voxels = priors.flip(2), voxels.clone()
    priors[:, _SIDE_OF_POSITION] *= -1
    voxels[..., 0] = images.shape[2] - 1 - voxels[..., 0]
    return images.flip(2), priors, voxels


def inconsistency(weights: Consistency, clean: Tensor, changed: Tensor, mirrored: Tensor) -> Tensor:
    """From the classes' logits (B, N, classes) for three versions of the same patches.

    The first two learn the mean of the clean patch and its mirror image, so that one pass gives
    what two did. Voxel by voxel, a bias of a hundredth of a millimetre costs next to nothing, so
    the volumes in each patch are compared as well.
    """
    teacher = (clean.detach().softmax(dim=-1) + mirrored.float().softmax(dim=-1)) / 2
    taught = (clean.log_softmax(dim=-1) + changed.log_softmax(dim=-1)) / 2
    of_voxels = (torch.xlogy(teacher, teacher) - teacher * taught).sum(dim=-1).mean()

    first, second = ((SHARPNESS * one).softmax(dim=-1).sum(dim=1) for one in (clean, changed))
    sizes = (first + second).detach() / 2 + SMOOTHING
    errors = (((first - second) / sizes).square() + SMALL_DIFFERENCE**2).sqrt() - SMALL_DIFFERENCE
    of_volumes = (errors * (sizes / clean.shape[1]).sqrt()).sum(dim=1).mean()
    return weights.voxels * of_voxels + weights.volumes * of_volumes
