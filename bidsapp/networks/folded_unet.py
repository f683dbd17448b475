"""anatseg's own network: a U-Net at half resolution, and a small classifier for each voxel.

The U-Net sees context cheaply; the classifier adds the 3x3x3 neighbourhood at full resolution,
and runs only on the voxels that are asked for. There is no normalisation layer, so a voxel's
result depends on its receptive field alone, whatever the batch or the tile.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise, product
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from bidsapp.imaging.grids.interpolation import corner_weights
from bidsapp.networks import winograd
from bidsapp.networks.network import Network
from bidsapp.threads import side_by_side

MAX_LEVELS, MAX_DEPTH = 6, 16
# The classifier's products wait for memory unless they fit a CPU's second cache.
VOXELS_IN_CACHE = 2**12
# A slab has this many planes or more. With fewer rows of all channels, torch takes another kernel
# for a small convolution, which is slower and rounds differently.
MIN_PLANES, MIN_ROWS = 10, 20480


def _slabs(planes: int, x: Tensor, is_small: bool = True) -> list[slice]:
    least = max(MIN_PLANES, MIN_ROWS // (x.shape[1] * x.shape[3]) + 1 if is_small else 0)
    count = max(planes // least, 1)
    return [slice(*pair) for pair in pairwise(planes * n // count for n in range(count + 1))]


def _is_sliced(x: Tensor) -> bool:
    """A CPU makes an output's planes in slabs, side by side, unless it is training."""
    return x.is_cpu and not torch.is_grad_enabled()


def _in_slabs(
    work: Callable[[slice], Tensor], planes: int, x: Tensor, is_small: bool = True
) -> Tensor:
    if not _is_sliced(x):
        return work(slice(0, planes))
    return torch.cat(side_by_side(work, _slabs(planes, x, is_small)), dim=2)


def _convolve(conv: nn.Conv3d, x: Tensor, planes: slice, rectify: bool = True) -> Tensor:
    """These planes of the convolution. Channels that `x` lacks at the end count as 0."""
    size, stride, (pad, *padding) = conv.kernel_size[0], conv.stride[0], map(int, conv.padding)
    low, high = planes.start * stride - pad, (planes.stop - 1) * stride + size - pad
    part, ends = x[:, :, max(low, 0) : high], (max(-low, 0), max(high - x.shape[2], 0))
    part = functional.relu(part) if rectify else part
    if ends != (pad, pad):
        part, pad = functional.pad(part, (0, 0, 0, 0, *ends)) if any(ends) else part, 0
    return functional.conv3d(
        part, conv.weight[:, : x.shape[1]], conv.bias, conv.stride, [pad, *padding]
    )


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.conv = nn.Conv3d(width, width, 3, padding=1)

    def forward(self, x: Tensor) -> Tensor:
        if winograd.is_quicker(x):
            return winograd.residual(self.conv, x)
        return _in_slabs(lambda at: _convolve(self.conv, x, at).add_(x[:, :, at]), x.shape[2], x)


def _upsample(up: nn.Module, x: Tensor, skip: Tensor) -> Tensor:
    """Added to `skip`; on a CPU in place, as fresh memory takes longer than the sums."""
    if not _is_sliced(x):
        return up(functional.relu(x)).add_(skip)

    def add(at: slice) -> None:
        skip[:, :, 2 * at.start : 2 * at.stop] += up(functional.relu(x[:, :, at]))

    side_by_side(add, _slabs(x.shape[2], x))
    return skip


def _stage(width: int, depth: int) -> nn.Sequential:
    return nn.Sequential(*(Residual(width) for _ in range(depth)))


