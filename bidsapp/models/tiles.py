"""Running anatseg's own network over a whole volume, on any device, within its memory."""

from collections.abc import Callable

import torch
from torch import Tensor

from bidsapp.imaging.grids.volume import Grid
from bidsapp.models.devices import autocast, is_out_of_memory
from bidsapp.models.file import Model
from bidsapp.models.inputs import prior_channels
from bidsapp.models.probabilities import to_probabilities
from bidsapp.models.spec import ModelSpec
from bidsapp.networks.folded_unet import FoldedUNet
from bidsapp.options import Precision
from bidsapp.threads import in_parts

# What fits a CPU's cache would leave a GPU waiting for its next kernel.
VOXELS_ON_CPU, VOXELS_ON_GPU = 2**15, 2**16
# From this probability, the mirrored image could hardly change a voxel's label.
SURE = 0.99


def encode_in_tiles(
    network: FoldedUNet, image: Tensor, prior: Tensor | None, tile: int, device: torch.device
) -> Tensor:
    """The features of one image, in slabs of `tile` voxels that overlap by the network's reach."""
    halo = -(-network.reach // network.stride) * network.stride
    parts = []
    for start in range(0, image.shape[1], tile):
        low, high = max(start - halo, 0), start + tile + halo
        part = None if prior is None else prior[None, :, low // 2 : high // 2].to(device)
        features = network.encode(image[None, :, low:high].to(device), part)[0]
        parts.append(features[(start - low) // 2 :][: tile // 2].float())
    return parts[0] if len(parts) == 1 else torch.cat(parts)


def _encode(
    network: FoldedUNet, image: Tensor, prior: Tensor | None, device: torch.device
) -> Tensor:
    tile = image.shape[1]
    while True:
        try:
            return encode_in_tiles(network, image, prior, tile, device)
        except RuntimeError as error:
            if tile <= network.stride or not is_out_of_memory(error):
                raise
            tile = -(-tile // 2 // network.stride) * network.stride


def _classifier(
    model: Model, image: Tensor, prior: Tensor | None, device: torch.device, precision: Precision
) -> Callable[[Tensor], Tensor]:
    """From voxel indices to their probabilities."""
    network = model.network
    assert isinstance(network, FoldedUNet)
    with autocast(device, precision):
        features = _encode(network, image, prior, device)
    padded = network.pad(image).to(device)
    return lambda at: to_probabilities(
        model.spec, network.classify(features, padded, at.to(device))
    )


def _unsure(spec: ModelSpec, probabilities: Tensor) -> Tensor:
    """The rows in which the class, a lesion or the side is in doubt."""
    count = 1 + len(spec.classes)
    classes, others = probabilities.T[:count], probabilities.T[count:]
    sureness = torch.cat([classes.amax(dim=0, keepdim=True), torch.maximum(others, 1 - others)])
    return (sureness.amin(dim=0) < SURE).nonzero()[:, 0]


@torch.no_grad()
def predict(
    model: Model,
    image: Tensor,
    grid: Grid,
    voxels: Tensor,
    device: torch.device,
    mirror: bool = False,
    precision: Precision = "auto",
) -> Tensor:
    """Probabilities (N, outputs) at the voxel indices (N, 3) of `image`, which lies on `grid`.

    With `mirror`, the mean with the result for the mirrored image, which treats both sides alike.
    It is not asked where the first result is sure.
    """
    model.place_on(device)
    prior = None if model.atlas is None else prior_channels(model.atlas, grid)
    while len(image) > 1 and not image[-1].any():  # a contrast that the scan lacks
        image = image[:-1]
    spec, classify = model.spec, _classifier(model, image, prior, device, precision)
    classify_mirrored = None
    if mirror:
        classify_mirrored = _classifier(model, image.flip(1), prior, device, precision)
    # A row in memory for each output, as the network gives them.
    result = torch.empty(1 + len(spec.classes) + len(spec.lesions) + spec.sided, len(voxels)).T

    def fill(rows: slice) -> None:
        values = classify(voxels[rows])
        if classify_mirrored and len(unsure := _unsure(spec, values)):
            mirrored = voxels[rows][unsure.cpu()]
            mirrored[:, 0] = grid.shape[0] - 1 - mirrored[:, 0]
            other = classify_mirrored(mirrored)
            if spec.sided:
                other[:, -1] = 1 - other[:, -1]
            both = other.T.add_(values.T.index_select(1, unsure)).div_(2)
            values.T.scatter_(1, unsure.expand_as(both), both)
        result[rows] = values

    if device.type == "cpu":
        in_parts(fill, len(voxels), VOXELS_ON_CPU)
    else:
        for start in range(0, len(voxels), VOXELS_ON_GPU):
            fill(slice(start, start + VOXELS_ON_GPU))
    return result
