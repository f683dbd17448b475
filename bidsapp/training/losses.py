"""Losses over a sample of voxels: logits are (N, outputs), classes (N,)."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.labels import Structure

SIDE_WEIGHT = 0.5
# In voxels. It keeps a class that is nearly absent from a batch from ruling the gradient.
DICE_SMOOTHING = 20.0


def dice_loss(probabilities: Tensor, classes: Tensor) -> Tensor:
    """One minus the mean soft Dice of the classes, over the whole batch."""
    count = probabilities.shape[1]
    hits = probabilities.gather(1, classes[:, None])[:, 0]
    overlap = hits.new_zeros(count).index_add(0, classes, hits)
    sizes = probabilities.sum(dim=0) + torch.bincount(classes, minlength=count)
    return 1 - ((2 * overlap + DICE_SMOOTHING) / (sizes + DICE_SMOOTHING)).mean()


def segmentation_loss(
    logits: Tensor,
    classes: Tensor,
    right: Tensor,
    structures: Sequence[Structure],
    dice_weight: float,
) -> Tensor:
    """Cross-entropy plus Dice, and the cross-entropy of the side where a class has sides."""
    count = len(structures) + 1
    log_probabilities = logits[:, :count].log_softmax(dim=1)
    loss = functional.nll_loss(log_probabilities, classes)
    loss = loss + dice_weight * dice_loss(log_probabilities.exp(), classes)
    if logits.shape[1] > count:
        sided = logits.new_tensor([False, *(s.right_code is not None for s in structures)])
        side = functional.binary_cross_entropy_with_logits(logits[:, count], right, sided[classes])
        loss = loss + SIDE_WEIGHT * side
    return loss