class FoldedUNet(Network):
    """`priors` counts the channels of position and atlas, given at half resolution."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        priors: int = 0,
        widths: Sequence[int] = (32, 64, 96),
        encoder_depths: Sequence[int] = (1, 2, 2),
        decoder_depths: Sequence[int] = (1, 1),
        head: int = 48,
    ) -> None:
        super().__init__()
        if len(widths) > MAX_LEVELS or max(*encoder_depths, *decoder_depths) > MAX_DEPTH:
            raise ValueError(f"at most {MAX_LEVELS} levels of {MAX_DEPTH} convolutions each")
        self.fold = nn.Conv3d(inputs, widths[0], 4, stride=2, padding=1)
        self.prior = nn.Conv3d(priors, widths[0], 1, bias=False) if priors else None
        self.encoder = nn.ModuleList(
            _stage(width, depth) for width, depth in zip(widths, encoder_depths, strict=True)
        )
        self.down = nn.ModuleList(nn.Conv3d(a, b, 2, stride=2) for a, b in pairwise(widths))
        self.up = nn.ModuleList(nn.ConvTranspose3d(b, a, 2, stride=2) for a, b in pairwise(widths))
        self.decoder = nn.ModuleList(
            _stage(width, depth) for width, depth in zip(widths[:-1], decoder_depths, strict=True)
        )
        self.mix = nn.Linear(widths[0] + 27 * inputs, head)
        self.hidden = nn.Linear(head, head)
        self.classifier = nn.Linear(head + widths[0], outputs)

        self.stride = 2 ** len(widths)
        depths = zip(encoder_depths, [*decoder_depths, 0], strict=True)
        reach = sum((a + b) * 2 ** (level + 1) for level, (a, b) in enumerate(depths))
        #: No voxel farther away than this affects a voxel's result.
        self.reach = reach + self.stride + 2

    def encode(self, image: Tensor, prior: Tensor | None) -> Tensor:
        """Features at half resolution, channels last: (B, X/2, Y/2, Z/2, C)."""
        image = image.contiguous(memory_format=torch.channels_last_3d)
        fold = partial(_convolve, self.fold, image, rectify=False)
        x = _in_slabs(fold, image.shape[2] // 2, image, is_small=False)
        x = x.contiguous(memory_format=torch.channels_last_3d)
        if self.prior is not None:
            assert prior is not None
            # As a product of matrices: torch's own way for such a kernel copies both sides.
            rows, weight = prior.movedim(1, -1).flatten(0, 3), self.prior.weight.flatten(1)
            x.movedim(1, -1).view(len(rows), -1).addmm_(rows.to(x), weight.T.to(x))
        skips = []
        for level, stage in enumerate(self.encoder):
            x = stage(x)
            if level < len(self.down):
                skips.append(x)
                down = partial(_convolve, cast(nn.Conv3d, self.down[level]), x)
                x = _in_slabs(down, x.shape[2] // 2, x)
        for level in reversed(range(len(skips))):
            x = self.decoder[level](_upsample(self.up[level], x, skips.pop()))
        return x.permute(0, 2, 3, 4, 1).contiguous()

    def classify(self, features: Tensor, padded: Tensor, voxels: Tensor) -> Tensor:
        """Logits (N, outputs) at the voxel indices (N, 3) of one image.

        `padded` is that image from `pad`, and `features` its item from `encode`.
        """
        return self._classify(features[None], padded[None], voxels[None])

    def _classify(self, features: Tensor, padded: Tensor, voxels: Tensor) -> Tensor:
        """(B * N, outputs). All images at once: a GPU would wait for each one's kernels."""
        items, voxels = torch.arange(len(voxels), device=voxels.device), voxels.flatten(0, 1)
        corners, weights = corner_weights(voxels / 2 - 0.25, tuple(features.shape[1:4]))
        _, planes, rows, columns, inputs = padded.shape
        first = (voxels[:, 0] * rows + voxels[:, 1]) * columns + voxels[:, 2]
        if len(items) > 1:
            corners.view(len(items), -1).add_(items[:, None] * features.shape[1:4].numel())
            first.view(len(items), -1).add_(items[:, None] * planes * rows * columns)
        context = functional.embedding_bag(
            corners, features.flatten(0, 3).float(), per_sample_weights=weights, mode="sum"
        )
        # Three voxels in a row lie side by side with all their channels, and are copied at once.
        triples = padded.view(-1).unfold(0, 3 * inputs, inputs)
        offsets = [(i * rows + j) * columns for i, j in product(range(3), repeat=2)]
        around = (first[:, None] + voxels.new_tensor(offsets)).view(-1)
        neighbours = triples.index_select(0, around).view(len(voxels), -1)
        at_once = VOXELS_IN_CACHE if voxels.is_cpu and not self.training else len(voxels)
        parts = zip(context.split(at_once), neighbours.split(at_once), strict=True)
        return torch.cat([self._logits(*part) for part in parts], dim=1).T

    def _logits(self, context: Tensor, neighbours: Tensor) -> Tensor:
        """From a row for each voxel to one for each output: that softmax is the quicker one."""
        by_context, by_neighbours = self._mix_weights()
        by_neighbours = by_neighbours[..., : neighbours.shape[1] // 27].flatten(1)
        x = functional.linear(context, by_context, self.mix.bias)
        x = self.hidden(x.addmm_(neighbours.to(x), by_neighbours.T.to(x)).relu_()).relu_()
        by_hidden, by_context = self.classifier.weight.split([x.shape[1], context.shape[1]], dim=1)
        logits = torch.addmm(self.classifier.bias[:, None], by_hidden, x.T)
        return logits.addmm_(by_context.to(x), context.T.to(x))

    def _mix_weights(self) -> tuple[Tensor, Tensor]:
        """The weights of the context (head, width), and of the neighbours (head, 27, inputs)."""
        width, count = self.fold.out_channels, self.fold.in_channels
        context, neighbours = self.mix.weight.split([width, 27 * count], dim=1)
        return context, neighbours.unflatten(1, (27, count))

    def weights_for(self, inputs: Sequence[int | None]) -> dict[str, Tensor]:
        """The weights of a network that takes these channels, as if the rest were 0.

        None is a new channel, which has no effect yet.
        """
        chosen = [-1 if channel is None else channel for channel in inputs]
        context, neighbours = self._mix_weights()
        neighbours = functional.pad(neighbours, (0, 1))[:, :, chosen].flatten(1)
        fold = torch.cat([self.fold.weight, 0 * self.fold.weight[:, :1]], dim=1)
        return self.state_dict() | {
            "fold.weight": fold.detach()[:, chosen],
            "mix.weight": torch.cat([context, neighbours], dim=1).detach(),
        }

    @staticmethod
    def pad(image: Tensor) -> Tensor:
        """(..., C, X, Y, Z) with a border of one voxel, and the channels last."""
        return functional.pad(image, (1,) * 6, mode="replicate").movedim(-4, -1).contiguous()

    def forward(self, image: Tensor, prior: Tensor | None, voxels: Tensor) -> Tensor:
        """Logits (B, N, outputs) at the voxel indices (B, N, 3)."""
        features, padded = self.encode(image, prior), self.pad(image)
        return self._classify(features, padded, voxels).unflatten(0, voxels.shape[:2])
