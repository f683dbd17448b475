"""Running a network window by window: padded or not, in 2D or 3D, with any overlap."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.models.devices import autocast, is_out_of_memory, memory_format
from bidsapp.models.file import Model
from bidsapp.models.probabilities import to_probabilities
from bidsapp.models.spec import PLANES, Fusion, ModelSpec, Plane
from bidsapp.networks.network import Network
from bidsapp.options import Precision
from bidsapp.threads import allowed_threads, side_by_side

INPUT_VOXELS_AT_ONCE = 2**17
# Half turns about the three axes, as the axes of (..., X, Y, Z) that they reverse.
ROTATIONS = ((), (-2, -1), (-3, -1), (-3, -2))
# The probabilities' weight beside a vote: they settle a tie, and outweigh no voter of hundreds.
TIE_BREAK = 0.002


def cut(volume: Tensor, corner: Sequence[int], shape: Sequence[int]) -> Tensor:
    """A box of (..., X, Y, Z). Beyond the volume's edge, the edge goes on."""
    for axis, first, count in zip((-3, -2, -1), corner, shape, strict=True):
        size = volume.shape[axis]
        if 0 <= first <= size - count:
            volume = volume.narrow(axis, first, count)
        else:
            volume = volume.index_select(
                axis, torch.arange(first, first + count).clamp(0, size - 1)
            )
    return volume


@dataclass(frozen=True)
class Layout:
    """A window's output in three dimensions; a 2D network's is one voxel thick."""

    shape: tuple[int, ...]
    margins: tuple[int, ...]
    flat_axis: int | None

    @classmethod
    def of(cls, network: Network, side: int, plane: Plane) -> "Layout":
        flat = PLANES.index(plane) if network.dimensions == 2 else None
        return cls(
            tuple(1 if axis == flat else side for axis in range(3)),
            tuple(0 if axis == flat else network.margin for axis in range(3)),
            flat,
        )

    @property
    def input_shape(self) -> list[int]:
        return [side + 2 * margin for side, margin in zip(self.shape, self.margins, strict=True)]

    def steps(self, overlap: float) -> list[int]:
        return [max(1, round(side * (1 - overlap))) for side in self.shape]

    def input_at(self, image: Tensor, corner: Sequence[int]) -> Tensor:
        return cut(image, np.subtract(corner, self.margins).tolist(), self.input_shape)

    def logits(
        self, network: torch.nn.Module, inputs: Tensor, precision: Precision = "auto"
    ) -> Tensor:
        """(B, C, X, Y, Z) to (B, X, Y, Z, outputs)."""
        if self.flat_axis is not None:
            inputs = inputs.squeeze(2 + self.flat_axis)
        layout = memory_format(inputs.ndim - 2, inputs.device)
        with autocast(inputs.device, precision):
            outputs = network(inputs.contiguous(memory_format=layout))
        return outputs.float().movedim(1, -1).reshape(len(inputs), *self.shape, -1)


def window_weights(shape: Sequence[int], fusion: Fusion | None) -> Tensor:
    """Flat, or second-order splines, which sum to one at an overlap of one half."""
    if fusion != "spline":
        return torch.ones(*shape)
    ramps = (1 - (2 * (torch.arange(n) + 0.5) / n - 1).abs() for n in shape)
    x, y, z = (torch.where(t < 0.5, 2 * t**2, 1 - 2 * (1 - t) ** 2) for t in ramps)
    return x[:, None, None] * y[:, None] * z


def _ballots(spec: ModelSpec, logits: Tensor) -> Tensor:
    probabilities = to_probabilities(spec, logits)
    if spec.fusion != "vote":
        return probabilities
    votes = functional.one_hot(probabilities.argmax(dim=1), probabilities.shape[1])
    return votes + TIE_BREAK * probabilities


def _fuse(
    model: Model,
    image: Tensor,
    rows: Tensor,
    device: torch.device,
    precision: Precision,
    at_once: int,
) -> Tensor:
    spec, window = model.spec, model.spec.window
    assert window is not None
    layout = Layout.of(model.network, window.side, window.plane)
    axes = zip(rows.shape, layout.shape, layout.steps(window.overlap), strict=True)
    lattice = product(*(range(0, max(n - side, 0) + step, step) for n, side, step in axes))
    corners = [corner for corner in lattice if cut(rows, corner, layout.shape).any()]
    weights = window_weights(layout.shape, spec.fusion)
    count = max(1, at_once // int(np.prod(layout.input_shape)))
    sums = torch.zeros(int(rows.max()) + 1, len(spec.classes) + 1)

    def vote(batch: Sequence[Sequence[int]]) -> tuple[Tensor, list[Tensor]]:
        inputs = torch.stack([layout.input_at(image, corner) for corner in batch]).to(device)
        targets = torch.stack([cut(rows, corner, layout.shape) for corner in batch])
        wanted, ballots = targets > 0, []
        shares = weights.expand_as(targets)[wanted][:, None]
        for turn in ROTATIONS if window.rotations else ROTATIONS[:1]:
            logits = layout.logits(model.network, inputs.flip(turn), precision)
            logits = logits.flip([a - 1 for a in turn])
            ballots.append(_ballots(spec, logits.cpu()[wanted]) * shares)
        return targets[wanted], ballots

    batches = [corners[first : first + count] for first in range(0, len(corners), count)]
    together = allowed_threads() if device.type == "cpu" else 1
    for first in range(0, len(batches), together):
        for targets, ballots in side_by_side(vote, batches[first : first + together]):
            for ballot in ballots:
                sums.index_add_(0, targets, ballot)
    return sums[1:] / sums[1:].sum(dim=1, keepdim=True)


@torch.no_grad()
def predict_by_windows(
    model: Model, image: Tensor, asked: Tensor, device: torch.device, precision: Precision = "auto"
) -> Tensor:
    """Probabilities (N, classes + 1) at the `asked` voxels of (C, X, Y, Z), in C order."""
    model.place_on(device)
    # A last layer of zeros, so that a window which hangs over the edge counts no voxel twice.
    rows = functional.pad(asked.flatten().cumsum(0).view(asked.shape) * asked, (0, 1) * 3)
    try:
        return _fuse(model, image, rows, device, precision, INPUT_VOXELS_AT_ONCE)
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
    return _fuse(model, image, rows, device, precision, 1)
