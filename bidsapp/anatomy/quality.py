"""Measures of a finished segmentation, and of the images under it."""

from collections.abc import Collection, Mapping

import numpy as np
import torch

from bidsapp.anatomy.segmentation import Segmentation
from bidsapp.contrasts import prefixed
from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.intensity.quality import image_quality
from bidsapp.imaging.registration.regions import Regions
from bidsapp.labels import TISSUES
from bidsapp.models.posterior import Posterior


def confidence(posterior: Posterior, absent: Collection[int] = ()) -> float:
    """The Dice that the network expects of its own labels, averaged over the structures.

    `absent` are the codes of those that the scan does not hold.
    """
    probabilities = posterior.table[:, :-1]
    best, labels = probabilities.max(dim=1)
    count = probabilities.shape[1]
    hits = torch.bincount(labels, best.double(), count)
    sizes = torch.bincount(labels, minlength=count) + probabilities.sum(dim=0)
    present = [False, *(structure.code not in absent for structure in posterior.classes)]
    return float((2 * hits / sizes.clamp(min=1))[torch.tensor(present)].mean())


def network_agreement(brain: Volume, regions: Regions) -> float:
    """The Dice of the segmenter's brain tissue, on any grid, and the stripper's."""
    first = regions.tissue.data > 0.5
    second = resample(brain, regions.tissue.grid).data > 0.5
    return float(2 * (first & second).sum() / (first.sum() + second.sum()))


def measure_segmentation(
    segmentation: Segmentation,
    posterior: Posterior,
    regions: Regions,
    images: Mapping[str, Volume],
    absent: Collection[int],
) -> dict[str, float | None]:
    (_, image), *others = images.items()
    tissues = segmentation.tissues
    brain = tissues.like((tissues.data > 0) & (tissues.data != TISSUES["CSF"].code))
    measures = {
        "confidence": confidence(posterior, absent),
        "network_agreement": network_agreement(brain, regions),
        "mask_to_brain": len(segmentation.structure_codes)
        / max(int(np.count_nonzero(brain.data)), 1),
        **image_quality(image, tissues),
    }
    for contrast, other in others:
        quality = image_quality(resample(other, image.grid), tissues)
        measures |= prefixed(contrast, quality)
    return {name: None if value is None else float(value) for name, value in measures.items()}


def measure_custom_labels(
    custom: Segmentation, posterior: Posterior, shipped: Segmentation
) -> dict[str, float | None]:
    """Measures of a lab's own labels, which lie in the same mask as the shipped model's."""
    tissues = shipped.tissue_codes
    found = [structure.code in custom.structure_codes for structure in posterior.classes]
    shares = []
    for name in ("GM", "WM"):
        codes = [structure.code for structure in posterior.classes if structure.tissue == name]
        if (labelled := np.isin(custom.structure_codes, codes)).any():
            shares.append(float(np.mean(tissues[labelled] == TISSUES[name].code)))
    return {
        "model_confidence": confidence(posterior),
        "model_agreement": min(shares, default=None),
        "labels_found": float(np.mean(found)),
    }
