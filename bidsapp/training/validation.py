"""Dice of the network alone on real scans. Their labels, not the stripper, align them."""

from collections.abc import Sequence

import numpy as np
import torch

from bidsapp.imaging.frame import FRAME
from bidsapp.imaging.resample import resample_labels
from bidsapp.imaging.volume import Array, Volume
from bidsapp.inference.engine import predict
from bidsapp.inference.inputs import prepare
from bidsapp.inference.model_file import Model
from bidsapp.labels import OTHER_CSF
from bidsapp.training.anatomy import DISTANCE_SHIFT, KIND_BITS, Anatomy
from bidsapp.training.kinds import FIRST_TISSUE, class_table

MARGIN_MM = 5


def label_case(model: Model, case: Anatomy, device: torch.device) -> tuple[Array, Array, Array]:
    """The first input channel, the network's classes and the reference's, on the model's grid."""
    spec, affine = model.spec, np.linalg.inv(case.to_voxels)
    if spec.has_atlas:
        grid = FRAME.at_resolution(spec.voxel_mm, model.network.stride)
    else:  # a stripper sees heads at about their own size, which is nine tenths of the frame's
        grid = case.kinds.grid.at_resolution(spec.voxel_mm / 0.9, model.network.stride)
    packed = resample_labels(Volume(case.packed + 1, affine), grid).data - 1
    kinds = np.where(packed < 0, 0, packed & KIND_BITS)
    images = {contrast: Volume(data, affine) for contrast, data in case.images.items()}
    channels = prepare(spec, images, grid, kinds >= FIRST_TISSUE)
    asked = packed >= 0
    if spec.has_atlas:
        asked &= packed >> DISTANCE_SHIFT <= MARGIN_MM
    probabilities = predict(model, channels, grid, torch.from_numpy(np.argwhere(asked)), device)
    predicted = np.zeros(grid.shape, np.int64)
    predicted[asked] = probabilities[:, : len(spec.classes) + 1].argmax(dim=1).numpy()
    return channels[0].numpy(), predicted, class_table(spec.classes)[kinds]


def validate(model: Model, cases: Sequence[Anatomy], device: torch.device) -> dict[str, float]:
    """Mean Dice by class, and over classes. References seldom label the CSF around the brain."""
    count = len(model.spec.classes) + 1
    scores = []
    for case in cases:
        _, predicted, reference = label_case(model, case, device)
        pairs = np.bincount((predicted * count + reference).ravel(), minlength=count**2)
        confusion = pairs.reshape(count, count)
        sizes = confusion.sum(axis=0) + confusion.sum(axis=1)
        scores.append(
            np.ma.array(2 * confusion.diagonal(), mask=confusion.sum(axis=0) == 0) / sizes
        )
    means = np.ma.stack(scores).mean(axis=0)
    dice = {
        structure.name: float(means[index])
        for index, structure in enumerate(model.spec.classes, start=1)
        if structure.code != OTHER_CSF and means[index] is not np.ma.masked
    }
    return {"dice": float(np.mean(list(dice.values()))), **dice}
