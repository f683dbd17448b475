"""The atlas that a network in MNI space takes beside its images."""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.nn import functional

from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.registration.mni import MNI_GRID
from bidsapp.models.inputs import ATLAS_GRID


def average_maps(maps: Iterable[Volume], classes: int, mirror: bool) -> Tensor:
    """How often the background and each class lie at each place, in 255ths.

    `maps` hold the classes' indices from 1, in MNI space. With `mirror`, each also counts mirrored.
    """
    grid = MNI_GRID.at_resolution(ATLAS_GRID.zooms / 2)
    counts = torch.zeros(classes + 1, *grid.shape)
    for one in maps:
        labels = torch.from_numpy(resample_labels(one, grid).data).long()[None]
        counts.scatter_add_(0, labels, torch.ones(labels.shape))
    counts = functional.avg_pool3d(counts + counts.flip(1) if mirror else counts, 2)
    return (255 * (counts / counts.sum(dim=0))).round().to(torch.uint8)
