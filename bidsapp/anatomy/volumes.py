"""The rows of a scan's table of volumes."""

from collections.abc import Mapping, Sequence

import numpy as np

from bidsapp.anatomy.lesions import Outlines
from bidsapp.anatomy.segmentation import Segmentation
from bidsapp.labels import LESION_ROWS, TISSUES, Structure, labels_of
from bidsapp.models.spec import ModelSpec

Volumes = dict[str, float | None]


def _tissue_volumes(segmentation: Segmentation, intracranial: float | None) -> Volumes:
    counts = np.bincount(segmentation.tissue_codes, minlength=len(TISSUES) + 1)[1:]
    tissues = dict(zip(TISSUES, (counts * segmentation.mask.grid.voxel_mm3).tolist(), strict=True))
    named: Volumes = {"brain": tissues["GM"] + tissues["WM"], "intracranial": intracranial}
    return named | {str(name): volume for name, volume in tissues.items()}


def _label_volumes(segmentation: Segmentation, classes: Sequence[Structure]) -> Volumes:
    labels, size = labels_of(classes), segmentation.mask.grid.voxel_mm3
    counts = np.bincount(segmentation.structure_codes, minlength=labels[-1].code + 1)
    return {label.name: float(counts[label.code] * size) for label in labels}


def volumes_mm3(
    segmentation: Segmentation, classes: Sequence[Structure], intracranial: float | None
) -> Volumes:
    """Voxel counts of the two dsegs, times the voxel's volume."""
    return _tissue_volumes(segmentation, intracranial) | _label_volumes(segmentation, classes)


def lesion_volumes_mm3(outlines: Outlines | None) -> Volumes:
    """Lesions are also counted in the tissue and the structure that they lie in."""
    if outlines is None:
        return dict.fromkeys(LESION_ROWS)
    sizes = outlines.white_matter.nonzero_mm3, outlines.other.nonzero_mm3
    return dict(zip(LESION_ROWS, sizes, strict=True))


def custom_volumes_mm3(
    spec: ModelSpec, segmentation: Segmentation, shipped: Mapping[str, float | None]
) -> Volumes:
    """A lab's own labels, and its tissues if it has them. The skull is the shipped model's."""
    whole: Volumes = {"intracranial": shipped["intracranial"]}
    if spec.custom and spec.custom.tissues:
        whole = _tissue_volumes(segmentation, shipped["intracranial"])
    labels = _label_volumes(segmentation, spec.classes)
    taken = [*whole, *LESION_ROWS]
    return whole | {f"label-{name}" if name in taken else name: v for name, v in labels.items()}
