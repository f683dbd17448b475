"""All signs of one scan, with the places at which they are seen."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bidsapp.anatomy.segmentation import Segmentation
from bidsapp.anatomy.signs.detail import measure_detail
from bidsapp.anatomy.signs.edge import pale_edge_share
from bidsapp.anatomy.signs.misfit import measure_misfit
from bidsapp.anatomy.signs.missing import Missing
from bidsapp.anatomy.signs.painting import paint
from bidsapp.anatomy.signs.proportions import odd_proportions, template_distance_mm
from bidsapp.anatomy.signs.slices import measure_values, worst_jump
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Array, Volume, bounding_box
from bidsapp.labels import TISSUES
from bidsapp.threads import both


@dataclass(frozen=True)
class Survey:
    measures: dict[str, float | None]
    missing: Missing
    #: The residual's size over its median.
    misfit: Volume
    #: The brain in the slices around the worst jump.
    jump: Volume
    mni_to_scan: Array


def survey(
    raw: Volume,
    corrected: Volume,
    segmentation: Segmentation,
    lesions: Iterable[Volume],
    mni_to_scan: Array,
    missing: Missing,
    has_skull: bool,
) -> Survey:
    """`raw` has the file's values, and `corrected` is free of bias. Both share the labels' grid."""

    def against_labels() -> tuple[dict[str, float | None], Volume]:
        painting = paint(corrected, segmentation, lesions)
        measures, misfit = measure_misfit(painting)
        measures |= measure_detail(painting, mni_to_scan) | {"grey_level": painting.grey_level}
        measures["pale_edge_share"] = None if has_skull else pale_edge_share(painting)
        return measures, misfit

    def on_its_own() -> tuple[dict[str, float | None], Volume]:
        mask, box = segmentation.mask, bounding_box(segmentation.mask.data)
        size, slices = worst_jump(corrected.crop(box), mask.data[box], mni_to_scan)
        in_tissue = np.asarray(segmentation.tissue_codes != TISSUES["CSF"].code)
        measures = {"slice_jump": size, **measure_values(raw.data[mask.data][in_tissue])}
        return measures, resample_labels(mask, slices)

    (first, misfit), (second, jump) = both(against_labels, on_its_own)
    millimetres = {
        "odd_proportions": odd_proportions(mni_to_scan),
        "template_distance_mm": template_distance_mm(missing.structures),
    }
    measures = missing.measures | first | second | millimetres
    return Survey(measures, missing, misfit, jump, mni_to_scan)
