"""Dense connectivity (Huang et al. 2017)."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn


class DenseBlock(nn.Module):
    """Each layer sees the block's input and the outputs of all layers before it."""

    def __init__(self, layers: Iterable[nn.Module]) -> None:
        super().__init__()
        self.layers = nn.ModuleList(layers)

    def forward(self, x: Tensor) -> Tensor:
        for layer in self.layers:
            x = torch.cat([x, layer(x)], dim=1)
        return x
