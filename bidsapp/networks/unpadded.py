"""Networks of unpadded convolutions and PReLUs, with one slope for each channel.

LiviaNET is from Dolz et al. 2017, section 2.5.2; its `multi` variant is DM in Bernal et al. 2018.
KK is from Bernal et al. 2018, section 2.2.1, after Kamnitsas et al. 2017.
"""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from bidsapp.networks.network import CONVOLUTION, Network, trim


def _stack(widths: Sequence[int], kernel: int, dimensions: int) -> nn.Sequential:
    return nn.Sequential(
        *(
            nn.Sequential(CONVOLUTION[dimensions](a, b, kernel), nn.PReLU(b))
            for a, b in pairwise(widths)
        )
    )


class LiviaNet(Network):
    margin = 9
    STAGES, HIDDEN = (25, 50, 75), (400, 200, 150)

    def __init__(
        self, inputs: int, outputs: int, variant: str = "multi", dimensions: int = 3
    ) -> None:
        super().__init__(dimensions)
        if variant not in ("base", "single", "multi"):
            raise ValueError("variant is base, single or multi")
        depth, kernel = (1, 7) if variant == "base" else (3, 3)
        self.stages = nn.ModuleList(
            _stack([a, *[b] * depth], kernel, dimensions)
            for a, b in pairwise([inputs, *self.STAGES])
        )
        self.tapped = len(self.STAGES) if variant == "multi" else 1
        self.hidden = _stack([sum(self.STAGES[-self.tapped :]), *self.HIDDEN], 1, dimensions)
        self.classifier = CONVOLUTION[dimensions](self.HIDDEN[-1], outputs, 1)
        self.initialise()

    def forward(self, image: Tensor) -> Tensor:
        x, taps = image, []
        for stage in self.stages:
            x = stage(x)
            taps.append(x)
        centres = [trim(tap, (tap.shape[2] - x.shape[2]) // 2) for tap in taps[-self.tapped :]]
        return self.classifier(self.hidden(torch.cat(centres, dim=1)))


class TwoResolutionNet(Network):
    """KK. Its input is as large as the coarse path needs; the fine path takes the centre."""

    PATH, HIDDEN, FACTOR = (30, 30, 40, 40, 40, 40, 50, 50), (150, 150), 3
    margin, stride = FACTOR * len(PATH), FACTOR

    def __init__(self, inputs: int, outputs: int, dimensions: int = 3) -> None:
        super().__init__(dimensions)
        self.fine, self.coarse = (_stack([inputs, *self.PATH], 3, dimensions) for _ in range(2))
        self.hidden = _stack([2 * self.PATH[-1], *self.HIDDEN], 1, dimensions)
        self.classifier = CONVOLUTION[dimensions](self.HIDDEN[-1], outputs, 1)
        self.initialise()

    def forward(self, image: Tensor) -> Tensor:
        pool = functional.avg_pool2d if self.dimensions == 2 else functional.avg_pool3d
        fine = self.fine(trim(image, self.margin - len(self.PATH)))
        coarse = functional.interpolate(self.coarse(pool(image, self.FACTOR)), fine.shape[2:])
        return self.classifier(self.hidden(torch.cat([fine, coarse], dim=1)))
