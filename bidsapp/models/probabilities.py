"""From a network's logits to probabilities."""

import torch
from torch import Tensor

from bidsapp.models.spec import ModelSpec


def _exclusive(spec: ModelSpec, logits: Tensor) -> Tensor:
    """The complement is the likeliest class exactly where no other reaches one half."""
    shares = logits.new_zeros(len(logits), len(spec.classes) + 1)
    shares[:, spec.predicted] = logits.sigmoid()
    shares[:, spec.complement] = 1 - shares.amax(dim=1)
    return shares / shares.sum(dim=1, keepdim=True)


def to_probabilities(spec: ModelSpec, logits: Tensor) -> Tensor:
    """(N, outputs) to the background, the classes and, if they have sides, the right side."""
    if spec.complement is not None:
        return _exclusive(spec, logits)
    if spec.custom and not spec.custom.background:
        return torch.nn.functional.pad(logits[:, 1:].softmax(dim=1), (1, 0))
    count, rows = len(spec.classes) + 1, logits.T
    return torch.cat([rows[:count].softmax(dim=0), rows[count:].sigmoid()]).T
