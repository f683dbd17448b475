"""Losses over voxels: logits are (N, outputs), classes (N,), and class 0 is the background."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.models.spec import ModelSpec

SIDE_WEIGHT = 0.5
# The weights of the lesions' cross-entropy and of their Dice.
LESION_WEIGHTS = (1.5, 0.3)
# In voxels: most batches hold no lesion, or a sliver of one.
LESION_SMOOTHING = 100.0
# In voxels. It keeps a class that is nearly absent from a batch from ruling the gradient.
SMOOTHING = 20.0


def fbeta_loss(
    probabilities: Tensor, truth: Tensor, beta: Tensor | float = 1.0, smoothing: float = SMOOTHING
) -> Tensor:
    """One minus the mean soft F-beta of the columns. At 1 it is Dice; above, a miss costs more."""
    recall_share = beta**2 / (1 + beta**2)
    sizes = recall_share * truth.sum(dim=0) + (1 - recall_share) * probabilities.sum(dim=0)
    overlap = (probabilities * truth).sum(dim=0)
    return 1 - ((2 * overlap + smoothing) / (2 * sizes + smoothing)).mean()


def beta_from_prevalence(share: float, extra_recall: float) -> float | None:
    """Equation 9 of Hashemi et al. 2018; None where it has no solution."""
    weight = 1 - share + extra_recall
    return (weight / (1 - weight)) ** 0.5 if 0 < weight < 1 else None


@dataclass(frozen=True)
class Objective:
    spec: ModelSpec
    cross_entropy: float
    dice: float
    fbeta: float = 0.0
    #: For the classes after the background.
    betas: Sequence[float] = ()

    def __call__(self, logits: Tensor, classes: Tensor) -> Tensor:
        columns = self.spec.predicted
        logits = logits[:, : len(columns)]
        if self.spec.custom and not self.spec.custom.background:
            logits, classes = logits[classes > 0], classes[classes > 0]
            if columns[0] == 0:
                logits, columns = logits[:, 1:], columns[1:]
        truth = (classes[:, None] == classes.new_tensor(columns)).float()
        if self.spec.complement is None:
            logarithms = logits.log_softmax(dim=1)
            probabilities, errors = logarithms.exp(), -(logarithms * truth)
        else:
            probabilities = logits.sigmoid()
            errors = functional.binary_cross_entropy_with_logits(logits, truth, reduction="none")
        loss = self.cross_entropy * errors.sum() / max(len(classes), 1)
        loss = loss + self.dice * fbeta_loss(probabilities, truth)
        if self.fbeta:
            betas = logits.new_tensor([1.0, *self.betas])[columns]
            loss = loss + self.fbeta * fbeta_loss(probabilities, truth, betas)
        return loss


def lesion_loss(spec: ModelSpec, logits: Tensor, truth: Tensor) -> Tensor:
    """The loss of the outputs between the classes and the side; `truth` is (N, lesions)."""
    logits = logits[:, len(spec.predicted) : -1]
    errors = functional.binary_cross_entropy_with_logits(logits, truth, reduction="none")
    dice = fbeta_loss(logits.sigmoid(), truth, smoothing=LESION_SMOOTHING)
    return LESION_WEIGHTS[0] * errors.sum(dim=1).mean() + LESION_WEIGHTS[1] * dice


def settle(logits: Tensor, classes: Tensor, unsure: Tensor, other: int) -> Tensor:
    """`classes`, where `unsure` ones are the background or `other`, as the network prefers."""
    return torch.where(unsure, other * (logits[:, other] > logits[:, 0]), classes)


def side_loss(spec: ModelSpec, logits: Tensor, classes: Tensor, right: Tensor) -> Tensor:
    """The cross-entropy of the last output, where a class has sides."""
    sided = logits.new_tensor([False, *(s.right_code is not None for s in spec.classes)])
    return SIDE_WEIGHT * functional.binary_cross_entropy_with_logits(
        logits[:, -1], right, sided[classes]
    )
