"""U-DenseResNet: Basnet 2020, section 3.2 and tables 3.1 and 3.2."""

from itertools import pairwise

from torch import Tensor, nn

from bidsapp.networks.dense_block import DenseBlock
from bidsapp.networks.network import Network

STEM, BOTTLENECK, GROWTH, PAIRS, LEVELS, DROPOUT = 32, 64, 16, 4, 4, 0.2


def _activation(width: int) -> nn.Sequential:
    return nn.Sequential(nn.BatchNorm3d(width), nn.ReLU(inplace=True))


def _preactivated(inputs: int, outputs: int, kernel: int) -> nn.Sequential:
    convolution = nn.Conv3d(inputs, outputs, kernel, padding=kernel // 2, bias=False)
    return nn.Sequential(_activation(inputs), convolution)


def _downsampler(width: int, first: bool, kind: str) -> nn.Module:
    if kind == "max-pool":
        return nn.MaxPool3d(2)
    convolution = nn.Conv3d(width, width, 2, stride=2, bias=not first)
    # The stem ends in an activation, so the first downsampler needs none.
    return convolution if first else nn.Sequential(_activation(width), convolution)


def _contract(inputs: int, outputs: int, downsampler: nn.Module) -> nn.Sequential:
    pairs = (
        nn.Sequential(
            _preactivated(inputs + GROWTH * number, BOTTLENECK, 1),
            _preactivated(BOTTLENECK, GROWTH, 3),
        )
        for number in range(PAIRS)
    )
    transition = _preactivated(inputs + GROWTH * PAIRS, outputs, 1)
    return nn.Sequential(downsampler, DenseBlock(pairs), nn.Dropout(DROPOUT), transition)


def _expand(inputs: int, outputs: int) -> nn.Sequential:
    half = inputs // 2
    upsampler = nn.ConvTranspose3d(inputs, half, 4, stride=2, padding=1, groups=half, bias=False)
    return nn.Sequential(upsampler, _preactivated(half, outputs, 1))


class UDenseResNet(Network):
    stride = 2**LEVELS

    def __init__(self, inputs: int, outputs: int, downsampling: str = "convolution") -> None:
        super().__init__()
        if downsampling not in ("convolution", "max-pool"):
            raise ValueError("downsampling is convolution or max-pool")
        self.stem = nn.Sequential(
            *(
                nn.Sequential(nn.Conv3d(width, STEM, 3, padding=1, bias=False), _activation(STEM))
                for width in (inputs, STEM, STEM)
            )
        )
        widths = [STEM]
        for _ in range(LEVELS):
            widths.append((widths[-1] + GROWTH * PAIRS) // 2)
        self.contracting = nn.ModuleList(
            _contract(a, b, _downsampler(a, level == 0, downsampling))
            for level, (a, b) in enumerate(pairwise(widths))
        )
        self.expanding = nn.ModuleList(_expand(a, b) for a, b in pairwise(reversed(widths)))
        self.activation = _activation(STEM)
        self.classifier = nn.Conv3d(STEM, outputs, 1)
        self.initialise()

    def forward(self, image: Tensor) -> Tensor:
        x, skips = self.stem(image), []
        for block in self.contracting:
            skips.append(x)
            x = block(x)
        for block in self.expanding:
            x = block(x) + skips.pop()
        return self.classifier(self.activation(x))
