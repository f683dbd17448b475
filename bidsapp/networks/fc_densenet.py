"""The 3D FC-DenseNet: Hashemi et al. 2018, section 3.1.2.

The paper gives no widths. Those of the stem, the bottlenecks and the transitions up are chosen
to give its 1.4 million parameters.
"""

import torch
from torch import Tensor, nn

from bidsapp.networks.dense_block import DenseBlock
from bidsapp.networks.network import Network

STEM, BOTTLENECK, UPSAMPLED = 32, 48, 32
GROWTH, PAIRS, BLOCKS, DROPOUT = 12, 4, 5, 0.2
ADDED = GROWTH * PAIRS


def _activated(layer: nn.Conv3d | nn.ConvTranspose3d) -> nn.Sequential:
    return nn.Sequential(layer, nn.BatchNorm3d(layer.out_channels), nn.ReLU(inplace=True))


def _convolution(inputs: int, outputs: int, kernel: int) -> nn.Sequential:
    return _activated(nn.Conv3d(inputs, outputs, kernel, padding=kernel // 2, bias=False))


def _dense_block(inputs: int) -> DenseBlock:
    return DenseBlock(
        nn.Sequential(
            _convolution(inputs + GROWTH * number, BOTTLENECK, 1),
            _convolution(BOTTLENECK, GROWTH, 3),
            nn.Dropout(DROPOUT),
        )
        for number in range(PAIRS)
    )


class FCDenseNet(Network):
    stride = 2**BLOCKS

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.stem = nn.Sequential(
            _activated(nn.Conv3d(inputs, STEM, 2, stride=2, bias=False)),
            *(_convolution(STEM, STEM, 3) for _ in range(3)),
        )
        self.contracting, self.down = nn.ModuleList(), nn.ModuleList()
        width, skips = STEM, []
        for _ in range(BLOCKS - 1):
            self.contracting.append(_dense_block(width))
            skips.append(width + ADDED)
            width = skips[-1] // 2
            self.down.append(nn.Sequential(_convolution(skips[-1], width, 1), nn.MaxPool3d(2)))
        self.centre = _dense_block(width)

        self.up, self.expanding = nn.ModuleList(), nn.ModuleList()
        for skip in reversed(skips):
            upsampler = nn.ConvTranspose3d(width + ADDED, UPSAMPLED, 3, 2, 1, 1, bias=False)
            self.up.append(_activated(upsampler))
            width = UPSAMPLED + skip
            self.expanding.append(_dense_block(width))
        self.unfold = _activated(nn.ConvTranspose3d(width + ADDED, STEM, 2, stride=2, bias=False))
        self.classifier = nn.Conv3d(STEM, outputs, 1)
        self.initialise()

    def forward(self, image: Tensor) -> Tensor:
        x, skips = self.stem(image), []
        for block, down in zip(self.contracting, self.down, strict=True):
            skips.append(block(x))
            x = down(skips[-1])
        x = self.centre(x)
        for up, block in zip(self.up, self.expanding, strict=True):
            x = block(torch.cat([up(x), skips.pop()], dim=1))
        return self.classifier(self.unfold(x))
