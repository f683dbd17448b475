"""U-Nets with three poolings: Lee et al. 2020, table 3, and Bernal et al. 2018, section 2.2.2."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from bidsapp.networks.network import BATCH_NORM, CONVOLUTION, MAX_POOL, TRANSPOSED, Network


class _UShape(Network):
    """The U; a family gives the block of each level, the way up and the merging of skips."""

    stride = 8
    widths: Sequence[int] = (32, 64, 128, 256)
    concatenates = True

    def __init__(self, inputs: int, outputs: int, dimensions: int = 3) -> None:
        super().__init__(dimensions)
        rising = list(pairwise(reversed(self.widths)))
        self.pool = MAX_POOL[dimensions](2)
        self.encoder = nn.ModuleList(self.block(a, b) for a, b in pairwise([inputs, *self.widths]))
        self.up = nn.ModuleList(self.upsampler(a, b) for a, b in rising)
        self.decoder = nn.ModuleList(self.block(b * (1 + self.concatenates), b) for _, b in rising)
        self.classifier = CONVOLUTION[dimensions](self.widths[0], outputs, 1)
        self.initialise()

    def block(self, inputs: int, outputs: int) -> nn.Module:
        """Two convolutions, each with its activation."""
        return nn.Sequential(
            *(
                nn.Sequential(CONVOLUTION[self.dimensions](a, b, 3, padding=1), self.activation(b))
                for a, b in ((inputs, outputs), (outputs, outputs))
            )
        )

    def activation(self, width: int) -> nn.Module:
        return nn.Sequential(BATCH_NORM[self.dimensions](width), nn.ReLU(inplace=True))

    def upsampler(self, inputs: int, outputs: int) -> nn.Module:
        return TRANSPOSED[self.dimensions](inputs, outputs, 2, stride=2)

    def forward(self, image: Tensor) -> Tensor:
        x, skips = self.encoder[0](image), []
        for block in list(self.encoder)[1:]:
            skips.append(x)
            x = block(self.pool(x))
        for up, block in zip(self.up, self.decoder, strict=True):
            x, skip = up(x), skips.pop()
            x = block(torch.cat([skip, x], dim=1) if self.concatenates else skip + x)
        return self.classifier(x)


class UNet(_UShape):
    """Bernal's U-Net. Its text names no batch norm, but its counts of parameters hold one."""


class _ResidualModule(nn.Module):
    def __init__(self, inputs: int, outputs: int, dimensions: int) -> None:
        super().__init__()
        self.wide = CONVOLUTION[dimensions](inputs, outputs, 3, padding=1)
        self.narrow = CONVOLUTION[dimensions](inputs, outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.wide(x) + self.narrow(x)


class UResNet(_UShape):
    concatenates = False

    def block(self, inputs: int, outputs: int) -> nn.Module:
        residual = _ResidualModule(inputs, outputs, self.dimensions)
        return nn.Sequential(residual, self.activation(outputs))


class PatchwiseUNet(_UShape):
    """Lee's: 2D, twice as wide, without batch norm."""

    widths = (64, 128, 256, 512)

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, dimensions=2)

    def activation(self, width: int) -> nn.Module:
        return nn.ReLU(inplace=True)

    def upsampler(self, inputs: int, outputs: int) -> nn.Module:
        return nn.Sequential(
            nn.Upsample(scale_factor=2), nn.ZeroPad2d((0, 1, 0, 1)), nn.Conv2d(inputs, outputs, 2)
        )
